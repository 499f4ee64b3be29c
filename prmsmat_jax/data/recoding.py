"""A cohort as some analyses see it: with leaving as death, with counts as covariates, or listed in both arms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .cohort import Cohort
from .covariates import Covariates, Term, keyed


def leavers(cohort: Cohort) -> np.ndarray:
    """Who is censored before the grid's last interval."""
    return ~cohort.died & (cohort.exit < len(cohort.times) - 1)


def with_leaving_as_death(cohort: Cohort) -> Cohort:
    """Whoever leaves is at risk in the next interval and dies in it. So the death model sees all of their events."""
    leaves = leavers(cohort)
    return replace(cohort, exit=cohort.exit + leaves, died=cohort.died | leaves)


def spell_starts(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """Subject and first interval of each spell. One begins at entry, after an event, and when a covariate changes."""
    covariates = cohort.covariates
    changes = keyed(np.arange(len(cohort)), 0) if covariates is None else keyed(covariates.subject, covariates.first)
    key = np.unique(np.concatenate([changes, keyed(cohort.event_subject, cohort.event_interval + 1)]))
    subject, first = key >> 32, key & 0xFFFFFFFF
    followed = first <= cohort.exit[subject]
    return subject[followed], first[followed]


def events_before(cohort: Cohort, chosen: np.ndarray, subject: np.ndarray, interval: np.ndarray) -> np.ndarray:
    """How many of the chosen events each subject has had before each interval."""
    events = keyed(cohort.event_subject[chosen], cohort.event_interval[chosen])
    return np.searchsorted(events, keyed(subject, interval)) - np.searchsorted(events, keyed(subject, 0))


def with_separate_counts(cohort: Cohort) -> Covariates:
    """The covariates and a count for each endpoint but the first. With the total, they span every endpoint's own."""
    subject, first = spell_starts(cohort)
    kinds = range(1, len(cohort.endpoints))
    terms = tuple(Term(f"earlier {cohort.endpoints[kind]} (extra)") for kind in kinds)
    values = np.stack([events_before(cohort, cohort.event_kind == kind, subject, first) for kind in kinds], axis=1)
    if (given := cohort.covariates) is not None:
        terms = terms + given.terms
        values = np.hstack([values, given.values[given.rows_at(subject, first)]])
    return Covariates(terms=terms, values=values.astype(float), subject=subject, first=first)


def in_both_arms(cohort: Cohort) -> Cohort:
    """Everybody as a control, and then everybody as treated."""
    size, covariates = len(cohort), cohort.covariates

    def again(values: np.ndarray, shift: int = 0) -> np.ndarray:
        return np.concatenate([values, values + shift if shift else values])

    if covariates is not None:
        covariates = replace(
            covariates,
            values=again(covariates.values),
            subject=again(covariates.subject, size),
            first=again(covariates.first),
        )
    return replace(
        cohort,
        ids=again(cohort.ids),
        died=again(cohort.died),
        exit=again(cohort.exit),
        event_interval=again(cohort.event_interval),
        event_kind=again(cohort.event_kind),
        arm=np.repeat(np.arange(2, dtype=cohort.arm.dtype), size),
        event_subject=again(cohort.event_subject, size),
        covariates=covariates,
        weights=None if cohort.weights is None else again(cohort.weights),
        cluster=None if cohort.cluster is None else again(cohort.cluster),
        calendar=None,
        propensity_weights=None,
        count_periods=None,
    )
