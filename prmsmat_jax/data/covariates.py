"""Covariates as numeric columns, with a row for each stretch of follow-up over which they are constant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.errors import DataError, listing
from ..base.text import name_key

MOST_LEVELS = 50  # of a category in a model
MOST_STRATA = 10_000


class Term(NamedTuple):
    """One numeric column: a numeric covariate, or the indicator of one level of a categorical one.

    A category with too many levels for a model is one column too, of positions in its `labels`.
    """

    covariate: str
    level: str | None = None
    reference: bool = False  # the first level, which a model leaves out and a balance table shows
    labels: tuple[str, ...] = ()
    may_be_codes: bool = False  # numbers, of which nobody has said whether they are a scale

    @property
    def name(self) -> str:
        return self.covariate if self.level is None else f"{self.covariate}={self.level}"


@dataclass(frozen=True, eq=False)
class Covariates:
    """Rows are in order of subject and time, and each subject's first has `first` 0."""

    terms: tuple[Term, ...]
    values: np.ndarray  # (rows, terms)
    subject: np.ndarray
    first: np.ndarray  # the first interval in which the row holds

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.covariate for term in self.terms))

    @property
    def fit_for_a_model(self) -> tuple[str, ...]:
        """The names, less those that can only give strata."""
        return tuple(dict.fromkeys(term.covariate for term in self.terms if not term.labels))

    def in_a_model(self, names: Sequence[str] | None = None, references: bool = False) -> Covariates:
        """As `select`, for a model's terms. By default they are of all the covariates that can have any."""
        chosen = self.select(self.fit_for_a_model if names is None else names, references)
        if many := [term for term in chosen.terms if term.labels]:
            raise DataError(
                f"Covariate {many[0].covariate!r} has {len(many[0].labels):,} categories; the limit in a model is "
                f"{MOST_LEVELS}. Name it in `stratify_by=` instead, or group them."
            )
        return chosen

    @property
    def baseline(self) -> np.ndarray:
        """(subjects, terms): the values at time 0."""
        return self.values[self.first == 0]

    @property
    def varies(self) -> bool:
        return bool(self.first.any())

    def select(self, names: Sequence[str], references: bool = False) -> Covariates:
        """The terms of these covariates, less the rows at which none of them changes."""
        known = {name_key(name) for name in self.names}
        if unknown := [name for name in names if name_key(name) not in known]:
            raise DataError(
                f"The cohort has no covariate {listing(unknown)}; it has {listing(self.names, 30) or 'none'}. "
                "List it in `covariates=` when reading the cohort."
            )
        keep = [
            i
            for key in dict.fromkeys(map(name_key, names))
            for i, term in enumerate(self.terms)
            if name_key(term.covariate) == key and (references or not term.reference)
        ]
        return replace(self, terms=tuple(self.terms[i] for i in keep), values=self.values[:, keep]).merged()

    def merged(self) -> Covariates:
        """Without the rows that a later one of the same interval replaces, or that repeat the one before."""
        last = np.append((np.diff(self.subject) != 0) | (np.diff(self.first) != 0), True)
        values, subject, first = self.values[last], self.subject[last], self.first[last]
        new = (first == 0) | np.append(True, (values[1:] != values[:-1]).any(1))
        return Covariates(terms=self.terms, values=values[new], subject=subject[new], first=first[new])

    def columns_at(self, subject: np.ndarray, interval: np.ndarray) -> dict[str, np.ndarray]:
        """Each covariate as it was read, with a category as its label, for those subjects in those intervals."""
        values, columns = self.values[self.rows_at(subject, interval)], {}
        for name in self.names:
            own = [i for i, term in enumerate(self.terms) if term.covariate == name]
            levels = np.array([self.terms[i].level for i in own], object)
            if labels := self.terms[own[0]].labels:
                columns[name] = np.array(labels, object)[values[:, own[0]].astype(int)]
            else:
                columns[name] = values[:, own[0]] if levels[0] is None else levels[values[:, own].argmax(1)]
        return columns

    def rows_at(self, subject: np.ndarray, interval: np.ndarray) -> np.ndarray:
        """The row that holds for each subject in each interval."""
        return np.searchsorted(keyed(self.subject, self.first), keyed(subject, interval), "right") - 1


def keyed(subject: np.ndarray, interval: np.ndarray | int) -> np.ndarray:
    """One number that sorts by subject and then by interval."""
    return (subject.astype(np.int64) << 32) + interval


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns with mean 0 and spread 1 (a constant one is 0), their means and their scales."""
    constant = np.ptp(values, axis=0) == 0
    mean = np.where(constant, values[0], values.mean(0))
    scale = np.where(constant, 1, values.std(0))
    return (values - mean) / scale, mean, scale
