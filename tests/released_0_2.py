"""A broad program written against release 0.2.0. `tests/data/released-0.2.0` holds what it gave and stored then.

Those files are a promise to users: never write them anew.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

import prmsmat_jax as pm

from .released import SMALL, TAU
from .support import registry

ANALYZE = "analyze trial.csv --tau 8 15 --bootstrap 50 --format json"


def burden(curves):
    def of_arm(arm):
        deaths = curves.survival_before(arm) * curves.hazard(arm)
        return curves.integral(curves.increments(arm, 0) + 2 * deaths)

    return of_arm(1) - of_arm(0)


def late_rate(curves):
    so_far = curves.running(curves.hazard(0))
    return curves.integral(so_far * curves.divide(curves.events(1), curves.at_risk(1))) / curves.tau


def scaled_by(factor):
    def scaled(curves):
        return factor * curves.integral(curves.increments(1, 1) - curves.increments(0, 0))

    return scaled


def trials_with(ratio):
    def trial(key):
        for_deaths, for_events = jax.random.split(key)
        arm, interval = np.arange(60) % 2, np.arange(10)
        last = jnp.floor(20 * jax.random.exponential(for_deaths, (60, 1)))
        events = jax.random.bernoulli(for_events, 0.2 * ratio ** arm[:, None], (60, 10)) & (interval < last)
        return pm.Panel.from_arrays(interval <= last, interval == last, events, arm)

    return trial


def analyses():
    cohort = pm.read_cohort(registry(120, seed=1), covariates="stage")
    given = {"covariates": (), "variance": "influence"}
    yield from pm.analyze(cohort, TAU, by="stage", bootstrap=50, bca=True, **given).tables().items()
    yield "jackknife", pm.prmsmat(cohort, TAU, [0, 1], "jackknife", covariates=()).to_frame()
    plain = replace(cohort, covariates=None)
    yield "frailty", pm.prmsmat(plain, TAU, [0, 1], death_model="frailty").to_frame()
    yield "marginal", pm.prmsmat(plain, TAU, death_model="marginal", theta=0.5).to_frame()
    yield "estimated theta", pm.sensitivity(plain, 15).to_frame()


def own_functions():
    cohort = pm.read_cohort(registry(120, seed=1))
    drawn = pm.bootstrap(cohort, TAU, replicates=50, method=burden)
    yield "estimate", pm.estimate(cohort, late_rate, TAU).to_frame()
    yield "influence", pm.estimate(cohort, burden, TAU).influence()[:10]
    yield "bootstrap", drawn.to_frame()
    yield "intervals", drawn.intervals(bca=True)
    yield "trial", pm.simulate(trials_with(0.7), 2, 5).to_frame()[:60]
    yield "trials", pm.run_study(trials_with(0.7), 20, 2, methods=["ghosh_lin", burden]).trials


def studies():
    cohort = pm.read_cohort(registry(120, seed=1))
    yield "bracket", pm.run_study(SMALL, 10, methods="bracket", variance="influence").to_frame()
    yield "patients", pm.calibrate(cohort, 4, 19, tau=15, studentize=False).trials
    yield "pilot", pm.true_values(pm.Design.from_cohort(cohort))


def own_checkpoints(folder):
    """Runs with a user's function. Each gives its replicates, and takes a folder of its own."""
    cohort = pm.read_cohort(registry(120, seed=1))
    drawn = pm.bootstrap(cohort, TAU, replicates=50, method=burden, checkpoint=folder / "bootstrap")
    yield drawn.replicates
    yield drawn.intervals()
    yield pm.run_study(trials_with(0.7), 20, 2, methods=["ghosh_lin", burden], checkpoint=folder / "study").trials
    yield pm.calibrate(SMALL, 3, 19, method=late_rate, studentize=False, checkpoint=folder / "calibration").trials


def stale_bootstrap(folder):
    """Release 0.2.0 stored here, under this statistic's fingerprint, the replicates of `scaled_by(10)`."""
    cohort = pm.read_cohort(registry(120, seed=1))
    return pm.bootstrap(cohort, TAU, replicates=50, method=scaled_by(1.0), checkpoint=folder / "stale-bootstrap")


def stale_study(folder):
    """And here the trials of `trials_with(0.5)`."""
    return pm.run_study(trials_with(1.0), 20, tau=[5, 10], methods="ghosh_lin", checkpoint=folder / "stale-study")


PARTS = {part.__name__: part for part in (analyses, own_functions, studies)}
