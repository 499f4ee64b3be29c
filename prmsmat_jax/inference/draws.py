"""Summaries of replicates. They go a block at a time, so that a long run needs no second copy of its results."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .normal import extremity

_BLOCK = 2**14
_TIED = {"float64": 1e-9, "float32": 2e-5}
_NORMAL_IQR = 1.34898  # in standard deviations
_ROBUST_ERROR = 2.333  # the relative error of a variance from that range, times the root of the count


def _blocks(draws: np.ndarray, infinite: bool = False, size: int = _BLOCK) -> Iterator[np.ndarray]:
    """The finite draws, or all but the NaNs."""
    for start in range(0, len(draws), size):
        block = draws[start : start + size].astype(float, copy=False)
        yield block[~np.isnan(block) if infinite else np.isfinite(block)]


def by_column(function: Callable[..., object], *arrays: np.ndarray) -> np.ndarray:
    """Apply a summary at each horizon (the last axis)."""
    summaries = []
    for horizon in range(arrays[0].shape[-1]):
        at_horizon = [array[..., horizon] for array in arrays]
        summaries.append(function(*at_horizon))
    return np.array(summaries, float).T


def count_finite(draws: np.ndarray) -> int:
    return sum(map(len, _blocks(draws)))


def _squared_deviations(draws: np.ndarray, count: int) -> Iterator[np.ndarray]:
    mean = sum(block.sum() for block in _blocks(draws)) / count
    return ((block - mean) ** 2 for block in _blocks(draws))


def variance_with_error(draws: np.ndarray) -> tuple[float, float]:
    """The variance of the finite draws, and its Monte Carlo standard error."""
    if (count := count_finite(draws)) < 2:
        return np.nan, np.nan
    squares, fourth_powers = np.sum([(block.sum(), (block**2).sum()) for block in _squared_deviations(draws, count)], 0)
    variance = squares / (count - 1)
    variance_of_variance = max(fourth_powers / count - variance**2 * (count - 3) / (count - 1), 0) / count
    return variance, np.sqrt(variance_of_variance)


def dominant_share(draws: np.ndarray) -> float:
    """The largest share of the variance that one draw has, if it is over 5% and 8 standard deviations out; else 0."""
    variance, count = variance_with_error(draws)[0], count_finite(draws)
    if not variance > 0:
        return 0.0
    square = max(block.max(initial=0) for block in _squared_deviations(draws, count)) / variance
    return square / (count - 1) if square > max(64, 0.05 * count) else 0.0


def count_defined(draws: np.ndarray) -> int:
    return sum(map(len, _blocks(draws, infinite=True)))


def needed_for_percentiles(level: float) -> int:
    """The fewest draws with which `tail_quantiles` does not give the smallest and the largest."""
    tail = (1 - level) / 2
    return math.ceil(2 / tail - 1e-6) - 1


def tail_quantiles(draws: np.ndarray, level: float) -> np.ndarray:
    """The order statistics at (count + 1) times each tail, taken outward. Infinite draws keep their place."""
    if not (count := count_defined(draws)):
        return np.full(2, np.nan)
    rank = max(int((count + 1) * (1 - level) / 2 + 1e-9), 1)

    def outermost(sign: int) -> float:
        """The draw of that rank from the bottom, or with sign -1 from the top."""
        kept = np.full(rank, np.inf)
        for block in _blocks(draws, True, max(_BLOCK, rank)):
            kept = np.partition(np.append(kept, sign * block), rank - 1)[:rank]
        return sign * kept[-1]

    return np.array([outermost(1), outermost(-1)])


def robust_variance(draws: np.ndarray) -> tuple[float, float]:
    """From the interquartile range, as for a normal distribution, and its Monte Carlo standard error."""
    low, high = tail_quantiles(draws, 0.5)
    if not (np.isfinite(low) and np.isfinite(high)):
        return np.nan, np.nan
    variance = ((high - low) / _NORMAL_IQR) ** 2
    return variance, _ROBUST_ERROR * variance / np.sqrt(count_finite(draws))


def _rounding(draws: np.ndarray) -> float:
    """How far a draw may lie from a value and still be tied with it: a small share of a large draw."""
    sizes = np.sort(np.abs(next(_blocks(draws))))
    large = sizes[len(sizes) * 9 // 10] if len(sizes) else 0.0  # not the largest, which may be wild
    return _TIED[draws.dtype.name] * large


def _bca_shares(beta: float, acceleration: float, draws: np.ndarray, level: float) -> np.ndarray:
    """The shares of the draws that lie below the BCa interval's two ends."""
    from scipy.special import ndtr, ndtri

    slack = _rounding(draws)
    clearly_below, not_above = (draws < beta - slack).sum(), (draws <= beta + slack).sum()
    below = (clearly_below + not_above) / max(2 * count_defined(draws), 1)  # a tie counts a half
    if not (0 < below < 1 and np.isfinite(acceleration)):
        return np.full(2, np.nan)
    bias = ndtri(below)
    z = bias + ndtri([(1 - level) / 2, (1 + level) / 2])
    return ndtr(bias + z / (1 - acceleration * z))


def needed_for_bca(beta: float, acceleration: float, draws: np.ndarray, level: float) -> float:
    """The fewest draws with which neither end of this BCa interval rests on the smallest or the largest."""
    shares = _bca_shares(beta, acceleration, draws, level)
    thinner_tail = np.minimum(shares, 1 - shares).min()
    return np.ceil(1 / np.maximum(thinner_tail, 1e-9)) + 1


def bca_interval(beta: float, acceleration: float, draws: np.ndarray, level: float) -> np.ndarray:
    """The bias-corrected and accelerated interval. NaN if the estimate lies outside all of the draws."""
    shares = _bca_shares(beta, acceleration, draws, level)
    draws = np.sort(draws[~np.isnan(draws)].astype(float))
    position = shares * (len(draws) - 1)
    if np.isnan(position).any():
        return position
    below = draws[np.floor(position).astype(int)]
    above = draws[np.ceil(position).astype(int)]
    with np.errstate(invalid="ignore"):
        between = below + position % 1 * (above - below)
    return np.where(np.isinf(below), below, np.where(np.isinf(above), above, between))


def studentized(beta: float | np.ndarray, draws: np.ndarray, variances: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return (draws - beta) / np.sqrt(variances)


def studentized_interval(beta: float, se: float, draws: np.ndarray, variances: np.ndarray, level: float) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return beta - se * tail_quantiles(studentized(beta, draws, variances), level)[::-1]


def bootstrap_p_value(score: float, draws: np.ndarray, alternative: str) -> float:
    """How often a replicate strays from the estimate as far as the estimate does from 0."""
    count = count_defined(draws)
    if not np.isfinite(score) or not count:
        return np.nan
    least = extremity(score, alternative) - _rounding(draws)
    strays = (extremity(block - score, alternative) >= least for block in _blocks(draws, True))
    return (1 + sum(map(np.count_nonzero, strays))) / (1 + count)
