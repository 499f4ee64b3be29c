"""Calendar dates, clock times, and elapsed times that carry a unit of their own.

The order of day and month is proved by the data or given; it is never assumed.
"""

from __future__ import annotations

import datetime
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.text import tidy
from ...base.types import DATE_ORDERS, DAY
from ..table import Table
from .numbers import MISSING, finite_numbers, parse_numbers

_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS: tuple[str, ...] = ("january", "february", "march", "april", "may", "june")
# As pandas, R and PostgreSQL write them: 3 days, 3 days 12:00:00, 12:00:00.
_WRITTEN = re.compile(r"(?:(-?[\d.]+) days?,? ?)?(?:\+?(\d+):(\d\d):(\d\d(?:\.\d+)?))?")

_MONTHS += ("july", "august", "september", "october", "november", "december")
_CLOCK = re.compile(
    r"[t :](\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|gmt|[a-z]{2,3}t)?(?:([+-])(\d\d)(?::?(\d\d))?)?$"
)
_DATE = re.compile(r"(\d+|[a-z]+)[-/., ]*(\d{1,2}|[a-z]+)[-/., ]+(\d+)\.?|(\d{1,2})([a-z]+)(\d+)|(\d{4})(\d\d)(\d\d)")
_NUMBER = re.compile(r"\d{1,7}|\d{9,}|\d*[.,]\d*")


class Moments(NamedTuple):
    """A column in seconds, NaN where it is blank."""

    clock: np.ndarray  # what the local calendar and clock show, since 1970
    offset: np.ndarray  # of that clock from UTC; NaN where it is not known


def _month_number(month: str) -> int:
    """From its digits, or from the start of its name. Anything else raises ValueError."""
    if month.isdigit():
        return int(month)
    fits = [name.startswith(month) for name in _MONTHS]
    return fits.index(True) + 1


def _moment(value: object, order: str) -> tuple[float, float] | None:
    """The clock and offset of one cell, or None if it is no date in that order."""
    if isinstance(value, datetime.date):
        stamp = pd.Timestamp(value)
        offset = np.nan if stamp.tz is None else stamp.utcoffset().total_seconds()
        return stamp.tz_localize(None).timestamp(), offset
    text = tidy(value).casefold().removesuffix(".0")
    if text in MISSING:
        return np.nan, np.nan
    seconds, offset = 0.0, np.nan
    if clock := _CLOCK.search(text):
        hour, minute, second, half, zone, sign, zone_hour, zone_minute = clock.groups()
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
        if sign or zone in ("z", "utc", "gmt"):
            from_utc = 3600 * int(zone_hour or 0) + 60 * int(zone_minute or 0)
            offset = -from_utc if sign == "-" else from_utc
        text = text[: clock.start()]
    match = _DATE.fullmatch(text)
    if not match or _NUMBER.fullmatch(text):
        return None
    parts = [part for part in match.groups() if part]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    try:
        number = _month_number(month)
        if len(year) not in (2, 4) or (month.isalpha() and len(month) < 3):
            return None
        full = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100  # two digits are 1969 to 2068
        return (datetime.datetime(full, number, int(day)) - _EPOCH).days * DAY + seconds, offset
    except ValueError:
        return None


def same_days(values: Iterable[object], codes: Sequence[object]) -> np.ndarray:
    """For each value, whether it is a date among the codes, however either is written."""

    def days(value: object) -> set[float]:
        moments = filter(None, (_moment(value, order) for order in DATE_ORDERS))
        return {clock // DAY for clock, _ in moments if not math.isnan(clock)}

    wanted = set().union(*map(days, codes))
    return np.array([bool(wanted and wanted & days(value)) for value in values], bool)


def first_value(cells: pd.Series) -> object:
    """The first cell that is not blank, or None."""
    return next((value for value in cells.dropna() if tidy(value).casefold() not in MISSING), None)


def looks_like_dates(cells: pd.Series) -> bool:
    first = None if cells.dtype.kind in "biuf" else first_value(cells)
    if first is None or str(first).isdigit():
        return False
    return any(_moment(first, order) for order in DATE_ORDERS)


def day_numbers(table: Table, cells: pd.Series) -> np.ndarray | None:
    """The column's values if they are plain counts. Larger numbers are dates such as 20200304, or seconds."""
    if looks_like_dates(cells):
        return None
    if cells.dtype.kind == "M":
        return np.full(len(cells), np.nan)
    values, foreign = parse_numbers(table, cells)
    return None if foreign.any() or (np.abs(values) > 1e6).any() else values


def packed_dates(values: np.ndarray) -> bool:
    """Whether these numbers are all dates that lost their separators, such as 210301, 202103 or 20210301."""
    first = next(itertools.filterfalse(math.isnan, values), 0.0)
    if first % 1 or first < 10_000:
        return False
    numbers = pd.unique(values[~np.isnan(values)])
    # Five digits are also what Excel and SAS count days in, so it takes many, all with the year first, to tell.
    forms = ["%y%m%d"] if len(numbers) >= 20 else []
    if numbers.max() >= 100_000:
        forms = ["%Y%m%d"] if numbers.min() > 10**7 else ["%y%m%d", "%d%m%y", "%m%d%y", "%Y%m"]
    texts = [f"{number:06.12g}" for number in numbers[:1000]]
    return any(pd.to_datetime(texts, format=form, errors="coerce").notna().all() for form in forms)


def with_separators(values: np.ndarray) -> np.ndarray:
    """210301 as "21-03-01"."""
    positions, distinct = pd.factorize(values)
    texts = ["-".join(re.findall("..", f"{number:06.0f}")) for number in distinct]
    return np.array([*texts, None], object)[positions]


def zone_of(cells: pd.Series) -> datetime.tzinfo | None:
    return cells.dt.tz if cells.dtype.kind == "M" and pd.api.types.is_datetime64_any_dtype(cells.dtype) else None


def _seconds(stamps: pd.Series) -> np.ndarray:
    return (stamps.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def in_zone(moments: Moments, zone: datetime.tzinfo | str) -> Moments:
    """Those that have an offset, as that zone's clocks show them."""
    instants = moments.clock - moments.offset
    stamps = pd.Series(np.round(1e6 * instants).astype("timedelta64[us]") + np.datetime64(0, "us"))
    clock = _seconds(stamps.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None))
    return Moments(np.where(np.isnan(instants), moments.clock, clock), np.round(clock - instants))


def _typed(cells: pd.Series) -> Moments:
    if zone_of(cells) is None:
        return Moments(_seconds(cells), np.full(len(cells), np.nan))
    clock = _seconds(cells.dt.tz_localize(None))
    return Moments(clock, np.round(clock - _seconds(cells.dt.tz_convert(None))))


def _in_each_row(reading: Sequence[tuple[float, float] | None], codes: np.ndarray) -> Moments:
    """From the reading of a column's distinct values. A blank cell has the code -1, and so takes the added NaN."""
    pairs = np.array([*reading, (np.nan, np.nan)], float)[codes]
    return Moments(clock=pairs[:, 0], offset=pairs[:, 1])


def read_dates(columns: Sequence[tuple[Table, pd.Series]], order: str | None) -> list[Moments]:
    """The columns that are text settle the order of day and month together."""
    typed = [pd.api.types.is_datetime64_any_dtype(cells.dtype) for _, cells in columns]
    factorized = [pd.factorize(cells[:0] if done else cells) for (_, cells), done in zip(columns, typed, strict=True)]
    readings = {
        candidate: [[_moment(value, candidate) for value in distinct] for _, distinct in factorized]
        for candidate in ([order] if order else DATE_ORDERS)
    }
    failures = {candidate: sum(column.count(None) for column in read) for candidate, read in readings.items()}
    fewest = min(failures.values())
    best, *as_good = (reading for candidate, reading in readings.items() if failures[candidate] == fewest)
    rivals = as_good if fewest == 0 else []  # other orders in which every cell is a date too
    result = []
    for i, ((table, cells), (codes, distinct)) in enumerate(zip(columns, factorized, strict=True)):
        if typed[i]:
            result.append(_typed(cells))
            continue
        if None in best[i] and day_numbers(table, cells) is not None:
            raise DataError(
                f"Column {cells.name!r} of {table.name} holds day numbers, such as {distinct[0]}, while another holds "
                "dates, and Excel, SAS and R count from different days. Format it as dates and export it again."
            )
        if None in best[i]:
            first = best[i].index(None)
            raise DataError(
                f"{str(distinct[first])[:60]!r} in column {cells.name!r} on {table.where(codes == first)} is not a "
                "whole date in the order of the others. Write it as YYYY-MM-DD, check `date_order=`, or list it in "
                "`missing=` if it stands for none. With `origin=`, every time column must hold dates."
            )
        moments = _in_each_row(best[i], codes)
        for rival in rivals:
            differs = np.abs(_in_each_row(rival[i], codes).clock - moments.clock) > 0
            if differs.any():
                raise DataError(
                    f"The date {str(cells.iloc[differs.argmax()])!r} in column {cells.name!r} on "
                    f"{table.where(differs)} is ambiguous, and no other date settles the order of day and month. "
                    "Set `date_order=` to 'dmy', 'mdy' or 'ymd'."
                )
        result.append(moments)
    return result


def _days(value: object) -> float | None:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(value) / pd.Timedelta(days=1)
    if (text := tidy(value).casefold()) in MISSING:
        return np.nan
    if not (match := _WRITTEN.fullmatch(text)):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return days + (3600 * hours + 60 * minutes + seconds) / DAY


def read_durations(table: Table, cells: pd.Series) -> tuple[np.ndarray, str] | None:
    """The values and their unit, or None for a column that holds no durations."""
    if cells.name in table.units:
        return finite_numbers(table, cells), table.units[cells.name]
    if cells.dtype.kind == "m":
        return cells.to_numpy("timedelta64[us]", na_value=np.timedelta64("NaT", "us")) / np.timedelta64(1, "D"), "days"
    if cells.dtype.kind in "biufM" or (first := first_value(cells)) is None or _days(first) is None:
        return None
    codes, distinct = pd.factorize(cells)
    days = [_days(value) for value in distinct]
    if None in days:
        wrong = days.index(None)
        raise DataError(
            f"Column {cells.name!r} holds durations, but has {str(distinct[wrong])[:60]!r} on "
            f"{table.where(codes == wrong)}. Write it like the others, as in '3 days'."
        )
    return np.array([*days, np.nan], float)[codes], "days"
