"""The whole analysis within each level of a baseline column, and the test of interaction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.errors import DataError, as_list, check_integer, concerning, warn
from ..base.text import name_key
from ..base.time import TIME_TOLERANCE
from ..base.types import Alternative, Arms, Numbers, PlainVariance
from ..core.identity import Method
from ..data.cohort import Cohort
from ..inference.analysis import Analysis, Data, as_cohort
from ..inference.diagnostics import model_notes
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation, by_unit, cross_products
from ..inference.methods import MethodLike, methods_of, model_for, title
from ..inference.normal import equality_test, margin_of
from ..inference.options import split_options
from ..inference.result import EqualityResult, interleave
from ..inference.testing import Testing

MOST_LEVELS = 20  # of a numeric column
# These compare the arms only while both have somebody at risk, so a subgroup's follow-up may end before the horizon.
_STOP_WITH_FOLLOW_UP = ("prmsmat", "ghosh_lin", "nelson_aalen", "mortality")
_COLUMNS = ("beta", "se", "rate_ratio", "ci_low", "ci_high", "z", "p_value")


@dataclass(frozen=True, eq=False, repr=False)
class SubgroupsResult(EqualityResult):
    """A row for each horizon, subgroup and a_d. One whose `status` is not "analysed" is not in the interaction test."""

    by: str
    method: str

    def sections(self) -> list[str | pd.DataFrame]:
        return [
            f"{title(self.method)} by {self.by}, {self.contrast}",
            self.table,
            "Interaction: Wald test that beta is the same in all subgroups that were analysed:",
            self.equality,
        ]


def _levels(cohort: Cohort, by: str) -> dict[str, np.ndarray]:
    """Who is in each, by the value at time 0."""
    if cohort.covariates is None:
        raise DataError(f"The cohort has no column {by!r} to divide it by. List it in `covariates=` when reading it.")
    chosen = cohort.covariates.select([by], references=True)
    if chosen.terms[0].level is not None:
        return {str(term.level): column == 1 for term, column in zip(chosen.terms, chosen.baseline.T, strict=True)}
    values = np.unique(chosen.baseline)
    if len(values) > MOST_LEVELS:
        raise DataError(
            f"Column {by!r} has {len(values):,} values. Group them into a few levels first, as `pandas.cut` does."
        )
    return {f"{value:.12g}": chosen.baseline[:, 0] == value for value in values}


def _status(whole: Analysis, member: np.ndarray, least: int, method: MethodLike) -> list[str]:
    """At each horizon."""
    cohort = whole.modelled
    arms = [member & (cohort.arm == arm) & (cohort.weights is None or cohort.weights > 0) for arm in (0, 1)]
    units = [arm.sum() if cohort.cluster is None or len(np.unique(cohort.cluster[arm])) > 1 else 0 for arm in arms]
    if min(units) < least:
        return ["too small"] * len(whole.tau)
    end = np.inf if method in _STOP_WITH_FOLLOW_UP else min(cohort.follow_up[arm].max() for arm in arms)
    subject, interval = cohort.event_subject[whole.counted], cohort.event_interval[whole.counted]
    if method == "mortality":
        subject, interval = np.flatnonzero(cohort.died), cohort.exit[cohort.died]
    first = max(interval[arm[subject]].min(initial=len(cohort.times)) for arm in arms)
    cases = [whole.tau > end * (1 + TIME_TOLERANCE), whole.reach <= first]
    return np.select(cases, ["follow-up too short", "no events in an arm"], "analysed").tolist()


def _within(
    whole: Analysis,
    member: np.ndarray,
    usable: np.ndarray,
    methods: Sequence[Method],
    testing: Testing,
    notes: list[str],
) -> dict[Method, tuple[dict[str, np.ndarray], np.ndarray]]:
    """Each method's columns, and beta's influence values among all subjects; NaN at a horizon that is not usable."""
    names, shape = (*_COLUMNS, *["df"] * (testing.variance == "jackknife")), (len(usable), len(member))
    found = {method: ({name: np.full(len(usable), np.nan) for name in names}, np.zeros(shape)) for method in methods}
    if not usable.any():
        return found
    part = replace(
        whole, cohort=whole.cohort.subset(member), modelled=whole.modelled.subset(member), tau=whole.tau[usable]
    )
    fit = Linearisation(part, methods)
    notes += model_notes(fit, methods)
    for method, test in testing.columns(fit, methods, notes).items():
        columns, influence = found[method]
        if method.function is not None:  # it has no ratio, and its interval is on its own scale
            margin = margin_of(test["se"], testing.level, test.get("df"))
            test |= {"rate_ratio": np.nan * margin, "ci_low": test["beta"] - margin, "ci_high": test["beta"] + margin}
        for name in names:
            columns[name][usable] = test[name]
        influence[np.ix_(usable, member)] = fit.influence([(method.beta, i) for i in range(len(part.tau))])
    return found


@described(AnalysisOptions)
def subgroups(
    data: Data,
    by: str,
    tau: Numbers | None = None,
    a_d: Arms = 0,
    *,
    method: MethodLike = "prmsmat",
    min_subjects: int = 10,
    variance: PlainVariance = "influence",
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> SubgroupsResult:
    """Run the whole analysis, every fit included, within each subgroup, and test that the effect is the same in all.

    Parameters
    ----------
    by : one of the cohort's covariates, at its value at time 0. The death model leaves it out.
    min_subjects : a subgroup with fewer in an arm is shown as too small.
    """
    model, hardware, execution = split_options(options, AnalysisOptions)
    testing = Testing.checked(variance, alternative, confidence_level, execution, False).unsaved
    cohort, model, least = as_cohort(data), model_for(method, model), check_integer("`min_subjects=`", min_subjects, 2)
    levels = _levels(cohort, by)
    assert cohort.covariates is not None
    if model.sees_history and not cohort.covariates.select([by]).varies:
        names = cohort.covariates.names if model.covariates is None else as_list(model.covariates)
        model = replace(model, covariates=[name for name in names if name_key(name) != name_key(by)])
    whole = Analysis.prepare(cohort, tau, model, hardware, execution)
    methods = methods_of(method, a_d, len(whole.modelled.times), hardware.dtype)

    blocks, influences, notes = [], {one: list[np.ndarray]() for one in methods}, list(whole.notes)
    for level, member in levels.items():
        status = np.array(_status(whole, member, least, method))
        counted = whole.counted & member[cohort.event_subject]
        sizes = {
            f"n_{role}": int((member & (cohort.arm == arm)).sum()) for arm, role in enumerate(("control", "treated"))
        }
        sizes_and_events = {
            **sizes,
            "events": np.searchsorted(np.sort(whole.modelled.event_interval[counted]), whole.reach),
        }
        with concerning(whole.topic), concerning(f"Subgroup {by} = {level}"):
            found = _within(whole, member, status == "analysed", methods, testing, notes)
            for reason in sorted(set(status) - {"analysed"}):
                notes.append(warn(f"Not analysed ({reason}), and left out of the interaction test."))
        for one, (columns, influence) in found.items():
            blocks.append(
                {"tau": whole.tau, "a_d": one.a_d, "subgroup": level, **sizes_and_events, **columns, "status": status}
            )
            influences[one].append(by_unit(influence, cohort.cluster))

    table, tests = interleave(blocks), []
    beta, se = (table[name].to_numpy().reshape(len(whole.tau), len(levels), -1) for name in ("beta", "se"))
    for i, horizon in enumerate(whole.tau):
        for j, one in enumerate(methods):
            # Clusters can span subgroups. The correlation is the influence values', and the scale the table's.
            covariance = cross_products(np.stack([rows[i] for rows in influences[one]]))
            scale = se[i, :, j] / np.sqrt(np.maximum(np.diag(covariance), 1e-300))
            tests.append(
                {"tau": horizon, "a_d": one.a_d, **equality_test(beta[i, :, j], covariance * np.outer(scale, scale))}
            )
    if not all(test["df"] for test in tests):
        notes.append(warn(f"Fewer than two subgroups by {by} can be analysed, so there is no interaction test."))
    equality = pd.DataFrame(tests).astype({"a_d": "Int64"})
    return SubgroupsResult(table, tuple(dict.fromkeys(notes)), whole, testing.level, equality, by, methods[0].name)
