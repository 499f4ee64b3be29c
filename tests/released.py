"""A broad program written against release 0.1.0. `tests/data/released-0.1.0.json` holds the tables that it gave.

That file is a promise to users: never write it anew.
"""

import prmsmat_jax as pm

from .support import registry

TAU = [8, 15]
SMALL = pm.Design(n=200, intervals=50)


def analyses():
    cohort = pm.read_cohort(registry(120, seed=1))
    drawn = pm.bootstrap(cohort, TAU, 0, 50)
    yield from pm.analyze(cohort, TAU, joint=True, sensitivity=[0.5]).tables().items()
    yield "rows", cohort.to_frame()[:20]
    yield "influence", pm.prmsmat(cohort, 15).influence("beta")[:10]
    for name in ("separable_means", "separable_effects", "while_alive", "ghosh_lin", "nelson_aalen"):
        yield name, getattr(pm, name)(cohort, TAU).to_frame()
    yield "curves", pm.while_alive(cohort, 15, death_weight=1).curves(TAU)
    yield "bootstrap", drawn.to_frame()
    yield "replicates", drawn.replicates[:20]
    yield "intervals", drawn.intervals()
    yield "bands", drawn.bands(TAU).to_frame()


def registries():
    rows = registry(120, seed=1)
    cohort = pm.read_cohort(rows, covariates=["age", "stage"], cluster="centre", event_type="kind")
    weighted = pm.propensity_weights(cohort)
    yield "balance", weighted.to_frame()
    yield "matched", pm.match(pm.read_cohort(rows, covariates="age")).to_frame()
    yield "weighted", pm.bootstrap(weighted, TAU, [0, 1], 50).replicates[:40]
    varying = pm.read_cohort(rows, start="start", covariates=["age", "marker"])
    yield "coefficients", pm.prmsmat(varying, TAU, death_model="cox").coefficients.drop(columns="iterations")
    yield "cox", pm.bootstrap(varying, TAU, 0, 50, death_model="cox").replicates[:40]


def studies():
    design = SMALL.replace(event_rate=(3, 1, 2), frailty_variance=1, censoring_rate=0.3, event_ratio=0.8)
    study = pm.run_study(design, 20, 3, [0.5, 1], ["prmsmat", "while_alive"], a_d=[0, 1])
    calibration = pm.calibrate(SMALL, 6, 19)
    yield "trial", pm.simulate(design, 2, 5).to_frame()[:60]
    yield "truth", pm.true_values(design, [0.5, 1])
    yield "study", study.to_frame().query("alternative == 'less'")
    yield "trials", study.trials[:30]
    yield "cox", pm.run_study(SMALL, 6, death_model="cox").trials
    yield "calibration", calibration.to_frame()
    yield "coverage", calibration.intervals
    yield "resampled", calibration.trials
    yield "power", pm.power(SMALL.replace(event_effect=-0.8), replicates=50).to_frame()


def checkpoints(tiny, folder):
    """Runs whose checkpoints, as 0.1.0 wrote them, are in tests/data/checkpoint-v1."""
    drawn = pm.bootstrap(tiny, [3, 4], [0, 1], 20, checkpoint=folder / "passes")
    calibration = pm.calibrate(SMALL, 2, 19, checkpoint=folder / "calibration")
    power = pm.power(SMALL.replace(event_effect=-0.8), replicates=16, checkpoint=folder / "power")
    return [drawn.intervals(), drawn.bands([3, 4]).table, calibration.trials, power.table]


PARTS = {part.__name__: part for part in (analyses, registries, studies)}
