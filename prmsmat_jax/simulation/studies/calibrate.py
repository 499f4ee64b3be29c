"""A bootstrap inside each simulated trial, against the true variance across trials."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Unpack, cast

import numpy as np
import pandas as pd

from ...analyses.permutation import NOT_RANDOMISED
from ...base.display import interleave
from ...base.errors import DataError, check_integer, plural, warn
from ...base.options import check_option
from ...base.types import Alternative, Arms, Numbers, Tau, Variance
from ...core.identity import FORMULAS, Method
from ...inference.keywords import STUDIED, StudyOptions, described
from ...inference.normal import standardised
from ...inference.resampling.draws import Draws, fingerprints, stored_names
from ...inference.resampling.intervals import studentized_interval, too_few_notes
from ...inference.resampling.summaries import (
    bootstrap_p_value,
    by_column,
    needed_for_percentiles,
    permutation_p,
    studentised,
    tail_quantiles,
    unreachable_level_notes,
    variance_with_error,
)
from ...inference.settings import Methods, Settings, one_method
from ...inference.testing import evidence, score_variances
from ...methods.catalogue import title
from ...methods.record import Columns
from ..designs.scenario import DesignOrScenario
from ..trials.kernel import NestedResampling
from ..trials.sources import Origin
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
from ..trials.trial_tests import GivenTruth, needs_of, tests_of, true_betas
from .calibration import Calibration
from .runner import Runner


def _in_each_trial(function: Callable[..., object], *arrays: np.ndarray) -> np.ndarray:
    return np.stack([by_column(function, *trial) for trial in zip(*arrays, strict=True)])


def _reduce(rows: Draws, methods: Sequence[Method], alternative: str, level: float) -> Draws:
    """Replace each trial's replicates by their summaries."""
    kept = {statistic: values for statistic, values in rows.items() if not statistic.within}
    for method in methods:
        score, beta = method.tested, method.beta
        scores = rows[score.inside("bootstrap")]
        betas = rows[beta.inside("bootstrap")]
        p_value = partial(bootstrap_p_value, alternative=alternative)
        kept[method["var_bootstrap"]] = _in_each_trial(variance_with_error, scores)[:, 0]
        kept[method["p_bootstrap"]] = _in_each_trial(p_value, rows[score], scores)
        kept[method["percentile"]] = _in_each_trial(partial(tail_quantiles, level=level), betas)
        kept[method["undefined_replicates"]] = (~np.isfinite(betas)).sum(1)
        if (variances := rows.get(beta.variance.inside("bootstrap"))) is not None:
            se = np.sqrt(rows[beta.variance])
            interval = partial(studentized_interval, level=level)
            kept[method["studentized"]] = _in_each_trial(interval, rows[beta], se, betas, variances)
        if (permuted := rows.get(beta.inside("permutation"))) is not None:
            z = studentised(permuted, rows[beta.variance.inside("permutation")])
            observed = studentised(rows[beta], rows[beta.variance])
            kept[method["p_permutation"]] = permutation_p(observed, z, alternative).value
            kept[method["undefined_permutations"]] = np.isnan(z).sum(1)
    return kept


@dataclass(frozen=True, eq=False)
class _Outcome:
    """One method at one horizon, over all the trials."""

    method: Method
    tau: float
    true: float
    values: Draws
    settings: Settings

    @property
    def keys(self) -> dict[str, object]:
        return {"tau": self.tau, "a_d": self.method.a_d}

    @property
    def beta(self) -> np.ndarray:
        return self.values[self.method.beta]

    @cached_property
    def variances(self) -> Columns:
        """Of the score, but for the jackknife's, which is of beta."""
        found = score_variances(self.values, self.method)
        keys = {name: self.method[f"var_{name}"] for name in ("bootstrap", "jackknife")}
        return found | {name: self.values[key] for name, key in keys.items() if key in self.values}

    @cached_property
    def limits(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        limits = {"normal": evidence(self.values, self.method, "influence").limits(self.settings.level)}
        for name in ("percentile", "studentized"):
            if (pairs := self.values.get(self.method[name])) is not None:
                limits[name] = pairs[:, 0], pairs[:, 1]
        for own in ("jackknife", "model"):  # these two give intervals of their own
            if own in self.variances:
                limits[own] = evidence(self.values, self.method, cast(Variance, own)).limits(self.settings.level)
        return limits

    def variance_rows(self, alpha: float) -> Iterator[tuple[dict[str, object], Undefined]]:
        for name, variance in self.variances.items():
            tested = self.beta if name == "jackknife" else self.values[self.method.tested]
            if name == "bootstrap":
                p = self.values[self.method["p_bootstrap"]]
                rejects = p <= alpha  # it takes few values, and alpha is often one of them
            else:
                p = evidence(self.values, self.method, cast(Variance, name)).p_value(self.settings.alternative)
                rejects = p < alpha
            rate, error = proportion(rejects)
            row = {
                **self.keys,
                "variance": name,
                **with_error("mean_variance", average(variance)),
                **with_error("true_variance", variance_with_error(tested)),
                **with_error("ratio", variance_ratio(tested, variance)),
                "rejection_rate": rate,
                "mc_se": error,
                "undefined": int((np.isnan(standardised(tested, variance)) | ~np.isfinite(self.beta)).sum()),
            }
            low, _ = self.limits.get(name, self.limits["normal"])
            yield row, Undefined.among(p, rejects, self.beta, low)
        if (permuted := self.values.get(self.method["p_permutation"])) is not None:
            rate, error = proportion(permuted <= alpha)
            untested = int(np.isnan(permuted).sum())
            row = {**self.keys, "variance": "permutation", "rejection_rate": rate, "mc_se": error}
            yield row | {"undefined": untested}, Undefined(untested=untested)

    def interval_rows(self) -> Iterator[dict[str, object]]:
        for name, (low, high) in self.limits.items():
            yield {**self.keys, "interval": name, "true_beta": self.true, **coverage(low, high, self.beta, self.true)}

    def trial_columns(self) -> dict[str, object]:
        columns = {"trial": np.arange(len(self.beta)), **self.keys}
        columns |= {"beta": self.beta, "score": self.values[self.method.tested]}
        columns |= {f"var_{name}": values for name, values in self.variances.items()}
        columns |= {name: self.values[self.method[name]] for name in ("p_bootstrap", "undefined_replicates")}
        for name, (low, high) in self.limits.items():
            columns |= {f"{name}_low": low, f"{name}_high": high}
        of_permutations = {name: self.method[name] for name in ("p_permutation", "undefined_permutations")}
        return columns | {name: self.values[key] for name, key in of_permutations.items() if key in self.values}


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
    design: Origin,
    replicates: int = 500,
    bootstrap: int = 499,
    seed: int = 0,
    tau: Tau | None = None,
    *,
    method: Methods = "prmsmat",
    methods: Methods | None = None,
    a_d: Arms = 0,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    studentize: bool = True,
    jackknife: bool = False,
    permutation: int = 0,
    truth: GivenTruth = None,
    n: Numbers | None = None,
    **options: Unpack[StudyOptions],
) -> Calibration:
    """Set each variance of the score beside the true one, with each test's size and each interval's coverage.

    Parameters
    ----------
    design : a Scenario, a Design, your own JAX function from a key to a Panel, or a cohort. From a cohort, both arms
        are drawn with replacement from its control patients: a true null with real histories, but equal mortality.
    replicates, bootstrap : the number of trials, and of resamples of each.
    tau : one horizon or several. The default is the longest follow-up, or a cohort's default horizon.
    studentize, jackknife : whether to add the studentised interval, which takes most of the time, and the jackknife.
    permutation : add the permutation test, with this many random reassignments of each trial, such as 199.
    truth : as for `run_study`.
    chunk_size : resamples at a time on each device, over all trials in hand.

    Examples
    --------
    >>> from prmsmat_jax import Design
    >>> result = calibrate(Design(n=200, intervals=50), replicates=6, bootstrap=19)
    >>> result.to_frame()["variance"].tolist()
    ['martingale', 'plugin', 'influence', 'bootstrap']
    """
    method = one_method(method, methods)
    permutations = check_integer("`permutation=`", permutation, 0, 100_000)
    if permutations and options.get("weighting"):
        raise DataError(f"{NOT_RANDOMISED} Leave out `weighting=` or `permutation=`.")
    runner = Runner.of(
        design, options, seed=seed, n=n, a_d=a_d, alternative=alternative, confidence_level=confidence_level
    )
    settings, source = runner.settings, runner.source
    total = check_integer("`replicates=`", replicates, 2)
    resamples = check_integer("`bootstrap=`", bootstrap, 2, 100_000)
    alpha = check_option("alpha", alpha)
    if method == "bracket":
        raise DataError("A calibration takes one method, and the bracket has no variance of its own. Use a study.")
    horizons = source.check_horizons(tau)
    tests = tests_of(method, settings, source.intervals(settings.model))
    computed = [test.main for test in tests]
    true = true_betas(tests, source.truth(computed, horizons, settings.model), truth, horizons)
    notes = runner.notes(computed, [horizons])

    variances: list[Variance] = ["influence", *FORMULAS]
    needs = needs_of(tests, [*variances, "jackknife"] if jackknife else variances)
    betas = tuple(one.beta for one in computed)
    inside = NestedResampling(
        scheme="bootstrap", statistics=needs.varied, varied=betas if studentize else (), replicates=resamples
    )
    nested = [inside, *needs.nested]
    if permutations:
        nested.append(NestedResampling(scheme="permutation", statistics=betas, varied=betas, replicates=permutations))
    job = runner.job(source, horizons, needs._replace(nested=tuple(nested)))
    job = replace(
        job, reduce=partial(_reduce, methods=computed, alternative=settings.alternative, level=settings.level)
    )
    particulars = {
        "tau": horizons.tolist(),
        "alternative": settings.alternative,
        "confidence_level": settings.level,
        "bootstrap": [resamples, stored_names(inside.statistics), stored_names(inside.varied)],
        **({"jackknife": True} if jackknife else {}),
        **({"permutation": permutations} if permutations else {}),
        **fingerprints(computed),
    }
    runner = runner.saving("calibration", particulars)
    runner.check_stored({"chunk": job}, total)
    rows = runner.run(job, total, label="calibration", part="chunk")

    outcomes = []
    for i, horizon in enumerate(horizons):
        values = {statistic: x[..., i] for statistic, x in rows.items()}
        for one, own_true in zip(computed, true, strict=True):
            outcomes.append(_Outcome(method=one, tau=horizon, true=own_true[i], values=values, settings=settings))
    variance_rows, undefined = zip(*(row for outcome in outcomes for row in outcome.variance_rows(alpha)), strict=True)
    intervals = pd.DataFrame([row for outcome in outcomes for row in outcome.interval_rows()]).astype({"a_d": "Int64"})

    name = tests[0].name
    heading = f"Calibration of {title(name)}: {plural(total, source.kind)}"
    heading += f", each with {plural(resamples, 'resample')}"
    heading += f" and {plural(permutations, 'permutation')}" * bool(permutations) + f", seed {runner.seed}"
    trials = interleave([outcome.trial_columns() for outcome in outcomes])
    if permutations:
        notes += _permutation_notes(trials, permutations, settings.alternative, alpha)
    notes += undefined_notes(undefined, total)
    if intervals["true_beta"].isna().any():
        notes += truth_notes([name])
    kinds = "each percentile or studentised interval" if studentize else "each percentile interval"
    needed = needed_for_percentiles(settings.level)
    notes += tuple(too_few_notes(kinds, needed=needed, usable=resamples, drawn=resamples, option="bootstrap"))
    notes += tuple(map(warn, source.caveats))
    return Calibration(
        table=pd.DataFrame(list(variance_rows)).astype({"a_d": "Int64"}),
        notes=notes,
        intervals=intervals,
        trials=trials,
        design=design if isinstance(design, DesignOrScenario) else source.design,
        method=name,
        alpha=alpha,
        title=heading,
        confidence_level=settings.level,
        _simulated=tuple(source.in_words([source], [horizons])),
    )
