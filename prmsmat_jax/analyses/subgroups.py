"""The whole analysis within each level of a baseline column, and the test of interaction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import DataError, as_list, check_integer, concerning, distinct, warn
from ..base.text import name_key
from ..base.types import ROLES, TIME_TOLERANCE, Alternative, Arms, CountVariance, Names, Tau
from ..core.identity import PAPER_VARIANCES, Method
from ..data.cohort import Cohort
from ..inference.analysis import Analysis, Data
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import by_unit, cross_products
from ..inference.measuring import measure
from ..inference.normal import equality_test
from ..inference.preparation import prepare, unused_without_replicates
from ..inference.result import EqualityResult
from ..inference.settings import Methods, Settings, formulas_of, one_method
from ..methods.record import Columns

LEAST_SUBJECTS = 10  # in each arm of a subgroup
MOST_LEVELS = 20  # of a numeric column
_COLUMNS = ("beta", "se", "rate_ratio", "ci_low", "ci_high", "margin", "z", "df", "p_value")


@dataclass(frozen=True, eq=False, repr=False)
class SubgroupsResult(EqualityResult):
    """A row for each horizon, subgroup and a_d. One whose `status` is not "analysed" is not in the interaction test.

    Each subgroup has the `variance` that it would have as a cohort of its own. `df` is infinite for a normal test.
    """

    by: str
    method: str


def levels_of(cohort: Cohort, by: str) -> dict[str, np.ndarray]:
    """Who is in each, by the value at time 0."""
    if cohort.covariates is None:
        raise DataError(f"The cohort has no column {by!r} to divide it by. List it in `covariates=` when reading it.")
    chosen = cohort.covariates.select([by], references=True)
    if chosen.terms[0].level is not None:
        return {str(term.level): column == 1 for term, column in zip(chosen.terms, chosen.baseline.T, strict=True)}
    values = np.unique(chosen.baseline)
    if len(values) > MOST_LEVELS or chosen.terms[0].labels:
        raise DataError(
            f"Column {by!r} has {len(values):,} values. Group them into a few levels first, as `pandas.cut` does."
        )
    return {f"{value:.12g}": chosen.baseline[:, 0] == value for value in values}


def _without_in_models(analysis: Analysis, by: str) -> Analysis:
    """Within a subgroup the column is constant. Only the death model could see it change over time."""
    model, covariates = analysis.model, analysis.cohort.covariates
    assert covariates is not None

    def others(names: Names | None) -> list[str]:
        return [name for name in as_list(names) if name_key(name) != name_key(by)]

    model = replace(model, stratify_by=others(model.stratify_by), adjust_for=others(model.adjust_for))
    if model.sees_history and not covariates.select([by]).varies:
        seen = covariates.fit_for_a_model if model.covariates is None else model.covariates
        model = replace(model, covariates=others(seen))
    return analysis.with_model(model)


def _status(whole: Analysis, member: np.ndarray, least: int) -> np.ndarray:
    """At each horizon."""
    cohort, traits = whole.modelled, whole.methods[0].traits
    present = member if cohort.weights is None else member & (cohort.weights > 0)
    arms = [present & (cohort.arm == arm) for arm in (0, 1)]
    if min(arm.sum() for arm in arms) < least or cohort.subset(member).lone_arm is not None:
        return np.full(len(whole.tau), "too small")
    if whole.terms is not None and not np.intersect1d(*(whole.terms.stratum[arm] for arm in arms)).size:
        return np.full(len(whole.tau), "no stratum with both arms")
    end = np.inf if traits.stops_with_follow_up else min(cohort.follow_up[arm].max() for arm in arms)
    counts = whole.methods[0].counts(whole.model.death_weight)
    deaths, events = cohort.died & (counts != "events"), whole.counted & (counts != "deaths")
    subject = np.concatenate([np.flatnonzero(deaths), cohort.event_subject[events]])
    interval = np.concatenate([cohort.exit[deaths], cohort.event_interval[events]])
    first_in_each_arm = [interval[arm[subject]].min(initial=len(cohort.times)) for arm in arms]
    is_past_follow_up = whole.tau > end * (1 + TIME_TOLERANCE)
    is_before_events = whole.reach <= max(first_in_each_arm)
    return np.select([is_past_follow_up, is_before_events], ["follow-up too short", "no events in an arm"], "analysed")


def _sizes(whole: Analysis, member: np.ndarray) -> dict[str, object]:
    cohort = whole.modelled
    sizes: dict[str, object] = {
        f"n_{role}": int((member & (cohort.arm == arm)).sum()) for arm, role in enumerate(ROLES)
    }
    intervals = np.sort(cohort.event_interval[whole.counted & member[cohort.event_subject]])
    return {**sizes, "events": np.searchsorted(intervals, whole.reach)}


class _Effect(NamedTuple):
    """One method in one subgroup. It is NaN at a horizon that is not analysed."""

    columns: Columns
    influence: np.ndarray  # (horizons, all subjects), for beta
    variance: str | None = None


def _within(whole: Analysis, member: np.ndarray, usable: np.ndarray) -> tuple[dict[Method, _Effect], tuple[str, ...]]:
    settings = whole.settings
    names = [name for name in _COLUMNS if name != "margin" or settings.margin is not None]
    effects = {
        method: _Effect(
            columns={name: np.full(len(usable), np.nan) for name in names},
            influence=np.zeros((len(usable), len(member))),
        )
        for method in whole.methods
    }
    if not usable.any():
        return effects, ()
    measured = measure(replace(whole.among(member), tau=whole.tau[usable]))
    for method, effect in effects.items():
        test = measured.tests[method]
        found = {"df": np.full_like(test.z, np.inf)} | measured.columns(method)
        if method.function is not None:  # it has no ratio, and its interval is on its own scale
            found["rate_ratio"] = np.full_like(test.beta, np.nan)
            found["ci_low"], found["ci_high"] = test.limits(settings.level)
        for name in names:
            effect.columns[name][usable] = found[name]
        rows = [(method.beta, i) for i in range(usable.sum())]
        effect.influence[np.ix_(usable, member)] = measured.fit.influence(rows)
    return {
        method: one._replace(variance=measured.analysis.variance) for method, one in effects.items()
    }, measured.notes


def _interaction(effects: Sequence[_Effect], horizon: int, cluster: np.ndarray | None) -> dict[str, float]:
    """Clusters can span subgroups, so the betas have the correlation of their influence values, and the table's se."""
    beta, se, df = (np.array([one.columns[name][horizon] for one in effects]) for name in ("beta", "se", "df"))
    covariance = cross_products(by_unit(np.stack([effect.influence[horizon] for effect in effects]), cluster))
    scale = se / np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return equality_test(beta, covariance * np.outer(scale, scale), df)


def subgroups_of(analysis: Analysis, by: str, least: int = LEAST_SUBJECTS) -> SubgroupsResult:
    levels = levels_of(analysis.cohort, by)
    whole = _without_in_models(analysis, by)
    blocks, notes = [], list(whole.notes)
    effects = {method: list[_Effect]() for method in whole.methods}
    margin = {} if whole.settings.margin is None else {"margin": whole.settings.margin}  # also where not analysed
    for level, member in levels.items():
        status = _status(whole, member, least)
        with concerning(whole.topic), concerning(f"Subgroup {by} = {level}"):
            found, own_notes = _within(whole, member, status == "analysed")
            notes += own_notes
            for reason in sorted(set(status) - {"analysed"}):
                notes.append(warn(f"Not analysed ({reason}), and left out of the interaction test."))
        sizes = _sizes(whole, member)
        for method, effect in found.items():
            keys = {"tau": whole.tau, "a_d": method.a_d, "subgroup": level}
            blocks.append({**keys, "status": status, **sizes, "variance": effect.variance, **effect.columns, **margin})
            effects[method].append(effect)
    tests = [
        {"tau": horizon, "a_d": method.a_d, **_interaction(effects[method], i, whole.clusters)}
        for i, horizon in enumerate(whole.tau)
        for method in whole.methods
    ]
    if not all(test["df"] for test in tests):
        notes.append(warn(f"Fewer than two subgroups by {by} can be analysed, so there is no interaction test."))
    table = interleave(blocks)
    if "jackknife" not in {whole.variance, *table["variance"]}:
        table = table.drop(columns="df")
    return SubgroupsResult(
        table=table,
        notes=distinct(notes),
        analysis=whole,
        confidence_level=whole.settings.level,
        equality=pd.DataFrame(tests).astype({"a_d": "Int64"}),
        by=by,
        method=whole.methods[0].name,
    )


@described()
def subgroups(
    data: Data,
    by: str,
    tau: Tau | None = None,
    a_d: Arms = 0,
    *,
    method: Methods | None = None,
    methods: Methods | None = None,
    min_subjects: int = LEAST_SUBJECTS,
    variance: CountVariance | None = None,
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> SubgroupsResult:
    """Run the whole analysis, every fit included, within each subgroup, and test that the effect is the same in all.

    Parameters
    ----------
    by : one of the cohort's covariates, at its value at time 0. The death model, the strata and the terms leave it out.
    min_subjects : a subgroup with fewer in an arm is shown as too small.
    variance : "influence" or "jackknife"; for the negative binomial also "model". By default each subgroup has the
        jackknife if its subjects or clusters are few.
    """
    method = one_method(method, methods)
    settings = Settings.checked(
        options,
        a_d=a_d,
        variance=variance,
        formulas=[name for name in formulas_of([method]) if name not in PAPER_VARIANCES],
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
    )
    least = check_integer("`min_subjects=`", min_subjects, 2)
    result = subgroups_of(prepare(data, tau, settings, method, has_parts=True), by, least)
    idle = () if "df" in result.table else unused_without_replicates(settings.execution)
    return replace(result, notes=result.notes + idle)
