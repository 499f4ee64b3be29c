"""Every kind of batched kernel, as it would be opened on a card of 8 GB. Nothing is run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.base.options import Model
from prmsmat_jax.data.cohort import Adjustment
from prmsmat_jax.data.gaps import GapTimes
from prmsmat_jax.data.randomisation import Randomisation
from prmsmat_jax.inference.analysis import Analysis
from prmsmat_jax.inference.resampling.resampler import Resampler
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.simulation.studies.runner import Runner
from prmsmat_jax.simulation.trials.kernel import NestedResampling
from prmsmat_jax.simulation.trials.sources import sources_of
from prmsmat_jax.simulation.trials.trial_tests import needs_of

from .cohorts import PLAN, adjusted, composite, own_generator, read_with_terms, timed_generator, with_covariates

CARD = 8e9


@dataclass(frozen=True)
class Card(Hardware):
    """JAX takes three quarters of a card's memory."""

    primitives: str = "parallel"
    on_cpu = False
    memory = int(0.75 * CARD)


def resampling(
    design,
    hardware,
    covariates=0,
    clusters=0,
    weighted=False,
    quick=True,
    studentize=False,
    scheme="bootstrap",
    method="prmsmat",
    chunk_size=None,
    **model,
):
    cohort = with_covariates(pm.simulate(design), covariates)
    if "stratify_by" in model:
        cohort, model = read_with_terms(cohort.to_frame()), {**model, "covariates": ()}
    if "gaps" in model:
        times = cohort.times[cohort.event_interval]
        cohort = replace(cohort, gaps=GapTimes(subject=cohort.event_subject, start=times, stop=times + 1e-4))
    if clusters:
        cohort = replace(cohort, cluster=np.arange(len(cohort)) * clusters // len(cohort))
    if weighted:
        cohort, model = (
            replace(cohort, adjustment=Adjustment(cohort.covariates.names, 0.0)),
            {**model, "covariates": ()},
        )
    analysis = Analysis.of(cohort, 1, Settings(model=Model(**model), hardware=hardware)).with_methods(method)
    (one,) = analysis.methods
    resampler = Resampler(
        analysis=analysis, replicates=1, starts={} if quick else None, leaves_one_out=scheme == "jackknife"
    )
    if scheme == "permutation":
        randomisation = Randomisation.of(cohort, [])
        resampler = replace(resampler, randomisation=randomisation, replicates=9999)
    job = resampler.job((one.score, one.beta), (one.beta,) * studentize)
    return job.batches(hardware, chunk_size)[0]


def trials(
    design,
    hardware,
    origin=None,
    resamples=0,
    scheme="bootstrap",
    chunk_size=None,
    variances=("influence", "martingale", "plugin", "model"),
    methods="prmsmat",
    looks=None,
    **model,
):
    settings = Settings(model=Model(**model), hardware=hardware)
    runner = Runner(
        settings=settings, seed=0, sources=sources_of(design if origin is None else origin(design), settings)
    )
    (tests,) = runner.tests(methods)
    if looks is not None:
        runner = runner.cut_at(looks.cuts(test.counts for test in tests))
    needs = needs_of(tests, variances)
    if resamples:
        inside = NestedResampling(
            scheme=scheme, statistics=needs.varied, varied=(tests[0].main.beta,), replicates=resamples
        )
        needs = needs._replace(nested=(*needs.nested, inside))
    job = runner.job(runner.sources[0], np.ones(1), needs)
    return job.batches(hardware, chunk_size)[0]


def stepped(design):
    rates = np.linspace(3, 1, design.intervals)
    return design.replace(event_rate=rates, death_rate=rates, accrual=0.5, frailty_variance=1)


def scenario(design):
    return pm.Scenario(n=design.n, event_rate=2, dispersion=0.5, follow_up=1)


def weibull_scenario(design):
    hazards = {"event_rate": lambda t: 3 * t**0.5, "death_rate": lambda t: 0.3 * t**0.5, "death_per_event": 0.1}
    return scenario(design).replace(**hazards, dropout=0.1, accrual=[0.5, 0.5], accrual_rates=[1, 2], duration=1.5)


def leaving_scenario(design):
    return scenario(design).replace(death_rate=0.3, dropout_per_event=(0, 0.5))


def varying_panel(design):
    def draw(key):
        panel = own_generator(design.n, 100, covariate=True)(key)
        return replace(panel, covariates=panel.covariates[:, None] * panel.times[:, None])

    return draw


def stratified_trial(design):
    def draw(key):
        trial = timed_generator(design.n, covariate=True)(key)
        covariates = {"site": jnp.arange(design.n) // 2 % 8, "x": trial.covariates[:, 0]}
        return pm.Trial.from_times(trial.arm, trial.follow_up, trial.died, trial.event_times, covariates=covariates)

    return draw


def time_alive(curves):
    s = curves.subjects
    control, treated = (jnp.average(s.follow_up, weights=s.weight * (s.arm == arm)) for arm in (0, 1))
    return treated - control


PRESPECIFIED = ("lwyy", "negative_binomial", "first_event", "win_ratio")
KERNELS: dict[str, Callable[[pm.Design, Hardware], Batches]] = {
    "bootstrap": resampling,
    "bootstrap, dense": partial(resampling, layout="dense"),
    "bootstrap, 5 covariates": partial(resampling, covariates=5),
    "the same, Cox": partial(resampling, covariates=5, death_model="cox"),
    "the same, Cox, safe fit": partial(resampling, covariates=5, death_model="cox", quick=False),
    "bootstrap, dense Cox": partial(resampling, death_model="cox", layout="dense"),
    "bootstrap, weighted": partial(resampling, covariates=5, weighted=True),
    "bootstrap, studentised": partial(resampling, studentize=True),
    "jackknife, own statistic, frailty": partial(
        resampling, scheme="jackknife", method=composite, death_model="frailty"
    ),
    **{f"bootstrap, {name}": partial(resampling, method=name) for name in PRESPECIFIED},
    "bootstrap, lwyy with strata, terms and gaps": partial(resampling, method="lwyy", gaps="excluded", **PLAN),
    **{
        f"bootstrap, {name} with strata and terms": partial(resampling, method=name, **PLAN)
        for name in ("negative_binomial", "win_ratio")
    },
    "bootstrap, weighted on strata, any frailty": partial(resampling, stratify_by="region", censoring="frailty"),
    "permutation": partial(resampling, scheme="permutation", studentize=True),
    "permutation, every arrangement of 10 clusters": partial(
        resampling, scheme="permutation", studentize=True, clusters=10
    ),
    "study": trials,
    "study, those four and a statistic of the subjects": partial(trials, methods=[*PRESPECIFIED, time_alive]),
    "study, Cox, rates in many steps": partial(trials, origin=stepped, death_model="cox"),
    "study, scenario": partial(trials, origin=scenario),
    "study, scenario with Weibull hazards": partial(trials, origin=weibull_scenario),
    "study, three looks by time": partial(trials, origin=weibull_scenario, looks=pm.Looks(times=[0.5, 1, 1.5])),
    "study, three looks by events": partial(trials, origin=weibull_scenario, looks=pm.Looks(events=[300, 600, 900])),
    "study, Cox, two looks": partial(trials, origin=scenario, death_model="cox", looks=pm.Looks(times=[0.5, 1])),
    "study, the bracket with leaving modelled": partial(
        trials, origin=leaving_scenario, methods="bracket", censoring="history"
    ),
    "study, the bracket for leaving by frailty": partial(
        trials, origin=leaving_scenario, methods="bracket", censoring="frailty"
    ),
    "study, own generator": partial(trials, origin=lambda design: own_generator(design.n, 100)),
    "study, own panel with a covariate that varies": partial(trials, origin=varying_panel),
    "study, own event times": partial(trials, origin=lambda design: timed_generator(design.n)),
    "the same, with a covariate and an adjusted statistic": partial(
        trials, origin=lambda design: timed_generator(design.n, covariate=True), methods=["prmsmat", adjusted]
    ),
    "study, own trials with strata": partial(
        trials, origin=stratified_trial, methods=["prmsmat", "lwyy"], covariates=(), stratify_by="site", adjust_for="x"
    ),
    "calibration": partial(trials, resamples=499),
    "calibration, own event times, two methods, BCa": partial(
        trials,
        origin=lambda design: timed_generator(design.n),
        methods=["prmsmat", "lwyy"],
        resamples=499,
        variances=("influence", "jackknife"),
    ),
    "calibration, permutations": partial(trials, resamples=199, scheme="permutation"),
    "calibration, real patients": partial(trials, origin=pm.simulate, resamples=499),
}
