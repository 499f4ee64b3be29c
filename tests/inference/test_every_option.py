"""Walk every public function and every argument that it takes. Each has its effect, or the user is told otherwise."""

import inspect
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cache, cached_property

import jax
import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.core.layouts.dense import Dense
from prmsmat_jax.inference import keywords, problems
from prmsmat_jax.methods.catalogue import BUILT_IN
from prmsmat_jax.runtime import scheduler
from prmsmat_jax.runtime.compiled.kernel import Kernel

from ..simulation.generators import timed
from ..support import registry

DESIGN = pm.Design(n=200, intervals=50, event_ratio=0.6)


@cache
def cohort(kinds=True):
    rows = registry(120, seed=1)
    rows["half"] = rows["centre"] % 2
    return pm.read_cohort(rows, covariates=["age", "stage", "half"], event_type="kind" if kinds else None)


def crossed(curves):
    return curves.integral(curves.increments(1, 0) - curves.increments(0, 0) + curves.death_weight * curves.hazard(1))


def as_observed(curves):
    return curves.integral(curves.increments(1, 1) - curves.increments(0, 0))


def generator(key):
    for_x, for_deaths, for_events = jax.random.split(key, 3)
    x, interval = jax.random.normal(for_x, (80, 1)), np.arange(8)
    last = jax.numpy.floor(12 * jax.random.exponential(for_deaths, (80, 1)))
    events = jax.random.bernoulli(for_events, 0.3, (80, 8)) & (interval < last)
    return pm.Panel.from_arrays(interval <= last, interval == last, events, np.arange(80) % 2, covariates=x)


# For each argument, a value other than the one in the calls below.
OTHER = {
    **dict(tau=10, times=[5], a_d=1, variance="jackknife", alternative="greater", confidence_level=0.8, alpha=0.45),
    **dict(death_model="marginal", covariates="age", history="separate", weight_bounds=(0.99, 1.01), theta=2),
    **dict(death_weight=3, intervals=[5, 15, 30], endpoint="bleed", endpoints="stroke", dtype="float32"),
    **dict(method="nelson_aalen", methods="lwyy", statistic=as_observed, replicates=24, bootstrap=24, seed=1),
    **dict(by="stage", min_subjects=40, studentize=True, bca=True, joint=True, sensitivity=[0.5], jackknife=True),
    **dict(truth={"prmsmat": 1}, n=150, weighting=True, trim=0.45, power=0.6, curve=True, trial=1, caliper=0.01),
    **dict(margin=1.5, looks=pm.Looks(times=[0.5, 1], spending="pocock")),
    **dict(censoring="history", permutation=39, strata="stage", bound=3),
    **dict(stratify_by="stage", adjust_for="age", gaps="excluded", primary="lwyy", solve_for="events"),
}
# These must change no number, and are followed to where the work is done.
HOW_IT_RUNS = {
    **dict(layout="dense", primitives="parallel", device="cpu:0", progress=False),
    **dict(chunk_size=4, client=Executor(), checkpoint="saved"),
}
THE_INPUT = {"data", "design", "experiment"}
OF_A_DESIGN = {"covariates", "history", "intervals", "endpoint", "weighting", "trim", "n", "layout"}
OF_A_DESIGN |= {"stratify_by", "adjust_for", "gaps"}
TRIALS = {"tau": 0.5, "times": [0.5]}


@dataclass
class Call:
    function: str
    first: object
    given: dict = field(default_factory=dict)
    other: dict = field(default_factory=dict)  # in place of OTHER's
    idle: set = field(default_factory=set)  # the arguments that nothing takes here: an error if in MUST_APPLY
    refused: set = field(default_factory=set)  # those whose value is an error here
    only: set | None = None  # the arguments that this call is for, if not all
    noted: set = field(default_factory=set)  # those that are taken, and that these data give nothing to act on

    def __call__(self, **changes):
        first = self.first() if self.first in (cohort, one_kind) else self.first
        return getattr(pm, self.function)(first, **{**self.given, **changes})

    @cached_property
    def baseline(self):
        """The call as it stands, which all of its cases share."""
        return self()


def one_kind():
    return cohort(kinds=False)


PLAIN = {"tau": 15, "covariates": ()}
RUN = {"chunk_size", "client", "checkpoint"}
MODEL = {"death_model", "covariates", "history", "weight_bounds", "theta", "censoring"}
IDLE = {*RUN, "death_weight", "gaps"}
FOR_SOME = {*MODEL, "death_weight", "endpoint", "gaps"}
# These say what is estimated or tested.
MUST_APPLY = {*FOR_SOME, "a_d", "stratify_by", "adjust_for", "weighting", "strata", "method"}
FEW = {"replicates": 20}
UNUSED = {"death_weight", *OF_A_DESIGN}  # by PR-MSMaT, in a design
STAYING = {"censoring"}  # nobody leaves that design
CALLS = {
    **{name: Call(name, cohort, PLAIN, idle=IDLE) for name in ("prmsmat", "bracket", "periods")},
    "compare": Call("compare", cohort, PLAIN, {"method": "lwyy"}, idle={*RUN, "gaps"}),
    "estimate": Call("estimate", cohort, {**PLAIN, "statistic": crossed}, idle={*RUN, "censoring", "gaps"}),
    "subgroups": Call(
        "subgroups",
        cohort,
        {**PLAIN, "by": "stage", "variance": "influence"},
        {"by": "age", "stratify_by": "half"},
        idle=IDLE,
        refused={"by"},
    ),
    "sensitivity": Call("sensitivity", cohort, {**PLAIN, "theta": [1]}, {"alpha": 0.99}, idle={*IDLE, "censoring"}),
    "joint_test": Call("joint_test", cohort, PLAIN, idle={*IDLE, "seed"}),
    "bootstrap": Call("bootstrap", cohort, PLAIN | FEW, idle={"death_weight", "gaps"}),
    "permutation": Call("permutation", cohort, PLAIN | {"replicates": 99}, idle={"death_weight", "gaps"}),
    "analyze": Call(
        "analyze",
        cohort,
        PLAIN | {"endpoint": "stroke"},
        idle={*RUN, "seed", "studentize", "bca", "method", "strata"},
        noted={"gaps"},
    ),
    **{
        name: Call(name, cohort, {"times": [15], "covariates": ()}, idle={*IDLE, "censoring"})
        for name in ("separable_means", "separable_effects")
    },
    **{
        name: Call(name, cohort, {"tau": 15}, idle=RUN | (FOR_SOME - {*record.options}), noted={"gaps"})
        for name, record in BUILT_IN.items()
        if name != "prmsmat"
    },
    "match": Call("match", cohort),
    "propensity_weights": Call("propensity_weights", cohort),
    "simulate": Call("simulate", DESIGN, idle={"tau", "intervals"}),
    "true_values": Call("true_values", DESIGN, other=TRIALS),
    "run_study": Call("run_study", DESIGN, FEW, TRIALS, idle=UNUSED, noted=STAYING),
    "calibrate": Call(
        "calibrate",
        DESIGN,
        {"replicates": 3, "bootstrap": 9, "studentize": False},
        TRIALS,
        idle=UNUSED,
        noted=STAYING,
    ),
    "power": Call("power", DESIGN, {"replicates": 400}, TRIALS, idle=UNUSED - {"n"}, noted=STAYING),
    "sample_size": Call(
        "sample_size", DESIGN, FEW, {**TRIALS, "alternative": "less", "alpha": 0.2}, UNUSED, noted=STAYING
    ),
    "loss_curves": Call("loss_curves", DESIGN, FEW, TRIALS, idle=MODEL | OF_A_DESIGN),
    "reproduce": Call("reproduce", "section2", {"replicates": 2}, {"replicates": 3}, MODEL | OF_A_DESIGN),
    # The same functions, where other arguments have an effect or have none.
    **{
        f"{name} with the jackknife": Call(name, cohort, {**PLAIN, **more, "variance": "jackknife"}, only=RUN)
        for name, more in {
            **{name: {} for name in ("prmsmat", "bracket", "compare", "joint_test", "analyze")},
            "periods": {"tau": [10, 15]},
            "estimate": {"statistic": crossed},
            "subgroups": {"by": "stage"},
            "sensitivity": {"theta": [1]},
        }.items()
    },
    **{
        f"{name} of a test with no death model": Call(
            name, cohort, {"tau": 15, "method": "ghosh_lin", **more}, idle={*MODEL, "a_d"}, only={*MODEL, "a_d"}
        )
        for name, more in {"joint_test": {}, "subgroups": {"by": "stage"}}.items()
    },
    "bootstrap of a test with no death model, whose bands have one": Call(
        "bootstrap",
        cohort,
        {"tau": 15, "method": "ghosh_lin", **FEW},
        idle={"censoring", "a_d"},
        only={*MODEL, "a_d"},
        noted=MODEL,
    ),
    "subgroups that are small": Call("subgroups", cohort, {**PLAIN, "by": "stage"}, only=RUN),
    "means by the jackknife": Call("separable_means", cohort, {"times": [15]}, only=RUN),
    "a statistic that uses neither": Call(
        "estimate", cohort, {**PLAIN, "statistic": as_observed}, idle={*MODEL, *IDLE}, only={*MODEL, *IDLE}
    ),
    "one kind of event": Call("prmsmat", one_kind, PLAIN, noted={"history"}, only={"history"}),
    "joint_test by the bootstrap": Call("joint_test", cohort, PLAIN | FEW, only={*RUN, "seed"}),
    "joint_test of named endpoints": Call(
        "joint_test", cohort, PLAIN | {"endpoints": "stroke"}, idle={"endpoint"}, only={"endpoint"}
    ),
    "analyze with a bootstrap": Call(
        "analyze", cohort, PLAIN | {"bootstrap": 20}, only={*RUN, "seed", "studentize", "bca", "method"}
    ),
    "analyze with a permutation test": Call(
        "analyze", cohort, PLAIN | {"permutation": 99}, only={*RUN, "seed", "strata", "method"}
    ),
    "a study of a test with no death model": Call(
        "run_study",
        DESIGN,
        FEW | {"methods": "while_alive"},
        {"variance": "plugin"},
        idle={"death_model", "weight_bounds", "theta", "censoring", "a_d", "variance"},
        only={"death_model", "weight_bounds", "theta", "censoring", "a_d", "variance", "death_weight"},
    ),
    **{
        f"{name} with dropout": Call(name, DESIGN.replace(censoring_rate=0.5), given, only={"censoring"})
        for name, given in {
            "run_study": FEW,
            "calibrate": {"replicates": 3, "bootstrap": 9, "studentize": False},
            "power": {"replicates": 400},
            "sample_size": FEW,
        }.items()
    },
    "a study of patients": Call(
        "run_study", cohort, PLAIN | FEW, idle={"weighting", "trim", "layout", "gaps"}, only=OF_A_DESIGN
    ),
    "a study of a generator": Call(
        "run_study", generator, FEW, {"covariates": ()}, idle={"trim"}, only={"covariates", "weighting", "trim"}
    ),
    "a trial of event times": Call("simulate", timed, other={"tau": 1, "intervals": 10}, only={"tau", "intervals"}),
    "a trial of a panel": Call("simulate", generator, idle={"tau", "intervals"}, only={"tau", "intervals"}),
    "a weighted one": Call("run_study", generator, FEW | {"weighting": True}, only={"trim"}),
}
# These take none of the shared options. Their own arguments have tests of their own, as in tests/reading.
ELSEWHERE = {"read_cohort", "read_designs", "write_report", "write_plan", "demo_cohort", "spending_bounds"}
ELSEWHERE |= {"benchmark"}
ELSEWHERE |= {"fit_death_model", "weight_product", "kaplan_meier", "mean_increments", "score_integrals", "score"}


def arguments(function):
    for parameter in inspect.signature(getattr(pm, function)).parameters.values():
        if parameter.name == "options":
            yield from getattr(keywords, parameter.annotation.removeprefix("Unpack[")[:-1]).__annotations__
        elif parameter.name not in THE_INPUT:
            yield parameter.name


def cases(among):
    for name, call in CALLS.items():
        for argument in arguments(call.function):
            if argument in among and (call.only is None or argument in call.only):
                yield pytest.param(call, argument, id=f"{name}-{argument}")


def tables(result):
    if isinstance(result, pd.DataFrame):
        return [result]
    if isinstance(result, pm.Workup):
        return list(result.tables().values())
    further = [getattr(result, name, None) for name in ("equality", "tipping", "intervals", "trials", "steps", "curve")]
    return [result.to_frame(), *(table for table in further if isinstance(table, pd.DataFrame))]


def agree(one, other, rtol=1e-9):
    try:
        for a, b in zip(tables(one), tables(other), strict=True):
            pd.testing.assert_frame_equal(a, b, rtol=rtol, atol=1e-11)
    except (AssertionError, ValueError):
        return False
    return True


def told(call, argument, value):
    """The result, and whether both a warning and its notes say that the argument does not apply."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pm.DataWarning)
        result = call(**{argument: value})
    said = {
        str(one.message) for one in caught if f"`{argument}=`" in str(one.message) and "not apply" in str(one.message)
    }
    assert said <= set(getattr(result, "notes", ()))
    return result, bool(said)


def test_the_walk_leaves_out_no_function_and_no_argument():
    functions = {name for name in pm.__all__ if inspect.isfunction(getattr(pm, name))}
    complete = {call.function for call in CALLS.values() if call.only is None}
    assert functions == complete | ELSEWHERE
    assert {argument for name in complete for argument in arguments(name)} <= {*OTHER, *HOW_IT_RUNS}


@pytest.mark.slow
@pytest.mark.parametrize(("call", "argument"), list(cases(OTHER)))
def test_an_argument_changes_the_result_or_is_said_not_to_apply(call, argument):
    value = call.other.get(argument, OTHER[argument])
    if argument in call.refused:
        with pytest.raises(pm.DataError, match="Group them"):
            call(**{argument: value})
        return
    if argument in call.idle & MUST_APPLY:
        with pytest.raises(pm.DataError, match=f"`{argument}=` does not apply here"):
            call(**{argument: value})
        return
    result, has_note = told(call, argument, value)
    assert has_note == (argument in call.idle | call.noted)
    assert agree(result, call.baseline) == has_note


@pytest.mark.parametrize(
    ("call", "wrong"),
    [
        ("prmsmat", {"seed": -1}),
        ("prmsmat", {"client": "here"}),
        ("prmsmat", {"checkpoint": 3}),
        ("prmsmat", {"trim": 0.7}),
        ("bootstrap", {"variance": "robust"}),
        ("permutation", {"confidence_level": 95}),
        ("joint_test", {"seed": "one"}),
        ("analyze", {"seed": 0.5}),
        ("analyze", {"method": "lwwy"}),
        ("run_study", {"layout": "sparse"}),
        ("run_study", {"intervals": -3}),
        ("run_study", {"n": 0}),
        ("bootstrap of a test with no death model, whose bands have one", {"covariates": "agee"}),
    ],
)
def test_a_wrong_value_is_refused_even_where_it_would_have_no_effect(call, wrong):
    ((name, value),) = wrong.items()
    with pytest.raises(pm.DataError, match=f"`{name}=` (must|takes)|no covariate '{value}'"):
        CALLS[call](**wrong)


@pytest.mark.parametrize("call", ["periods", "permutation", "estimate", "separable_means", "loss_curves"])
def test_a_margin_is_an_error_where_no_test_takes_it(call):
    with pytest.raises(pm.DataError, match="`margin=` does not apply here"):
        CALLS[call](margin=1.1)


@pytest.mark.parametrize(
    "call", ["bootstrap", "permutation", "joint_test", "subgroups", "run_study", "calibrate", "power", "sample_size"]
)
@pytest.mark.parametrize("names", [("prmsmat", "lwyy"), ("lwyy", "prmsmat")])
def test_the_two_names_for_the_test_must_agree(call, names):
    with pytest.raises(pm.DataError, match="the two differ"):
        CALLS[call](method=names[0], methods=names[1])


@pytest.fixture
def seen(monkeypatch, tmp_path):
    """For each of the options on how work runs, the value that each piece of the work had."""
    found = {name: [] for name in HOW_IT_RUNS}
    usual_layout, usual_key, usual_bar = problems._layout, Kernel.for_replicates, scheduler.progress_bar
    usual_single, usual_worker, usual_saver = Kernel.for_one_analysis, scheduler.Worker, scheduler._Saver

    def layout(*given, **named):
        made = usual_layout(*given, **named)
        found["layout"].append("dense" if isinstance(made, Dense) else "compact")
        return made

    def kernel(usual):
        def made(*given, hardware, **named):
            for name in ("primitives", "device", "progress"):
                found[name].append(getattr(hardware, name))
            return usual(*given, hardware=hardware, **named)

        return made

    def worker(job, hardware, chunk_size):
        found["chunk_size"].append(chunk_size)
        found["client"].append(None)
        return usual_worker(job, hardware, chunk_size)

    def on_cluster(client, worker, plan):
        found["client"][-1] = client
        return scheduler.on_threads(worker, plan(worker.appetite, 1), 1)

    def saver(store, *given):
        found["checkpoint"].append(store and store.checkpoint.folder.name)
        return usual_saver(store, *given)

    def bar(label, total, done, progress):
        found["progress"].append(progress)
        return usual_bar(label, total, done, progress)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(problems, "_layout", layout)
    monkeypatch.setattr(Kernel, "for_replicates", kernel(usual_key))
    monkeypatch.setattr(Kernel, "for_one_analysis", kernel(usual_single))
    for name, spy in {"Worker": worker, "on_cluster": on_cluster, "_Saver": saver, "progress_bar": bar}.items():
        monkeypatch.setattr(scheduler, name, spy)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(("call", "argument"), list(cases(HOW_IT_RUNS)))
def test_an_option_on_how_it_runs_reaches_all_the_work_or_is_said_not_to_apply(call, argument, seen):
    result, has_note = told(call, argument, HOW_IT_RUNS[argument])
    assert has_note == (argument in call.idle)
    regardless = {"compact"} if argument == "layout" and call.first is cohort else set()  # patients need some layout
    assert set(seen[argument]) == (regardless if has_note else {HOW_IT_RUNS[argument]})
    assert agree(result, call.baseline, 1e-6)
