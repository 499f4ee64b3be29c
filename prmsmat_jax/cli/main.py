"""Parse the command line, run the command, and turn a user's mistake into one message."""

from __future__ import annotations

import argparse
import contextlib
import errno
import gc
import importlib
import io
import math
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TextIO

from ..base.errors import DataError, DataWarning
from ..base.machine import cores
from ..base.text import say
from ..runtime.pace import MOST_CALLS
from .parser import build_parser


def _show_warnings() -> None:
    """Each `DataWarning` once, as a plain line."""
    shown, usual = set(), warnings.showwarning

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if not issubclass(category, DataWarning):
            usual(message, category, filename, lineno, file, line)
        elif str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    warnings.simplefilter("always", DataWarning)
    warnings.showwarning = show


def _take_the_process() -> None:
    """Load the library as only a program may that has the process to itself."""
    if cores() > MOST_CALLS:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(math.ceil(cores() / MOST_CALLS)))
    # Its objects last as long as the process. Keeping the garbage collector off them saves most of a second.
    gc.disable()
    importlib.import_module("prmsmat_jax.api")
    gc.freeze()
    gc.enable()
    importlib.import_module("prmsmat_jax.runtime.compiled.signature").trust_the_source()


def _discard_the_output() -> None:
    """Or Python would try again to write what is left of it, as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(arguments: argparse.Namespace) -> int:
    import jax

    from ..runtime.cluster import connect
    from ..runtime.compiled import disk
    from . import analyze, environment, planning, simulation

    commands: dict[str, Callable[[argparse.Namespace], int | None]] = {
        **analyze.COMMANDS,
        **planning.COMMANDS,
        **simulation.COMMANDS,
        **environment.COMMANDS,
    }
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        _show_warnings()
        if getattr(arguments, "no_cache", False):
            stack.enter_context(disk.switched_off())
            jax.config.update("jax_enable_compilation_cache", False)  # its own, if the environment has set one up
        if getattr(arguments, "scheduler", None):
            setattr(arguments, "run.client", stack.enter_context(connect(arguments.scheduler)))
        return commands[arguments.command](arguments) or 0


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows gives a pipe or a file a code page that lacks most scripts
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        try:
            arguments = build_parser().parse_args(words)
            arguments.words = words
            if argv is None and "jax" not in sys.modules:  # or else the process is a caller's own
                _take_the_process()
            return _run(arguments)
        finally:
            print(end="", flush=True)
    except DataError as error:
        say(f"prmsmat: error: {error}")
        return 2
    except MemoryError:
        say("prmsmat: error: out of memory. Ask for fewer subjects, replicates or horizons.")
        return 2
    except KeyboardInterrupt:
        can_resume = any(word.startswith("--checkpoint") for word in words)
        advice = " The same command resumes from the checkpoint." if can_resume else ""
        say(f"\nprmsmat: interrupted.{advice}")
        return 130
    except BrokenPipeError:  # the reader, such as head, has had enough
        _discard_the_output()
        return 141
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        _discard_the_output()
        say(f"prmsmat: error: The output is cut short: {error.strerror}. Free some space, or send it elsewhere.")
        return 2
