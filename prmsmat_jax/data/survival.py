"""Kaplan-Meier estimates that describe an arm."""

from __future__ import annotations

import math

import numpy as np

from .cohort import Cohort


def at_risk(exit: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """In each interval, those who exit then or later."""
    return np.bincount(exit, weights)[::-1].cumsum()[::-1]


def kaplan_meier(exit: np.ndarray, ends: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The share left at the end of each interval. `ends` says whose exit counts."""
    risk = at_risk(exit, weights)
    ended = np.bincount(exit, ends if weights is None else ends * weights)
    return np.cumprod(1 - ended / np.where(risk > 0, risk, 1))


def median_follow_up(cohort: Cohort, arm: int) -> float:
    """By the reverse Kaplan-Meier, in which a death censors. It is NaN if the curve stays above a half."""
    members = cohort.arm == arm
    followed = kaplan_meier(cohort.exit[members], ~cohort.died[members]).round(12)
    if followed[-1] > 0.5:
        return math.nan
    # Where the curve rests at a half, the median is the middle of that stretch, as in R.
    reached = np.argmax(followed <= 0.5)
    passed = np.argmax(followed < 0.5) if followed[-1] < 0.5 else len(followed) - 1
    return float(cohort.times[reached] + cohort.times[passed]) / 2
