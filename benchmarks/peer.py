"""Time the R peer (peer.R) on one of our cohorts."""

from __future__ import annotations

import shutil
import statistics
import subprocess
from pathlib import Path

import pandas as pd

import prmsmat_jax as pm

COMMAND = ["Rscript", str(Path(__file__).with_suffix(".R"))]


def available() -> bool:
    check = ["Rscript", "-e", "library(timereg); library(mets)"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


def start_stop(cohort: pm.Cohort) -> pd.DataFrame:
    """Rows of positive length with the count of earlier events, as R's packages need them."""
    rows = cohort.to_frame().rename(columns={"time": "stop"})
    subject = rows.groupby("id")
    rows = rows.assign(start=subject["stop"].shift(fill_value=0), y=subject.cumcount())
    rows = rows.assign(event=(rows["status"] == 1).astype(int), death=(rows["status"] == 2).astype(int))
    return rows[rows["stop"] > rows["start"]]


def seconds(path: Path, repeats: int) -> float:
    """The median time of one analysis of the start-stop rows in a file. Starting R and reading are not timed."""
    words = [*COMMAND, str(path), str(repeats)]
    return statistics.median(map(float, subprocess.run(words, capture_output=True, check=True).stdout.split()))
