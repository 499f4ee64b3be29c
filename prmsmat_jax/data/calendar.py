"""When each subject entered, where a date falls among those times, and follow-up that is cut short there."""

from __future__ import annotations

import datetime
import numbers
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..base.errors import DataError, check_number
from ..base.types import DAY, TIME_TOLERANCE
from .covariates import Covariates
from .grid import exact_grid, intervals_by

Date: TypeAlias = str | float | datetime.date | np.datetime64


class Calendar(NamedTuple):
    """Its moments are seconds since 1970 on the local clock if it `has_dates`, and otherwise the user's own numbers."""

    entry: np.ndarray
    per_unit: float = 1.0  # how far it moves in one unit of follow-up
    has_dates: bool = False
    has_clock_times: bool = False
    in_whole_intervals: bool = False  # follow-up is recorded on a grid, and can end only on that
    tolerance: float = TIME_TOLERANCE
    cut_at: float | None = None

    def moment(self, date: Date) -> float:
        if not self.has_dates:
            return self._number(date)
        stamp, names_a_day = _stamp(date)
        seconds = (stamp - pd.Timestamp(0)).total_seconds()
        if not self.has_clock_times:
            return seconds // DAY * DAY
        return seconds + (DAY - 0.5) * names_a_day  # all of that day, and not the next midnight

    def _number(self, date: Date) -> float:
        try:
            return check_number("`as_of=`", float(date) if isinstance(date, str) else date)
        except ValueError:
            first, last = self.in_words(self.entry.min()), self.in_words(self.entry.max())
            raise DataError(
                f"This cohort's times of entry are plain numbers, from {first} to {last}. Give `as_of=` a number on "
                f"that scale, not {date!r}."
            ) from None

    def in_words(self, moment: float) -> str:
        if not self.has_dates:
            return f"{moment:.10g}"
        return str(np.datetime64(int(moment // 1), "s")).replace("T", " ")[: None if self.has_clock_times else 10]

    def time_since_entry(self, moment: float) -> np.ndarray:
        return (moment - self.entry) / self.per_unit


def _stamp(date: Date) -> tuple[pd.Timestamp, bool]:
    """And whether it names a whole day, as a date does, or a timestamp at midnight."""
    try:
        given = datetime.datetime.fromisoformat(date.strip()) if isinstance(date, str) else date
        stamp = pd.NaT if isinstance(given, numbers.Number) else pd.Timestamp(given)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT:
        raise DataError(
            f"This cohort was read with dates. Give `as_of=` a date as year-month-day, such as '2024-06-30', not "
            f"{date!r}."
        )
    if stamp.tz is not None:
        raise DataError(f"`as_of=` is read on the cohort's own calendar. Give {date!s} without its time zone.")
    has_clock_time = isinstance(date, str) and ":" in date
    return stamp, stamp == stamp.normalize() and not has_clock_time


class FollowUp(NamedTuple):
    """The fields of a cohort that a cut changes."""

    times: np.ndarray
    exit: np.ndarray
    died: np.ndarray
    event_subject: np.ndarray
    event_interval: np.ndarray
    event_kind: np.ndarray
    covariates: Covariates | None

    def until(self, followed: np.ndarray, calendar: Calendar) -> FollowUp:
        """With each subject followed for no longer than that."""
        tolerance = calendar.tolerance - TIME_TOLERANCE  # beyond the usual one
        reach = intervals_by(self.times, followed * (1 + tolerance))
        is_cut = self.exit >= reach
        seen = self.event_interval < reach[self.event_subject]
        cut = self._replace(
            exit=np.minimum(self.exit, reach - 1),
            died=self.died & ~is_cut,
            **{name: getattr(self, name)[seen] for name in ("event_subject", "event_interval", "event_kind")},
        )
        if (covariates := self.covariates) is not None:
            # A value holds from the end of the interval before its first, and is known if that end has come.
            known = covariates.first <= reach[covariates.subject] - calendar.in_whole_intervals
            rows = {name: getattr(covariates, name)[known] for name in ("values", "subject", "first")}
            cut = cut._replace(covariates=replace(covariates, **rows))
        if calendar.in_whole_intervals:
            return cut
        return cut._ending_at(np.where(is_cut, followed, self.times[self.exit]), calendar.tolerance)

    def _ending_at(self, ends: np.ndarray, tolerance: float) -> FollowUp:
        """On the exact grid of those ends and its other times."""
        first = np.zeros(0, int) if self.covariates is None else self.covariates.first
        changes = first > 0
        parts = [ends, self.times[self.event_interval], self.times[first[changes] - 1]]
        times, position = exact_grid(np.concatenate(parts), tolerance)
        exit, event_interval, before_change = np.split(position, np.cumsum([len(part) for part in parts[:2]]))
        moved = np.zeros(len(first), np.int32)
        moved[changes] = before_change + 1
        covariates = self.covariates and replace(self.covariates, first=moved)
        return self._replace(times=times, exit=exit, event_interval=event_interval, covariates=covariates)
