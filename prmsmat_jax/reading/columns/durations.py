"""Columns of elapsed time that carry a unit of their own."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.text import tidy
from ...base.time import DAY
from ..table import Table
from .dates import first_value
from .numbers import MISSING, finite_numbers

SECONDS_PER = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 1.0 * DAY,
    "weeks": 7.0 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
# As pandas, R and PostgreSQL write them: 3 days, 3 days 12:00:00, 12:00:00.
_WRITTEN = re.compile(r"(?:(-?[\d.]+) days?,? ?)?(?:\+?(\d+):(\d\d):(\d\d(?:\.\d+)?))?")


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
