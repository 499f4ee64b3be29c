"""How a trial could have been randomised: which units move, within which strata, and in how many ways."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.errors import DataError, listing
from ..core.counts import Assignment, Units
from .cohort import Cohort
from .padding import pad
from .units import clusters_are_whole, combine, content_hash, gaps_hash

_MOST_COUNTED = 2**31  # arrangements: more than there can be replicates


def _numbered(*columns: np.ndarray) -> np.ndarray:
    """A number for each distinct row."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _first_members(group: np.ndarray) -> np.ndarray:
    return np.unique(group, return_index=True)[1]


def _levels(cohort: Cohort, strata: list[str]) -> np.ndarray:
    if not strata:
        return np.zeros(len(cohort), int)
    if cohort.covariates is None:
        raise DataError(
            f"The cohort has no column {listing(strata)} for `strata=`. List it in `covariates=` when reading."
        )
    return _numbered(cohort.covariates.select(strata, references=True).baseline)


def _check_whole(cohort: Cohort, cluster: np.ndarray, level: np.ndarray) -> None:
    first = _first_members(cluster)[cluster]
    if len(straddling := np.flatnonzero(level != level[first])):
        pair = listing(cohort.ids[[first[straddling[0]], straddling[0]]])
        raise DataError(
            f"Each cluster lies in one arm, so clusters are reassigned whole, but subjects {pair} share a cluster and "
            "differ in `strata=`. Give strata that describe the clusters, or none."
        )


@dataclass(frozen=True, eq=False)
class Randomisation:
    """The units are numbered so that each stratum is a run, in which those of its smaller arm come first."""

    of_subject: np.ndarray  # the unit
    arm: np.ndarray  # of each unit, as it was assigned
    sizes: np.ndarray  # of each stratum
    whole_clusters: bool  # whether the units are clusters, and not subjects

    @classmethod
    def of(cls, cohort: Cohort, strata: list[str], pairs: np.ndarray | None = None) -> Randomisation:
        """`pairs` numbers any matched pairs that are not the cohort's clusters."""
        stratum, unit, cluster = _levels(cohort, strata), np.arange(len(cohort)), cohort.cluster
        whole = clusters_are_whole(cohort)
        if cluster is not None and whole:
            _check_whole(cohort, cluster, stratum)
            unit = cluster
        elif cluster is not None:
            stratum = _numbered(stratum, cluster if pairs is None else pairs)
        first = _first_members(unit)
        stratum, arm = stratum[first], cohort.arm[first]

        # Strata and units are in order of their content, so that neither row order nor ids can move a replicate.
        sizes = np.bincount(stratum)
        content = combine(content_hash(cohort) + cohort.arm.astype(np.uint64), unit, len(first))
        of_stratum = combine(content, stratum, len(sizes))
        larger_arm = 2 * np.bincount(stratum, arm) > sizes
        of_gaps = combine(gaps_hash(cohort), unit, len(first))
        order = np.lexsort((of_gaps, content, arm == larger_arm[stratum], stratum, of_stratum[stratum]))
        return cls(
            of_subject=np.argsort(order)[unit],
            arm=arm[order],
            sizes=sizes[np.argsort(of_stratum, kind="stable")],
            whole_clusters=whole,
        )

    @property
    def _starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def _smaller(self) -> np.ndarray:
        """How many units the smaller arm of each stratum has."""
        treated = np.add.reduceat(self.arm.astype(int), self._starts)
        return np.minimum(treated, self.sizes - treated)

    @cached_property
    def arrangements(self) -> float:
        """How many there are; infinity if that is more than could ever be taken."""
        if self._smaller.sum() > math.log2(_MOST_COUNTED):  # each such unit at least doubles them
            return math.inf
        mixed = self._smaller > 0
        count = math.prod(map(math.comb, self.sizes[mixed].tolist(), self._smaller[mixed].tolist()))
        return count if count <= _MOST_COUNTED else math.inf

    def is_exhausted_by(self, replicates: int) -> bool:
        """Whether a test with so many takes every arrangement, and so is exact."""
        return self.arrangements <= replicates

    @property
    def unmoved(self) -> int:
        """The subjects whose stratum holds only one arm."""
        return int(np.repeat(self._smaller == 0, self.sizes)[self.of_subject].sum())

    def _all_arrangements(self) -> Assignment:
        """Each lists the units that it puts in their stratum's smaller arm. The first is the trial's own."""
        listed = np.zeros((1, 0), np.int32)
        for stratum in np.flatnonzero(self._smaller):
            start, size, smaller = self._starts[stratum], self.sizes[stratum], self._smaller[stratum]
            choices = np.fromiter(itertools.combinations(range(start, start + size), smaller), (np.int32, (smaller,)))
            listed = np.hstack([np.repeat(listed, len(choices), axis=0), np.tile(choices, (len(listed), 1))])
        larger_arm = np.repeat(self.arm[self._starts + self.sizes - 1], self.sizes)
        rows, columns = (
            max(least, 1 << (size - 1).bit_length()) for least, size in zip((1024, 8), listed.shape, strict=True)
        )
        return Assignment(arm=pad(larger_arm, len(larger_arm)), listed=pad(pad(listed.T, columns, -1).T, rows, -1))

    def units(self, subjects: int, listed: bool) -> Units:
        """For the cohort in both arms, padded to that many subjects. With `listed`, they give every arrangement."""
        count = len(self.arm)
        slots = min(subjects // 2, 2 << (count - 1).bit_length())
        assignment = self._all_arrangements() if listed else Assignment(arm=pad(self.arm, count))
        return Units(
            of_subject=pad(np.append(self.of_subject, self.of_subject + slots), subjects, -1),
            stratum_start=pad(np.append(np.repeat(self._starts, self.sizes), np.arange(count, slots)), slots),
            stratum_size=pad(np.repeat(self.sizes, self.sizes), slots, 1),
            of_slot=pad(np.arange(2 * slots), 2 * slots),
            assignment=assignment._replace(arm=pad(assignment.arm, slots)),
        )
