"""A broad program written against release 0.3.0. `tests/data/released-0.3.0` holds what it gave and stored then.

Those files are a promise to users: never write them anew.
"""

import jax.numpy as jnp

import prmsmat_jax as pm

from .released import TAU
from .support import registry

PRESPECIFIED = ["lwyy", "negative_binomial", "first_event", "win_ratio"]
SCENARIO = pm.Scenario(
    n=160,
    event_rate=(2, 1.2),
    event_change_times=0.5,
    event_ratio=0.7,
    dispersion=0.5,
    death_rate=0.2,
    death_ratio=0.8,
    death_per_event=0.05,
    dropout=(0.1, 0.15),
    dropout_per_event=(0, 0.1),
    accrual=(0.5, 0.5),
    accrual_rates=(1, 2),
    duration=2,
    name="protocol",
)
PLAIN = pm.Scenario(n=160, event_rate=1.4, event_ratio=0.6, dispersion=0.5, follow_up=1)
BY_TIME = pm.Looks(times=[1, 1.5, 2], futility=[-0.5, 0])
BY_EVENTS = pm.Looks(events=[100, 200], spending="pocock")
ONE_SIDED = {"alternative": "less", "alpha": 0.025}

# Each command's JSON output is in the file of that name. trial.csv holds `registry(120, seed=1)`.
COMMANDS = {
    "analyze": "analyze trial.csv --margin 1.2 --censoring history --permutation 39 --tau 21 --methods "
    + " ".join(PRESPECIFIED),
    "plan": "plan --design scenario.toml --vary event-ratio=0.6,0.8 --replicates 20 --look-times 1 2",
}


def responders(curves):
    s = curves.subjects
    share = [jnp.average((s.events == 0) & ~s.died, weights=s.weight * (s.arm == arm)) for arm in (0, 1)]
    return share[1] - share[0]


def prespecified():
    rows = registry(120, seed=1)
    cohort = pm.read_cohort(rows)
    for name in PRESPECIFIED:
        yield name, getattr(pm, name)(cohort, TAU).to_frame()
        yield f"{name} by default", getattr(pm, name)(cohort, cohort.default_horizon, variance="jackknife").to_frame()
        yield f"{name} curves", getattr(pm, name)(cohort, 15).curves(TAU)
    yield "composite", pm.lwyy(cohort, TAU, death_weight=1.5).to_frame()
    yield "model", pm.negative_binomial(cohort, TAU, death_weight=1, variance="model").to_frame()
    yield "tiers", pm.win_ratio(cohort, TAU).tiers()
    yield "resampled", pm.bootstrap(cohort, TAU, replicates=30, method="negative_binomial").replicates
    yield "subjects", pm.estimate(cohort, responders, TAU).to_frame()
    weighted = pm.propensity_weights(pm.read_cohort(rows, covariates=["age", "stage"], cluster="centre"))
    yield "weighted", pm.compare(weighted, 15, methods=PRESPECIFIED, covariates=(), variance="influence").to_frame()


def margins():
    cohort = pm.read_cohort(registry(120, seed=1), covariates="stage", event_type="kind")
    given = {"margin": 1.2, "alternative": "less", "covariates": ()}
    yield "jackknife", pm.prmsmat(cohort, 15, [0, 1], "jackknife", **given).to_frame()
    yield from (
        pm.analyze(
            cohort, 15, methods=PRESPECIFIED, by="stage", sensitivity=[1], variance="influence", alpha=0.05, **given
        )
        .tables()
        .items()
    )
    yield "resampled", pm.bootstrap(cohort, TAU, replicates=50, **given).to_frame()


def leaving_and_permutations():
    rows = registry(120, seed=1)
    cohort, stratified = pm.read_cohort(rows), pm.read_cohort(rows, covariates="stage")
    yield "leaving", pm.prmsmat(cohort, TAU, [0, 1], censoring="history").to_frame()
    yield "with covariates", pm.prmsmat(stratified, TAU, death_model="cox", censoring="history").to_frame()
    yield "bracket", pm.bracket(cohort, TAU, censoring="history").to_frame()
    yield "resampled", pm.bootstrap(cohort, TAU, replicates=30, censoring="history").replicates
    permuted = pm.permutation(cohort, TAU, replicates=39, seed=2)
    yield "permutation", permuted.to_frame()
    yield "permutations", permuted.replicates[:30]
    yield "in strata", pm.permutation(stratified, 15, replicates=39, method="lwyy", strata="stage").to_frame()
    yield "in clusters", pm.permutation(pm.read_cohort(rows, cluster="centre"), 15, replicates=39).to_frame()
    yield "exact", pm.permutation(pm.read_cohort(rows[rows["id"].str.len() == 2]), 10, method="ghosh_lin").to_frame()


def scenarios():
    study = pm.run_study(SCENARIO, 12, 3, [1, 2], ["prmsmat", *PRESPECIFIED], variance=["influence", "model"])
    grid = pm.run_study(PLAIN.grid(event_ratio=[1, 0.7]), 12, margin=1.2, alternative="less")
    size = pm.sample_size(PLAIN, 0.8, 100, method="negative_binomial", variance="model")
    yield "expected", SCENARIO.describe()
    yield "truth", pm.true_values(SCENARIO, [1, 2])
    yield "trial", pm.simulate(SCENARIO, 2, 5).to_frame()[:60]
    yield "study", study.to_frame().query("alternative == 'less'")
    yield "trials", study.trials[:40]
    yield "leaving", pm.run_study(SCENARIO, 12, censoring="history").trials
    yield "grid", grid.to_frame()
    yield "powers", pm.power(PLAIN.grid(dispersion=[0.5, 1]), replicates=50, method=["prmsmat", "lwyy"]).to_frame()
    yield "sample size", size.to_frame()
    yield "its level", size.type_1_error()
    yield "pilot", pm.Scenario.from_cohort(pm.read_cohort(registry(120, seed=1))).describe()


def looks():
    study = pm.run_study(SCENARIO, 20, looks=BY_TIME, variance="influence", **ONE_SIDED)
    power = pm.power(SCENARIO, replicates=20, method="lwyy", death_weight=1, looks=BY_EVENTS)
    cut = pm.simulate(SCENARIO, 2).as_of(1.2)
    yield "study", study.to_frame()
    yield "looks", study.looks
    yield "trials", study.trials[:30]
    yield "power", power.to_frame()
    yield "by events", power.looks
    yield "cut", cut.describe()
    yield "at the cut", pm.analyze(cut).to_frame()
    bounds = {name: pm.spending_bounds([0.3, 0.5, 0.9], 0.02, name) for name in ("obrien-fleming", "pocock")}
    yield "bounds", study.looks[["look"]].assign(**bounds)


def calibrations():
    runs = {
        "permuted": pm.calibrate(PLAIN, 4, 19, jackknife=True, permutation=19),
        "counts": pm.calibrate(SCENARIO, 4, 19, method="negative_binomial", studentize=False),
    }
    for name, calibration in runs.items():
        yield name, calibration.to_frame()
        yield f"{name} coverage", calibration.intervals
        yield f"{name} trials", calibration.trials


def checkpoints(folder):
    """Each run gives its replicates, and takes a folder of its own."""
    cohort = pm.read_cohort(registry(120, seed=1))
    yield pm.bootstrap(cohort, 21, replicates=30, method="win_ratio", checkpoint=folder / "pairs").replicates
    yield pm.bootstrap(cohort, TAU, replicates=30, censoring="history", checkpoint=folder / "leaving").replicates
    yield pm.permutation(cohort, TAU, replicates=39, checkpoint=folder / "permutation").replicates
    yield pm.analyze(cohort, 15, bootstrap=30, permutation=39, checkpoint=folder / "analyze").to_frame()
    yield pm.run_study(SCENARIO, 16, methods=["prmsmat", "lwyy"], checkpoint=folder / "study").trials
    yield pm.run_study(SCENARIO, 16, looks=BY_TIME, checkpoint=folder / "looks", **ONE_SIDED).trials
    yield pm.calibrate(PLAIN, 3, 19, jackknife=True, permutation=19, checkpoint=folder / "calibration").trials
    grid = PLAIN.grid(dispersion=[0.5, 1])
    yield pm.power(grid, replicates=16, method=["prmsmat", "lwyy"], margin=1.1, checkpoint=folder / "power").to_frame()


PARTS = {
    part.__name__: part for part in (prespecified, margins, leaving_and_permutations, scenarios, looks, calibrations)
}
