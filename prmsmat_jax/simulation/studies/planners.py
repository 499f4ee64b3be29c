"""From the arguments of `power` or `sample_size` to a planner for each design and test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...base.errors import DataError, as_list, check_integer, distinct, warn
from ...base.types import Tau, Unset, Variance
from ...inference.cautions import one_sided_notes
from ...inference.margins import check_margin
from ...inference.options import check_alpha, check_variance
from ...inference.stored import Draws, fingerprints, method_name
from ..designs.cautions import planning_cautions
from .looks.checks import check_looks
from .looks.plan import Looks
from .planner import Planner
from .runner import Runner
from .trial_tests import TestLike, TrialTest, tests_of


def _with_variances(tests: Sequence[TrialTest], asked: str, margin: float | None) -> dict[TrialTest, Variance]:
    """A formula is for the tests that have it, and the others take the influence variance."""
    variance = check_variance(asked, [name for test in tests for name in test.main.traits.variances])
    check_margin(margin, [variance])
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
                alpha=check_alpha(alpha, below=0.5),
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
