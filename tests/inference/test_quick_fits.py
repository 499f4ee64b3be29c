"""A replicate's quick fit gives what the safe one gives, or hands over to it."""

from dataclasses import replace

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.base.options import Execution
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.methods.prmsmat import PRMSMAT
from prmsmat_jax.runtime.devices import Hardware

from ..support import close, slow

WANTED = (PRMSMAT[0].score, PRMSMAT[0].beta)


@pytest.mark.parametrize("second", ["ordinary", slow("rare"), slow("collinear")])
def test_cox_replicates_are_those_of_the_safe_fit(rows, second):
    died = rows[rows["status"] == 2].groupby("arm")["id"].head(1)
    rare = rows["id"].isin([*died, *(f"s{i}" for i in range(12))])  # a resample may have no death among them
    values = {"ordinary": rows["weight"], "rare": rare * 1.0, "collinear": 2 * rows["age"]}[second]
    cohort = pm.read_cohort(rows.assign(second=values), covariates=["age", "second"])
    resampler = pm.bootstrap(cohort, [8, 15], replicates=60, death_model="cox").resampler
    job = resampler.job(WANTED)
    unsettled = job.batches(Hardware(), None)[0](np.arange(60)).unsettled
    assert 0 < unsettled.sum() < 60 if second == "rare" else not unsettled.any()

    quick, safe = (
        resampler.draw(WANTED),
        replace(
            resampler,
            analysis=replace(
                resampler.analysis, settings=Settings(model=resampler.analysis.model, execution=Execution(chunk_size=2))
            ),
            starts=None,
        ).draw(WANTED),
    )
    for statistic in WANTED:
        close(quick.values[statistic], safe.values[statistic], 1e-6, 1e-7)
    assert (quick.separated == safe.separated).all()
