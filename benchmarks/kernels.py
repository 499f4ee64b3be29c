"""Every kind of batched kernel, as a job, and the card that they are sized for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.base.options import Model
from prmsmat_jax.core.arrays.loops import map_rows
from prmsmat_jax.core.arrays.random import seed_key
from prmsmat_jax.data.cohort import Adjustment
from prmsmat_jax.data.gaps import GapTimes
from prmsmat_jax.data.randomisation import Randomisation
from prmsmat_jax.inference.analysis import Analysis
from prmsmat_jax.inference.resampling.resampler import Resampler
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.runtime.compiled.kernel import Kernel
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.runtime.worker import Job
from prmsmat_jax.simulation.studies.runner import Runner
from prmsmat_jax.simulation.trials.generator import trial_key
from prmsmat_jax.simulation.trials.job import TrialJob
from prmsmat_jax.simulation.trials.kernel import NestedResampling
from prmsmat_jax.simulation.trials.sources import sources_of
from prmsmat_jax.simulation.trials.trial_tests import needs_of

from .cohorts import PLAN, adjusted, composite, own_generator, read_with_terms, timed_generator, with_covariates


@dataclass(frozen=True)
class Card(Hardware):
    """An H100, of whose memory JAX takes three quarters. What is run on it runs on the CPU."""

    platform = "gpu"
    memory = int(0.75 * 85e9)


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
    return resampler.job((one.score, one.beta), (one.beta,) * studentize)


def trials(
    design,
    hardware,
    origin=None,
    resamples=0,
    scheme="bootstrap",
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
    return runner.job(runner.sources[0], np.ones(1), needs)


def host_waits(job: TrialJob, batch: int) -> int:
    """How often a GPU is asked whether a loop goes on, while it draws that many of these trials side by side."""
    setup, usual, asked = job.source.setup(job.model, job.tau, job.methods, Card()), jax.lax.while_loop, []

    def counting(goes_on, turn, start):
        state, turns = usual(lambda s: goes_on(s[0]), lambda s: (turn(s[0]), s[1] + 1), (start, 0))
        asked.append(turns + 1)
        return state

    def waits(inputs, numbers):
        def in_one_trial(number):
            setup.sampler(inputs, trial_key(seed_key(job.seed), number))
            return jnp.stack(asked)

        return map_rows(in_one_trial, numbers).max(0).sum()

    with mock.patch.object(jax.lax, "while_loop", counting):
        kernel = Kernel.for_replicates(waits, hardware=Hardware("cpu:0", primitives="parallel"))
        return int(kernel.on_host(setup.inputs, np.arange(batch, dtype=np.uint32)))


def stepped(design):
    rates = np.linspace(3, 1, design.intervals)
    return design.replace(event_rate=rates, death_rate=rates, accrual=0.5, frailty_variance=1)


def scenario(design):
    return pm.Scenario(n=design.n, event_rate=2, dispersion=0.5, follow_up=1)


def busy_scenario(design):
    return scenario(design).replace(event_rate=10, dispersion=5)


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


BUSY = "study, 10 events a subject, dispersion 5"
PRESPECIFIED = ("lwyy", "negative_binomial", "first_event", "win_ratio")
KERNELS: dict[str, Callable[[pm.Design, Hardware], Job]] = {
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
    BUSY: partial(trials, origin=busy_scenario),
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
