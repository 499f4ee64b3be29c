"""The public calls that a benchmark times, and how one is timed."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...analyses.bootstrap import bootstrap
from ...base.errors import DataWarning
from ...base.machine import cores
from ...base.types import LayoutName, Tau
from ...data.cohort import Cohort
from ...inference.keywords import AnalysisOptions
from ...inference.settings import MethodLike
from ...runtime.compiled import disk
from ...runtime.compiled.budget import KEPT
from ...runtime.devices import Hardware
from ...runtime.progress import COMPILING
from ..designs.scenario import DesignOrScenario
from ..studies.calibrate import calibrate
from ..studies.run_study import run_study
from ..trials.sources.own.generator import Draw, Generator

Drawable: TypeAlias = DesignOrScenario | Generator | Draw
_RESAMPLES = 499  # in each trial of the calibration
_ROUND_SECONDS = 0.5
_MOST_IN_A_ROUND = 10**7


class Case(NamedTuple):
    """What is analysed."""

    design: Drawable
    cohort: Cohort  # its first trial
    method: MethodLike
    tau: Tau | None


Rows = Callable[[], pd.DataFrame]  # each replicate or trial, for once the clock has stopped


def _bootstrap(layout: LayoutName, case: Case, count: int, options: AnalysisOptions) -> Rows:
    result = bootstrap(case.cohort, case.tau, replicates=count, method=case.method, **options | {"layout": layout})
    return lambda: result.replicates[["score", "beta"]]


def _study(case: Case, count: int, options: AnalysisOptions) -> Rows:
    result = run_study(case.design, count, tau=case.tau, method=case.method, **options)
    return lambda: result.trials.assign(rejects=lambda rows: rows["p_value"] < 0.05)[["score", "beta", "se", "rejects"]]


def _calibration(case: Case, count: int, options: AnalysisOptions) -> Rows:
    trials = calibrate(case.design, count, _RESAMPLES, tau=case.tau, method=case.method, **options).trials
    columns = ["score", "beta", "se", "se_bootstrap", "studentized_low", "studentized_high"]
    return lambda: trials[columns].assign(rejects=trials["p_bootstrap"] <= 0.05)


class Work(NamedTuple):
    name: str
    run: Callable[[Case, int, AnalysisOptions], Rows]
    compared: int  # rows
    unit: str = "replicates"  # what is counted
    in_a_row: int = 1  # of those


WORKS = {
    "compact": Work("bootstrap, compact", run=partial(_bootstrap, "compact"), compared=256),
    "dense": Work("bootstrap, dense", run=partial(_bootstrap, "dense"), compared=256),
    "study": Work("study", run=_study, compared=1000, unit="trials"),
    "calibration": Work("calibration", run=_calibration, compared=24, unit="resamples", in_a_row=_RESAMPLES),
}


class Measured(NamedTuple):
    rows: pd.DataFrame  # the first ones, and for trials whether each `rejects` at the 5% level
    compiling: float  # seconds, tracing included
    rates: np.ndarray  # rows a second, in each round


def long_enough(seconds_for: Callable[[int], float]) -> int:
    """A count that fills a round, and at which a call's fixed cost and its padding no longer hold the rate down."""
    count, rate = 2 * cores(), 0.0
    while True:
        seconds = seconds_for(count)
        has_levelled = count / seconds < 1.15 * rate
        if (has_levelled and seconds > 0.7 * _ROUND_SECONDS) or count == _MOST_IN_A_ROUND:
            return count
        rate = count / seconds
        count = min(max(math.ceil(rate * _ROUND_SECONDS / 2), 2 * count), _MOST_IN_A_ROUND)


def measured(work: Work, case: Case, hardware: Hardware, rounds: int) -> Measured:
    """It compiles afresh, and leaves nothing in any cache."""
    options = AnalysisOptions(
        device=hardware.devices, dtype=hardware.dtype, primitives=hardware.primitives, progress=False
    )

    def timed(count: int) -> tuple[Rows, float]:
        """With the seconds that were not for compiling."""
        start = time.perf_counter() - COMPILING.seconds
        rows = work.run(case, count, options)
        return rows, time.perf_counter() - COMPILING.seconds - start

    before = COMPILING.seconds
    with KEPT.set_aside(), disk.switched_off(), warnings.catch_warnings(action="ignore", category=DataWarning):
        first, _ = timed(work.compared)
        count = long_enough(lambda count: timed(count)[1])
        times = [timed(count)[1] for _ in range(rounds)]
        return Measured(rows=first(), compiling=COMPILING.seconds - before, rates=count / np.array(times))
