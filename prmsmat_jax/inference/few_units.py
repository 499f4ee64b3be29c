"""The rule for the default variance: the influence one is too small where units are few, and the jackknife is not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..base.errors import joined_by_and, plural
from ..base.types import Variance
from ..data.cohort import Cohort
from ..data.units import unit_strata

FEW_SUBJECTS = 50  # in an arm, or for each stratum and term
FEW_CLUSTERS = 50  # in all; or half as many in an arm
MOST_REFITS = 5_000  # of a jackknife that nobody asked for


class DefaultVariance(NamedTuple):
    name: Variance
    few: str | None = None  # a clause on what is few, if anything is
    strata_as_clusters: bool = False


def of_arms(subjects: Sequence[int], units: int) -> DefaultVariance:
    """From the subjects in each arm, and the number of units that a jackknife would leave out."""
    if min(subjects) >= FEW_SUBJECTS:
        return DefaultVariance("influence")
    return _for_few(f"an arm has only {plural(min(subjects), 'subject')} (under {FEW_SUBJECTS})", units)


def _for_few(few: str, refits: int) -> DefaultVariance:
    return DefaultVariance("jackknife" if refits <= MOST_REFITS else "influence", few)


def default_variance(cohort: Cohort, *, strata: int, terms: int) -> DefaultVariance:
    """`strata` is 0 if the test is not stratified, and `terms` counts the columns of all its models."""
    if cohort.lone_arm is not None:  # it has no variance of any kind
        return DefaultVariance("influence")
    units, subjects, has_clusters = len(unit_strata(cohort)), sum(cohort.contributors), cohort.cluster is not None
    if has_clusters and units < FEW_CLUSTERS:
        return _for_few(f"there are only {plural(units, 'cluster')} (under {FEW_CLUSTERS})", units)
    if has_clusters and min(cohort.units) < FEW_CLUSTERS // 2:
        return _for_few(f"an arm has only {plural(min(cohort.units), 'cluster')} (under {FEW_CLUSTERS // 2})", units)
    if (by_arms := of_arms(cohort.contributors, units)).few or subjects >= FEW_SUBJECTS * (strata + terms):
        return by_arms
    counted = [(strata, f"{strata:,} strata"), (terms, plural(terms, "term"))]
    fitted = joined_by_and(words for count, words in counted if count)
    few = f"there are only {subjects:,} subjects for {fitted} (under {FEW_SUBJECTS} each)"
    if len(cohort) > MOST_REFITS and strata >= FEW_CLUSTERS and not has_clusters:
        return DefaultVariance("influence", few, strata_as_clusters=True)
    return _for_few(few, len(cohort))
