"""Parse the command line, run the command, and turn a user's mistake into one message."""

from __future__ import annotations

import argparse
import contextlib
import gc
import importlib
import io
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TextIO

from ..base.errors import DataError, DataWarning
from ..base.text import say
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


def _load_the_library() -> None:
    """Its objects last as long as the process. Keeping the garbage collector off them saves most of a second."""
    gc.disable()
    importlib.import_module("prmsmat_jax.api")
    gc.freeze()
    gc.enable()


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
        arguments = build_parser().parse_args(words)
        arguments.command_line = shlex.join(["prmsmat", *words])
        if argv is None:  # or else the process is a caller's own
            _load_the_library()
        return _run(arguments)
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
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
