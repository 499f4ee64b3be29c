"""The proportional rates model for two arms, with Breslow's ties. Each column of the batch has its own fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..arrays.division import divide, reciprocal
from ..arrays.logarithms import log_of_ratio

_MOST_STEPS = 100
Sums = Callable[..., Sequence[Array]]  # of each curve that it is given, up to the horizon


class _Search(NamedTuple):
    """Newton's method for beta, kept between limits that close in on it."""

    steps: Array
    beta: Array
    low: Array
    high: Array
    slope: Array
    moving: Array


def fit_rate_ratio(events: Sequence[Array], at_risk: Sequence[Array], sums: Sums) -> Array:
    """beta, from each arm's events and risk set by interval. It is infinite if one arm has all that can be compared.

    With D = R0 + R1 exp(beta), the score equation says that exp(beta) = sum(c1 R0 / D) / sum(c0 R1 / D). The log of the
    right side changes little with beta, so the equation is solved in that form, from the Mantel-Haenszel estimate.
    """

    def terms(beta: Array, events: Sequence[Array], at_risk: Sequence[Array]) -> tuple[Array, Array, Array]:
        """Those of the two sums, and the treated arm's expected share of the events."""
        treated_risk = at_risk[1] * jnp.exp(beta)
        per_risk = reciprocal(at_risk[0] + treated_risk)
        return events[1] * at_risk[0] * per_risk, events[0] * at_risk[1] * per_risk, treated_risk * per_risk

    fixed = lax.stop_gradient((tuple(events), tuple(at_risk)))
    tolerance = float(jnp.finfo(at_risk[0].dtype).eps) ** 0.6

    def step(search: _Search) -> _Search:
        above, below, share = terms(search.beta, *fixed)
        top, bottom, top_change, bottom_change = sums(above, below, above * share, below * share)
        gap = log_of_ratio(top, bottom) - search.beta
        slope = 1 + divide(top_change, top) - divide(bottom_change, bottom)  # by which the gap falls as beta rises
        low, high = jnp.where(gap > 0, search.beta, search.low), jnp.where(gap < 0, search.beta, search.high)
        newton = search.beta + jnp.clip(gap / slope, -3, 3)
        moving = jnp.isfinite(gap) & (jnp.abs(gap) > tolerance)
        moved = jnp.where((low < newton) & (newton < high), newton, (low + high) / 2)
        beta = jnp.where(moving, moved, search.beta)
        return _Search(steps=search.steps + 1, beta=beta, low=low, high=high, slope=slope, moving=moving)

    zero = jnp.zeros_like(at_risk[0][0])
    first = _Search(steps=jnp.int32(0), beta=zero, low=zero - 100, high=zero + 100, slope=zero + 1, moving=zero == 0)
    found = lax.while_loop(lambda search: (search.steps < _MOST_STEPS) & search.moving.any(), step, first)

    # One more step, with the slope held fixed. Its derivative in the weights is the implicit one.
    above, below, _ = terms(found.beta, events, at_risk)
    gap = log_of_ratio(*sums(above, below)) - found.beta
    return jnp.where(found.moving, jnp.nan, found.beta + gap / found.slope)
