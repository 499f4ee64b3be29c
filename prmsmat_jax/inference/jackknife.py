"""The stratified jackknife: each unit of the bootstrap left out in turn, as one batch of counts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.identity import Method, Statistic
from ..data.units import unit_strata
from .resampling import Resampler
from .stored import Draws


def leave_one_out(resampler: Resampler, statistics: tuple[Statistic, ...]) -> tuple[Draws, np.ndarray]:
    """(units, horizons) for each statistic, and each unit's stratum."""
    strata = np.sort(unit_strata(resampler.analysis.cohort))
    return replace(resampler, replicates=len(strata), scheme="jackknife").draw(
        statistics, label="jackknife"
    ).values, strata


def deviations(values: np.ndarray, strata: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each stratum, its size, and its values less their mean, with 0 elsewhere.

    `values` is (..., units, horizons), and `strata` is (..., units), with -1 for padding. NaN where one is infinite.
    """
    found = []
    for stratum in (0, 1):
        member = (strata == stratum)[..., None]
        size, own = member.sum(-2), np.where(member, np.where(np.isfinite(values), values, np.nan), 0.0).astype(float)
        found.append((size, (own - (own.sum(-2) / np.maximum(size, 1))[..., None, :]) * member))
    return found


def jackknife_variance(values: np.ndarray, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance, and Satterthwaite's degrees of freedom."""
    parts = [((m - 1) / np.maximum(m, 1) * (d**2).sum(-2), m) for m, d in deviations(values, strata)]
    variance = parts[0][0] + parts[1][0]
    with np.errstate(invalid="ignore", divide="ignore"):
        return variance, variance**2 / sum(v**2 / np.maximum(m - 1, 1) for v, m in parts)


def jackknife_summary(method: Method, betas: np.ndarray, strata: np.ndarray) -> Draws:
    """What a test needs of a method's leave-one-out betas."""
    variance, df = jackknife_variance(betas, strata)
    return {method["var_jackknife"]: variance, method["df"]: df}


def as_influence(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """(horizons, units), whose cross products are the jackknife's covariance."""
    return np.sum([-d * np.sqrt(np.maximum(m - 1, 0) / np.maximum(m, 1)) for m, d in deviations(values, strata)], 0).T


def acceleration(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """That of the BCa interval, for several samples (Efron and Tibshirani 1993, equation 15.36)."""
    u = np.sum([-d * (m - 1) / np.maximum(m, 1) for m, d in deviations(values, strata)], 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (u**3).sum(0) / (6 * (u**2).sum(0) ** 1.5)
