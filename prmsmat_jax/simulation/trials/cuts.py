"""A drawn trial as it stands at a look. On the device, times are in intervals from the trial's opening."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...base.time import TIME_TOLERANCE
from ...core.arrays.gathers import sum_by, take
from ...core.arrays.selection import nth_smallest
from ...core.identity import AT_LOOK, Statistic
from ...core.pipeline import Problem
from ...data.padding import pad, traced
from ..designs.truth import TrialModel
from .capacity import Capacity
from .generator import Trial
from .layout import listed

_ROOM = 8  # plans of up to this many cuts share their code


class Cut(NamedTuple):
    """At a calendar time or, if it `counts` something, when there are that many."""

    at: float
    counts: str | None = None  # "events", "deaths" or "events or deaths"


class Schedule(NamedTuple):
    """The cuts as traced arrays, with padding after the first `length`."""

    length: Array
    time: Array | None
    target: Array | None  # the number of events
    of_events: Array
    of_deaths: Array
    end: Array  # of the trial
    width: Array  # of an interval

    @classmethod
    def of(cls, cuts: Sequence[Cut], design: TrialModel) -> Schedule:
        room, at = math.ceil(len(cuts) / _ROOM) * _ROOM, np.array([cut.at for cut in cuts], float)
        by_time = cuts[0].counts is None
        return cls(
            length=traced(np.int32(len(cuts))),
            time=pad(at / design.width, room) if by_time else None,
            target=None if by_time else pad(at.astype(int), room),
            of_events=pad(["events" in (cut.counts or "") for cut in cuts], room),
            of_deaths=pad(["deaths" in (cut.counts or "") for cut in cuts], room),
            end=traced(design.end / design.width),
            width=traced(design.width),
        )


class Standing(NamedTuple):
    """A trial at one cut."""

    trial: Trial
    time: Array
    is_whole: Array  # nothing is cut off

    def horizons(self, problem: Problem, times: Array) -> Problem:
        """Before the end, no horizon is past the follow-up of either arm, as in the analysis of a cohort."""
        trial = self.trial
        last = jnp.minimum(*(jnp.where(trial.arm == arm, trial.exit, 0).max() for arm in (0, 1)))
        shortened = ~self.is_whole & (problem.tau > times[last])
        return problem._replace(
            tau=jnp.where(shortened, times[last], problem.tau), reach=jnp.where(shortened, last + 1, problem.reach)
        )

    def record(self, schedule: Schedule, tau: Array) -> dict[Statistic, Array]:
        """What a study keeps of it, for each horizon."""
        totals = {"subjects": self.trial.present, "events": self.trial.total, "deaths": self.trial.died}
        values = {name: of_each.sum(dtype=jnp.int32) for name, of_each in totals.items()}
        values |= {"time": self.time * schedule.width, "horizon": tau}
        return {AT_LOOK[name]: jnp.broadcast_to(value, tau.shape) for name, value in values.items()}


class Diary(NamedTuple):
    """A whole trial, with a list of its events."""

    trial: Trial
    event_subject: Array  # -1 for padding
    event_interval: Array
    event_date: Array

    @classmethod
    def of(cls, trial: Trial, capacity: Capacity) -> Diary:
        events = listed(jnp.minimum(trial.total, capacity.per_subject), capacity.events)
        interval = take(trial.event_interval.ravel(), events.rank * capacity.subjects + events.subject)
        return cls(
            trial=trial,
            event_subject=jnp.where(events.real, events.subject, -1),
            event_interval=interval,
            event_date=take(trial.entry, events.subject) + (interval + 1),
        )

    def _time_of(self, schedule: Schedule, cut: Array) -> Array:
        if schedule.time is not None:
            return schedule.time[cut]
        assert schedule.target is not None
        dates = jnp.concatenate([self.event_date, self.trial.entry + (self.trial.exit + 1)])
        counted = [(self.event_subject >= 0) & schedule.of_events[cut], self.trial.died & schedule.of_deaths[cut]]
        return nth_smallest(dates, jnp.concatenate(counted), schedule.target[cut], largest=schedule.end)

    def at(self, schedule: Schedule, cut: Array) -> Standing:
        trial, time = self.trial, self._time_of(schedule, cut)
        # How many of each subject's intervals have ended, as `Cohort.as_of` counts them.
        reach = jnp.clip((time - trial.entry) * (1 + TIME_TOLERANCE), 0, 2**30).astype(jnp.int32)
        seen = self.event_interval < take(reach, jnp.maximum(self.event_subject, 0))
        present = trial.present & (reach > 0)
        so_far = trial._replace(
            present=present,
            exit=jnp.where(present, jnp.minimum(trial.exit, reach - 1), 0),
            died=trial.died & (trial.exit < reach),
            total=sum_by(seen.astype(jnp.int32), self.event_subject, len(reach)),
        )
        return Standing(trial=so_far, time=time, is_whole=time * (1 + TIME_TOLERANCE) >= schedule.end)
