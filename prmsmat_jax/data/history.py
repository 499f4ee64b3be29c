"""What a death model sees of each subject over time: earlier events and covariates."""

from __future__ import annotations

import numpy as np

from .cohort import Cohort
from .covariates import Covariates, Term, keyed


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
