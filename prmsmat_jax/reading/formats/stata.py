"""Stata, by pandas. The file passes through memory a block of rows at a time, and the wanted columns stay."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from ...base.errors import DataError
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


class _Reader(StataReader):
    """pandas takes no encoding. Before Stata 14 a file does not name its own, and some later ones keep such text."""

    code_page: str | None = None
    assumed_latin1 = False

    def _set_encoding(self) -> None:
        super()._set_encoding()
        if self.code_page is not None and not self.is_unicode:
            self._encoding = self.code_page

    @property
    def is_unicode(self) -> bool:
        return self._format_version >= 118

    def _decode(self, s: bytes) -> str:
        text = s.partition(b"\0")[0]
        if self.is_unicode:
            with contextlib.suppress(UnicodeDecodeError):
                return text.decode()
        self.assumed_latin1 |= self.code_page is None and not text.isascii()
        return text.decode(self.code_page or "latin-1", "backslashreplace")


def _is_ascii(frame: pd.DataFrame, labels: Mapping[str, Mapping[int, str]]) -> bool:
    texts = [text for name in frame if frame[name].dtype.kind not in "biufM" for text in frame[name].unique()]
    texts += [text for of_column in labels.values() for text in of_column.values()]
    return all(str(text).isascii() for text in texts)


def read(path: Path, request: Request) -> Table:
    try:
        codecs.lookup(request.encoding or "latin-1")
    except LookupError:
        raise DataError(f"`encoding=` must name a code page, such as 'cp1251', not {request.encoding!r}.") from None
    with _Reader(path, convert_categoricals=False, convert_dates=False) as reader:
        reader.code_page = request.encoding
        header = list(reader.variable_labels())
        # pandas has no public form of the row count, or of each column's format and set of labels.
        rows = reader._nobs
        formats, attached = (dict(zip(header, facts, strict=True)) for facts in (reader._fmtlist, reader._lbllist))
        check_rows(rows, path.name)
        wanted = [header[i] for i in request.positions(header)]
        step = _BLOCK_BYTES * rows // path.stat().st_size + 1
        blocks = [reader.read(step, columns=wanted or header[:1]) for _ in range(0, rows, step)]
        sets = reader.value_labels()
    frame = pd.concat(blocks, ignore_index=True)[wanted] if blocks else pd.DataFrame(columns=wanted)
    for name in wanted:
        if match := re.match(r"%-?(?:t([dcCwmqhy])|d)", formats[name]):
            frame[name] = datetimes(_seconds(frame[name].to_numpy(float), match[1] or "d"), _EPOCH, name, path)
    labels = {name: sets[attached[name]] for name in wanted if attached[name] in sets}
    table = Table(numbered(frame, path), path.name, header, value_labels=labels)
    if reader.assumed_latin1 and not _is_ascii(frame, labels):
        note = (
            f"{path.name} does not name its code page, and was read as Latin-1. Numbers do not depend on that; if a "
            "label looks wrong, name the code page with `encoding=`."
        )
        table = replace(table, notes=(note,))
    return table.without_empty_rows()
