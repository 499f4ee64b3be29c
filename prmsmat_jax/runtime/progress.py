"""What a waiting user sees: a line while code compiles, and a bar while replicates run."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

NOTICE_SECONDS = 1.0


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a log."""
    return getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules


def _overwrite(line: str) -> None:
    """Put this on the last line of standard error, where the next thing to be written will cover it."""
    with contextlib.suppress(OSError, ValueError):  # a closed stream
        print(f"\r{line}\r", end="", file=sys.stderr, flush=True)


class Waits:
    """The time during which any thread of this process has waited for the compiler."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting = 0  # threads
        self._since = 0.0  # when the first of them began
        self._before = 0.0  # the seconds of all earlier waits

    @property
    def seconds(self) -> float:
        with self._lock:
            return self._before + (time.monotonic() - self._since if self._waiting else 0)

    @contextlib.contextmanager
    def waiting(self, notice: str, quiet: bool) -> Iterator[None]:
        """Count this block's time. If it is long, a user who is watching sees the notice until it ends."""
        with self._lock:
            if not self._waiting:
                self._since = time.monotonic()
            self._waiting += 1
        try:
            with _noticed(notice) if _is_watched() and not quiet else contextlib.nullcontext():
                yield
        finally:
            with self._lock:
                self._waiting -= 1
                if not self._waiting:
                    self._before += time.monotonic() - self._since


COMPILING = Waits()


@contextlib.contextmanager
def _noticed(notice: str) -> Iterator[None]:
    done = threading.Event()

    def show() -> None:
        if not done.wait(NOTICE_SECONDS):
            _overwrite(notice + " ")
            done.wait()
            _overwrite(" " * (len(notice) + 1))

    thread = threading.Thread(target=show, name="prmsmat-notice", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, done: int, progress: bool | None, with_compiling: bool = False
) -> Iterator[Callable[[int], None]]:
    """Gives a function that counts finished replicates.

    The bar's clock stands still while code compiles, unless that is part of the work.
    """
    from tqdm import tqdm

    # By default a run shows a bar once it has lasted two seconds; a log file gets a line now and then.
    interval = 0.2 if _is_watched() else 10
    delay = 0 if progress else max(2, interval)
    compiling = COMPILING.seconds
    with tqdm(
        desc=label, total=total, initial=done, disable=progress is False, delay=delay, mininterval=interval, unit=""
    ) as bar:

        def advance(count: int) -> None:
            nonlocal compiling
            before, compiling = compiling, COMPILING.seconds
            if not (bar.disable or with_compiling):
                bar.start_t += compiling - before
                bar.last_print_t += compiling - before
            bar.update(count)

        yield advance
