"""Calendar dates as days. The order of day and month is proved by the data or given; it is never assumed."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core.errors import DataError
from .numbers import MISSING, parse_numbers, refuse_missing
from .table import Table, tidy

DAYS_PER = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
DATE_ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS: tuple[str, ...] = ("january", "february", "march", "april", "may", "june")
_MONTHS += ("july", "august", "september", "october", "november", "december")
_CLOCK = re.compile(r"[T :](\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|([+-])(\d\d):?(\d\d))?$", re.I)
_DATE = re.compile(r"(\d+|[a-z]+)[-/., ]*(\d{1,2}|[a-z]+)[-/., ]+(\d+)\.?|(\d{1,2})([a-z]+)(\d+)|(\d{4})(\d\d)(\d\d)")


def _days(value: object, order: str) -> float | None:
    """Days since 1970 of one cell, NaN if it is empty, or None if it is no date in that order."""
    if isinstance(value, datetime.date):
        return pd.Timestamp(value).timestamp() / 86400
    text = tidy(value).casefold().removesuffix(".0")
    if text in MISSING:
        return np.nan
    hours = 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second, half, sign, zone_hour, zone_minute = clock.groups()
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        hours += int(minute) / 60 + float((second or "0").replace(",", ".")) / 3600
        hours -= float(f"{sign}1") * (int(zone_hour) + int(zone_minute) / 60) if sign else 0
        text = text[: clock.start()]
    match = _DATE.fullmatch(text)
    if not match or (text.isdigit() and len(text) != 8):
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
        number = int(month) if month.isdigit() else [name.startswith(month) for name in _MONTHS].index(True) + 1
        if len(year) not in (2, 4) or (month.isalpha() and len(month) < 3):
            return None
        full = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
        return (datetime.datetime(full, number, int(day)) - _EPOCH).days + hours / 24
    except ValueError:
        return None


def looks_like_dates(cells: pd.Series) -> bool:
    first = cells.dropna().iloc[:1].tolist()
    if not first or cells.dtype.kind in "biuf" or str(first[0]).isdigit():
        return False
    return any(np.isfinite(_days(first[0], order) or np.nan) for order in DATE_ORDERS)


def read_dates(columns: Sequence[tuple[Table, pd.Series]], order: str | None) -> list[np.ndarray]:
    """Each column as days on one scale. The columns settle the order of day and month together."""
    serial = [_day_numbers(table, cells) for table, cells in columns]
    if all(numbers is not None for numbers in serial):  # as SAS, Stata, R and Excel store dates underneath
        return [numbers for numbers in serial if numbers is not None]

    factorized = [pd.factorize(cells) for _, cells in columns]
    readings = {
        candidate: [[_days(value, candidate) for value in distinct] for _, distinct in factorized]
        for candidate in ([order] if order else DATE_ORDERS)
    }
    failures = {candidate: sum(column.count(None) for column in days) for candidate, days in readings.items()}
    best, *rivals = (readings[c] for c in readings if failures[c] == min(failures.values()))
    result = []
    for i, ((table, cells), (codes, distinct)) in enumerate(zip(columns, factorized, strict=True)):
        if None in best[i] and serial[i] is not None:
            raise DataError(
                f"Column {cells.name!r} of {table.name} holds day numbers, such as {distinct[0]}, while another holds "
                "dates, and Excel, SAS and R count from different days. Format it as dates and export it again."
            )
        if None in best[i]:
            first = best[i].index(None)
            raise DataError(
                f"{str(distinct[first])[:60]!r} in column {cells.name!r} on {table.where(codes == first)} is not a "
                "whole date in the order of the others. Write it as YYYY-MM-DD, or check `date_order=`. With "
                "`origin=`, every time column must hold dates."
            )
        days = np.array([*best[i], None], float)[codes]
        refuse_missing(table, cells, np.isnan(days))
        for rival in rivals if not min(failures.values()) else ():
            if (differs := np.array([*rival[i], None], float)[codes] != days).any():
                raise DataError(
                    f"The date {str(cells.iloc[differs.argmax()])!r} in column {cells.name!r} on "
                    f"{table.where(differs)} is ambiguous, and no other date settles the order of day and month. "
                    "Set `date_order=` to 'dmy', 'mdy' or 'ymd'."
                )
        result.append(days)
    return result


def _day_numbers(table: Table, cells: pd.Series) -> np.ndarray | None:
    """The column's values if they are day counts. Larger numbers are dates such as 20200304, or seconds."""
    if cells.dtype.kind == "M" or looks_like_dates(cells):
        return None
    values, foreign = parse_numbers(table, cells)
    if foreign.any() or (np.abs(values) > 1e6).any():
        return None
    refuse_missing(table, cells, np.isnan(values))
    return values
