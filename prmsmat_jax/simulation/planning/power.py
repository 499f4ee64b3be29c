"""Power and sample size: a normal approximation to start from, and simulation to confirm it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TypeAlias, TypeVar, Unpack

import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, check_integer, check_number, concerning, distinct, not_applied, warn
from ...base.options import check_trial_alpha
from ...base.types import USUAL_ALPHA, Alternative, Tau, Unset, Variance
from ...inference.cautions import one_sided_notes
from ...inference.keywords import StudyOptions, described
from ...inference.normal import extremity
from ...inference.resampling.draws import Draws, fingerprints, method_name
from ...inference.settings import check_margin_with, check_variance, either
from ...methods.catalogue import title
from ..designs.in_words import planning_cautions
from ..designs.scenario import DesignOrScenario
from ..looks.plan import Looks
from ..looks.wording import check_looks
from ..studies.runner import Runner
from ..trials.trial_tests import TestLike, TrialTest, tests_of
from .approximation import MAX_SAMPLE_SIZE, ApproximationWithLooks
from .planned_test import Planner
from .results import Plans, PowerResult, SampleSize

_ROUNDS = 6
_LEVELS_OFF = (
    "With the events fixed, the power hardly changes with n here, so n is poorly determined. Choose it for the trial's "
    "duration, and check it with `power`."
)
Tests: TypeAlias = TestLike | Sequence[TestLike]
OneResult = TypeVar("OneResult", bound=PowerResult)


def _with_variances(tests: Sequence[TrialTest], asked: str, margin: float | None) -> dict[TrialTest, Variance]:
    """A formula is for the tests that have it, and the others take the influence variance."""
    variance = check_variance(asked, [name for test in tests for name in test.main.traits.variances])
    check_margin_with([variance], margin)
    return {test: test.variances([variance])[0] for test in tests}


def planners_of(
    runner: Runner,
    *,
    tau: Tau | None,
    methods: TestLike | Sequence[TestLike],
    variance: str,
    alpha: float,
    replicates: int,
    looks: Looks | None,
) -> tuple[list[Planner], tuple[str, ...]]:
    """One for each design and test, by default at the design's own longest follow-up, and the notes on them."""
    if not (designs := runner.designs):
        raise DataError("Power takes a Scenario or a Design, whose size it can change. `run_study` takes any other.")
    if not as_list(methods):
        raise DataError("`method=` needs at least one test.")
    tests_on_grid = cache(partial(tests_of, methods, runner.settings))  # so that a user's statistic is traced once
    planners, of_each, kept = [], [], dict[str, Draws]()
    for i, design in enumerate(designs):
        horizons = design.check_horizons(tau)
        tests = _with_variances(tests_on_grid(design.intervals), variance, runner.settings.margin)
        if len(horizons) != 1 or len({test.name for test in tests}) != len(tests):
            raise DataError("Power is for one `tau=` and one `a_d=`: give one of each. A study takes several.")
        of_each.append(horizons)
        planners += [
            Planner(
                runner=runner,
                design=design,
                tau=horizons,
                test=test,
                variance=own_variance,
                alpha=check_trial_alpha(alpha),
                replicates=check_integer("`replicates=`", replicates, 10),
                prefix=f"design{i}-" if i else "",
                tests=tests,
                kept=kept,
                looks=looks,
            )
            for test, own_variance in tests.items()
        ]
    computed = [method for test in planners[0].tests for method in test.methods]
    cautions = distinct(*map(planning_cautions, designs))
    notes = runner.notes(computed, of_each) + tuple(map(warn, cautions))
    if isinstance(alpha, Unset) and not (isinstance(looks, Looks) and looks.efficacy):
        notes += one_sided_notes(runner.settings.alternative, alpha)
    if looks is not None:
        asked = list(planners[0].tests)
        notes += check_looks(looks, designs, alternatives=[runner.settings.alternative], tests=asked)
        runner = runner.cut_at(looks.cuts(test.counts for test in asked))
    particulars = {"tau": np.concatenate(of_each).tolist(), "test": [*map(method_name, computed), variance]}
    margin = {} if runner.settings.margin is None else {"margin": runner.settings.margin}
    runner = runner.saving("power", {**particulars, **margin, **fingerprints(computed)})
    return [replace(planner, runner=runner) for planner in planners], notes


def _topic(planner: Planner, planners: Sequence[Planner]) -> str:
    """What sets it apart from the others."""
    several_designs = len(planners) > len(planner.tests)
    return ", ".join([planner.design.name] * several_designs + [title(planner.test.name)] * (len(planner.tests) > 1))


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


def _wrong_side(planner: Planner) -> tuple[str, ...]:
    """A two-sided test also rejects where treatment is worse than the margin, which is not what a trial hopes for."""
    if planner.margin is None or planner.alternative != "two-sided" or planner.beta <= planner.null_beta + 1e-9:
        return ()
    return (
        warn(
            f"With {planner.true_ratio}, treatment is worse than the margin, so this is the power to show "
            f"{planner.aim}. Check `margin=` and the assumed effect."
        ),
    )


def _needs_its_size(planner: Planner) -> bool:
    """Nothing else says that a user's statistic is 0 without an effect, or what futility bounds do to the level."""
    return planner.is_own or bool(planner.looks and planner.looks.futility)


def _power(planner: Planner, sizes: Sequence[int]) -> PowerResult:
    simulated = [planner.simulate(size) for size in sizes]
    result = PowerResult(
        table=planner.table([one.row | planner.on_stopping(one) for one in simulated]),
        notes=planner.notes_on(simulated) + _wrong_side(planner),
        title=planner.title,
        _planner=planner,
        _monitored=tuple(one.monitoring for one in simulated if one.monitoring),
    )
    return result.with_type_1_error() if _needs_its_size(planner) else result


def _check_effect(planner: Planner, named: bool) -> None:
    """That some sample size has the power."""
    design = planner.design
    subject = f"The {design.kind} {design.name!r}" if named else f"The {design.kind}"
    subject += f", for {title(planner.test.name)}," if len(planner.tests) > 1 else ""
    if planner.margin is not None:
        if not planner.has_effect or extremity(planner.beta - planner.null_beta, planner.alternative) < 0:
            raise DataError(
                f"{subject} has {planner.true_ratio}, so no sample size has the power to show "
                f"{planner.aim}. Check `margin=`, `alternative=` and the assumed effect."
            )
        return
    if not planner.has_effect and not planner.is_known:
        raise DataError(
            f"{subject} has no effect on the statistic that very large trials can tell from 0: its mean in them is "
            f"{planner.beta:.3g}. Check {'the statistic and ' * planner.is_own}`event_ratio=`."
        )
    if not planner.has_effect:
        counts = planner.test.main.traits.counts
        names = [f"{'death' if counts == 'deaths' else 'event'}_{effect}" for effect in ("effect", "ratio")]
        mend = " or ".join(f"`{name}=`" for name in names if name in design.arguments())
        raise DataError(f"{subject} has no effect on {counts} to detect. Set {mend}.")
    if extremity(planner.beta, planner.alternative) < 0:
        raise DataError(
            f"{subject} has a true beta of {planner.beta:.3g}, on the other side from `alternative=` "
            f"{planner.alternative!r}."
        )


def _out_of_reach(planner: Planner, target: float) -> DataError:
    approximation = planner.approximation
    if isinstance(approximation, ApproximationWithLooks) and approximation.looks.events:
        return DataError(approximation.shortfall(target))
    return DataError(
        f"The effect (beta {planner.beta:.3g}) needs over {MAX_SAMPLE_SIZE:,} subjects. Check the "
        f"{planner.design.kind}."
    )


def _sample_size(planner: Planner, target: float, curve: bool) -> SampleSize:
    steps = list[dict[str, float]]()
    n = first = planner.whole(planner.approximation.size_for(target))
    for stream in range(2, 2 + _ROUNDS):
        if n > MAX_SAMPLE_SIZE:
            raise _out_of_reach(planner, target)
        simulated = planner.simulate(n, stream=stream)
        steps.append(step := simulated.row)
        corrected = planner.rescale(n, step["power"], target)
        confirmed = abs(step["power"] - target) <= 2 * math.sqrt(target * (1 - target) / planner.replicates)
        if settled := len(steps) > 1 and (confirmed or corrected == n):
            break
        n = corrected
    n, margin = int(step["n"]), 1.96 * step["mc_se"]
    low, high = (planner.rescale(n, step["power"] + sign * margin, target) for sign in (1, -1))
    notes = planner.notes_on([simulated]) + _wrong_side(planner)
    if not settled:
        notes += (warn(f"The search did not settle in {_ROUNDS} rounds; compare nearby sizes with `power`."),)
    if planner.looks and planner.looks.events and high > 1.5 * n:
        high = min(high, MAX_SAMPLE_SIZE)
        notes += (warn(_LEVELS_OFF),)
    row = {**step, "n_low": min(low, n), "n_high": max(high, n), "n_approximate": first, "target_power": target}
    result = SampleSize(
        table=planner.table([row | planner.on_stopping(simulated)]),
        notes=notes,
        title=planner.title,
        steps=pd.DataFrame(steps),
        curve=pd.DataFrame(planner.curve(n, simulated.monitoring)) if curve else None,
        _planner=planner,
        _monitored=(simulated.monitoring,) if simulated.monitoring else (),
    )
    return result.with_type_1_error() if planner.is_small(n) or _needs_its_size(planner) else result


@described(on=["a design's trials"])
def power(
    design: DesignOrScenario | Sequence[DesignOrScenario],
    n: int | Sequence[int] | None = None,
    replicates: int = 2000,
    seed: int = 0,
    tau: Tau | None = None,
    *,
    method: Tests = "prmsmat",
    methods: Tests | None = None,
    a_d: int = 0,
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    alpha: float = USUAL_ALPHA,
    looks: Looks | None = None,
    **options: Unpack[StudyOptions],
) -> PowerResult | Plans:
    """The power of a test, or of each of several in the same trials.

    Parameters
    ----------
    design : a Scenario or a Design. Several, as from `.grid()`, give `Plans`.
    n : one total sample size or several; by default the design's own.
    replicates : trials at each size.
    tau, variance : one of each, as `run_study` takes them.
    method, methods : two names for one argument: one or more of {tests}, 'bracket', and your own statistics.
        Several give `Plans`, with a row for each. Your own is tested against 0.
    looks : when each trial is analysed and may stop. The power is then that of the whole procedure.

    Examples
    --------
    >>> from prmsmat_jax import Scenario
    >>> bool(power(Scenario(event_rate=2, event_ratio=0.75, follow_up=1), replicates=200).power > 0.9)
    True
    """
    runner = Runner.of(design, options, seed=seed, a_d=a_d, alternative=alternative, margin=margin)
    planners, notes = planners_of(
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
    sizes = {planner: planner.checked_sizes(n) for planner in planners}
    return _for_each(planners, notes, lambda planner: _power(planner, sizes[planner]))


@described(on=["a design's trials"])
def sample_size(
    design: DesignOrScenario | Sequence[DesignOrScenario],
    power: float = 0.8,
    replicates: int = 10_000,
    seed: int = 0,
    tau: Tau | None = None,
    *,
    method: Tests = "prmsmat",
    methods: Tests | None = None,
    a_d: int = 0,
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    alpha: float = USUAL_ALPHA,
    looks: Looks | None = None,
    curve: bool = False,
    **options: Unpack[StudyOptions],
) -> SampleSize | Plans:
    """The smallest total n at which a test has the target power, at the design's allocation.

    The normal approximation gives a first n. Simulating `replicates` trials there corrects it, and fresh trials at
    the corrected n confirm it, or correct it again.

    Parameters
    ----------
    design : a Scenario or a Design. Several, as from `.grid()`, give `Plans`: a row for each, and a figure.
    power, replicates : the target, and the trials at each size.
    tau, variance : one of each, as `run_study` takes them.
    method, methods : two names for one argument: one or more of {tests}, 'bracket', and your own statistics.
        Several give `Plans`, with a row for each. Your own is tested against 0.
    curve : also simulate sizes from half to one and a half times the answer, with a fifth of the trials each.
    looks : when each trial is analysed and may stop. Their times or numbers of events stay as given at every n, and n
        is the size of a trial that recruits to the end.

    Examples
    --------
    >>> from prmsmat_jax import Scenario
    >>> scenario = Scenario(event_rate=1.4, event_ratio=0.75, dispersion=0.5, follow_up=1)
    >>> bool(450 < sample_size(scenario, power=0.8, replicates=1000).n < 600)
    True
    """
    runner = Runner.of(design, options, seed=seed, a_d=a_d, alternative=alternative, margin=margin)
    planners, notes = planners_of(
        runner,
        tau=tau,
        methods=either(method=method, methods=methods, default="prmsmat"),
        variance=variance,
        alpha=alpha,
        replicates=replicates,
        looks=looks,
    )
    target = check_number("`power=`", power, 1.2 * planners[0].alpha, 1, strict=True)
    if len({planner.design.n for planner in planners}) > 1:
        notes += not_applied(["n"], "the sample size is what is sought")
    for planner in planners:
        _check_effect(planner, named=len(planners) > len(planner.tests))
    return _for_each(planners, notes, partial(_sample_size, target=target, curve=curve))
