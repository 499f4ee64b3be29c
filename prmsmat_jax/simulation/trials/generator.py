"""Draw one trial of a design or a scenario on the device.

Between two of a subject's events the hazards of death and of an event depend on nothing random, so the waiting time to
each is drawn directly, at one turn for each event. For a design that is the per-interval model exactly. A scenario's
times are exact too, and are then recorded by their intervals.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.arrays.gathers import take
from ...core.arrays.loops import in_any_row, positions_of, repeated_while, stragglers
from ...core.arrays.random import Key, draw, exponential, uniform, unit_gamma
from ...data.recoding import as_deaths, leaves_early, listed_twice
from .rates import Rates

# Streams of the seed's key, and of one trial's. Waiting times take all from _WAITING_STREAMS on.
_TRIAL_STREAM = 2
_FRAILTY_STREAM, _CENSORING_STREAM, BOOTSTRAP_STREAM, _WAITING_STREAMS = range(4)
_ACCRUAL_STREAM = 2**40
_DROPOUT_STREAM = 2**41


class RecordedTrial(NamedTuple):
    """Each subject's course, in intervals."""

    present: Array  # false for padding
    arm: Array
    exit: Array
    died: Array
    total: Array
    event_interval: Array  # (most events, subjects): the interval of each subject's first, second, ... event
    entry: Array  # from the opening of the trial, as recorded
    event_counted: Array | None = None  # as that table: false for an event of another endpoint
    covariates: Array | None = None  # (covariates, subjects): those of the death model

    def with_leaving_as_death(self, intervals: int) -> RecordedTrial:
        leaves = self.present & leaves_early(self.exit, self.died, intervals)
        exit, died = as_deaths(self.exit, self.died, leaves)
        return self._replace(exit=exit, died=died)

    def in_both_arms(self) -> RecordedTrial:
        arm, twice = listed_twice(self.arm, self, axis=-1)
        return twice._replace(arm=arm)


class _People(NamedTuple):
    subject: Array
    event_scale: Array | None  # of the waiting times: 1 over the frailty, if there is one
    death_scale: Array | None
    death: Array | None  # its time, if that is drawn once
    followed: Array  # the last time at risk, for one who lives
    start: Array  # of the present wait, or the time of death
    total: Array
    died: Array
    active: Array


class _State(NamedTuple):
    events: Array  # everybody who is still active has had this many events
    people: _People
    event_interval: Array


def trial_key(key: Key, number: Array) -> Key:
    return draw(draw(key, _TRIAL_STREAM), number)


def _budget(key: Key, stream: Array | int, number: Array, scale: Array | None) -> Array:
    """The summed hazard that each subject lasts through."""
    unit = exponential(draw(draw(key, _WAITING_STREAMS + stream), number))
    return unit if scale is None else unit * scale


def _entry(rates: Rates, key: Key, number: Array) -> Array:
    return rates.entry.time(uniform(draw(draw(key, _ACCRUAL_STREAM), number)))


def _enrolled(rates: Rates, key: Key, subjects: int, first: Array | int) -> _People:
    subject = jnp.arange(subjects, dtype=jnp.int32)
    number = first + subject
    treated = number >= rates.n_control
    event_scale = death_scale = None
    if rates.frailty_variance is not None:
        frailty = unit_gamma(draw(key, _FRAILTY_STREAM), rates.frailty_variance, subjects, first)
        event_scale = 1 / jnp.maximum(frailty, 1e-150)
        death_scale = jnp.where(rates.shared_frailty, event_scale, 1)
    # Follow-up ends with censoring, or with the close of the trial for one who entered late.
    censoring = jnp.where(treated, rates.censoring[1], rates.censoring[0])
    censored = exponential(draw(draw(key, _CENSORING_STREAM), number)) / censoring
    closed = rates.close - _entry(rates, key, number)
    followed = jnp.clip(jnp.minimum(censored, closed), 0, rates.intervals * (1 - 1e-15))
    death = None
    if rates.death is not None and rates.death_per_event is None:
        death = rates.death.waiting_time()(treated, jnp.zeros(subjects), _budget(key, 0, number, death_scale))
    return _People(
        subject=subject,
        event_scale=event_scale,
        death_scale=death_scale if death is None else None,
        death=death,
        followed=followed if rates.is_continuous else jnp.floor(followed),
        start=jnp.zeros(subjects),
        total=jnp.zeros_like(subject),
        died=jnp.zeros(subjects, bool),
        active=number < rates.n,
    )


def draw_trial(
    rates: Rates, key: Key, subjects: int, most_events: int, intervals: int, first: Array | int = 0
) -> RecordedTrial:
    """Always in float64, so that the draws do not depend on the precision of the analysis.

    With `first` it draws just the subjects from that number on, as they are in the whole trial.
    """
    next_event = rates.event.waiting_time()

    def turn(state: _State) -> _State:
        """Find what happens next to each subject who is still active."""
        count, people = state.events, state.people
        number = first + people.subject
        treated = number >= rates.n_control
        event = next_event(treated, people.start, _budget(key, 2 * count + 1, number, people.event_scale))
        death = jnp.inf if people.death is None else people.death
        if rates.death is not None and rates.death_per_event is not None:
            next_death = rates.death.waiting_time(rates.death_per_event * count)
            death = next_death(treated, people.start, _budget(key, 2 * count, number, people.death_scale))

        if rates.dropout_per_event is not None:
            hazard = count * jnp.where(treated, rates.dropout_per_event[1], rates.dropout_per_event[0])
            dropout = people.start + exponential(draw(draw(draw(key, _DROPOUT_STREAM), count), number)) / hazard
            # One who has an event first stays, and draws again at the higher hazard.
            leaves = people.active & (dropout < jnp.minimum(event, people.followed))
            people = people._replace(followed=jnp.where(leaves, dropout, people.followed))

        dies = people.active & (death <= jnp.minimum(event, people.followed))
        recurs = people.active & ~dies & (event <= people.followed)
        at_risk_again = event if rates.is_continuous else event + 1
        start = jnp.where(dies, death, jnp.where(recurs, at_risk_again, people.start))
        # The time is written for everybody, and `total` says how many of a subject's entries are events.
        table = state.event_interval
        columns = slice(None) if len(people.subject) == subjects else people.subject  # a whole row is one copy
        table = table.at[count, columns].set(event.astype(table.dtype), mode="drop", unique_indices=True)
        people = people._replace(start=start, total=people.total + recurs, died=people.died | dies, active=recurs)
        return _State(events=count + 1, people=people, event_interval=table)

    def follow(state: _State, until_active: int) -> _State:
        def goes_on(state: _State) -> Array:
            return in_any_row(state.people.active.sum(dtype=jnp.int32)) > until_active

        return repeated_while(goes_on, turn, state, most=most_events)

    def follow_apart(state: _State, few: int) -> _State:
        """Gather the few who are still active, follow them to the end, and put them back."""
        people = state.people
        chosen = positions_of(people.active, few)
        gathered = jax.tree.map(lambda x: take(x, jnp.minimum(chosen, subjects - 1)), people)
        gathered = gathered._replace(subject=chosen, active=chosen < subjects)
        state = follow(state._replace(people=gathered), until_active=0)
        people = jax.tree.map(lambda x, part: x.at[chosen].set(part, mode="drop"), people, state.people)
        return state._replace(people=people)

    # The few who have many events go on in a second loop. That is not worth compiling if turns are few and cheap.
    few_turns = most_events <= 16 and all(x is None or x.end is not None for x in (rates.event, rates.death))
    few = 0 if few_turns else stragglers(subjects)
    # The table of events takes 16 bits a cell where it can, since it is the largest array that a GPU writes here.
    table = jnp.zeros((most_events, subjects), jnp.int16 if intervals < 2**15 else jnp.int32)
    state = _State(events=jnp.int32(0), people=_enrolled(rates, key, subjects, first), event_interval=table)
    state = follow(state, until_active=few)
    if few:
        state = follow_apart(state, few)

    people, number = state.people, first + jnp.arange(subjects, dtype=jnp.int32)
    return RecordedTrial(
        present=number < rates.n,
        arm=(number >= rates.n_control).astype(jnp.int32),
        exit=jnp.where(people.died, people.start, people.followed).astype(jnp.int32),
        died=people.died,
        total=people.total,
        event_interval=state.event_interval.astype(jnp.int32),
        # What happens is dated at the end of its interval, so up to an interval late. Entry is dated an interval early,
        # and so nothing is dated after the close.
        entry=jnp.maximum(_entry(rates, key, number) - 1, 0),
    )
