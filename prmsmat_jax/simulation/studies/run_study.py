"""Simulation studies: size, power, bias and coverage."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, check_integer, listing, warn
from ...base.options import ALTERNATIVES, check_option
from ...base.types import Alternative, Arms, Numbers, Tau, Variance
from ...core.identity import FORMULAS
from ...inference.keywords import STUDIED, StudyOptions, described
from ...inference.resampling.draws import fingerprints, stored_names
from ...inference.resampling.summaries import variance_with_error
from ...inference.settings import VARIANCES, check_margin_with, check_variance, either
from ...inference.testing import Bracket, Evidence
from ...methods.catalogue import owner_of
from ..designs.grids import argument_columns, with_arguments
from ..looks.monitoring import Monitoring, decide
from ..looks.notes import check_looks, look_notes
from ..looks.plan import Looks
from ..trials.sources import Origins
from ..trials.sources.source import Source, designs_of
from ..trials.summaries import (
    Undefined,
    average,
    coverage,
    proportion,
    truth_notes,
    undefined_notes,
    variance_ratio,
    with_error,
)
from ..trials.trial_tests import GivenTruth, TestLike, TrialTest, needs_of
from .runner import Runner
from .study import StudyPart, StudyResult, StudyWithLooks


class _Row(NamedTuple):
    """One of the main table, and what is behind it."""

    source: Source
    keys: dict[str, object]
    columns: Mapping[str, object]
    undefined: Undefined
    monitoring: Monitoring | None


def _unused_variances(tests: Sequence[TrialTest], variances: Sequence[Variance]) -> tuple[str, ...]:
    """Unless they are the default, which names the paper's two for any test that has them."""
    used = {name for test in tests for name in test.variances(variances)}
    lacking = [name for name in variances if name not in used]
    if not lacking or tuple(variances) == VARIANCES:
        return ()
    also = {"model": ", or a statistic of your own that returns (estimate, se)"}
    owners = "; ".join(
        f"only {owner_of(name)} has the {name} variance{also.get(name, '')}" for name in lacking if name in FORMULAS
    )
    return (warn(f"`variance=` {listing(lacking)} does not apply here: {owners}."),)


class _Questions(NamedTuple):
    """What is asked of each test."""

    variances: list[Variance]
    alternatives: list[Alternative]
    alpha: float
    level: float
    looks: Looks | None


def _on_beta(found: Evidence | Bracket, true: float, level: float) -> dict[str, float]:
    """The columns on the trials' estimates, standard errors and intervals."""
    beta, se = found.beta, found.se
    low, high = found.limits(level)
    mean, mean_error = average(beta)
    variance, variance_error = variance_with_error(beta)
    ratio, ratio_error = variance_ratio(beta, se**2)
    # The errors of the two roots are by the delta method.
    spread = variance**0.5
    spread_error = variance_error / (2 * spread) if spread else 0.0
    root_of_ratio_error = ratio_error / (2 * ratio**0.5) if ratio else 0.0
    return {
        "true_beta": true,
        **with_error("bias", (mean - true, np.nan if np.isnan(true) else mean_error)),
        **with_error("sd_beta", (spread, spread_error)),
        **with_error("mean_se", average(se)),
        **coverage(low, high, beta, true),
        **with_error("mse", average((beta[np.isfinite(beta)] - true) ** 2)),
        **with_error("se_relative_error", (ratio**0.5 - 1, root_of_ratio_error)),
    }


def _rows_at(part: StudyPart, test: TrialTest, horizon: int, true: float, asked: _Questions) -> Iterator[_Row]:
    """Those of one test at the horizon with that position."""
    source, trials = part.source, {statistic: values[..., horizon] for statistic, values in part.rows.items()}
    for variance in test.variances(asked.variances):
        on_beta: dict[str, float] = {}
        for alternative in asked.alternatives:
            decided = decide(
                trials,
                test,
                variance=variance,
                alternative=alternative,
                alpha=asked.alpha,
                looks=asked.looks,
                cuts=source.cuts,
                trials_of=repr(part.name),
            )
            if not on_beta or asked.looks:  # only with looks do the estimates depend on the alternative
                on_beta = _on_beta(decided.evidence, true, asked.level)
                low, _ = decided.evidence.limits(asked.level)
            undefined = Undefined.among(decided.z, decided.rejects, decided.evidence.beta, low)
            rate, error = proportion(decided.rejects)
            keys: dict[str, object] = {"design": part.name, "method": test.name, "a_d": test.main.a_d}
            keys |= {"variance": variance, "tau": part.tau[horizon], "alternative": alternative}
            columns = {
                **keys,
                **({} if test.margin is None else {"margin": test.margin}),
                "rejection_rate": rate,
                "mc_se": error,
                "replicates": len(decided.z),
                "undefined": undefined.untested + undefined.without_beta,
                **on_beta,
                **decided.on_stopping("rejection_rate"),
            }
            yield _Row(source=source, keys=keys, columns=columns, undefined=undefined, monitoring=decided.monitoring)


def _rows_of(parts: Sequence[StudyPart], asked: _Questions) -> Iterator[_Row]:
    for part in parts:
        for test, by_horizon in zip(part.tests, part.true, strict=True):
            for horizon, true in enumerate(by_horizon):
                yield from _rows_at(part, test, horizon, true, asked)


@described(on=STUDIED)
def run_study(
    design: Origins,
    replicates: int = 1000,
    seed: int = 0,
    tau: Tau | None = None,
    methods: TestLike | Sequence[TestLike] | None = None,
    *,
    method: TestLike | Sequence[TestLike] | None = None,
    a_d: Arms = 0,
    variance: Variance | Sequence[Variance] = VARIANCES,
    alternative: Alternative | Sequence[Alternative] = ALTERNATIVES,
    margin: float | None = None,
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    truth: GivenTruth = None,
    n: Numbers | None = None,
    looks: Looks | None = None,
    **options: Unpack[StudyOptions],
) -> StudyResult:
    """Simulate trials and test each.

    Parameters
    ----------
    design : a Scenario, a Design or a `Generator`, or a list such as `Design().grid(n=[200, 500])`; your own JAX
        function from a key to a Trial or a Panel; or a cohort, whose control patients are drawn into both arms.
    replicates, seed : trial r depends only on its design, the seed and r. The designs of a grid share their
        random numbers, which sharpens comparisons between them.
    tau : one horizon or several. The default is the longest follow-up, or the shortest of a grid's.
        With "all", each design is analysed at its own.
    methods, method : two names for one argument: any of {tests}, 'bracket', and your own statistics.
        The default is PR-MSMaT.
    variance, alternative : one value or several of each. "jackknife", and the negative binomial's "model", are
        computed only if they are named. The default includes your own statistic's "model", if it returns an se.
    truth : the true value where none is known, as for your own statistic or generator: a number, one for each horizon,
        a function that gives those, or a mapping from methods to any of these. A function is passed, by name, those
        that it takes of each generator's parameters and `tau`.
    looks : for a Scenario or a Design, when each trial is analysed and may stop. The result is then a
        `StudyWithLooks`.

    Examples
    --------
    >>> from prmsmat_jax import Design
    >>> study = run_study(Design(event_effect=-0.5), replicates=200, variance="influence", alternative="less")
    >>> bool(study.rejection_rate > 0.9)
    True
    """
    methods = either(method=method, methods=methods, default=("prmsmat",))
    runner = Runner.of(design, options, seed=seed, n=n, a_d=a_d, margin=margin, confidence_level=confidence_level)
    settings = runner.settings
    total = check_integer("`replicates=`", replicates, 2)
    asked = _Questions(
        variances=[check_variance(name) for name in dict.fromkeys(as_list(variance))],
        alternatives=[check_option("alternative", name) for name in dict.fromkeys(as_list(alternative))],
        alpha=check_option("alpha", alpha),
        level=settings.level,
        looks=looks,
    )
    if tuple(asked.variances) != VARIANCES:  # the default, of which a margin leaves the influence variance
        check_margin_with(asked.variances, margin)
    tests = runner.tests(methods)
    if not (tests[0] and asked.variances and asked.alternatives):
        raise DataError("`methods=`, `variance=` and `alternative=` each need at least one value.")
    horizons, notes = runner.horizons(tau, tests=tests[0]), tuple[str, ...]()
    if looks is not None:
        notes = check_looks(looks, runner.designs, alternatives=asked.alternatives, tests=tests[0])
        runner = runner.cut_at(looks.cuts(test.counts for test in tests[0]))

    parts = runner.parts(tests, horizons, partial(needs_of, variances=asked.variances), truth)
    jobs = [part.job for part in parts]
    notes += runner.notes(jobs[0].methods, horizons.of_each) + horizons.notes
    notes += _unused_variances(tests[0], asked.variances)

    particulars = {"tau": horizons.stored, "statistics": stored_names(jobs[0].statistics)}
    if jobs[0].nested:
        particulars["jackknife"] = True
    particulars |= fingerprints(method for job in jobs for method in job.methods)
    runner = runner.saving("study", particulars, jobs[0].methods)
    parts, on_trials = runner.completed({f"design{i}": part for i, part in enumerate(parts)}, total)
    notes += on_trials

    summaries = list(_rows_of(parts, asked))
    result: Callable[..., StudyResult] = StudyResult
    if looks is not None:
        monitored = [row.monitoring for row in summaries if row.monitoring]
        notes += look_notes(monitored, designs_of(row.source for row in summaries))
        result = partial(
            StudyWithLooks, plan=looks, _keys_of_rows=[row.keys for row in summaries], _monitored=monitored
        )
    table = pd.DataFrame([row.columns for row in summaries]).astype({"a_d": "Int64"})
    varying = argument_columns(runner.abouts, taken=table.columns)
    table = with_arguments(table, runner.abouts, varying)
    notes += undefined_notes([row.undefined for row in summaries], total)
    notes += truth_notes(table["method"][table["true_beta"].isna()])
    return result(
        table=table,
        notes=notes,
        tau=np.unique(horizons.of_each) if np.ptp(horizons.of_each, axis=0).any() else horizons.of_each[0],
        alpha=asked.alpha,
        confidence_level=asked.level,
        seed=runner.seed,
        parts=tuple(parts),
        _places=runner.places,
        _varying=tuple(varying.values()),
    )
