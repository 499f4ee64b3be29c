"""A cohort's strata and terms, from the columns that `stratify_by=` and `adjust_for=` name."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import DataError, joined_by_and, listing
from ..core.identity import Method
from ..core.layouts.terms import Terms
from .cohort import Cohort
from .covariates import MOST_STRATA, Covariates, standardise
from .padding import pad
from .units import unit_of_each

MOST_TERMS = 100  # in one fit, whose cost grows as their square
_OUTLYING = 20  # times the median distance from the median
_MOST_FRACTIONS = 20  # values of a column of strata that are not all whole numbers


class _Levels(NamedTuple):
    """Of one column, or of several together."""

    of_subject: np.ndarray
    names: np.ndarray


class CohortTerms(NamedTuple):
    stratified_by: tuple[str, ...]  # the columns, named as the cohort has them
    adjusted_for: tuple[str, ...]
    varying: tuple[str, ...]  # those of either kind that change after time 0
    stratum: np.ndarray  # each subject's
    strata: list[str]  # as in "region=East, sex=F"
    names: list[str]  # of the terms, as in "age" and "stage=B"
    x: np.ndarray  # (subjects, terms), standardised
    scale: np.ndarray  # by which each term was divided
    passed_over: dict[str, str]  # from a first level that cannot be the reference, to the level that is
    constant: tuple[str, ...]  # the columns of the strata that have one level at time 0

    def at_baseline(self, names: Iterable[str]) -> list[str]:
        """Columns or their terms, as they are printed."""
        varying = tuple(f"{column}=" for column in self.varying)
        return [f"{name} at baseline" if f"{name}=".startswith(varying) else name for name in names]

    def padded(self, subjects: int) -> Terms:
        strata = len(self.strata)
        return Terms(
            stratum=pad(self.stratum, subjects), strata=pad(np.arange(strata), strata), x=pad(self.x, subjects)
        )

    def has_both_arms(self, cohort: Cohort) -> np.ndarray:
        """For each stratum."""
        sizes = np.bincount(2 * self.stratum + cohort.arm, cohort.weights, 2 * len(self.strata))
        return (sizes[0::2] > 0) & (sizes[1::2] > 0)


def _columns(cohort: Cohort, names: Sequence[str], option: str) -> list[Covariates]:
    """Each on its own, with all of its levels."""
    if not names:
        return []
    if cohort.covariates is None:
        raise DataError(
            f"The cohort has no column {listing(names)} for `{option}=`. List it in `covariates=` when reading."
        )
    select = cohort.covariates.in_a_model if option == "adjust_for" else cohort.covariates.select
    chosen = select(names, references=True)
    return [chosen.select([name], references=True) for name in chosen.names]


def _levels(column: Covariates) -> _Levels:
    """Those that occur at time 0."""
    (name,), values = column.names, column.baseline
    if column.terms[0].level is not None:
        occurring, of_subject = np.unique(values.argmax(1), return_inverse=True)
        return _Levels(of_subject=of_subject, names=np.array([column.terms[i].name for i in occurring], object))
    occurring, of_subject = np.unique(values[:, 0], return_inverse=True)
    if labels := column.terms[0].labels:
        return _Levels(of_subject=of_subject, names=np.array([f"{name}={labels[int(i)]}" for i in occurring], object))
    if len(occurring) > _MOST_FRACTIONS and (occurring % 1).any():
        raise DataError(
            f"Column {name!r} has {len(occurring):,} values, so it cannot give strata. Group them into a few levels, "
            "or name it in `adjust_for=`."
        )
    return _Levels(of_subject=of_subject, names=np.array([f"{name}={value:.12g}" for value in occurring], object))


def _crossed(first: _Levels, second: _Levels) -> _Levels:
    size = len(second.names)
    occurring, of_subject = np.unique(first.of_subject * size + second.of_subject, return_inverse=True)
    return _Levels(of_subject=of_subject, names=first.names[occurring // size] + ", " + second.names[occurring % size])


def _reference_first(levels: _Levels, cohort: Cohort, outcomes: Sequence[np.ndarray]) -> _Levels:
    """With the first level moved back, if a later one is better to set the others against.

    Against a level in which nobody has an outcome every ratio is infinite, and against one unit none has an error.
    """
    if not outcomes:
        return levels
    size = len(levels.names)
    units = pd.Series(unit_of_each(cohort)).groupby(levels.of_subject)
    has_several_units = (units.min() < units.max()).to_numpy()
    with_outcomes = sum(np.bincount(levels.of_subject, has_any) > 0 for has_any in outcomes)
    reference = np.argmax(2 * with_outcomes + has_several_units)
    order = np.argsort(np.arange(size) != reference, kind="stable")
    return _Levels(of_subject=np.argsort(order)[levels.of_subject], names=levels.names[order])


def _indicators(levels: _Levels) -> dict[str, np.ndarray]:
    """Of each level but the first, or of the only one."""
    return {name: levels.of_subject == i for i, name in enumerate(levels.names) if i or len(levels.names) == 1}


def _without_outliers(column: np.ndarray) -> np.ndarray:
    """With any far value drawn in, so that it does not set the column's centre and scale."""
    middle = np.median(column)
    distances = np.abs(column - middle)
    reach = _OUTLYING * np.median(distances[distances > 0]) if distances.any() else 0
    return np.clip(column, middle - reach, middle + reach)


def terms_of(
    cohort: Cohort,
    stratify_by: Sequence[str],
    adjust_for: Sequence[str],
    outcomes: Sequence[np.ndarray] = (),
    strata_are_terms: bool = False,
) -> CohortTerms:
    """`outcomes` says, for each regression that will be fitted, which subjects have any of what it counts."""
    of_strata, of_terms = _columns(cohort, stratify_by, "stratify_by"), _columns(cohort, adjust_for, "adjust_for")
    passed_over = {}

    def with_a_reference(levels: _Levels) -> _Levels:
        ordered = _reference_first(levels, cohort, outcomes)
        if ordered.names[0] != levels.names[0]:
            passed_over[levels.names[0]] = ordered.names[0]
        return ordered

    by_column = {column.names[0]: _levels(column) for column in of_strata}
    strata = _Levels(of_subject=np.zeros(len(cohort), int), names=np.array([""], object))
    if by_column:
        strata = reduce(_crossed, by_column.values())
    if len(strata.names) > MOST_STRATA:
        raise DataError(f"`stratify_by=` gives {len(strata.names):,} strata; the limit is {MOST_STRATA:,}. Merge some.")
    strata = with_a_reference(strata) if strata_are_terms else strata

    terms: dict[str, np.ndarray] = {}
    for column in of_terms:
        is_a_number = column.terms[0].level is None
        terms |= (
            {column.names[0]: column.baseline[:, 0]} if is_a_number else _indicators(with_a_reference(_levels(column)))
        )
    none = np.empty((len(cohort), 0))
    _, centre, scale = standardise(np.column_stack([none, *(_without_outliers(1.0 * x) for x in terms.values())]))
    return CohortTerms(
        stratified_by=tuple(by_column),
        adjusted_for=tuple(column.names[0] for column in of_terms),
        varying=tuple(dict.fromkeys(column.names[0] for column in of_strata + of_terms if column.varies)),
        stratum=strata.of_subject,
        strata=strata.names.tolist(),
        names=list(terms),
        x=(np.column_stack([none, *terms.values()]) - centre) / scale,
        scale=scale,
        passed_over=passed_over,
        constant=tuple(name for name, levels in by_column.items() if len(levels.names) == 1),
    )


def check_strata(terms: CohortTerms, cohort: Cohort) -> None:
    """That they are strata, and that the arms can be compared within them."""
    changing = [name for name in terms.constant if name in terms.varying]
    if changing or (terms.constant and len(terms.strata) == 1):
        later = " Strata cannot change during follow-up, as an episode's number does." if changing else ""
        raise DataError(
            f"At time 0 everybody has the same {joined_by_and(changing or terms.constant)}, which makes one stratum."
            f"{later} Leave it out of `stratify_by=`."
        )
    if not terms.has_both_arms(cohort).any():
        raise DataError(
            f"No stratum of {joined_by_and(terms.stratified_by)} holds both arms, so they cannot be compared within "
            "strata. Check `stratify_by=`."
        )


def check_size(terms: CohortTerms, methods: Iterable[Method], is_weighted: bool) -> None:
    """That no fit has too many terms. `is_weighted` says that the cohort has a propensity model of its own."""
    for method in methods:
        by = method.traits.adjusts_by
        strata_are_terms = by == "terms" or (by == "weights" and bool(terms.names or is_weighted))
        if (size := len(terms.names) + (len(terms.strata) - 1) * strata_are_terms) > MOST_TERMS:
            raise DataError(
                f"With `stratify_by=` and `adjust_for=` as they are, {method.name} would fit {size:,} terms; the limit "
                f"is {MOST_TERMS}. Merge strata or categories, or pass a centre as `cluster=`."
            )
