"""A design or a scenario as the traced arrays that the generator takes, and the waiting times that they give.

Times are in intervals. A design's waits are whole ones, and a scenario's are exact.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays.gathers import take
from ...core.arrays.scans import running_sum
from ...data.padding import pad, traced
from ..designs.scenario import DesignOrScenario
from ..designs.steps import Steps

_CERTAIN = 2.0**600  # the hazard of a probability of 1; a power of two, so that it divides out exactly
FEW_STEPS = 6

# From (treated, start, budget) to the time at which the hazard, summed from `start`, passes the budget. That is the
# number of intervals if there is none. With a unit exponential budget it draws the time of what comes next.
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
        if self.end is None:
            return _whole_by_search(hazard)
        exact = _step_by_step(hazard, self.end)
        return lambda treated, start, budget: jnp.maximum(jnp.floor(exact(treated, start, budget)), start)


class Continuous(NamedTuple):
    """A hazard in continuous time: a few steps with their ends or, without ends, its sum up to each interval's edge."""

    hazard: Array  # (steps, 2 arms), or (intervals + 1, 2 arms)
    end: Array | None

    @classmethod
    def of(cls, by_arm: tuple[Steps, Steps], times: np.ndarray) -> Continuous:
        ends, intervals = np.union1d(by_arm[0].ends, by_arm[1].ends), len(times)
        if len(ends) > FEW_STEPS:
            return cls(hazard=traced(np.stack([arm.integral(np.append(0, times)) for arm in by_arm], 1)), end=None)
        hazard = np.stack([arm.in_steps_to(ends) for arm in by_arm], 1) * times[0]
        return cls(hazard=traced(hazard), end=traced(ends / ends[-1] * intervals))

    def waiting_time(self, extra: Array | float = 0.0) -> WaitingTime:
        """`extra` is added to the hazard."""
        if self.end is None:
            return _exact_by_search(self.hazard + extra * jnp.arange(len(self.hazard))[:, None])
        return _step_by_step(self.hazard + extra, self.end)


def _step_by_step(hazard: Array, ends: Array) -> WaitingTime:
    def waiting_time(treated: Array, start: Array, budget: Array) -> Array:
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
        return numerator / rate

    return waiting_time


def _last_below(summed_before: Callable[[Array], Array], target: Array, levels: int) -> Array:
    """By binary search, the last interval before which the summed hazard is below the target."""
    passed = jnp.zeros(target.shape, jnp.int32)
    for level in reversed(range(levels)):  # unrolled, so no loop is left in the program
        further = passed + (1 << level)
        passed = jnp.where(summed_before(further) < target, further, passed)
    return passed


def _exact_by_search(summed: Array) -> WaitingTime:
    """The hazard is constant within each interval."""
    intervals = len(summed) - 1
    levels = intervals.bit_length()
    # An entry at twice the interval plus the arm, with a certainty past the end.
    before = jnp.pad(summed, ((0, (1 << levels) - intervals), (0, 0)), constant_values=_CERTAIN).ravel()

    def waiting_time(treated: Array, start: Array, budget: Array) -> Array:
        def summed_before(interval: Array) -> Array:
            return take(before, 2 * interval + treated)

        first = start.astype(jnp.int32)
        at_start = summed_before(first) + (start - first) * (summed_before(first + 1) - summed_before(first))
        target = at_start + budget
        last = _last_below(summed_before, target, levels)
        within = (target - summed_before(last)) / (summed_before(last + 1) - summed_before(last))
        return jnp.maximum(last + within, start)

    return waiting_time


def _whole_by_search(hazard: Array) -> WaitingTime:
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
        passed = _last_below(lambda interval: take(before, 2 * interval + treated), target, levels)
        return jnp.maximum(jnp.minimum(passed, take(next_certain, slot)), start)

    return waiting_time


def _waits(by_arm: np.ndarray | tuple[Steps, Steps], times: np.ndarray, least_steps: int) -> Stepped | Continuous:
    """From chances in each interval, or from hazards."""
    return Continuous.of(by_arm, times) if isinstance(by_arm, tuple) else Stepped.of(by_arm, least_steps)


class Entry(NamedTuple):
    """The steps of accrual."""

    length: Array
    share: Array  # of the subjects who enter in it
    earlier: Array  # the share who enter before it

    @classmethod
    def of(cls, density: Steps, width: float) -> Entry:
        lengths = np.diff(density.ends, prepend=0)
        shares = density.values * lengths if len(lengths) > 1 else np.ones(1)
        return cls(length=traced(lengths / width), share=traced(shares), earlier=traced(np.cumsum(shares) - shares))

    def time(self, quantile: Array) -> Array:
        """By when that share of the subjects has entered."""
        gone = jnp.clip((quantile[:, None] - self.earlier) / jnp.maximum(self.share, 1e-300), 0, 1)
        return (self.length * gone).sum(1)


class Parts(NamedTuple):
    """Those of the generator that are compiled. Designs that are to share their code have all that any needs."""

    frailty: bool
    deaths: bool
    dropout_by_events: bool

    @classmethod
    def of(cls, designs: Sequence[DesignOrScenario]) -> Parts:
        return cls(
            frailty=any(design.frailty_variance for design in designs),
            deaths=any(design.has_deaths for design in designs),
            dropout_by_events=any(design.has_dropout_by_events for design in designs),
        )


class Rates(NamedTuple):
    n: Array
    n_control: Array
    intervals: Array
    event: Stepped | Continuous
    death: Stepped | Continuous | None  # before any event. None leaves the drawing of deaths out of the code.
    death_per_event: Array | None  # None lets the time of death be drawn once, at entry
    frailty_variance: Array | None  # None leaves out the drawing of frailties
    shared_frailty: Array
    censoring: Array  # for each arm
    dropout_per_event: Array | None  # for each arm. None leaves it out of the code.
    entry: Entry
    close: Array  # of the trial, from its opening

    @classmethod
    def of(cls, design: DesignOrScenario, parts: Parts) -> Rates:
        of_events, of_deaths = design.chances_or_hazards
        # A design draws the wait for death anew after every event, needed or not, and its seeds must keep their trials.
        redrawn = not design.is_continuous or design.death_per_event > 0
        return cls(
            n=traced(np.int32(design.n)),
            n_control=traced(np.int32(design.n - design.n_treated)),
            intervals=traced(float(design.intervals)),
            event=_waits(of_events, design.times, least_steps=FEW_STEPS),
            death=_waits(of_deaths, design.times, least_steps=1) if parts.deaths else None,
            death_per_event=traced(design.width * design.death_per_event) if redrawn else None,
            frailty_variance=traced(design.frailty_variance) if parts.frailty else None,
            shared_frailty=traced(design.shared_frailty),
            censoring=traced(design.width * design.dropout_hazards),
            dropout_per_event=traced(design.width * design.dropout_hazards_per_event)
            if parts.dropout_by_events
            else None,
            entry=Entry.of(design.entry, design.width),
            close=traced((design.duration or np.inf) / design.longest_follow_up * design.intervals),
        )

    @property
    def is_continuous(self) -> bool:
        """If not, times are whole, and an interval holds at most one event of a subject."""
        return isinstance(self.event, Continuous)
