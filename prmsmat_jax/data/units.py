"""Number the units of resampling by their content, so that row order and ids cannot move a bootstrap."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..core.arrays.random import scramble
from ..core.counts import Units
from .cohort import Cohort
from .padding import pad
from .recoding import Values


def _mix(values: np.ndarray) -> np.ndarray:
    return scramble(values.astype(np.uint64))


def combine(hashes: np.ndarray, group: np.ndarray, size: int) -> np.ndarray:
    """One hash for each group, whatever the order of its members."""
    total = np.zeros(size, np.uint64)
    np.add.at(total, group, _mix(hashes))
    return total


def content_hash(cohort: Cohort) -> np.ndarray:
    """64 bits for each subject, from all that is known of the subject but the id and the arm."""
    seen = np.zeros(len(cohort.times), bool)
    seen[cohort.exit] = seen[cohort.event_interval] = True
    rank = np.cumsum(seen)  # the same on any grid that keeps these times apart
    event_codes = rank[cohort.event_interval] * len(cohort.endpoints) + cohort.event_kind
    of_events = _mix(combine(event_codes, cohort.event_subject, len(cohort)))
    result = _mix(2 * rank[cohort.exit] + cohort.died) ^ of_events
    columns = []
    if cohort.covariates is not None:
        columns += list(cohort.covariates.select(cohort.covariates.names).baseline.T)
    if cohort.weights is not None:
        columns.append(cohort.weights)
    for column in columns:
        _, value_rank = np.unique(column, return_inverse=True)
        result = _mix(result ^ _mix(value_rank))
    return result


def gaps_hash(cohort: Cohort) -> np.ndarray:
    """To order subjects whose `content_hash` is the same. No replicate depends on it unless their gaps are excluded."""
    gaps = cohort.gaps
    # That hash sees no change of a covariate, so a new order of such subjects would move released replicates.
    if gaps is None or (cohort.covariates is not None and cohort.covariates.varies):
        return np.zeros(len(cohort), np.uint64)
    return combine(_mix(gaps.start.view(np.uint64)) ^ gaps.stop.view(np.uint64), gaps.subject, len(cohort))


def each_in_one_arm(size: Values, treated: Values) -> Values:
    """Whether no cluster has subjects of both, from each one's size and its treated. The host's or a device's."""
    return cast(Values, ((treated == 0) | (treated == size)).all())


def clusters_are_whole(cohort: Cohort) -> bool:
    """Whether it has clusters, and each lies in one arm."""
    cluster = cohort.cluster
    return cluster is not None and bool(each_in_one_arm(np.bincount(cluster), np.bincount(cluster, cohort.arm)))


def unit_of_each(cohort: Cohort) -> np.ndarray:
    """For each subject, the number of their cluster, or else their own."""
    return np.arange(len(cohort)) if cohort.cluster is None else cohort.cluster


def unit_strata(cohort: Cohort) -> np.ndarray:
    """Each subject's arm, or each cluster's if no cluster has subjects of both. Otherwise all are in one stratum."""
    if cohort.cluster is None:
        return cohort.arm
    has_treated = np.bincount(cohort.cluster, cohort.arm) > 0
    return (has_treated & clusters_are_whole(cohort)).astype(int)


def resampling_units(cohort: Cohort, subjects: int, as_listed: bool = False) -> Units:
    """Subjects or whole clusters, in order of their strata; and then of their content, unless `as_listed`."""
    content, of_gaps, stratum = content_hash(cohort), gaps_hash(cohort), unit_strata(cohort)
    if cohort.cluster is not None:
        content = combine(content + cohort.arm.astype(np.uint64), cohort.cluster, len(stratum))
        of_gaps = combine(of_gaps, cohort.cluster, len(stratum))
    order = np.argsort(stratum, kind="stable") if as_listed else np.lexsort((of_gaps, content, stratum))
    number = np.empty(len(order), np.int32)
    number[order] = np.arange(len(order))
    per_stratum = np.bincount(stratum, minlength=2)
    slots = subjects
    if cohort.cluster is not None:  # a power of two, at least twice the number of clusters
        slots = min(subjects, 2 << (len(order) - 1).bit_length())
    start: np.ndarray = np.arange(slots, dtype=np.int32)
    start[: len(order)] = stratum[order] * per_stratum[0]
    return Units(
        of_subject=pad(number[unit_of_each(cohort)], subjects, -1),
        stratum_start=pad(start, slots),
        stratum_size=pad(per_stratum[stratum[order]], slots, 1),
    )
