"""Run the replicates of a job: on threads or a cluster, with a checkpoint and a progress bar."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

import numpy as np

from ..base.errors import check_integer
from .batches import Arrays
from .checkpoint import Checkpoint
from .cluster import on_cluster
from .devices import Hardware

# A block is what is scheduled, stored and counted. Measured by the working memory that its replicates pass
# through, this is a fraction of a second.
_BLOCK_BYTES = 2**30


class Job(Protocol):
    """Work whose replicate r depends on the job and r alone. It must pickle, to reach a cluster."""

    @property
    def bytes_each(self) -> int:
        """Roughly, the working memory of one replicate."""

    def open(self, hardware: Hardware, chunk_size: int | None) -> tuple[Callable[[int, int], Arrays], int]:
        """A function from a range of replicates to their rows, and how many it computes at a time."""


@dataclass(frozen=True)
class Execution:
    """How a long run is carried out. None of it changes the results."""

    chunk_size: int | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.chunk_size is not None:
            object.__setattr__(self, "chunk_size", check_integer("`chunk_size=`", self.chunk_size, 1, 2**16))

    def store(self, identity: Callable[[], dict[str, Any]]) -> Checkpoint | None:
        return None if self.checkpoint is None else Checkpoint(self.checkpoint, identity())


class _Worker:
    """A job that opens itself on first use, once in each process."""

    def __init__(self, job: Job, hardware: Hardware, chunk_size: int | None) -> None:
        self._arguments = (job, hardware, chunk_size)
        self._lock = threading.Lock()
        self._opened: tuple[Callable[[int, int], Arrays], int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Worker, self._arguments

    def _open(self) -> tuple[Callable[[int, int], Arrays], int]:
        with self._lock:
            job, hardware, chunk_size = self._arguments
            self._opened = self._opened or job.open(hardware, chunk_size)
            return self._opened

    @property
    def stride(self) -> int:
        return self._open()[1]

    def __call__(self, start: int, stop: int) -> Arrays:
        return self._open()[0](start, stop)


def _on_threads(worker: _Worker, blocks: Iterable[tuple[int, int]], threads: int) -> Generator[tuple[int, int, Arrays]]:
    blocks = iter(blocks)
    pool = ThreadPoolExecutor(threads, "prmsmat")
    try:
        running = {pool.submit(worker, *block): block for block in islice(blocks, 2 * threads)}
        while running:
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                running.update({pool.submit(worker, *block): block for block in islice(blocks, 1)})
                yield *running.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _progress_bar(label: str, total: int, done: int, progress: bool | None) -> Any:
    from tqdm import tqdm

    # By default a run shows a bar once it has lasted two seconds; a log file gets a line now and then.
    interval = 0.2 if getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules else 10
    delay = 0 if progress else max(2, interval)
    return tqdm(
        desc=label, total=total, initial=done, disable=progress is False, delay=delay, mininterval=interval, unit=""
    )


def run(
    job: Job,
    total: int,
    hardware: Hardware,
    execution: Execution,
    label: str,
    store: Checkpoint | None = None,
    part: str = "chunk",
) -> Arrays:
    """Replicates 0 to total - 1. Beyond the results themselves, memory does not grow with `total`."""
    results: Arrays = {}

    def keep(start: int, stop: int, arrays: Arrays) -> None:
        for name, rows in arrays.items():
            if name not in results:
                results[name] = np.empty((total, *rows.shape[1:]), rows.dtype)
            results[name][start:stop] = rows[: total - start]

    gaps, reached = [], 0
    for start, stop, arrays in store.load(part, total) if store else ():  # in order of their starts
        keep(start, stop, arrays)
        gaps += [(reached, start)] * (start > reached)
        reached = max(reached, stop)
    gaps += [(reached, total)] * (total > reached)
    missing = sum(stop - start for start, stop in gaps)
    if not missing:
        return results

    def plan(stride: int, lanes: int) -> Iterator[tuple[int, int]]:
        size = stride * max(1, min(_BLOCK_BYTES // job.bytes_each, missing // (8 * lanes)) // stride)
        return ((first, min(first + size, stop)) for start, stop in gaps for first in range(start, stop, size))

    worker = _Worker(job, hardware, execution.chunk_size)
    if execution.client is None:
        blocks = _on_threads(worker, plan(worker.stride, hardware.threads), hardware.threads)
    else:
        blocks = on_cluster(execution.client, worker, plan)
    with contextlib.closing(blocks), _progress_bar(label, total, total - missing, execution.progress) as bar:
        for start, stop, arrays in blocks:
            keep(start, stop, arrays)
            if store:
                store.save(part, start, stop, arrays)
            bar.update(stop - start)
    return results
