"""A bootstrap's intervals for beta, and the notes on them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import warn
from ..inference.draws import (
    bca_interval,
    by_column,
    count_defined,
    needed_for_bca,
    needed_for_percentiles,
    studentized,
    studentized_interval,
    tail_quantiles,
)
from ..inference.replicate_notes import too_few_notes

_NAMES = {"percentile": "the percentile interval", "studentized": "the studentised interval", "bca": "the BCa interval"}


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
        if kind in _NAMES:
            needed, usable = [one.needed for one in intervals], [one.usable for one in intervals]
            notes += too_few_notes(
                _NAMES[kind], needed=np.array(needed).T, usable=np.array(usable).T, drawn=drawn, option=option
            )
    if any(np.isnan(interval.limits).any() for interval in by_kind.get("bca", ())):
        notes.append(
            warn("A BCa interval is undefined: a jackknife value is infinite, or no replicate lies on one side.")
        )
    return notes
