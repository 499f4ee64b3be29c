"""A cohort's strata and terms, from the columns that `stratify_by=` and `adjust_for=` name."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..base.errors import DataError, listing
from ..core.identity import Method
from ..core.layouts.terms import Terms
from .cohort import Cohort
from .covariates import Covariates, standardise
from .padding import pad

MOST_STRATA = 10_000
MOST_TERMS = 100  # in one fit, whose cost grows as their square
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
    chosen = cohort.covariates.select(names, references=True)
    return [chosen.select([name], references=True) for name in chosen.names]


def _levels(column: Covariates) -> _Levels:
    """Those that occur at time 0."""
    (name,), values = column.names, column.baseline
    if column.terms[0].level is not None:
        occurring, of_subject = np.unique(values.argmax(1), return_inverse=True)
        return _Levels(of_subject=of_subject, names=np.array([column.terms[i].name for i in occurring], object))
    occurring, of_subject = np.unique(values[:, 0], return_inverse=True)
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


def _terms(column: Covariates) -> dict[str, np.ndarray]:
    """A number as it is. A category has an indicator of each level that occurs but the first, or of its only one."""
    terms = {term.name: values for term, values in zip(column.terms, column.baseline.T, strict=True)}
    if column.terms[0].level is None:
        return terms
    occurring = [name for name, values in terms.items() if values.any()]
    return {name: terms[name] for name in occurring[1:] or occurring}


def terms_of(cohort: Cohort, stratify_by: Sequence[str], adjust_for: Sequence[str]) -> CohortTerms:
    of_strata, of_terms = _columns(cohort, stratify_by, "stratify_by"), _columns(cohort, adjust_for, "adjust_for")
    strata = _Levels(of_subject=np.zeros(len(cohort), int), names=np.array([""], object))
    if of_strata:
        strata = reduce(_crossed, map(_levels, of_strata))
    if len(strata.names) > MOST_STRATA:
        raise DataError(f"`stratify_by=` gives {len(strata.names):,} strata; the limit is {MOST_STRATA:,}. Merge some.")
    terms = {name: values for column in of_terms for name, values in _terms(column).items()}
    x, _, scale = standardise(np.column_stack([np.empty((len(cohort), 0)), *terms.values()]))
    return CohortTerms(
        stratified_by=tuple(column.names[0] for column in of_strata),
        adjusted_for=tuple(column.names[0] for column in of_terms),
        varying=tuple(dict.fromkeys(column.names[0] for column in of_strata + of_terms if column.varies)),
        stratum=strata.of_subject,
        strata=strata.names.tolist(),
        names=list(terms),
        x=x,
        scale=scale,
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
