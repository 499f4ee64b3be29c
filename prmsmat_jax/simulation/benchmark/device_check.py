"""Run each kind of kernel on a device and on the CPU, with the same seeds, and compare."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.options import Model
from ...data.cohort import Adjustment, Cohort
from ...data.covariates import Covariates, Term
from ...data.randomisation import Randomisation
from ...inference.analysis import Analysis
from ...inference.resampling.draws import Stored, StoredKey
from ...inference.resampling.resampler import Resampler
from ...inference.settings import Settings
from ...methods.prmsmat import PRMSMAT
from ...runtime.devices import Hardware
from ...runtime.scheduler import on_threads
from ...runtime.worker import Job, Key, Worker
from ..designs.design import Design
from ..trials.job import TrialJob
from ..trials.kernel import NestedResampling
from ..trials.sources.designs import design_sources

TOLERANCES = {"float64": 1e-6, "float32": 5e-3}  # of `difference`
_BETA = PRMSMAT[0].beta
_STATISTICS = (PRMSMAT[0].score, _BETA)
_COMPARED = 16
_SECONDS = 0.25  # of a timing


def difference(found: Mapping[Key, np.ndarray], expected: Mapping[Key, np.ndarray]) -> float:
    """The largest in any statistic, relative where its values exceed 1. It is infinite if only one side has a value."""
    gaps = [0.0]
    for key, values in expected.items():
        defined = np.isfinite(values)
        if (np.isfinite(found[key]) != defined).any():
            return np.inf
        here, there = found[key][defined].astype(float), values[defined].astype(float)
        gaps.append(np.abs(here - there).max(initial=0) / np.abs(there).max(initial=1))
    return float(max(gaps))


def _bootstrap(cohort: Cohort, model: Model, hardware: Hardware) -> Job[StoredKey]:
    analysis = Analysis.of(cohort, 1, Settings(model=model, hardware=hardware))
    return Resampler(analysis=analysis, replicates=_COMPARED, starts={}).job(_STATISTICS)


def _jobs(hardware: Hardware) -> dict[str, Job[StoredKey]]:
    (source,) = design_sources([Design(n=400, intervals=100, frailty_variance=0.5, censoring_rate=0.2)])
    plain = source.cohort(0, 0, hardware)
    values = np.random.default_rng(0).normal(size=(len(plain), 2))
    subjects = np.arange(len(plain))
    wide = replace(
        plain, covariates=Covariates(terms=(Term("a"), Term("b")), values=values, subject=subjects, first=0 * subjects)
    )
    cases = {
        "bootstrap": (plain, Model()),
        "dense layout": (plain, Model(layout="dense")),
        "covariates": (wide, Model()),
        "Cox, weighted": (replace(wide, adjustment=Adjustment(("a", "b"), 0.0)), Model(death_model="cox")),
    }
    jobs: dict[str, Job[StoredKey]] = {name: _bootstrap(*case, hardware) for name, case in cases.items()}
    analysis = Analysis.of(plain, 1, Settings(hardware=hardware))
    permuter = Resampler(analysis=analysis, replicates=_COMPARED, randomisation=Randomisation.of(plain, []))
    jobs["permutation"] = permuter.job(_STATISTICS, varied=(_BETA,))
    trials = TrialJob(source=source, seed=0, tau=np.ones(1), model=Model(), statistics=_STATISTICS)
    inside = NestedResampling(scheme="bootstrap", statistics=_STATISTICS, replicates=16)
    jobs["study"] = replace(trials, varied=_STATISTICS)
    jobs["calibration, frailty"] = replace(trials, model=Model(death_model="frailty"), nested=(inside,))
    return jobs


def timed(job: Job[StoredKey], hardware: Hardware, chunk_size: int | None = None) -> tuple[Stored, float]:
    """The first rows, and the seconds for one in a long run."""
    worker = Worker(job, hardware, chunk_size)
    first, stride, threads = worker.rows(np.arange(_COMPARED)), worker.appetite.stride, hardware.threads
    seconds_each = math.inf
    for _ in range(3):  # the first finds the speed, and in the second any further kernel is compiled
        block = stride * max(int(_SECONDS / (seconds_each * threads * stride)), 1)
        start = time.perf_counter()
        list(on_threads(worker, [(i * block, (i + 1) * block) for i in range(threads)], threads))
        seconds_each = min((time.perf_counter() - start) / (threads * block), seconds_each)
    return first, seconds_each


def check_device(hardware: Hardware) -> pd.DataFrame:
    """A row for each kind of kernel. The device takes a GPU's primitives even if it is the CPU."""
    device = replace(hardware, primitives="parallel")
    cpu = Hardware("cpu:0")
    rows = []
    for (name, job), reference in zip(_jobs(device).items(), _jobs(cpu).values(), strict=True):
        found, there = timed(job, device, _COMPARED if device.on_cpu else None)
        expected, here = timed(reference, cpu)
        gap = difference(found, expected)
        agrees = bool(gap < TOLERANCES[str(hardware.dtype)])
        rows.append(
            {
                "kernel": name,
                "difference": gap,
                "agrees": agrees,
                "device_ms": 1e3 * there,
                "cpu_ms": 1e3 * here,
                "speedup": here / there,
            }
        )
    return pd.DataFrame(rows)
