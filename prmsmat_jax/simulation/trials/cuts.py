"""A drawn trial as it stands at a look. On the device, times are in intervals from the trial's opening."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...base.types import TIME_TOLERANCE
from ...core.arrays.gathers import sum_by, take
from ...core.arrays.scans import running_sum
from ...core.identity import AT_LOOK, Statistic
from ...core.layouts.spells import Spells
from ...core.models.optimum import Start
from ...core.pipeline import Problem
from ...data.padding import pad, traced
from ..designs.scenario import DesignOrScenario
from .generator import RecordedTrial
from .layout import Capacity, listed

_BITS, _ROUNDS = 8, 3
_ROOM = 8  # plans of up to this many cuts share their code
_LIMIT = -40.0  # stands for minus infinity: its exponential is lost to rounding beside 1


def nth_smallest(values: Array, counted: Array, n: Array, largest: Array) -> Array:
    """Of the counted values, which lie from 0 to `largest`. It is `largest` if there are fewer than n.

    It counts the values in 256 bins, finds the bin of the n-th, and does so again within that bin. After three rounds
    it takes the largest value in the bin, so values that are within 2**-24 of the range may count as tied.
    """
    bins, ticks = 1 << _BITS, 1 << _BITS * _ROUNDS
    tick = jnp.clip(values * (ticks / largest), 0, ticks - 1).astype(jnp.int32)
    in_the_bin, rank = counted, n
    for shift in range(_BITS * (_ROUNDS - 1), -1, -_BITS):
        own_bin = (tick >> shift) & (bins - 1)
        in_each = sum_by(jnp.ones_like(tick), jnp.where(in_the_bin, own_bin, -1), bins)
        is_earlier = running_sum(in_each) < rank
        in_the_bin &= own_bin == is_earlier.sum(dtype=jnp.int32)
        rank -= (in_each * is_earlier).sum(dtype=jnp.int32)
    return jnp.where(in_the_bin.any(), jnp.where(in_the_bin, values, 0).max(), largest)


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
    def of(cls, cuts: Sequence[Cut], design: DesignOrScenario) -> Schedule:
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

    trial: RecordedTrial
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

    trial: RecordedTrial
    event_subject: Array  # -1 for padding
    event_interval: Array
    event_date: Array

    @classmethod
    def of(cls, trial: RecordedTrial, capacity: Capacity) -> Diary:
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


def started_for_cox(problem: Problem) -> Problem:
    """The quick Cox fit at a look begins at 0, or at its limit in an arm where nobody died after an event.

    Its one regressor is the number of earlier events. In such an arm the likelihood rises for ever as the coefficient
    falls, or is flat if nobody with an event was at risk at a death.
    Both are common at an early look, and the safe fit is slow to find them.

    A study without looks leaves these cases to the safe fit, which stops up to 1e-4 short of the limit in a tiny trial.
    Its stored replicates must stay as they are.
    """
    layout = problem.layout
    if not isinstance(layout, Spells):
        return problem
    after_an_event = (layout.x[:, 0] > 0) & (layout.arm == jnp.arange(2)[:, None])  # (arms, spells)
    somebody_died = (after_an_event & layout.fatal).any(1, keepdims=True)
    somebody_at_risk = (after_an_event & (layout.stop > layout.first)).any(1, keepdims=True)
    coefficients = jnp.where(somebody_at_risk & ~somebody_died, _LIMIT, 0)
    start = Start(coefficients=coefficients.astype(layout.x.dtype), identified=somebody_died)
    return problem._replace(starts={"cox": start})
