"""Every row of `speed.py` against the last release, which is taken from git's history and run beside this tree.

Each has a process of its own, and they take turns at each row. That ratio is far steadier than the one to R.
"""

from __future__ import annotations

import io
import json
import shutil
import statistics
import subprocess
import sys
import tarfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import prmsmat_jax as pm

from .speed import workloads
from .tables import show, verdict
from .timing import seconds

RELEASE, COMMIT = "0.4.0", "8ba5a1c"
ROOT = Path(__file__).resolve().parents[1]
NO_SLOWER = 0.9  # for a row with no target of its own, allowing for noise


def unpacked(commit: str, folder: Path) -> Path:
    """The package as it was then, with today's benchmarks beside it."""
    archive = subprocess.run(["git", "archive", commit, "prmsmat_jax"], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / commit, filter="data")
    shutil.copytree(ROOT / "benchmarks", folder / commit / "benchmarks", dirs_exist_ok=True)
    return folder / commit


class Timer:
    """A process that imports the package from a folder, and times one row at each request."""

    def __init__(self, folder: Path, on: dict[str, Any]) -> None:
        command = [sys.executable, "-m", "benchmarks.release", json.dumps(on)]
        self.process = subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert Path(self.process.stdout.readline().strip()).is_relative_to(folder), "it imported another copy"

    def __call__(self, row: int) -> float:
        print(row, file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def against_release(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    then, now = Timer(unpacked(COMMIT, folder), on), Timer(ROOT, on)
    rows = []
    with then.process, now.process:
        for row, work in enumerate(workloads(pm.Design(), on)):
            _, *pairs = [(then(row), now(row)) for _ in range(1 + rounds)]  # the first compiles
            each = [f"{1e3 * statistics.median(own) / work.units:.3g}" for own in zip(*pairs, strict=True)]
            ratios, must = [old / new for old, new in pairs], work.over_release or NO_SLOWER
            ratio, spread = statistics.median(ratios), f"{min(ratios):.2f} to {max(ratios):.2f}"
            rows.append([work.name, *each, f"{ratio:.2f}", spread, must, verdict(ratio >= must)])
    show(f"Against release {RELEASE}", ["work", "ms each then", "now", "times faster", "range", "must", ""], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.DataWarning)
    works = workloads(pm.Design(), json.loads(sys.argv[1]))
    print(Path(pm.__file__).resolve(), flush=True)
    for line in sys.stdin:
        work = works[int(line)]
        print(seconds(partial(work.run, work.units)), flush=True)
