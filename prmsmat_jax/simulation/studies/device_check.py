"""Run each kind of kernel on a device and on the CPU, with the same seeds, and compare."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.options import Model
from ...data.cohort import Adjustment
from ...data.covariates import Covariates, Term
from ...data.randomisation import Randomisation
from ...inference.analysis import Analysis
from ...inference.resampling.draws import Stored, StoredKey
from ...inference.resampling.resampler import Resampler
from ...inference.settings import Settings
from ...methods.prmsmat import PRMSMAT
from ...runtime.devices import Hardware
from ...runtime.worker import Job, Worker
from ..designs.design import Design
from ..trials.job import TrialJob
from ..trials.kernel import NestedResampling
from ..trials.sources.designs import design_sources

TOLERANCES = {"float64": 1e-6, "float32": 5e-3}  # of the largest difference, relative to the largest value
_COMPARED = 16


def _jobs(hardware: Hardware) -> dict[str, Job[StoredKey]]:
    (source,) = design_sources([Design(n=400, intervals=100, frailty_variance=0.5, censoring_rate=0.2)])
    plain, statistics = source.cohort(0, 0, hardware), (PRMSMAT[0].score, PRMSMAT[0].beta)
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
    jobs: dict[str, Job[StoredKey]] = {}
    for name, (cohort, model) in cases.items():
        analysis = Analysis.of(cohort, 1, Settings(model=model, hardware=hardware))
        jobs[name] = Resampler(analysis=analysis, replicates=_COMPARED, starts={}).job(statistics)
    analysis = Analysis.of(plain, 1, Settings(hardware=hardware))
    permuter = Resampler(analysis=analysis, replicates=_COMPARED, randomisation=Randomisation.of(plain, []))
    jobs["permutation"] = permuter.job(statistics, varied=(PRMSMAT[0].beta,))
    trials = TrialJob(source=source, seed=0, tau=np.ones(1), model=Model(), statistics=statistics)
    bootstrap = NestedResampling(scheme="bootstrap", statistics=statistics, replicates=16)
    jobs["study"] = replace(trials, varied=statistics)
    jobs["calibration, frailty"] = replace(trials, model=Model(death_model="frailty"), nested=(bootstrap,))
    return jobs


def _timed(job: Job[StoredKey], hardware: Hardware) -> tuple[Stored, float]:
    """The first replicates, and the milliseconds that one takes once the kernel is compiled."""
    worker = Worker(job, hardware, _COMPARED if hardware.on_cpu else None, 4096)
    count = max(worker.stride, _COMPARED)
    rows, start, done = worker(0, count), time.perf_counter(), 0
    while time.perf_counter() - start < 0.2:
        done += len(worker(0, count)[PRMSMAT[0].beta])
    return {key: x[:_COMPARED].astype(float) for key, x in rows.items()}, 1e3 * (time.perf_counter() - start) / done


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest one. It is relative where the values exceed 1."""
    scale = max(np.abs(expected).max(), 1)
    return np.abs(found - expected).max() / scale


def check_device(hardware: Hardware) -> pd.DataFrame:
    """A row for each kind of kernel. The device takes a GPU's primitives even if it is the CPU."""
    device = replace(hardware, primitives="parallel")
    cpu = Hardware("cpu:0")
    rows = []
    for (name, job), reference in zip(_jobs(device).items(), _jobs(cpu).values(), strict=True):
        (found, there), (expected, here) = _timed(job, device), _timed(reference, cpu)
        gap = np.max([_difference(found[key], values) for key, values in expected.items()])
        agrees = bool(gap < TOLERANCES[str(hardware.dtype)])
        rows.append(
            {
                "kernel": name,
                "difference": gap,
                "agrees": agrees,
                "device_ms": there,
                "cpu_ms": here,
                "speedup": here / there,
            }
        )
    return pd.DataFrame(rows)
