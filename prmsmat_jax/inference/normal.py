"""Normal-theory and t tests and intervals. An undefined input gives NaN, which the caller explains."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike


def quantile(probability: float) -> float:
    return NormalDist().inv_cdf(probability)


def critical_value(level: float) -> float:
    return quantile((1 + level) / 2)


def critical_z(alpha: float, alternative: str) -> np.float64:
    """The `extremity` past which the p-value is below alpha."""
    return np.float64(-quantile(alpha / 2 if alternative == "two-sided" else alpha))


def extremity(z: ArrayLike, alternative: str) -> np.ndarray:
    """z, turned so that larger is further toward the alternative."""
    return np.abs(z) if alternative == "two-sided" else np.multiply(z, -1 if alternative == "less" else 1)


def p_value(z: ArrayLike, alternative: str, df: np.ndarray | None = None) -> np.ndarray:
    """With `df`, by Student's t."""
    distance = np.asarray(extremity(z, alternative), float)
    sides = 2 if alternative == "two-sided" else 1
    if df is None:  # without SciPy, whose import would be a tenth of the wait for a first test
        tails = np.fromiter(map(math.erfc, distance.ravel() / math.sqrt(2)), float, distance.size) / 2
        return sides * tails.reshape(distance.shape)
    from scipy.special import stdtr

    return sides * stdtr(df, -distance)


def standardised(score: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """score / sqrt(variance), or NaN where the variance is no more than rounding."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(variance > 1e-22 * np.maximum(1, np.square(score)), score / np.sqrt(variance), np.nan)


def half_width(se: np.ndarray, level: float, df: np.ndarray | None = None) -> np.ndarray:
    if df is None:
        return critical_value(level) * se
    from scipy.special import stdtrit

    return np.where(se == 0, 0, stdtrit(df, (1 + level) / 2) * se)


def chi_squared(estimates: np.ndarray, covariance: np.ndarray) -> tuple[float, int, float]:
    """Wald's test that all are 0: the statistic, its degrees of freedom and the p-value."""
    from scipy.special import chdtrc

    values, vectors = np.linalg.eigh(covariance)
    if not (kept := values > 1e-8 * values.max(initial=0)).any():
        return np.nan, 0, np.nan
    chi2 = float(((estimates @ vectors[:, kept]) ** 2 / values[kept]).sum())
    return chi2, int(kept.sum()), float(chdtrc(kept.sum(), chi2))


def equality_test(estimates: np.ndarray, covariance: np.ndarray, df: np.ndarray | None = None) -> dict[str, float]:
    """Wald's test that the estimates are equal. Those that are not finite, or have no variance, are left out.

    If they have degrees of freedom, as from the jackknife, its p-value is that of Hotelling's test with their
    harmonic mean.
    """
    kept = np.flatnonzero(np.isfinite(estimates) & (np.diag(covariance) > 1e-22))
    contrasts = np.diff(np.eye(len(kept)), axis=0)
    chi2, count, p = chi_squared(contrasts @ estimates[kept], contrasts @ covariance[np.ix_(kept, kept)] @ contrasts.T)
    if count and df is not None and np.isfinite(df[kept]).any():
        from scipy.special import fdtrc

        freedom = 1 / np.mean(1 / df[kept])
        left = max(freedom - count + 1, 1)
        p = float(fdtrc(count, left, chi2 * left / (count * freedom)))
    return {"chi2": chi2, "df": count, "p_value": p}


def positive_interval(value: np.ndarray, se: np.ndarray, multiple: float | np.ndarray) -> dict[str, np.ndarray]:
    """Limits on the log scale. A value of 0 has none but itself."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        factor = np.exp(multiple * np.where(value > 0, se / value, 0))
    return {"ci_low": value / factor, "ci_high": value * factor}
