"""When each subject entered, and where a date falls among those times."""

from __future__ import annotations

import datetime
import numbers
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..base.errors import DataError, check_number
from ..base.time import DAY, TIME_TOLERANCE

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

    def last_moment(self, follow_up: np.ndarray) -> float:
        """That of the last record, and a little for rounding."""
        return float((self.entry + follow_up * (1 + self.tolerance) * self.per_unit).max())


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
