"""Run each kind of kernel on a device and on the CPU, with the same seeds, and compare."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.options import Model
from ...data.cohort import Adjustment
from ...data.covariates import Covariates, Term
from ...data.randomisation import Randomisation
from ...inference.analysis import Analysis
from ...inference.resampling.draws import StoredKey
from ...inference.resampling.resampler import Resampler
from ...inference.settings import Settings
from ...runtime.devices import Hardware
from ...runtime.worker import Job
from ..designs.design import Design
from ..trials.sources.designs import design_sources
from .device_jobs import BETA, STATISTICS, TOLERANCES, bootstrap_job, difference, measured, trial_job

_COMPARED = 16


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
    jobs: dict[str, Job[StoredKey]] = {name: bootstrap_job(*case, hardware) for name, case in cases.items()}
    analysis = Analysis.of(plain, 1, Settings(hardware=hardware))
    permuter = Resampler(analysis=analysis, replicates=_COMPARED, randomisation=Randomisation.of(plain, []))
    jobs["permutation"] = permuter.job(STATISTICS, varied=(BETA,))
    jobs["study"] = trial_job(source, Model())
    jobs["calibration, frailty"] = trial_job(source, Model(death_model="frailty"), resamples=16)
    return jobs


def check_device(hardware: Hardware) -> pd.DataFrame:
    """A row for each kind of kernel. The device takes a GPU's primitives even if it is the CPU."""
    device = replace(hardware, primitives="parallel")
    cpu = Hardware("cpu:0")
    rows = []
    for (name, job), reference in zip(_jobs(device).items(), _jobs(cpu).values(), strict=True):
        found = measured(job, device, rows=_COMPARED, rounds=1, chunk_size=_COMPARED if device.on_cpu else None)
        expected = measured(reference, cpu, rows=_COMPARED, rounds=1)
        there, here = 1e3 / found.rates[0], 1e3 / expected.rates[0]
        gap = difference(found.rows, expected.rows)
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
