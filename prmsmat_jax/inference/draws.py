"""Summaries of replicates. They go a block at a time, so that a long run needs no second copy of its results."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .normal import extremity

_BLOCK = 2**14


def _blocks(draws: np.ndarray, infinite: bool = False, size: int = _BLOCK) -> Iterator[np.ndarray]:
    """The finite draws, or all but the NaNs."""
    for start in range(0, len(draws), size):
        block = draws[start : start + size].astype(float, copy=False)
        yield block[~np.isnan(block) if infinite else np.isfinite(block)]


def by_column(function: Callable[..., object], *arrays: np.ndarray) -> np.ndarray:
    """Apply a summary at each horizon (the last axis)."""
    return np.array([function(*(array[..., i] for array in arrays)) for i in range(arrays[0].shape[-1])], float).T


def count_finite(draws: np.ndarray) -> int:
    return sum(map(len, _blocks(draws)))


def _squared_deviations(draws: np.ndarray, count: int) -> Iterator[np.ndarray]:
    mean = sum(block.sum() for block in _blocks(draws)) / count
    return ((block - mean) ** 2 for block in _blocks(draws))


def variance_with_error(draws: np.ndarray) -> tuple[float, float]:
    """The variance of the finite draws, and its Monte Carlo standard error."""
    if (count := count_finite(draws)) < 2:
        return np.nan, np.nan
    second, fourth = np.sum([(block.sum(), (block**2).sum()) for block in _squared_deviations(draws, count)], 0)
    variance = second / (count - 1)
    return variance, np.sqrt(max(fourth / count - variance**2 * (count - 3) / (count - 1), 0) / count)


def dominant_share(draws: np.ndarray) -> float:
    """The largest share of the variance that one draw has, if it is over 5% and 8 standard deviations out; else 0."""
    variance, count = variance_with_error(draws)[0], count_finite(draws)
    if not variance > 0:
        return 0.0
    square = max(block.max(initial=0) for block in _squared_deviations(draws, count)) / variance
    return square / (count - 1) if square > max(64, 0.05 * count) else 0.0


def tail_quantiles(draws: np.ndarray, level: float) -> np.ndarray:
    """The order statistics at (count + 1) times each tail, taken outward. Infinite draws keep their place."""
    if not (count := sum(map(len, _blocks(draws, infinite=True)))):
        return np.full(2, np.nan)
    rank = max(int((count + 1) * (1 - level) / 2 + 1e-9), 1)

    def outermost(sign: int) -> float:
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
    variance = ((high - low) / 1.34898) ** 2
    return variance, 2.333 * variance / np.sqrt(count_finite(draws))


def bca_interval(beta: float, acceleration: float, draws: np.ndarray, level: float) -> np.ndarray:
    """The bias-corrected and accelerated interval. NaN if the estimate lies outside all of the draws."""
    from scipy.special import ndtr, ndtri

    draws = np.sort(draws[~np.isnan(draws)].astype(float))
    share = ((draws < beta).sum() + (draws <= beta).sum()) / max(2 * len(draws), 1)
    if not (0 < share < 1 and np.isfinite(acceleration)):
        return np.full(2, np.nan)
    z = ndtri(share) + ndtri([(1 - level) / 2, (1 + level) / 2])
    position = ndtr(ndtri(share) + z / (1 - acceleration * z)) * (len(draws) - 1)
    below, above = draws[np.floor(position).astype(int)], draws[np.ceil(position).astype(int)]
    with np.errstate(invalid="ignore"):
        return np.where(
            np.isinf(below), below, np.where(np.isinf(above), above, below + position % 1 * (above - below))
        )


def studentized_interval(beta: float, se: float, draws: np.ndarray, variances: np.ndarray, level: float) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return beta - se * tail_quantiles((draws - beta) / np.sqrt(variances), level)[::-1]


def bootstrap_p_value(score: float, draws: np.ndarray, alternative: str) -> float:
    """How often a replicate strays from the estimate as far as the estimate does from 0."""
    count = sum(map(len, _blocks(draws, infinite=True)))
    if not np.isfinite(score) or not count:
        return np.nan
    observed = extremity(score, alternative)
    strays = (
        extremity(block - score, alternative) >= observed - 1e-9 * abs(observed) for block in _blocks(draws, True)
    )
    return (1 + sum(map(np.count_nonzero, strays))) / (1 + count)
