"""The time until an event or a death, when its chance differs from interval to interval."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays.gathers import take
from ...core.arrays.scans import running_sum
from ...data.padding import pad, traced

_CERTAIN = 2.0**600  # the hazard of a probability of 1; a power of two, so that it divides out exactly
FEW_STEPS = 6

# From (treated, start, budget) to the first interval, from `start` on, by which the summed hazard passes the budget.
# That is the number of intervals if there is none. With a unit exponential budget it draws the time of what comes next.
WaitingTime: TypeAlias = Callable[[Array, Array, Array], Array]


class Stepped(NamedTuple):
    """A chance in each interval: a few steps with their ends or, without ends, a row for every interval."""

    chance: Array  # (steps, 2 arms)
    end: Array | None

    @classmethod
    def of(cls, chances: np.ndarray, least: int) -> Stepped:
        """From (2 arms, intervals), with room for at least that many steps."""
        by_interval = chances.T
        ends_a_step = np.append(np.diff(by_interval, axis=0).any(1), True)
        ends = np.flatnonzero(ends_a_step) + 1
        if len(ends) > FEW_STEPS:
            return cls(chance=traced(by_interval), end=None)
        size = 1 if len(ends) == least == 1 else FEW_STEPS
        return cls(chance=pad(by_interval[ends - 1], size), end=pad(ends.astype(float), size, ends[-1]))

    def waiting_time(self, extra: Array | float = 0.0) -> WaitingTime:
        """`extra` is added to every chance."""
        chance = self.chance + extra
        hazard = jnp.where(chance < 1, -jnp.log1p(-chance), _CERTAIN)
        return _by_binary_search(hazard) if self.end is None else _step_by_step(hazard, self.end)


def _step_by_step(hazard: Array, ends: Array) -> WaitingTime:
    def waiting_time(treated: Array, start: Array, budget: Array) -> Array:
        earliest = start
        # The time is numerator / rate. They are kept apart, so that there is one division and not one in each step.
        numerator, rate = jnp.full_like(start, ends[-1]), jnp.ones_like(start)
        for step in range(len(ends)):
            own = jnp.where(treated, hazard[step, 1], hazard[step, 0])
            spent = jnp.maximum(ends[step] - start, 0) * own
            runs_out = (budget > 0) & (spent >= budget)
            numerator = jnp.where(runs_out, start * own + budget, numerator)
            rate = jnp.where(runs_out, own, rate)
            start = jnp.maximum(start, ends[step])
            budget = budget - spent
        return jnp.maximum(jnp.floor(numerator / rate), earliest)

    return waiting_time


def _by_binary_search(hazard: Array) -> WaitingTime:
    intervals = len(hazard)
    levels = intervals.bit_length()
    # Two tables, each with an entry at twice the interval plus the arm. One is the hazard summed before the interval,
    # with infinity past the end. A certainty would swamp that sum, so the other is the next interval that has one.
    certain = hazard >= _CERTAIN
    summed = jnp.pad(running_sum(jnp.where(certain, 0, hazard)), ((1, 0), (0, 0)))
    before = jnp.pad(summed, ((0, (1 << levels) - intervals), (0, 0)), constant_values=jnp.inf).ravel()
    certain_at = jnp.where(certain, jnp.arange(intervals)[:, None], intervals)
    certain_at = jnp.pad(certain_at, ((0, 1), (0, 0)), constant_values=intervals)
    next_certain = lax.cummin(certain_at.astype(jnp.int32), reverse=True).ravel()

    def waiting_time(treated: Array, start: Array, budget: Array) -> Array:
        slot = 2 * start.astype(jnp.int32) + treated
        target = take(before, slot) + budget
        passed = jnp.zeros_like(slot)
        for level in reversed(range(levels)):  # unrolled, so no loop is left in the program
            further = passed + (1 << level)
            passed = jnp.where(take(before, 2 * further + treated) < target, further, passed)
        return jnp.maximum(jnp.minimum(passed, take(next_certain, slot)), start)

    return waiting_time
