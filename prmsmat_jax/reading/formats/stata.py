"""Stata, by pandas. The file passes through memory a block of rows at a time, and the wanted columns stay."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..limits import check_rows
from ..table import Request, Table
from .shared import datetimes, numbered

SUFFIXES = (".dta",)
_BLOCK_BYTES = 2**26
_EPOCH = "1960-01-01"
_MONTHS = {"m": 1, "q": 3, "h": 6, "y": 12}
# The months that began just after a leap second, which the format %tC counts.
_LEAPS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01 "
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)


def _since_epoch(months: np.ndarray) -> np.ndarray:
    """Seconds to the start of each month."""
    return (months.astype("datetime64[s]") - np.datetime64(_EPOCH)) / np.timedelta64(1, "s")


def _seconds(values: np.ndarray, kind: str) -> np.ndarray:
    """From the numbers behind the format %t<kind>."""
    if kind in "dc":
        return values * 86400 if kind == "d" else values / 1000
    if kind == "C":
        leaps = _since_epoch(np.array(_LEAPS.split(), "datetime64[M]"))
        return values / 1000 - np.searchsorted(leaps + np.arange(len(leaps)), values / 1000)
    if kind == "w":  # 52 to a year
        return _seconds(1960 + values // 52, "y") + values % 52 * 7 * 86400
    months = (values - 1960 * (kind == "y")) * _MONTHS[kind]
    return _since_epoch(np.datetime64(_EPOCH, "M") + months.astype("timedelta64[M]"))


def read(path: Path, request: Request) -> Table:
    with pd.read_stata(path, iterator=True, convert_categoricals=False, convert_dates=False) as reader:
        header = list(reader.variable_labels())
        # pandas has no public form of the row count, or of each column's format and set of labels.
        rows = reader._nobs
        formats, attached = (dict(zip(header, facts, strict=True)) for facts in (reader._fmtlist, reader._lbllist))
        check_rows(rows, path.name)
        wanted, step = [header[i] for i in request.positions(header)], _BLOCK_BYTES * rows // path.stat().st_size + 1
        blocks = [reader.read(step, columns=wanted or header[:1]) for _ in range(0, rows, step)]
        sets = reader.value_labels()
    frame = pd.concat(blocks, ignore_index=True)[wanted] if blocks else pd.DataFrame(columns=wanted)
    for name in wanted:
        if match := re.match(r"%-?(?:t([dcCwmqhy])|d)", formats[name]):
            frame[name] = datetimes(_seconds(frame[name].to_numpy(float), match[1] or "d"), _EPOCH, name, path)
    labels = {name: sets[attached[name]] for name in wanted if attached[name] in sets}
    return Table(numbered(frame, path), path.name, header, value_labels=labels).without_empty_rows()
