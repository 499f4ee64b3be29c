"""The stratified jackknife: each unit of the bootstrap left out in turn, as one batch of counts."""

from __future__ import annotations

import numpy as np

from ...core.identity import Method, Statistic
from ...core.models.optimum import Start
from ...data.units import unit_strata
from ..analysis import Analysis
from .draws import Draws
from .resampler import Resampler


def leave_one_out(
    analysis: Analysis, starts: dict[str, Start] | None, statistics: tuple[Statistic, ...]
) -> tuple[Draws, np.ndarray]:
    """(units, horizons) for each statistic, and each unit's stratum. `starts` is as for `Resampler`."""
    strata = np.sort(unit_strata(analysis.cohort))
    resampler = Resampler(analysis=analysis, replicates=len(strata), starts=starts, leaves_one_out=True)
    return resampler.draw(statistics, label="jackknife").values, strata


def deviations(values: np.ndarray, strata: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each stratum, its size, and its values less their mean, with 0 elsewhere.

    `values` is (..., units, horizons), and `strata` is (..., units), with -1 for padding. NaN where one is infinite.
    """
    finite, found = np.where(np.isfinite(values), values, np.nan), []
    for stratum in (0, 1):
        member = (strata == stratum)[..., None]
        size = member.sum(-2)
        own = np.where(member, finite, 0.0).astype(float)
        mean = own.sum(-2) / np.maximum(size, 1)
        found.append((size, (own - mean[..., None, :]) * member))
    return found


def jackknife_variance(values: np.ndarray, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance, and Satterthwaite's degrees of freedom."""
    variances, freedoms = [], []
    for size, deviation in deviations(values, strata):
        variances.append((size - 1) / np.maximum(size, 1) * (deviation**2).sum(-2))
        freedoms.append(np.maximum(size - 1, 1))
    variance = variances[0] + variances[1]
    with np.errstate(invalid="ignore", divide="ignore"):
        return variance, variance**2 / (variances[0] ** 2 / freedoms[0] + variances[1] ** 2 / freedoms[1])


def jackknife_summary(method: Method, betas: np.ndarray, strata: np.ndarray) -> Draws:
    """What a test needs of a method's leave-one-out betas."""
    variance, df = jackknife_variance(betas, strata)
    return {method["var_jackknife"]: variance, method["df"]: df}


def as_influence(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """(horizons, units), whose cross products are the jackknife's covariance."""
    of_each_stratum = []
    for size, deviation in deviations(values, strata):
        factor = np.maximum(size - 1, 0) / np.maximum(size, 1)
        of_each_stratum.append(-deviation * np.sqrt(factor))
    return np.sum(of_each_stratum, 0).T


def acceleration(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """That of the BCa interval, for several samples (Efron and Tibshirani 1993, equation 15.36)."""
    shares = [(((size - 1) / np.maximum(size, 1))[..., None, :], own) for size, own in deviations(values, strata)]
    influence = np.sum([-deviation * share for share, deviation in shares], 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (influence**3).sum(-2) / (6 * (influence**2).sum(-2) ** 1.5)
