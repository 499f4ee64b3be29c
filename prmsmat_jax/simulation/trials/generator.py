"""Draw one trial of a design on the device.

Between two of a subject's events the chances of death and of an event depend on nothing random, so the waiting
time to each is drawn directly. That is the per-interval model exactly, at one turn for each event.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays.gathers import take
from ...core.arrays.loops import in_any_row, stragglers
from ...core.arrays.random import Key, draw, exponential, uniform, unit_gamma
from ...core.arrays.scans import running_sum
from ...data.padding import pad, traced
from ..designs.parameters import Parameters

_CERTAIN = 2.0**600  # the hazard of a probability of 1; a power of two, so that it divides out exactly
_FEW_STEPS = 6
# Streams of the seed's key, and of one trial's. Waiting times take all from _WAITING_STREAMS on.
_TRIAL_STREAM = 2
_FRAILTY_STREAM, _CENSORING_STREAM, BOOTSTRAP_STREAM, _WAITING_STREAMS = range(4)
_ACCRUAL_STREAM = 2**40


class Stepped(NamedTuple):
    """A chance in each interval: a few steps with their ends or, without ends, a row for every interval."""

    chance: Array  # (steps, 2 arms)
    end: Array | None

    @classmethod
    def of(cls, chances: np.ndarray, least: int) -> Stepped:
        ends = np.flatnonzero(np.append(np.diff(chances.T, axis=0).any(1), True)) + 1
        if len(ends) > _FEW_STEPS:
            return cls(traced(chances.T), None)
        size = 1 if len(ends) == least == 1 else _FEW_STEPS
        return cls(pad(chances.T[ends - 1], size), pad(ends.astype(float), size, ends[-1]))

    def passage(self, extra: Array | float = 0.0) -> Callable[[Array, Array, Array], Array]:
        """From (treated, start, budget) to the first interval by which the summed hazard passes the budget.

        That is the number of intervals if there is none. `extra` is added to every chance.
        """
        chance = self.chance + extra
        hazard = jnp.where(chance < 1, -jnp.log1p(-chance), _CERTAIN)
        return _searching(hazard) if self.end is None else _spending(hazard, self.end)


def _spending(hazard: Array, ends: Array) -> Callable[[Array, Array, Array], Array]:
    def passage(treated: Array, start: Array, left: Array) -> Array:
        first, reached, rate = start, jnp.full_like(start, ends[-1]), jnp.ones_like(start)
        for step in range(len(ends)):
            own = jnp.where(treated, hazard[step, 1], hazard[step, 0])
            spent = jnp.maximum(ends[step] - start, 0) * own
            hit = (left > 0) & (spent >= left)
            reached, rate = jnp.where(hit, start * own + left, reached), jnp.where(hit, own, rate)
            start, left = jnp.maximum(start, ends[step]), left - spent
        return jnp.maximum(jnp.floor(reached / rate), first)

    return passage


def _searching(hazard: Array) -> Callable[[Array, Array, Array], Array]:
    intervals, certain = len(hazard), hazard >= _CERTAIN
    size = 1 << intervals.bit_length()
    summed = running_sum(jnp.where(certain, 0, hazard))
    before = jnp.pad(
        jnp.pad(summed, ((1, 0), (0, 0))), ((0, size - intervals), (0, 0)), constant_values=jnp.inf
    ).ravel()
    sure = jnp.pad(
        jnp.where(certain, jnp.arange(intervals)[:, None], intervals), ((0, 1), (0, 0)), constant_values=intervals
    )
    next_sure = lax.cummin(sure.astype(jnp.int32), reverse=True).ravel()

    def passage(treated: Array, start: Array, budget: Array) -> Array:
        slot = 2 * start.astype(jnp.int32) + treated
        target, passed = take(before, slot) + budget, jnp.zeros_like(slot)
        for level in reversed(range(intervals.bit_length())):  # a binary search, with no loop left in the program
            passed = jnp.where(
                take(before, 2 * (passed + (1 << level)) + treated) < target, passed + (1 << level), passed
            )
        return jnp.maximum(jnp.minimum(passed, take(next_sure, slot)), start)

    return passage


class Rates(NamedTuple):
    """A design as traced arrays. Times are in intervals."""

    n: Array
    n_control: Array
    intervals: Array
    event: Stepped
    death: Stepped  # before any event
    death_per_event: Array
    frailty_variance: Array | None  # None leaves the drawing of frailties out of the code
    shared_frailty: Array
    censoring: Array
    accrual: Array

    @classmethod
    def of(cls, design: Parameters, frail: bool) -> Rates:
        """`frail` keeps the frailty's code even where its variance is 0, to share it with designs that have one."""
        return cls(
            n=traced(np.int32(design.n)),
            n_control=traced(np.int32(design.n - design.n_treated)),
            intervals=traced(float(design.intervals)),
            event=Stepped.of(design.event_probabilities, _FEW_STEPS),
            death=Stepped.of(design.death_probabilities_by_interval, 1),
            death_per_event=traced(design.width * design.death_per_event),
            frailty_variance=traced(design.frailty_variance) if frail or design.frailty_variance else None,
            shared_frailty=traced(design.shared_frailty),
            censoring=traced(design.width * design.censoring_rate),
            accrual=traced(design.accrual / design.width),
        )


class Trial(NamedTuple):
    present: Array  # false for padding
    arm: Array
    exit: Array
    died: Array
    total: Array
    event_interval: Array  # (most events, subjects): the interval of each subject's first, second, ... event


class _People(NamedTuple):
    subject: Array
    event_scale: Array | None  # of the waiting times: 1 over the frailty, if there is one
    death_scale: Array | None
    followed: Array  # the last interval, for one who lives
    start: Array  # of the present wait, or the interval of death
    total: Array
    died: Array
    active: Array


def trial_key(key: Key, number: Array) -> Key:
    return draw(draw(key, _TRIAL_STREAM), number)


def _enrolled(rates: Rates, key: Key, subjects: int) -> _People:
    subject = jnp.arange(subjects, dtype=jnp.int32)
    event_scale = death_scale = None
    if rates.frailty_variance is not None:
        frailty = unit_gamma(draw(key, _FRAILTY_STREAM), rates.frailty_variance, subjects)
        event_scale = 1 / jnp.maximum(frailty, 1e-150)
        death_scale = jnp.where(rates.shared_frailty, event_scale, 1)
    censored = exponential(draw(draw(key, _CENSORING_STREAM), subject)) / rates.censoring
    closed = rates.intervals - rates.accrual * uniform(draw(draw(key, _ACCRUAL_STREAM), subject))
    followed = jnp.minimum(jnp.floor(jnp.minimum(censored, closed)), rates.intervals - 1)
    return _People(
        subject=subject,
        event_scale=event_scale,
        death_scale=death_scale,
        followed=followed,
        start=jnp.zeros(subjects),
        total=jnp.zeros_like(subject),
        died=jnp.zeros(subjects, bool),
        active=subject < rates.n,
    )


def draw_trial(rates: Rates, key: Key, subjects: int, most_events: int, intervals: int) -> Trial:
    """Always in float64, so that the draws do not depend on the precision of the analysis."""
    next_event = rates.event.passage()

    def turn(state: tuple[Array, _People, Array]) -> tuple[Array, _People, Array]:
        """Everybody still active has had `count` events; find what happens to each next."""
        count, people, events = state
        treated = people.subject >= rates.n_control
        to_death, to_event = (
            exponential(draw(draw(key, _WAITING_STREAMS + 2 * count + i), people.subject)) for i in (0, 1)
        )
        if people.event_scale is not None and people.death_scale is not None:
            to_death, to_event = to_death * people.death_scale, to_event * people.event_scale
        death = rates.death.passage(rates.death_per_event * count)(treated, people.start, to_death)
        event = next_event(treated, people.start, to_event)
        dies = people.active & (death <= jnp.minimum(event, people.followed))
        recurs = people.active & ~dies & (event <= people.followed)
        start = jnp.where(dies, death, jnp.where(recurs, event + 1, people.start))
        people = people._replace(start=start, total=people.total + recurs, died=people.died | dies, active=recurs)
        return (
            count + 1,
            people,
            events.at[count, people.subject].set(event.astype(events.dtype), mode="drop", unique_indices=True),
        )

    def follow(state: tuple[Array, _People, Array], until: int) -> tuple[Array, _People, Array]:
        return lax.while_loop(lambda state: in_any_row(state[1].active.sum(dtype=jnp.int32)) > until, turn, state)

    # The few who have many events would keep a CPU turning over everybody, so they go on alone. That takes a second
    # loop, which is not worth compiling where the turns are few and cheap.
    few_turns = most_events <= 16 and rates.event.end is not None and rates.death.end is not None
    few = 0 if few_turns else stragglers(subjects)
    interval_type = jnp.int16 if intervals < 2**15 else jnp.int32  # this is the largest array that a GPU writes here
    start = jnp.int32(0), _enrolled(rates, key, subjects), jnp.zeros((most_events, subjects), interval_type)
    count, people, events = follow(start, few)
    if few:
        place = jnp.where(people.active, running_sum(people.active.astype(jnp.int32)) - 1, few)
        chosen = (subjects + jnp.arange(few, dtype=jnp.int32)).at[place].set(people.subject, mode="drop")
        rest = jax.tree.map(lambda x: take(x, jnp.minimum(chosen, subjects - 1)), people)
        _, rest, events = follow((count, rest._replace(subject=chosen, active=chosen < subjects), events), 0)
        people = jax.tree.map(lambda x, part: x.at[chosen].set(part, mode="drop"), people, rest)
    subject = jnp.arange(subjects, dtype=jnp.int32)
    exit = jnp.where(people.died, people.start, people.followed).astype(jnp.int32)
    return Trial(
        present=subject < rates.n,
        arm=(subject >= rates.n_control).astype(jnp.int32),
        exit=exit,
        died=people.died,
        total=people.total,
        event_interval=events.astype(jnp.int32),
    )
