"""Time columns on one scale: plain numbers, durations, or dates counted from each subject's origin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import DataError, check_choice, does_not_apply, listing
from ..base.types import DAY, SECONDS_PER, TIME_TOLERANCE, Column
from ..data.calendar import Calendar
from .columns.dates import (
    Moments,
    day_numbers,
    in_zone,
    looks_like_dates,
    packed_dates,
    read_dates,
    read_durations,
    with_separators,
    zone_of,
)
from .columns.numbers import finite_numbers, is_single, refuse_missing
from .options import Options
from .rows import Rows

_SINGLE_TOLERANCE = 2.0**-22
_LONGEST_YEARS = 100
_SUMMER_TIME = 3600


class _Column(NamedTuple):
    rows: Rows
    cells: pd.Series


def _refuse_stand_ins(column: _Column, clock: np.ndarray) -> None:
    """Dates such as 9999-12-31 and 1900-01-01, which a database writes where it has none."""
    is_recent = (clock > _seconds_to("1960")).any()
    if (far := (clock >= _seconds_to("2099")) | (is_recent & (clock < _seconds_to("1900-01-02")))).any():
        date = np.datetime64(int(clock[far][0] // DAY), "D")
        raise DataError(
            f"Column {column.cells.name!r} has the date {date} on {column.rows.table.where(far)}, which looks like a "
            "code for a missing date. List it in `missing=`, or correct it."
        )


def _seconds_to(date: str) -> int:
    return int(np.datetime64(date, "s").astype(np.int64))


class Clock:
    """Reads all of a cohort's time columns in one call, which settles `unit`, `tolerance` and `calendar`."""

    def __init__(self, subjects: Rows, options: Options, notes: list[str]) -> None:
        self.subjects, self.options, self.notes = subjects, options, notes
        self.unit, self.tolerance = options.unit, TIME_TOLERANCE
        self.calendar: Calendar | None = None

    def later(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Where the first time is after the second by more than rounding."""
        return first * (1 - self.tolerance) > second

    @property
    def day(self) -> float:
        """One day in the times' unit. Plain numbers that count days need no unit."""
        return DAY / SECONDS_PER.get(self.unit or "", DAY)

    def read(self, wanted: Sequence[tuple[Rows, Column, str]]) -> list[np.ndarray]:
        """The times in each (rows, column, option), NaN where a cell is blank."""
        columns = [_Column(rows, rows.table.column(name, option)) for rows, name, option in wanted]
        if any(is_single(cells) for _, cells in columns):
            self.tolerance = _SINGLE_TOLERANCE
        if self.options.origin is None:
            times = self._elapsed(columns)
        else:
            times = self._since(
                _Column(self.subjects, self.subjects.table.column(self.options.origin, "origin")), columns
            )
        for (rows, cells), values in zip(columns, times, strict=True):
            if self.unit in SECONDS_PER and (long := values > _LONGEST_YEARS * 365.25 * self.day).any():
                found = f"Column {cells.name!r} has times of over {_LONGEST_YEARS} years."
                mend = "If they stand for a missing time, list them in `missing=`. Otherwise check `unit=`."
                self.notes.append(rows.table.note(f"{found} {mend}", long))
        return times

    def refuse_negative(self, rows: Rows, column: Column, values: np.ndarray, mend: str = "") -> None:
        if self.options.origin is None:
            problem, advice = "a negative time", "Times count from the start of follow-up."
        else:
            problem, advice = "a date before the origin", "Correct the date, or check `origin=`."
        rows.refuse(values < 0, f"{problem} in column {column!r}", f"{advice} {mend}".rstrip())

    def _elapsed(self, columns: list[_Column]) -> list[np.ndarray]:
        durations = [read_durations(rows.table, cells) for rows, cells in columns]
        units = {found[1] for found in durations if found}
        if units and self.unit is None:
            self.unit = min(units) if len(units) == 1 else "days"
        times = []
        for (rows, cells), found in zip(columns, durations, strict=True):
            if found:
                target = SECONDS_PER[check_choice("`unit=`", self.unit, SECONDS_PER)]
                times.append(found[0] * (SECONDS_PER[found[1]] / target))
                continue
            if looks_like_dates(cells):
                raise DataError(
                    f"Column {cells.name!r} holds dates. Name the column of each subject's day 0 with `origin=`."
                )
            advice = "Write times as plain numbers, check `decimal=`, or list a code for none in `missing=`."
            times.append(finite_numbers(rows.table, cells, advice))
            if self.unit is None and packed_dates(times[-1]):
                raise DataError(
                    f"Column {cells.name!r} seems to hold dates, such as {np.nanmax(times[-1]):.0f}. Name the column "
                    "of each subject's day 0 with `origin=`. If they are plain times, name their `unit=`."
                )
            if units and self.options.unit is None and (times[-1] > 0).any():
                self.notes.append(
                    f"Column {cells.name!r} holds plain numbers beside durations, and is taken to be in {self.unit}. "
                    "Name its unit with `unit=`."
                )
        return times

    def _since(self, origin: _Column, columns: list[_Column]) -> list[np.ndarray]:
        options, both = self.options, [origin, *columns]
        self.unit = check_choice("`unit=`", self.unit or options.origin_unit or "days", SECONDS_PER)
        if timed := [cells.name for rows, cells in columns if read_durations(rows.table, cells)]:
            raise DataError(f"Column {timed[0]!r} holds durations, which need no origin. Leave out `origin=`.")
        counts = [values for rows, cells in both if (values := day_numbers(rows.table, cells)) is not None]
        if len(counts) == len(both) and options.origin_unit is None and packed_dates(np.concatenate(counts)):
            if options.date_order is None:
                raise DataError(
                    f"Column {origin.cells.name!r} and the times look like dates without separators, such as "
                    f"{np.nanmax(counts[0]):06.0f}. If they are, set `date_order=` to 'ymd', 'dmy' or 'mdy'. If they "
                    "count days, set `origin_unit=` to 'days'."
                )
            both = [
                _Column(rows, pd.Series(with_separators(values), name=cells.name, dtype=object))
                for (rows, cells), values in zip(both, counts, strict=True)
            ]
        elif len(counts) == len(both):  # as SAS, Stata, R and Excel store dates underneath; or ages
            self.tolerance = TIME_TOLERANCE if self.tolerance == TIME_TOLERANCE else 64 * self.tolerance
            idle = [name for name in ("date_order", "time_zone") if getattr(options, name) is not None]
            self.notes += does_not_apply(idle, "the origin and the times are plain numbers")
            self._refuse_years(origin, np.concatenate(counts))
            start = self._origins(origin, counts[0])
            per_unit = SECONDS_PER[self.unit] / SECONDS_PER[options.origin_unit or "days"]
            self.calendar = Calendar(entry=start, per_unit=per_unit, tolerance=self.tolerance)
            spans = [values - start[rows.subject] for values, (rows, _) in zip(counts[1:], columns, strict=True)]
            return [span / per_unit for span in spans]
        if options.origin_unit is not None:
            raise DataError("`origin_unit=` is for times that are plain numbers, and these are dates. Leave it out.")
        dates = read_dates([(rows.table, cells) for rows, cells in both], options.date_order)
        for column, moments in zip(both, dates, strict=True):
            _refuse_stand_ins(column, moments.clock)
        clocks = self._by_day(both, self._on_one_calendar(both, dates))
        start = self._origins(origin, clocks[0])
        has_clock_times = any(np.nan_to_num(clock % DAY).any() for clock in clocks)
        self.calendar = Calendar(
            entry=start, per_unit=SECONDS_PER[self.unit], has_dates=True, has_clock_times=has_clock_times
        )
        spans = [clock - start[rows.subject] for clock, (rows, _) in zip(clocks[1:], columns, strict=True)]
        return [span / SECONDS_PER[self.unit] for span in spans]

    def _origins(self, origin: _Column, values: np.ndarray) -> np.ndarray:
        refuse_missing(origin.rows.table, origin.cells.name, np.isnan(values))
        return self.subjects.per_subject(values, "more than one origin", "Give all of a subject's rows the same.")

    def _refuse_years(self, origin: _Column, values: np.ndarray) -> None:
        values = values[~np.isnan(values)]
        ages = self.options.unit != "days" and values.any() and (values <= 125).all()
        if self.options.origin_unit is None and (ages or ((values > 1900) & (values < 2100)).all()):
            raise DataError(
                f"Column {origin.cells.name!r} and the times are plain numbers from {values.min():g} to "
                f"{values.max():g}, which look like {'ages in' if ages else 'calendar'} years, and not days. Set "
                "`origin_unit=` to 'years', or to 'days' if that is what they count."
            )

    def _on_one_calendar(self, columns: list[_Column], dates: list[Moments]) -> list[np.ndarray]:
        """What local clocks showed, so that summer time moves no midnight. The zone is the first that is named."""
        unnamed = [cells.name in rows.table.zoneless for rows, cells in columns]
        zones = [zone_of(cells) for (_, cells), lacking in zip(columns, unnamed, strict=True) if not lacking]
        named = sorted(filter(None, zones), key=lambda zone: str(zone).upper() in ("UTC", "GMT"))
        if zone := self.options.time_zone or next(iter(named), None):
            dates = [in_zone(moments, zone) for moments in dates]
        else:
            dates = self._by_offsets(columns, dates)
        only_utc = not any(np.nan_to_num(moments.offset).any() for moments in dates)
        if only_utc and self.options.time_zone is None:
            for (_, cells), moments, lacking in zip(columns, dates, unnamed, strict=True):
                # Local midnights written in UTC show one time of day, or two that are an hour apart.
                hours = np.unique(moments.clock[~np.isnan(moments.offset)] % DAY)
                midnights = 0 < len(hours) <= 2 and not (hours % 900).any() and np.ptp(hours) in (0, 3600, DAY - 3600)
                if hours.any() and (lacking or midnights):
                    self.notes.append(
                        f"Column {cells.name!r} does not name a local time zone, so its days are counted in UTC. If "
                        "it holds local times or midnights, name their zone with `time_zone=`, as in 'Europe/Berlin'."
                    )
        return [moments.clock for moments in dates]

    def _by_offsets(self, columns: list[_Column], dates: list[Moments]) -> list[Moments]:
        """Text gives offsets and no zone. A time in another zone than its origin is moved to the origin's."""
        home = self.subjects.latest(dates[0].offset)
        in_utc = [not np.nan_to_num(moments.offset).any() for moments in dates]
        moved = dates[:1]
        for (rows, _), (clock, offset), utc in zip(columns[1:], dates[1:], in_utc[1:], strict=True):
            shift = np.nan_to_num(home[rows.subject] - offset)
            summer = (np.abs(shift) <= _SUMMER_TIME) & ((utc == in_utc[0]) | (clock % DAY == 0))
            moved.append(Moments(np.where(summer, clock, clock + shift), offset))
        return moved

    def _by_day(self, columns: list[_Column], clocks: list[np.ndarray]) -> list[np.ndarray]:
        """If one column has only dates, the clock times of the others cannot be set against it."""
        timed = [bool(np.nan_to_num(clock % DAY).any()) for clock in clocks]
        names = [cells.name for _, cells in columns]
        plain = [
            name for name, clock, has in zip(names, clocks, timed, strict=True) if not has and np.isfinite(clock).any()
        ]
        if not plain or not any(timed):
            return clocks
        self.notes.append(
            f"Times are compared by day, since {listing(plain)} has only dates. The clock times in "
            f"{listing(name for name, has in zip(names, timed, strict=True) if has)} are not used."
        )
        return [clock // DAY * DAY for clock in clocks]
