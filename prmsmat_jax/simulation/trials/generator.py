"""Draw one trial of a design on the device.

Between two of a subject's events the chances of death and of an event depend on nothing random, so the waiting
time to each is drawn directly. That is the per-interval model exactly, at one turn for each event.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays.gathers import take
from ...core.arrays.loops import in_any_row, stragglers
from ...core.arrays.random import Key, draw, exponential, uniform, unit_gamma
from ...core.arrays.scans import running_sum
from ...data.padding import traced
from ..designs.parameters import Parameters
from .waiting_times import FEW_STEPS, Stepped

# Streams of the seed's key, and of one trial's. Waiting times take all from _WAITING_STREAMS on.
_TRIAL_STREAM = 2
_FRAILTY_STREAM, _CENSORING_STREAM, BOOTSTRAP_STREAM, _WAITING_STREAMS = range(4)
_ACCRUAL_STREAM = 2**40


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
    def of(cls, design: Parameters, with_frailty: bool) -> Rates:
        """`with_frailty` keeps that code even where the variance is 0, to share it with designs that have one."""
        return cls(
            n=traced(np.int32(design.n)),
            n_control=traced(np.int32(design.n - design.n_treated)),
            intervals=traced(float(design.intervals)),
            event=Stepped.of(design.event_probabilities, FEW_STEPS),
            death=Stepped.of(design.death_probabilities_by_interval, 1),
            death_per_event=traced(design.width * design.death_per_event),
            frailty_variance=traced(design.frailty_variance) if with_frailty or design.frailty_variance else None,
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


class _State(NamedTuple):
    events: Array  # everybody who is still active has had this many events
    people: _People
    event_interval: Array


def trial_key(key: Key, number: Array) -> Key:
    return draw(draw(key, _TRIAL_STREAM), number)


def _enrolled(rates: Rates, key: Key, subjects: int) -> _People:
    subject = jnp.arange(subjects, dtype=jnp.int32)
    event_scale = death_scale = None
    if rates.frailty_variance is not None:
        frailty = unit_gamma(draw(key, _FRAILTY_STREAM), rates.frailty_variance, subjects)
        event_scale = 1 / jnp.maximum(frailty, 1e-150)
        death_scale = jnp.where(rates.shared_frailty, event_scale, 1)
    # The last interval of follow-up is that of censoring, or of the close of the trial for one who entered late.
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
    next_event = rates.event.waiting_time()

    def turn(state: _State) -> _State:
        """Find what happens next to each subject who is still active."""
        count, people = state.events, state.people
        treated = people.subject >= rates.n_control
        death_key, event_key = (draw(key, _WAITING_STREAMS + 2 * count + i) for i in (0, 1))
        to_death = exponential(draw(death_key, people.subject))
        to_event = exponential(draw(event_key, people.subject))
        if people.event_scale is not None and people.death_scale is not None:
            to_death, to_event = to_death * people.death_scale, to_event * people.event_scale
        next_death = rates.death.waiting_time(rates.death_per_event * count)
        death = next_death(treated, people.start, to_death)
        event = next_event(treated, people.start, to_event)

        dies = people.active & (death <= jnp.minimum(event, people.followed))
        recurs = people.active & ~dies & (event <= people.followed)
        start = jnp.where(dies, death, jnp.where(recurs, event + 1, people.start))
        # The time is written for everybody, and `total` says how many of a subject's entries are events.
        table = state.event_interval
        table = table.at[count, people.subject].set(event.astype(table.dtype), mode="drop", unique_indices=True)
        people = people._replace(start=start, total=people.total + recurs, died=people.died | dies, active=recurs)
        return _State(events=count + 1, people=people, event_interval=table)

    def follow(state: _State, until_active: int) -> _State:
        def goes_on(state: _State) -> Array:
            return in_any_row(state.people.active.sum(dtype=jnp.int32)) > until_active

        return lax.while_loop(goes_on, turn, state)

    def follow_apart(state: _State, few: int) -> _State:
        """Gather the few who are still active, follow them to the end, and put them back."""
        people = state.people
        place = jnp.where(people.active, running_sum(people.active.astype(jnp.int32)) - 1, few)
        nobody = subjects + jnp.arange(few, dtype=jnp.int32)  # for the places that are left over
        chosen = nobody.at[place].set(people.subject, mode="drop")
        gathered = jax.tree.map(lambda x: take(x, jnp.minimum(chosen, subjects - 1)), people)
        gathered = gathered._replace(subject=chosen, active=chosen < subjects)
        state = follow(state._replace(people=gathered), until_active=0)
        people = jax.tree.map(lambda x, part: x.at[chosen].set(part, mode="drop"), people, state.people)
        return state._replace(people=people)

    # The few who have many events go on in a second loop. That is not worth compiling if turns are few and cheap.
    few_turns = most_events <= 16 and rates.event.end is not None and rates.death.end is not None
    few = 0 if few_turns else stragglers(subjects)
    # The table of events takes 16 bits a cell where it can, since it is the largest array that a GPU writes here.
    table = jnp.zeros((most_events, subjects), jnp.int16 if intervals < 2**15 else jnp.int32)
    state = _State(events=jnp.int32(0), people=_enrolled(rates, key, subjects), event_interval=table)
    state = follow(state, until_active=few)
    if few:
        state = follow_apart(state, few)

    people, subject = state.people, jnp.arange(subjects, dtype=jnp.int32)
    return Trial(
        present=subject < rates.n,
        arm=(subject >= rates.n_control).astype(jnp.int32),
        exit=jnp.where(people.died, people.start, people.followed).astype(jnp.int32),
        died=people.died,
        total=people.total,
        event_interval=state.event_interval.astype(jnp.int32),
    )
