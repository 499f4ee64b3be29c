"""Summaries of replicates, the p-values of a bootstrap and of a permutation test, and the notes on them.

A bootstrap's go a block at a time, so that a long run needs no second copy of its results.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...base.errors import plural, warn
from ...core.sampling import Replicates
from ..normal import extremity, standardised

_BLOCK = 2**14
_TIED = {"float64": 1e-9, "float32": 2e-5}
_NORMAL_IQR = 1.34898  # in standard deviations
_ROBUST_ERROR = 2.333  # the relative error of a variance from that range, times the root of the count
_ROUNDING = {"float64": 1e-7, "float32": 2e-4}  # of z: two that differ by no more are tied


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


def tie_slack(draws: np.ndarray) -> float:
    """How far a draw may lie from a value and still be tied with it: a small share of a large draw."""
    sizes = np.sort(np.abs(next(_blocks(draws))))
    large = sizes[len(sizes) * 9 // 10] if len(sizes) else 0.0  # not the largest, which may be wild
    return _TIED[draws.dtype.name] * large


def bootstrap_p_value(score: float, draws: np.ndarray, alternative: str) -> float:
    """How often a replicate strays from the estimate as far as the estimate does from 0."""
    count = count_defined(draws)
    if not np.isfinite(score) or not count:
        return np.nan
    least = extremity(score, alternative) - tie_slack(draws)
    strays = (extremity(block - score, alternative) >= least for block in _blocks(draws, True))
    return (1 + sum(map(np.count_nonzero, strays))) / (1 + count)


def replicate_notes(draws: Replicates[np.ndarray], undefined: int, total: int) -> list[str]:
    notes = []
    if undefined:
        notes.append(
            f"In {undefined:,} of {plural(total, 'replicate')} beta is infinite (an arm without events) or undefined "
            "(no events, or a fit that failed). Variances leave out what is not finite; an infinite beta keeps its "
            "place in the percentile interval."
        )
    scores = [rows for statistic, rows in draws.values.items() if statistic == statistic.method.score]
    if share := max(by_column(dominant_share, rows).max() for rows in scores):
        notes.append(
            f"One replicate makes up {100 * share:.0f}% of a bootstrap variance: in a rare resample a weight is"
            " extreme, or few are left at risk. Intervals and p-values are little affected. For a steadier"
            " variance, try an earlier horizon or `weight_bounds=`."
        )
    return [warn(note) for note in notes] + separation_notes(draws, total)


def separation_notes(draws: Replicates[np.ndarray], total: int, kind: str = "replicate") -> list[str]:
    if draws.separated is None or not (separated := int(draws.separated.sum())):
        return []
    note = (
        f"In {separated:,} of {plural(total, kind)} a Cox or propensity coefficient is infinite (separation). They are "
        "kept, at the limit of the fit."
    )
    return [warn(note)]


class PValue(NamedTuple):
    value: np.ndarray
    mc_se: np.ndarray


def studentised(beta: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """beta / se, in the precision in which they were computed."""
    return standardised(beta, variance).astype(beta.dtype)


def _from_tails(observed: np.ndarray, low: np.ndarray, high: np.ndarray, alternative: str, exact: bool) -> PValue:
    """`low` is set against the observed z in the lower tail, and `high` in the upper."""
    replicates, own = low.shape[-2], observed[..., None, :]
    slack = _ROUNDING[low.dtype.name] * np.maximum(np.abs(own), 1)
    # These count all that are not clearly less extreme, and so the ties and the NaNs too.
    counts = {"less": (~(low > own + slack)).sum(-2), "greater": (~(high < own - slack)).sum(-2)}
    sides, count = (2, np.minimum(*counts.values())) if alternative == "two-sided" else (1, counts[alternative])
    # A sample of the arrangements is joined by the trial's own, which the whole list holds already.
    tail = np.where(np.isnan(observed), np.nan, count / replicates if exact else (1 + count) / (1 + replicates))
    error = 0 * tail if exact else sides * np.sqrt(tail * (1 - tail) / replicates)
    return PValue(value=np.minimum(sides * tail, 1), mc_se=error)


def permutation_p(observed: np.ndarray, z: np.ndarray, alternative: str, exact: bool = False) -> PValue:
    """`observed` is (..., horizons), and `z` is (..., replicates, horizons): if `exact`, all that there are."""
    return _from_tails(observed, z, z, alternative, exact)


def adjusted_p(observed: np.ndarray, z: np.ndarray, alternative: str, exact: bool) -> PValue:
    """For one cohort, by each replicate's most extreme z over the horizons at which there is a test."""
    tested = z[:, ~np.isnan(observed)]
    low, high = tested.min(1, keepdims=True, initial=np.inf), tested.max(1, keepdims=True, initial=-np.inf)
    return _from_tails(observed, low, high, alternative, exact)


def unreachable_level_notes(replicates: int, alternative: str, alpha: float, *, exact: bool, option: str) -> list[str]:
    """Warn if so few could never reject. `option` is the argument that gave their number."""
    least = (2 if alternative == "two-sided" else 1) / (replicates if exact else replicates + 1)
    if least <= alpha:
        return []
    cause = f"only {plural(replicates, 'arrangement')}" if exact else plural(replicates, "permutation")
    mend = "" if exact else f" Raise `{option}=`."
    return [warn(f"With {cause}, no p-value can be under {min(least, 1):.3g}.{mend}")]
