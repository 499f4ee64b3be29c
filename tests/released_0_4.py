"""A broad program written against release 0.4.0. `tests/data/released-0.4.0` holds what it gave and stored then.

Those files are a promise to users: never write them anew.
"""

import jax
import jax.numpy as jnp

import prmsmat_jax as pm

from .released import TAU
from .released_0_3 import ONE_SIDED, PLAIN, PRESPECIFIED, SCENARIO
from .support import DATA, registry

ADJUSTED = {"stratify_by": "stage", "adjust_for": "age", "covariates": ()}
BUSY = pm.Scenario(n=160, event_rate=10, dispersion=5, follow_up=1)

# Each command's JSON output is in the file of that name. trial.csv holds `registry(120, seed=1)`.
COMMANDS = {
    "analyze": "analyze trial.csv --primary lwyy --stratify-by stage --adjust-for age --tau all --bootstrap 30 "
    "--variance influence --covariates",
    "calibrate": "calibrate --n 60 --intervals 20 --grid event-ratio 1 0.7 --replicates 4 --bootstrap 19 --bca",
}


def draw(key, ratio=1.0):
    for_end, for_gaps, for_age = jax.random.split(key, 3)
    arm, age = jnp.arange(60) % 2, jax.random.normal(for_age, (60,))
    death = 2 * jax.random.exponential(for_end, (60,)) / jnp.exp(0.3 * age)
    follow_up = jnp.minimum(death, 1)
    times = jax.random.exponential(for_gaps, (60, 16)).cumsum(1) / (2 * ratio**arm)[:, None]
    times = jnp.where(times <= follow_up[:, None], times, jnp.inf)
    return pm.Trial.from_times(arm, follow_up, death <= 1, times, covariates={"age": age})


SWEEP = pm.Generator(draw, ratio=1.0).grid(ratio=[1, 0.7])
SWEPT = {"tau": 1, "intervals": 50, "truth": lambda ratio: jnp.log(ratio)}
GRID = PLAIN.grid(event_ratio=[1, 0.7])
CALIBRATED = {"methods": ["prmsmat", "lwyy"], "bca": True}


def with_terms():
    return pm.read_cohort(registry(120, seed=1), covariates=["stage", "age"])


def strata_terms_and_gaps():
    cohort = with_terms()
    for name in ("prmsmat", *PRESPECIFIED):
        yield name, getattr(pm, name)(cohort, TAU, variance="influence", **ADJUSTED).to_frame()
    yield "mortality", pm.mortality(pm.propensity_weights(cohort), TAU, variance="influence").to_frame()
    yield "all follow-up", pm.lwyy(cohort, "all", variance="influence", **ADJUSTED).to_frame()
    yield "resampled", pm.bootstrap(cohort, TAU, replicates=30, method="lwyy", **ADJUSTED).replicates
    with_gaps = pm.read_cohort(DATA / "inputs" / "risk_gaps.csv", start="start", time="stop", event="event")
    yield "gaps", pm.compare(with_gaps, 365, methods=["lwyy", "negative_binomial"], gaps="excluded").to_frame()


def findings():
    cohort = pm.read_cohort(registry(120, seed=1))
    yield "any frailty", pm.prmsmat(cohort, TAU, [0, 1], censoring="frailty").to_frame()
    yield "its bracket", pm.bracket(cohort, TAU, censoring="frailty").to_frame()
    yield "at a look", pm.analyze(cohort, 15, primary="lwyy", alternative="less", bound=2.96).to_frame()
    yield "intervals", pm.bootstrap(cohort, TAU, replicates=50).intervals(bca=True)


def own_trials():
    study = pm.run_study(SWEEP, 12, methods=["prmsmat", "lwyy"], **SWEPT)
    yield "study", study.to_frame().query("alternative == 'less'")
    yield "trials", study.trials
    yield "trial", pm.simulate(SWEEP[1], 2, 5).to_frame()[:60]


def calibration_grids():
    runs = {
        "grid": pm.calibrate(GRID, 4, 39, **CALIBRATED),
        # Many of its resamples leave an arm without events.
        "few events": pm.calibrate(PLAIN.replace(n=16, event_rate=0.4), 12, 39, bca=True, alternative="less"),
        "margin": pm.calibrate(PLAIN, 4, 39, tau=[0.5, 1], margin=1.2, alternative="less"),
    }
    for name, calibration in runs.items():
        yield name, calibration.to_frame()
        yield f"{name} coverage", calibration.intervals
        yield f"{name} trials", calibration.trials
    yield "replayed", runs["grid"].replay(2, design=1, method="prmsmat").replicates


def plans():
    looks = pm.Looks(events=[2, 3])
    size = pm.sample_size(SCENARIO.replace(n=600), 0.6, 50, looks=looks, solve_for="events", **ONE_SIDED)
    yield "events", size.to_frame()
    yield "many events", pm.run_study(BUSY, 12, variance="influence").trials
    yield "with a GPU's forms", pm.run_study(BUSY, 12, variance="influence", primitives="parallel", chunk_size=4).trials


def checkpoints(folder):
    """Each run gives its replicates, and takes a folder of its own."""
    yield pm.calibrate(GRID, 4, 39, checkpoint=folder / "grid", **CALIBRATED).trials
    stratified = pm.bootstrap(with_terms(), TAU, replicates=30, method="lwyy", checkpoint=folder / "strata", **ADJUSTED)
    yield stratified.replicates


def own_checkpoints(folder):
    """A generator's fingerprint depends on the version of JAX, so there is a folder for each."""
    yield pm.run_study(SWEEP, 12, methods=["prmsmat", "lwyy"], checkpoint=folder / "sweep", **SWEPT).trials


PARTS = {part.__name__: part for part in (strata_terms_and_gaps, findings, own_trials, calibration_grids, plans)}
