"""Those who leave alive: as deaths, for `censoring="history"`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .cohort import Cohort


def leavers(cohort: Cohort) -> np.ndarray:
    """Who is censored before the grid's last interval."""
    return ~cohort.died & (cohort.exit < len(cohort.times) - 1)


def with_leaving_as_death(cohort: Cohort) -> Cohort:
    """Whoever leaves is at risk in the next interval and dies in it. So the death model sees all of their events."""
    leaves = leavers(cohort)
    return replace(cohort, exit=cohort.exit + leaves, died=cohort.died | leaves)
