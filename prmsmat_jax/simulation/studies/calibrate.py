"""A bootstrap inside each simulated trial, against the true variance across trials."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from ...analyses.permutation import NOT_RANDOMISED
from ...base.display import interleave
from ...base.errors import DataError, as_list, check_integer, plural, warn
from ...base.options import check_option
from ...base.types import Alternative, Arms, Numbers, Tau, Variance
from ...core.identity import FORMULAS
from ...inference.keywords import STUDIED, StudyOptions, described
from ...inference.resampling.draws import fingerprints, stored_names
from ...inference.resampling.intervals import INTERVAL_NAMES, too_few_notes
from ...inference.resampling.summaries import needed_for_percentiles, unreachable_level_notes
from ...inference.settings import Methods, either
from ..designs.grids import argument_columns, with_arguments
from ..designs.scenario import DesignOrScenario
from ..trials.kernel import NestedResampling
from ..trials.sources import Origins
from ..trials.sources.notes import notes_on_calibration
from ..trials.summaries import truth_notes, undefined_notes
from ..trials.trial_tests import GivenTruth, Needs, TrialTest, needs_of
from .calibration import Calibration, Drawn
from .calibration_rows import Outcome, Reduction
from .large_trials import with_estimated_truth
from .replay import Replayer
from .runner import Runner
from .study import StudyPart


def _needs(
    tests: Sequence[TrialTest], *, resamples: int, studentize: bool, leaves_one_out: bool, permutations: int
) -> Needs:
    """The bootstrap is the first of those that are nested."""
    variances: list[Variance] = ["influence", *FORMULAS]
    needs = needs_of(tests, [*variances, "jackknife"] if leaves_one_out else variances)
    betas = tuple(test.main.beta for test in tests)
    inside = NestedResampling(
        scheme="bootstrap", statistics=needs.varied, varied=betas if studentize else (), replicates=resamples
    )
    nested = [inside, *needs.nested]
    if permutations:
        nested.append(NestedResampling(scheme="permutation", statistics=betas, varied=betas, replicates=permutations))
    return needs._replace(nested=tuple(nested))


def _outcomes(part: StudyPart, asked: Reduction) -> Iterator[Outcome]:
    for i, tau in enumerate(part.tau):
        values = {statistic: x[..., i] for statistic, x in part.rows.items()}
        for test, true in zip(part.tests, part.true, strict=True):
            yield Outcome(design=part.name, test=test, tau=tau, true=true[i], values=values, asked=asked)


def _trial_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Of one design. A column that only some of the methods have is empty for the others."""
    blocks = [outcome.trial_columns() for outcome in outcomes]
    empty = dict.fromkeys((name for block in blocks for name in block), np.nan)
    return interleave([empty | block for block in blocks])


def _interval_notes(intervals: pd.DataFrame, *, resamples: int, total: int, level: float) -> list[str]:
    kinds = " or ".join(words for name, words in INTERVAL_NAMES.items() if name in set(intervals["interval"]))
    needed = needed_for_percentiles(level)
    notes = too_few_notes(
        f"each {kinds} interval", needed=needed, usable=resamples, drawn=resamples, option="bootstrap"
    )
    resampled = intervals[intervals["interval"].isin(INTERVAL_NAMES)]
    if most := resampled["without_width"].max():
        note = (
            f"In up to {most:,} of {plural(total, 'trial')} a bootstrap interval is unbounded or undefined, as when a "
            "resample leaves an arm no events. `without_width` counts these, and `mean_width` leaves them out. One "
            "that is undefined does not cover, and is a miss on neither side."
        )
        notes.append(warn(note))
    return notes


def _notes_on_earlier_release(trials: pd.DataFrame) -> list[str]:
    if not (trials["var_robust"].isna() & trials["se_bootstrap"].isna() & trials["var_bootstrap"].notna()).any():
        return []
    note = (
        "An earlier release stored trials in this checkpoint without `se_bootstrap` and `var_robust`. Those are empty "
        "there, and the bootstrap's `robust_ratio` is from any other trials. A new `checkpoint=` gives them all."
    )
    return [warn(note)]


def _permutation_notes(trials: pd.DataFrame, permutations: int, alternative: str, alpha: float) -> tuple[str, ...]:
    notes = unreachable_level_notes(permutations, alternative, alpha, exact=False, option="permutation")
    if share := trials["undefined_permutations"].mean() / permutations:
        note = (
            f"In {100 * share:.2g}% of the permutations beta / se is undefined. They count as extreme, which can only "
        )
        notes.append(warn(note + "lower that test's rejection rate."))
    return tuple(notes)


@described(on=STUDIED)
def calibrate(
    design: Origins,
    replicates: int = 500,
    bootstrap: int = 499,
    seed: int = 0,
    tau: Tau | None = None,
    *,
    method: Methods | None = None,
    methods: Methods | None = None,
    a_d: Arms = 0,
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    studentize: bool = True,
    bca: bool = False,
    jackknife: bool = False,
    permutation: int = 0,
    truth: GivenTruth = None,
    n: Numbers | None = None,
    **options: Unpack[StudyOptions],
) -> Calibration:
    """Set each variance of the score beside the true one, with each test's size and each interval's coverage.

    Parameters
    ----------
    design : as for `run_study`: a Scenario, a Design or a `Generator`, or a grid of them; your own JAX function; or a
        cohort. From a cohort, both arms are drawn with replacement from its control patients: a true null with real
        histories, but equal mortality.
    replicates, bootstrap : the number of trials of each design, and of resamples of each trial.
    tau : as for `run_study`. For a cohort the default is its default horizon.
    method, methods : two names for one argument: any of {tests}, and your own statistics. All see the same resamples.
        The default is PR-MSMaT.
    studentize : whether to add the studentised interval, which takes most of the time.
    bca, jackknife : whether to add the BCa interval, and the jackknife's variance, test and interval. Either leaves out
        each unit of each trial in turn.
    permutation : add the permutation test, with this many random reassignments of each trial, such as 199.
    truth : as for `run_study`. In a design, the win ratio's is estimated from large trials, as a plan's is.
    chunk_size : resamples at a time on each device, over all trials in hand.

    Examples
    --------
    >>> from prmsmat_jax import Design
    >>> result = calibrate(Design(n=200, intervals=50), replicates=6, bootstrap=19)
    >>> result.to_frame()["variance"].tolist()
    ['martingale', 'plugin', 'influence', 'bootstrap']
    """
    chosen = as_list(either(method=method, methods=methods, default="prmsmat"))
    if not chosen or "bracket" in chosen:
        raise DataError(
            "A calibration takes one method or several, but the bracket has no variance of its own. Use a study."
        )
    permutations = check_integer("`permutation=`", permutation, 0, 100_000)
    if permutations and options.get("weighting"):
        raise DataError(f"{NOT_RANDOMISED} Leave out `weighting=` or `permutation=`.")
    if permutations and margin is not None:
        raise DataError(
            "A permutation test is of no effect, and takes no margin. Leave out `margin=` or `permutation=`."
        )
    total = check_integer("`replicates=`", replicates, 2)
    resamples = check_integer("`bootstrap=`", bootstrap, 2, 100_000)
    alpha = check_option("alpha", alpha)
    asked = {"a_d": a_d, "alternative": alternative, "margin": margin, "confidence_level": confidence_level}
    runner = Runner.of(design, options, seed=seed, n=n, **asked)
    settings, tests = runner.settings, runner.tests(chosen)
    horizons = runner.horizons(tau, tests=tests[0])

    needs = partial(
        _needs, resamples=resamples, studentize=studentize, leaves_one_out=jackknife or bca, permutations=permutations
    )
    parts = runner.parts(tests, horizons, needs, truth)
    notes = runner.notes(parts[0].job.methods, horizons.of_each) + horizons.notes
    reduction = Reduction(
        alternative=settings.alternative, level=settings.level, margin=settings.margin, jackknife=jackknife, bca=bca
    )
    parts = [
        replace(part, job=replace(part.job, reduce=reduction, of_jackknife=reduction.of_jackknife)) for part in parts
    ]
    inside = parts[0].job.nested[0]
    further = {"jackknife": bool(jackknife), "permutation": permutations, "bca": bool(bca), "margin": settings.margin}
    particulars = {
        "tau": np.concatenate(horizons.of_each).tolist(),
        "alternative": settings.alternative,
        "confidence_level": settings.level,
        "bootstrap": [resamples, stored_names(inside.statistics), stored_names(inside.varied)],
        **{name: value for name, value in further.items() if value},
        **fingerprints(method for part in parts for method in part.job.methods),
    }
    runner = runner.saving("calibration", particulars, parts[0].job.methods)
    replayer = Replayer(parts=parts, settings=settings, trials=total, resamples=resamples)
    parts, on_trials = runner.completed({f"design{i}" if i else "chunk": part for i, part in enumerate(parts)}, total)
    parts, estimated_truths = with_estimated_truth(runner, parts)

    by_design = [list(_outcomes(part, reduction)) for part in parts]
    outcomes = [outcome for own in by_design for outcome in own]
    variance_rows, undefined = zip(*(row for outcome in outcomes for row in outcome.variance_rows(alpha)), strict=True)
    tables = [
        pd.DataFrame(list(variance_rows)).astype({"a_d": "Int64"}),
        pd.DataFrame([row for outcome in outcomes for row in outcome.interval_rows()]).astype({"a_d": "Int64"}),
        pd.concat(map(_trial_table, by_design), ignore_index=True),
    ]
    varying = argument_columns(runner.abouts, taken=[name for table in tables for name in table])
    table, intervals, trials = (with_arguments(table, runner.abouts, varying) for table in tables)

    notes += on_trials
    if permutations:
        notes += _permutation_notes(trials, permutations, settings.alternative, alpha)
    notes += undefined_notes(undefined, total)
    notes += truth_notes(intervals["method"][intervals["true_beta"].isna()])
    notes += tuple(_interval_notes(intervals, resamples=resamples, total=total, level=settings.level))
    notes += tuple(_notes_on_earlier_release(trials))
    notes += notes_on_calibration(runner.sources[0])
    drawn = Drawn(
        sources=runner.abouts,
        horizons=[float(tau.max()) for tau in horizons.of_each],
        trials=total,
        resamples=resamples,
        permutations=permutations,
        seed=runner.seed,
        estimated_truths=estimated_truths,
    )
    only_design = runner.abouts[0].design if len(parts) == 1 else None
    return Calibration(
        table=table,
        notes=notes,
        intervals=intervals,
        trials=trials,
        design=design if isinstance(design, DesignOrScenario) else only_design,
        method=", ".join(table["method"].unique()),
        alpha=alpha,
        confidence_level=settings.level,
        designs=tuple(runner.designs),
        varying=list(varying.values()),
        drawn=drawn,
        _replayer=replayer,
        _places=runner.places,
    )
