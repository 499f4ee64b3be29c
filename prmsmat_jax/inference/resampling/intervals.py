"""A bootstrap's intervals for beta, and the notes on them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import plural, warn
from .summaries import (
    Summary,
    at_rank,
    by_column,
    count_defined,
    count_where,
    needed_for_percentiles,
    tail_quantiles,
    tie_slack,
)

INTERVAL_NAMES = {"percentile": "percentile", "studentized": "studentised", "bca": "BCa"}  # those from resamples


def _bca_shares(beta: Summary, acceleration: Summary, draws: np.ndarray, level: float) -> np.ndarray:
    """(2, ...): the shares of the draws that lie below the BCa interval's two ends."""
    from scipy.special import ndtr, ndtri

    own, slack = np.expand_dims(beta, -1), tie_slack(draws)[..., None]
    clearly_below = count_where(lambda block: block < own - slack, draws)
    not_above = count_where(lambda block: block <= own + slack, draws)
    below = (clearly_below + not_above) / np.maximum(2 * count_defined(draws), 1)  # a tie counts a half
    is_defined = (below > 0) & (below < 1) & np.isfinite(acceleration)
    bias = ndtri(np.where(is_defined, below, np.nan))
    z = np.add.outer(ndtri([(1 - level) / 2, (1 + level) / 2]), bias)
    return ndtr(bias + z / (1 - acceleration * z))


def needed_for_bca(beta: float, acceleration: float, draws: np.ndarray, level: float) -> float:
    """The fewest draws with which neither end of this BCa interval rests on the smallest or the largest."""
    shares = _bca_shares(beta, acceleration, draws, level)
    thinner_tail = np.minimum(shares, 1 - shares).min()
    return np.ceil(1 / np.maximum(thinner_tail, 1e-9)) + 1


def bca_interval(beta: Summary, acceleration: Summary, draws: np.ndarray, level: float) -> np.ndarray:
    """The bias-corrected and accelerated interval. NaN if the estimate lies outside all of the draws."""
    position = _bca_shares(beta, acceleration, draws, level) * (count_defined(draws) - 1)
    ordered, known = np.sort(draws.astype(float))[None], np.nan_to_num(position)
    below, above = (at_rank(ordered, rounded(known).astype(int)) for rounded in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        between = below + position % 1 * (above - below)
    limits = np.where(np.isinf(below), below, np.where(np.isinf(above), above, between))
    return np.where(np.isnan(position), np.nan, limits)


def studentized(beta: float | np.ndarray, draws: np.ndarray, variances: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return (draws - beta) / np.sqrt(variances)


def studentized_interval(
    beta: Summary, se: Summary, draws: np.ndarray, variances: np.ndarray, level: float
) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return beta - se * tail_quantiles(studentized(np.expand_dims(beta, -1), draws, variances), level)[::-1]


class Interval(NamedTuple):
    """One kind of interval, with a value for each horizon."""

    limits: np.ndarray  # (2, horizons)
    undefined: ArrayLike = 0  # replicates that it leaves out
    usable: ArrayLike = 0  # those that it rests on
    needed: ArrayLike = 0  # how many it takes for neither limit to be the most extreme of them


def by_percentiles(draws: np.ndarray, level: float) -> Interval:
    usable = by_column(count_defined, draws).astype(int)
    return Interval(
        limits=by_column(partial(tail_quantiles, level=level), draws),
        undefined=len(draws) - usable,
        usable=usable,
        needed=needed_for_percentiles(level),
    )


def by_studentizing(
    beta: np.ndarray, se: np.ndarray, draws: np.ndarray, variances: np.ndarray, level: float
) -> Interval:
    return Interval(
        limits=by_column(partial(studentized_interval, level=level), beta, se, draws, variances),
        undefined=(~np.isfinite(draws)).sum(0),
        usable=by_column(count_defined, studentized(beta, draws, variances)),
        needed=needed_for_percentiles(level),
    )


def by_bca(beta: np.ndarray, acceleration: np.ndarray, draws: np.ndarray, level: float) -> Interval:
    return Interval(
        limits=by_column(partial(bca_interval, level=level), beta, acceleration, draws),
        undefined=np.isnan(draws).sum(0),
        usable=by_column(count_defined, draws),
        needed=by_column(partial(needed_for_bca, level=level), beta, acceleration, draws),
    )


def interval_notes(by_kind: Mapping[str, Sequence[Interval]], drawn: int, option: str) -> list[str]:
    """From each method's interval of each kind. `option` is the argument that sets the number drawn."""
    notes = []
    for kind, intervals in by_kind.items():
        if kind in INTERVAL_NAMES:
            needed, usable = [one.needed for one in intervals], [one.usable for one in intervals]
            notes += too_few_notes(
                f"the {INTERVAL_NAMES[kind]} interval",
                needed=np.array(needed).T,
                usable=np.array(usable).T,
                drawn=drawn,
                option=option,
            )
    if any(np.isnan(interval.limits).any() for interval in by_kind.get("bca", ())):
        notes.append(
            warn("A BCa interval is undefined: a jackknife value is infinite, or no replicate lies on one side.")
        )
    return notes


def too_few_notes(
    what: str, *, needed: ArrayLike, usable: ArrayLike, drawn: int, option: str = "replicates"
) -> list[str]:
    """Warn if an interval ends at the most extreme replicate. Of those drawn, each row can use some and needs some."""
    needed, usable = np.broadcast_arrays(needed, usable)
    short = (usable > 0) & (usable < needed)
    if not short.any():
        return []
    least = math.ceil((needed[short] * drawn / usable[short]).max())
    note = (
        f"With {plural(drawn, 'replicate')}, {what} ends at the most extreme of them, so it is unreliable and may be "
        f"too short. Set `{option}=` to at least {least}, and better to several times that."
    )
    return [warn(note)]
