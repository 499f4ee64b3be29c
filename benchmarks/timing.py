"""Clocks: for a call in this process, and for a whole process."""

from __future__ import annotations

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median over the repeats. Results of the library are on the host, so no device work is left running."""

    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(repeats))


def process_output(words: Sequence[object], cwd: Path | None = None, **environment: str) -> str:
    """What a command prints."""
    command = list(map(str, words))
    done = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=True)
    return done.stdout


def process_seconds(words: Sequence[object], **environment: str) -> float:
    return seconds(lambda: process_output(words, **environment))
