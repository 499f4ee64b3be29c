"""Data as some analyses see them: with leaving as death, with counts as covariates, or listed in both arms.

Simulated trials are recoded by the same rules.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .cohort import Cohort
from .covariates import Covariates, Term, keyed

Values = TypeVar("Values", np.ndarray, Array)
Tree = TypeVar("Tree")


def leaves_early(exit: Values, died: Values, intervals: int) -> Values:
    """Who is censored before the grid's last interval. The arrays are the host's or a device's."""
    return ~died & (exit < intervals - 1)


def as_deaths(exit: Values, died: Values, leaves: Values) -> tuple[Values, Values]:
    """Whoever leaves is at risk in the next interval and dies in it. So the death model sees all of their events."""
    return exit + leaves, died | leaves


def listed_twice(arm: Values, arrays: Tree, axis: int = 0) -> tuple[Values, Tree]:
    """Everybody as a control, and then everybody as treated: the new arms, and each array twice along that axis."""
    library = np if isinstance(arm, np.ndarray) else jnp
    arms = library.repeat(library.arange(2, dtype=arm.dtype), len(arm))
    return cast(Values, arms), jax.tree.map(lambda values: library.concatenate([values, values], axis), arrays)


def leavers(cohort: Cohort) -> np.ndarray:
    return leaves_early(cohort.exit, cohort.died, len(cohort.times))


def with_leaving_as_death(cohort: Cohort) -> Cohort:
    """For `censoring="history"`."""
    exit, died = as_deaths(cohort.exit, cohort.died, leavers(cohort))
    return replace(cohort, exit=exit, died=died)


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
    """So that a column of counts can choose each subject's arm."""
    arm, everybody_twice = listed_twice(cohort.arm, np.arange(len(cohort)))
    return replace(cohort.listed_as(everybody_twice), arm=arm)
