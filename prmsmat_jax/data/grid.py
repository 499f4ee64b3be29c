"""The time grid: which interval a time falls in."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..base.errors import DataError, as_list, check_number
from ..base.options import check_option
from ..base.types import TIME_TOLERANCE, Numbers, Tau

_MOST_HORIZON_LOST = 0.005


def exact_grid(times: np.ndarray, tolerance: float = TIME_TOLERANCE) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, with those that differ only by rounding as one, and each time's position among them."""
    if times.max() < len(times) and np.array_equal(whole := times.astype(np.intp), times):  # days: no need to sort
        present = np.zeros(whole.max() + 1, bool)
        present[whole] = True
        return np.flatnonzero(present).astype(float), (np.cumsum(present, dtype=np.int32) - 1)[whole]
    order = np.argsort(times)
    ordered = times[order]
    new = np.append(True, np.diff(ordered) > tolerance * ordered[1:])
    position = np.empty(len(times), np.int32)
    position[order] = np.cumsum(new, dtype=np.int32) - 1
    return ordered[new], position


def interval_of(edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The first interval whose right edge is not before each time."""
    return np.searchsorted(edges, times * (1 - TIME_TOLERANCE)).astype(np.int32)


def intervals_by(edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many intervals end by each time."""
    return np.searchsorted(edges, times * (1 + TIME_TOLERANCE), "right").astype(np.int32)


def coarse_edges(intervals: Numbers, end: float) -> np.ndarray:
    """Right edges from a number of equal intervals, or from the edges themselves."""
    edges = np.asarray(check_option("intervals", intervals))
    if edges.ndim == 0:
        return end * np.arange(1, int(edges) + 1) / int(edges) if end > 0 else np.zeros(1)
    if edges[-1] < end * (1 - TIME_TOLERANCE):
        raise DataError(
            f"The edges in `intervals=` stop at {edges[-1]:g}, but follow-up lasts until {end!r}. Add that edge."
        )
    return edges[1:].astype(float) if edges[0] == 0 and len(edges) > 1 else edges.astype(float)


def _is_all(horizon: object) -> bool:
    return isinstance(horizon, str) and horizon == "all"


def names_all(tau: Tau | None) -> bool:
    return any(map(_is_all, as_list(tau)))


def with_all_as(time: float, tau: Tau) -> Numbers:
    """The horizons, with that time in the place of "all"."""
    return [time if _is_all(horizon) else horizon for horizon in as_list(tau)] if names_all(tau) else cast(Numbers, tau)


def horizons_within(tau: Tau | None, first: float, last: float) -> np.ndarray:
    values = [last] if tau is None else [check_number("`tau=`", value) for value in as_list(with_all_as(last, tau))]
    if not values or min(values) < first * (1 - TIME_TOLERANCE) or max(values) > last * (1 + TIME_TOLERANCE):
        raise DataError(f"`tau=` must lie from {first:g} (one interval) to the longest follow-up, {last:g}.")
    return np.array(values)


def horizons_cut_short(edges: np.ndarray, tau: np.ndarray, mend: str) -> list[str]:
    """For equal intervals that the user does not see, a note if they show."""
    reached = edges[intervals_by(edges, tau) - 1]
    worst = int(np.argmin(reached / tau))
    if reached[worst] / tau[worst] > 1 - _MOST_HORIZON_LOST:
        return []
    return [
        f"Times are recorded in steps of {edges[0]:.3g}, so a test at `tau=` {tau[worst]:g} sees the trial up to "
        f"{reached[worst]:.4g}. {mend}"
    ]
