"""Run a job on a device for the sake of the device: its first rows, and how fast it goes."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.options import Model
from ...data.cohort import Cohort
from ...inference.analysis import Analysis
from ...inference.resampling.draws import Stored, StoredKey
from ...inference.resampling.resampler import Resampler, ResamplingJob
from ...inference.settings import Settings
from ...methods.prmsmat import PRMSMAT
from ...runtime.devices import Hardware
from ...runtime.progress import COMPILING
from ...runtime.scheduler import on_threads
from ...runtime.worker import Job, Worker
from ..trials.job import TrialJob
from ..trials.kernel import NestedResampling
from ..trials.sources.source import Source

BETA = PRMSMAT[0].beta
STATISTICS = (PRMSMAT[0].score, BETA)
TOLERANCES = {"float64": 1e-6, "float32": 5e-3}  # of `difference`
_ROUND_SECONDS = 0.2
_LONG_RUN = 10**6  # replicates, for which the batches are sized


def bootstrap_job(cohort: Cohort, model: Model, hardware: Hardware) -> ResamplingJob:
    analysis = Analysis.of(cohort, 1, Settings(model=model, hardware=hardware))
    return Resampler(analysis=analysis, replicates=_LONG_RUN, starts={}).job(STATISTICS)


def trial_job(source: Source, model: Model, resamples: int = 0) -> TrialJob:
    """A study with influence variances or, with `resamples` in each trial, a calibration."""
    job = TrialJob(source=source, seed=0, tau=np.ones(1), model=model, statistics=STATISTICS)
    if not resamples:
        return replace(job, varied=STATISTICS)
    return replace(job, nested=(NestedResampling(scheme="bootstrap", statistics=STATISTICS, replicates=resamples),))


class Measured(NamedTuple):
    rows: Stored  # the first ones
    compiling: float  # seconds, tracing included
    rates: np.ndarray  # rows a second, in each round


def measured(
    job: Job[StoredKey], hardware: Hardware, *, rows: int, rounds: int, chunk_size: int | None = None
) -> Measured:
    """With as many batches in flight as a long run has."""
    worker, before = Worker(job, hardware, chunk_size, total=_LONG_RUN), COMPILING.seconds
    stride, threads = worker.stride, hardware.threads
    worker(0, stride)
    compiling = COMPILING.seconds - before

    def timed(count: int) -> tuple[list[Stored], float]:
        """At least that many rows, in whole batches for every thread, and their rate."""
        batches = threads * int(np.ceil(count / (stride * threads)))
        start = time.perf_counter()
        found = on_threads(worker, [(i * stride, (i + 1) * stride) for i in range(batches)], threads)
        in_order = [own for _, _, own in sorted(found, key=lambda block: block[0])]
        return in_order, batches * stride / (time.perf_counter() - start)

    blocks, rate = timed(rows)
    first = {key: np.concatenate([block[key] for block in blocks])[:rows].astype(float) for key in blocks[0]}
    rates = [timed(int(rate * _ROUND_SECONDS) + 1)[1] for _ in range(rounds)]
    return Measured(rows=first, compiling=compiling, rates=np.array(rates))


def difference(found: Stored, expected: Stored) -> float:
    """The largest in any statistic, relative where its values exceed 1. It is infinite if only one side has a value."""
    gaps = [0.0]
    for key, values in expected.items():
        defined = np.isfinite(values)
        if (np.isfinite(found[key]) != defined).any():
            return np.inf
        gap = np.abs(found[key][defined] - values[defined]).max(initial=0)
        gaps.append(gap / np.abs(values[defined]).max(initial=1))
    return float(max(gaps))
