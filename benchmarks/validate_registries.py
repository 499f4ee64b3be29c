"""The naive and the right analysis of registries under a true null: python -m benchmarks.validate_registries"""

from __future__ import annotations

import argparse
import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.base.machine import cores

from . import registries
from .registries import Rng
from .tables import percent, show, verdict

TAU = 0.9
PValues = dict[str, float]  # by the name of the analysis, the naive one first


def confounded(rng: Rng) -> PValues:
    cohort = pm.read_cohort(registries.confounded(rng), covariates=["x", "z"])
    data = {"unadjusted": cohort, "weighting": pm.propensity_weights(cohort), "matching": pm.match(cohort)}
    return {name: pm.prmsmat(each, TAU, covariates=()).p_value for name, each in data.items()}


def covariate(death_model: str, rng: Rng) -> PValues:
    draw = registries.additive if death_model == "aalen" else registries.proportional
    test = partial(pm.prmsmat, pm.read_cohort(draw(rng), covariates="x"), TAU, death_model=death_model)
    return {f"`{death_model}` without it": test(covariates=()).p_value, f"`{death_model}` with it": test().p_value}


def centres(rng: Rng) -> PValues:
    rows, clusters = registries.centres(rng), {"independent subjects": None, "`cluster=`": "centre"}
    return {name: pm.prmsmat(pm.read_cohort(rows, cluster=column), TAU).p_value for name, column in clusters.items()}


def endpoints(rng: Rng) -> PValues:
    joint = pm.joint_test(pm.read_cohort(registries.endpoints(rng), event_type="kind"), TAU)
    smallest = {"smallest p": joint.p_value.min(), "smallest adjusted p": joint.p_adjusted.min()}
    return smallest | {"global test": joint.global_p_value}


SCENARIOS: dict[str, Callable[[Rng], PValues]] = {
    "confounded treatment": confounded,
    "a covariate drives death (additively) and events": partial(covariate, "aalen"),
    "a covariate drives death (proportionally) and events": partial(covariate, "cox"),
    "50 centres": centres,
    "three correlated endpoints": endpoints,
}


def one_trial(scenario: str, trial: int) -> PValues:
    warnings.simplefilter("ignore", pm.DataWarning)
    return SCENARIOS[scenario](np.random.default_rng([0, trial]))


def compared(scenario: str, rates: dict[str, float]) -> Iterator[list[str]]:
    (naive, naive_rate), *right = rates.items()
    for name, rate in right:
        low = 0 if name == "matching" else 0.04  # matching may be conservative
        yield [scenario, naive, percent(naive_rate), name, percent(rate), verdict(low <= rate <= 0.065)]


def rows(trials: int) -> Iterator[list[str]]:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        for scenario in SCENARIOS:
            found = list(pool.map(partial(one_trial, scenario), range(trials), chunksize=20))
            p_values = np.array([list(trial.values()) for trial in found])
            assert np.isfinite(p_values).all(), f"{scenario}: a test is undefined"
            yield from compared(scenario, dict(zip(found[0], (p_values < 0.05).mean(0), strict=True)))
    design = pm.Design(frailty_variance=1, shared_frailty=True, death_per_event=0)
    test = partial(pm.run_study, design, trials, variance="influence", alternative="two-sided", death_model="marginal")
    rates = {f"`marginal`, theta {theta}": test(theta=theta).rejection_rate for theta in (0, 1)}
    yield from compared("shared frailty of variance 1", rates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5000, help="in each row; default 5,000")
    trials = parser.parse_args().trials
    header = ["registry", "naive analysis", "rejects", "right analysis", "rejects", "4 to 6.5"]
    show(f"Rejections of a true null at 5% in {trials:,} registries", header, rows(trials))


if __name__ == "__main__":
    main()
