"""Normal-theory tests and intervals. An undefined input gives NaN, which the caller explains."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..base.errors import warn

_erfc = np.vectorize(math.erfc, otypes=[float])


def quantile(probability: float) -> float:
    return NormalDist().inv_cdf(probability)


def critical_value(level: float) -> float:
    return quantile((1 + level) / 2)


def extremity(z: Any, alternative: str) -> Any:
    """z, turned so that larger is further toward the alternative."""
    return {"two-sided": np.abs(z), "less": -z, "greater": z}[alternative]


def p_value(z: Any, alternative: str) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return _erfc(extremity(z, alternative) / math.sqrt(2)) / (1 if alternative == "two-sided" else 2)


def standardised(score: Any, variance: Any) -> np.ndarray:
    """score / sqrt(variance), or NaN where the variance is no more than rounding."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(variance > 1e-22 * np.maximum(1, np.square(score)), score / np.sqrt(variance), np.nan)


def rate_ratio(beta: np.ndarray, se: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The columns that describe beta. The interval is for the rate ratio."""
    margin = critical_value(level) * se
    with np.errstate(over="ignore"):
        return {
            "beta": beta,
            "se": se,
            "rate_ratio": np.exp(beta),
            "ci_low": np.exp(beta - margin),
            "ci_high": np.exp(beta + margin),
        }


def positive_interval(value: np.ndarray, se: np.ndarray, multiple: Any) -> dict[str, np.ndarray]:
    """Limits on the log scale. A value of 0 has none but itself."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        factor = np.exp(multiple * np.where(value > 0, se / value, 0))
    return {"ci_low": value / factor, "ci_high": value * factor}


def explain_undefined(tau: np.ndarray, beta: np.ndarray, z: np.ndarray, labels: tuple[str, str]) -> list[str]:
    """Warn of each reason for an infinite or missing value in a table of tests."""
    notes = []
    for label, limit in zip(labels, (np.inf, -np.inf), strict=True):
        if (empty := beta == limit).any():
            notes.append(
                f"Arm {label!r} has no events by tau = {tau[empty].max():g}, so beta is infinite ({limit}) and has no "
                "standard error or interval. The score tests still hold; the while-alive test does not exist."
            )
    if np.isnan(beta).any():
        notes.append(
            f"By tau = {tau[np.isnan(beta)].max():g} no event or no time at risk counts, so beta is undefined."
        )
    if (flat := np.isnan(z) & np.isfinite(beta)).any():
        notes.append(
            f"At tau = {tau[flat].max():g} the variance is 0 (subjects within an arm do not differ), so z is undefined."
        )
    return [warn(note) for note in notes]
