"""Summaries of replicates, the p-values of a bootstrap and of a permutation test, and the notes on them.

A bootstrap's summaries are over the last axis, so one call serves all the trials of a calibration. They go a block at a
time, so that a long run needs no second copy of its results.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...base.errors import plural, warn
from ...core.sampling import Replicates
from ..normal import extremity, standardised

Summary: TypeAlias = Any  # a number for one row of draws, and an array for several
_BLOCK = 2**14
_TIED = {"float64": 1e-9, "float32": 2e-5}
_NORMAL_IQR = 1.34898  # in standard deviations
_ROBUST_ERROR = 2.333  # the relative error of a variance from that range, times the root of the count
_ROUNDING = {"float64": 1e-7, "float32": 2e-4}  # of z: two that differ by no more are tied


def _blocks(draws: np.ndarray, size: int = _BLOCK) -> Iterator[np.ndarray]:
    for start in range(0, max(draws.shape[-1], 1), size):
        yield np.ascontiguousarray(draws[..., start : start + size], float)


def count_where(holds: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
    """How many draws a condition holds for."""
    return np.sum([holds(block).sum(-1, dtype=np.int32) for block in _blocks(draws)], 0)


def at_rank(ordered: np.ndarray, position: np.ndarray) -> np.ndarray:
    """From each row, the value at its own position."""
    return np.take_along_axis(ordered, np.expand_dims(position, -1), -1)[..., 0]


def by_column(function: Callable[..., object], *arrays: np.ndarray) -> np.ndarray:
    """Apply a summary at each horizon (the last axis)."""
    summaries = []
    for horizon in range(arrays[0].shape[-1]):
        at_horizon = [array[..., horizon] for array in arrays]
        summaries.append(function(*at_horizon))
    return np.array(summaries, float).T


def count_finite(draws: np.ndarray) -> np.ndarray:
    return count_where(np.isfinite, draws)


def count_defined(draws: np.ndarray) -> np.ndarray:
    return draws.shape[-1] - count_where(np.isnan, draws)


def _finite_part(block: np.ndarray) -> np.ndarray:
    """With 0 for each draw that is not finite."""
    is_finite = np.isfinite(block)
    return block if is_finite.all() else np.where(is_finite, block, 0)


def _squared_deviations(draws: np.ndarray, count: np.ndarray) -> Iterator[np.ndarray]:
    mean = sum(_finite_part(block).sum(-1) for block in _blocks(draws)) / np.maximum(count, 1)
    return (_finite_part(block - np.expand_dims(mean, -1)) ** 2 for block in _blocks(draws))


def variance_with_error(draws: np.ndarray) -> tuple[Summary, Summary]:
    """The variance of the finite draws, and its Monte Carlo standard error. NaN if there are not two."""
    count = count_finite(draws)
    sums = [(own.sum(-1), np.einsum("...i,...i", own, own)) for own in _squared_deviations(draws, count)]
    squares, fourth_powers = np.sum(sums, 0)
    n = np.where(count < 2, np.nan, count)
    variance = squares / (n - 1)
    variance_of_variance = np.maximum(fourth_powers / n - variance**2 * (n - 3) / (n - 1), 0) / n
    return variance, np.sqrt(variance_of_variance)


def dominant_share(draws: np.ndarray) -> float:
    """The largest share of the variance that one draw has, if it is over 5% and 8 standard deviations out; else 0."""
    variance, count = variance_with_error(draws)[0], count_finite(draws)
    if not variance > 0:
        return 0.0
    square = max(block.max() for block in _squared_deviations(draws, count)) / variance
    return square / (count - 1) if square > max(64, 0.05 * count) else 0.0


def needed_for_percentiles(level: float) -> int:
    """The fewest draws with which `tail_quantiles` does not give the smallest and the largest."""
    tail = (1 - level) / 2
    return math.ceil(2 / tail - 1e-6) - 1


def tail_quantiles(draws: np.ndarray, level: float) -> np.ndarray:
    """(2, ...): the order statistics at (count + 1) times each tail, taken outward. Infinite draws keep their place."""
    rank = np.maximum(((count_defined(draws) + 1) * (1 - level) / 2 + 1e-9).astype(int), 1)
    most = int(rank.max())

    def outermost(sign: int) -> np.ndarray:
        """The draw of that rank from the bottom, or with sign -1 from the top. NaN sorts last."""
        kept = np.empty((*draws.shape[:-1], 0))
        for block in _blocks(draws, max(_BLOCK, most)):
            kept = np.concatenate([kept, sign * block], -1)
            kept.sort()
            kept = kept[..., :most]
        return sign * at_rank(kept, rank - 1)

    return np.array([outermost(1), outermost(-1)])


def robust_variance(draws: np.ndarray) -> tuple[Summary, Summary]:
    """From the interquartile range, as for a normal distribution, and its Monte Carlo standard error."""
    quartiles = tail_quantiles(draws, 0.5)
    low, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
    variance = ((high - low) / _NORMAL_IQR) ** 2
    return variance, _ROBUST_ERROR * variance / np.sqrt(np.maximum(count_finite(draws), 1))


def tie_slack(draws: np.ndarray) -> np.ndarray:
    """How far a draw may lie from a value and still be tied with it: a small share of a large draw."""
    sizes = np.abs(next(_blocks(draws)))
    sizes.sort()
    large = at_rank(sizes, count_finite(sizes) * 9 // 10)  # not the largest, which may be wild
    return _TIED[draws.dtype.name] * np.where(np.isfinite(large), large, 0)


def bootstrap_p_value(score: Summary, draws: np.ndarray, alternative: str) -> np.ndarray:
    """How often a replicate strays from the estimate as far as the estimate does from 0."""
    count = count_defined(draws)
    own = np.expand_dims(np.where(np.isfinite(score), score, np.nan), -1)
    least = extremity(own, alternative) - tie_slack(draws)[..., None]
    strays = count_where(lambda block: extremity(block - own, alternative) >= least, draws)
    return np.where(np.isfinite(score) & (count > 0), (1 + strays) / (1 + count), np.nan)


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
