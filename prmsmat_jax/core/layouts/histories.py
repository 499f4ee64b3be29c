"""Each subject's own course, from a list of events or from a panel. Times are numbers of intervals.

Only the events of the endpoint that is tested are seen here. None of it depends on the subjects' weights.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from ..arrays.gathers import sum_by, take
from ..arrays.scans import running_sum
from .dense import Dense
from .records import Records

NEVER = 2**30  # the interval of an event that does not happen


class Standing(NamedTuple):
    """A subject's events by some interval, set against a given number of them."""

    fewer: Array
    more: Array
    last_event: Array  # its interval, or -1 for none. It is right only where there are neither fewer nor more.


class Counted(NamedTuple):
    """A list of what a rate model counts. An entry may be of nothing."""

    subject: Array
    interval: Array
    number: Array


class Listed(NamedTuple):
    """From a list of the events in order of subject and time."""

    arm: Array
    exit: Array
    died: Array
    event_subject: Array  # -1 for one that is not counted
    event_interval: Array
    # For each subject in turn, -1, the intervals of the events that count, and NEVER.
    entries: Array
    start: Array  # where each subject's -1 is
    total: Array

    @classmethod
    def of(cls, records: Records) -> Listed:
        subjects, counted = len(records.arm), records.event_counted.astype(jnp.int32)
        total = sum_by(counted, records.event_subject, subjects)
        start = running_sum(total + 2) - (total + 2)
        size = len(counted) + 2 * subjects
        # Before an event come the earlier events, two entries for each earlier subject, and its own subject's -1.
        place = jnp.where(records.event_counted, running_sum(counted) + 2 * records.event_subject, size)
        entries = jnp.full(size, NEVER, jnp.int32).at[start].set(-1)
        return cls(
            arm=records.arm,
            exit=records.exit,
            died=records.died,
            event_subject=jnp.where(records.event_counted, records.event_subject, -1),
            event_interval=records.event_interval,
            entries=entries.at[place].set(records.event_interval, mode="drop"),
            start=start,
            total=total,
        )

    @property
    def first_event(self) -> Array:
        return take(self.entries, self.start + 1)

    def events_before(self, interval: Array) -> Array:
        return sum_by((self.event_interval < interval).astype(jnp.int32), self.event_subject, len(self.arm))

    def counted(self) -> Counted:
        subject = self.event_subject
        return Counted(subject=jnp.abs(subject), interval=self.event_interval, number=subject >= 0)

    def bookmarks(self) -> tuple[Array, ...]:
        """Where `standing` finds each subject."""
        return self.start, self.total

    def standing(self, bookmarks: tuple[Array, ...], interval: Array, events: Array) -> Standing:
        """A subject has that many events if the event of that number has come, and the next has not."""
        start, total = bookmarks
        place = start + jnp.minimum(events, total)
        that_one, the_next = take(self.entries, place), take(self.entries, place + 1)
        fewer = (total < events) | (that_one > interval)
        return Standing(fewer=fewer, more=the_next <= interval, last_event=that_one)


class Tabled(NamedTuple):
    """From a panel. The tables are (intervals + 1, subjects), and row k has what came before interval k."""

    arm: Array
    exit: Array
    died: Array
    events: Array
    last_event: Array

    @classmethod
    def of(cls, panel: Dense) -> Tabled:
        events = jnp.pad(jnp.asarray(panel.events, jnp.int32).T, ((1, 0), (0, 0)))
        interval = jnp.arange(-1, len(panel.times), dtype=jnp.int32)[:, None]
        return cls(
            arm=panel.arm,
            exit=jnp.maximum(panel.at_risk.sum(1, dtype=jnp.int32) - 1, 0),
            died=panel.death.any(1),
            events=running_sum(events),
            last_event=lax.cummax(jnp.where(events > 0, interval, -1), axis=0),
        )

    @property
    def first_event(self) -> Array:
        intervals_without = (self.events[1:] == 0).sum(0, dtype=jnp.int32)
        return jnp.where(self.events[-1] > 0, intervals_without, NEVER)

    def events_before(self, interval: Array) -> Array:
        return self.events[interval]

    def counted(self) -> Counted:
        in_cells = jnp.diff(self.events, axis=0)
        interval, subject = jnp.indices(in_cells.shape, jnp.int32)
        return Counted(subject=subject.ravel(), interval=interval.ravel(), number=in_cells.ravel())

    def bookmarks(self) -> tuple[Array, ...]:
        """Where `standing` finds each subject."""
        return (jnp.arange(len(self.arm), dtype=jnp.int32),)

    def standing(self, bookmarks: tuple[Array, ...], interval: Array, events: Array) -> Standing:
        cell = interval + 1, *bookmarks
        own = self.events[cell]
        return Standing(fewer=own < events, more=own > events, last_event=self.last_event[cell])


Histories: TypeAlias = Listed | Tabled


def histories_of(subjects: Dense | Records) -> Histories:
    return Tabled.of(subjects) if isinstance(subjects, Dense) else Listed.of(subjects)
