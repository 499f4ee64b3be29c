"""`power` and `sample_size`: from their arguments to a planner for each design and test, and to the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, TypeVar, Unpack

import numpy as np
import pandas as pd

from ...base.errors import (
    DataError,
    as_list,
    check_choice,
    check_integer,
    check_number,
    concerning,
    distinct,
    not_applied,
    warn,
)
from ...base.options import check_trial_alpha
from ...base.types import Alternative, Tau, Variance
from ...inference.keywords import StudyOptions, described
from ...inference.resampling.draws import fingerprints, method_name
from ...inference.settings import check_margin_with, check_variance, either, usual_alpha
from ...inference.testing import variance_of
from ...methods.catalogue import title
from ..designs.blueprint import as_share
from ..designs.notes import planning_cautions
from ..designs.scenario import DesignOrScenario
from ..looks.notes import check_looks
from ..looks.plan import Looks
from ..studies.runner import Runner
from ..trials.trial_tests import TestLike, TrialTest
from .notes import needs_its_size, notes_on, wrong_side_notes
from .planner import Planner
from .results import Plans, PowerResult, SampleSize
from .rooms import Rooms
from .search import check_effect, coming_search, search_for_size
from .trials import PlanTrials, Variances

Tests: TypeAlias = TestLike | Sequence[TestLike]
OneResult = TypeVar("OneResult", bound=PowerResult)


def _with_variances(tests: Sequence[TrialTest], asked: Variance | None, margin: float | None) -> Variances:
    """A formula is for the tests that have it, and the others take the default."""
    if asked is not None:
        check_variance(asked, [name for test in tests for name in test.main.traits.variances])
        check_margin_with([asked], margin)
    return {test: asked if asked and variance_of(test.main, asked) == asked else None for test in tests}


def _planners_of(
    runner: Runner,
    *,
    tau: Tau | None,
    methods: Tests,
    variance: Variance | None,
    alpha: float | None,
    replicates: int,
    looks: Looks | None,
) -> tuple[list[Planner], tuple[str, ...]]:
    """One for each design and test, by default at the design's own longest follow-up, and the notes on them."""
    if not (designs := runner.designs):
        raise DataError("Power takes a Scenario or a Design, whose size it can change. `run_study` takes any other.")
    if not as_list(methods):
        raise DataError("`method=` needs at least one test.")
    for design in designs:
        design.check_for_planning()
    of_each = [design.check_horizons(tau) for design in designs]
    tests = [_with_variances(own, variance, runner.settings.margin) for own in runner.tests(methods)]
    asked = list(tests[0])
    if len(of_each[0]) != 1 or len({test.name for test in asked}) != len(asked):
        raise DataError("Power is for one `tau=` and one `a_d=`: give one of each. A study takes several.")
    level = usual_alpha(runner.settings.alternative) if alpha is None else check_trial_alpha(alpha)
    count = check_integer("`replicates=`", replicates, 10)
    computed = [method for test in asked for method in test.methods]
    cautions = distinct(*map(planning_cautions, designs))
    notes = runner.notes(computed, of_each) + tuple(map(warn, cautions))
    if looks is not None:
        notes += check_looks(looks, designs, alternatives=[runner.settings.alternative], tests=asked)
        runner = runner.cut_at(looks.cuts(test.counts for test in asked))
    particulars = {
        "tau": np.concatenate(of_each).tolist(),
        "test": [*map(method_name, computed), variance or "influence"],
    }
    margin = {} if runner.settings.margin is None else {"margin": runner.settings.margin}
    runner = runner.saving("power", {**particulars, **margin, **fingerprints(computed)})
    planners, rooms = [], Rooms()
    for i, design in enumerate(designs):
        trials = PlanTrials(runner=runner, tau=of_each[i], tests=tests[i], position=i, rooms=rooms)
        for test in tests[i]:
            planners.append(
                Planner(trials=trials, design=design, test=test, alpha=level, replicates=count, looks=looks)
            )
    planners[0].trials.reserve(planner.coming_large() for planner in planners)
    return planners, notes


def _checked_sizes(planner: Planner, n: int | Sequence[int] | None) -> list[int]:
    """Those given, or the design's own. Making a job refuses a trial that is too large for a test or the device."""
    designs = [planner.design.replace(n=size) for size in as_list(n) or [planner.design.n]]
    planner.trials.job(max(designs, key=lambda design: design.n), planner.trials.tests, count=planner.replicates)
    return [design.n for design in designs]


def _topic(planner: Planner, planners: Sequence[Planner]) -> str:
    """What sets it apart from the others."""
    names = [planner.design.name] if len(planners) > len(planner.trials.tests) else []
    if len(planner.trials.tests) > 1:
        names.append(title(planner.test.name))
    return ", ".join(names)


def _for_each(
    planners: Sequence[Planner], notes: tuple[str, ...], plan: Callable[[Planner], OneResult]
) -> OneResult | Plans:
    """The one result, or a table of several. `notes` are on all of them."""
    if len(planners) == 1:
        result = plan(planners[0])
        return replace(result, notes=notes + result.notes)
    results = []
    for planner in planners:
        with concerning(_topic(planner, planners)):
            results.append(plan(planner))
    return Plans.of(results, notes)


def _power(planner: Planner, sizes: Sequence[int]) -> PowerResult:
    simulated = [planner.simulate(size) for size in sizes]
    result = PowerResult(
        table=pd.DataFrame([planner.columns(one) | planner.own_columns(int(one.row["n"])) for one in simulated]),
        notes=notes_on(planner, simulated) + wrong_side_notes(planner),
        planner=planner,
        _monitored=tuple(one.monitoring for one in simulated if one.monitoring),
    )
    return result.with_type_1_error() if needs_its_size(planner) else result


@described(on=["a design's trials"])
def power(
    design: DesignOrScenario | Sequence[DesignOrScenario],
    n: int | Sequence[int] | None = None,
    replicates: int = 2000,
    seed: int = 0,
    tau: Tau | None = None,
    *,
    method: Tests | None = None,
    methods: Tests | None = None,
    a_d: int = 0,
    variance: Variance | None = None,
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    alpha: float | None = None,
    looks: Looks | None = None,
    **options: Unpack[StudyOptions],
) -> PowerResult | Plans:
    """The power of a test, or of each of several in the same trials.

    Parameters
    ----------
    design : a Scenario or a Design. Several, as from `.grid()`, give `Plans`.
    n : one total sample size or several; by default the design's own.
    replicates : trials at each size.
    tau, variance : one of each, as `run_study` takes them. The default variance is the one that the trial's analysis
        will have: the jackknife with under 50 subjects in an arm, and else the influence one.
    alpha : the level of the test. The default is 0.05, and 0.025 for a one-sided test.
    method, methods : two names for one argument: one or more of {tests}, 'bracket', and your own statistics.
        The default is PR-MSMaT. Several give `Plans`, with a row for each. Your own is tested against 0.
    looks : when each trial is analysed and may stop. The power is then that of the whole procedure.

    Examples
    --------
    >>> from prmsmat_jax import Scenario
    >>> bool(power(Scenario(event_rate=2, event_ratio=0.75, follow_up=1), replicates=200).power > 0.9)
    True
    """
    runner = Runner.of(design, options, seed=seed, a_d=a_d, alternative=alternative, margin=margin)
    planners, notes = _planners_of(
        runner,
        tau=tau,
        methods=either(method=method, methods=methods, default="prmsmat"),
        variance=variance,
        alpha=alpha,
        replicates=replicates,
        looks=looks,
    )
    if as_list(n) and len({planner.design.n for planner in planners}) > 1:
        raise DataError("The designs differ in their own n, and `n=` would replace it. Give the sizes in one place.")
    sizes = {planner: _checked_sizes(planner, n) for planner in planners}
    coming = [planner.coming(size, tests=planner.trials.tests) for planner in planners for size in sizes[planner]]
    planners[0].trials.reserve(dict.fromkeys(coming))  # the tests of a design share their trials
    return _for_each(planners, notes, lambda planner: _power(planner, sizes[planner]))


@described(on=["a design's trials"])
def sample_size(
    design: DesignOrScenario | Sequence[DesignOrScenario],
    power: float | str = 0.8,
    replicates: int = 10_000,
    seed: int = 0,
    tau: Tau | None = None,
    *,
    method: Tests | None = None,
    methods: Tests | None = None,
    a_d: int = 0,
    variance: Variance | None = None,
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    alpha: float | None = None,
    looks: Looks | None = None,
    curve: bool = False,
    solve_for: Literal["n", "events"] = "n",
    **options: Unpack[StudyOptions],
) -> SampleSize | Plans:
    """The smallest total n at which a test has the target power, at the design's allocation; or the fewest events.

    The normal approximation gives a first n. Simulating `replicates` trials there corrects it, and fresh trials at
    the corrected n confirm it, or correct it again.

    Parameters
    ----------
    design : a Scenario or a Design. Several, as from `.grid()`, give `Plans`: a row for each, and a figure.
    power, replicates : the target, such as 0.9 or "90%", and the trials at each size.
    tau, variance : one of each, as `run_study` takes them. The default variance is the one that the trial's analysis
        will have: the jackknife with under 50 subjects in an arm, and else the influence one.
    alpha : the level of the test. The default is 0.05, and 0.025 for a one-sided test.
    method, methods : two names for one argument: one or more of {tests}, 'bracket', and your own statistics.
        The default is PR-MSMaT. Several give `Plans`, with a row for each. Your own is tested against 0.
    curve : also simulate sizes from half to one and a half times the answer, with a fifth of the trials each.
    looks : when each trial is analysed and may stop. Their times or numbers of events stay as given at every n, and n
        is the size of a trial that recruits to the end.
    solve_for : with "events", it finds the number of events at which a trial of the design's own n ends. The `events`
        of any `looks` are then proportions: with [2, 3], the interim look is at two thirds of that number.

    Examples
    --------
    >>> from prmsmat_jax import Scenario
    >>> scenario = Scenario(event_rate=1.4, event_ratio=0.75, dispersion=0.5, follow_up=1)
    >>> bool(450 < sample_size(scenario, power=0.8, replicates=1000).n < 600)
    True
    """
    if seeks_events := check_choice("`solve_for=`", solve_for, ("n", "events")) == "events":
        looks = Looks(events=1) if looks is None else looks
        if isinstance(looks, Looks) and looks.times:
            raise DataError(
                "`solve_for=` 'events' is for a trial that ends at a number of events, and these looks are at times. "
                "Give them as numbers of events in the proportions wanted, such as 2 and 3."
            )
    runner = Runner.of(design, options, seed=seed, a_d=a_d, alternative=alternative, margin=margin)
    planners, notes = _planners_of(
        runner,
        tau=tau,
        methods=either(method=method, methods=methods, default="prmsmat"),
        variance=variance,
        alpha=alpha,
        replicates=replicates,
        looks=looks,
    )
    planners = [replace(planner, seeks_events=seeks_events) for planner in planners]
    target = check_number("`power=`", as_share("power", power), 1.2 * planners[0].alpha, 1, strict=True)
    if not seeks_events and len({planner.design.n for planner in planners}) > 1:
        notes += not_applied(["n"], "the sample size is what is sought")
    for planner in planners:
        check_effect(planner, named=len(planners) > len(planner.trials.tests))
    coming = []
    for planner in planners:
        with concerning(_topic(planner, planners) or None):
            coming += coming_search(planner, target)
    planners[0].trials.reserve(coming)
    return _for_each(planners, notes, partial(search_for_size, target=target, curve=curve))
