"""A loaded table, with enough of its origin to name a row and to find a column however it was typed."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import DataError, listing

MAX_BYTES = 2 * 1024**3
MAX_ROWS = 50_000_000
HEADER_SEARCH = 100  # rows that may stand above the header

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_PLAIN = {**_INVISIBLE, **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}}  # full-width forms become ASCII


def tidy(text: Any) -> str:
    """Text without stray or invisible space, in one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_PLAIN).split())


def name_key(name: Any) -> str:
    return tidy(name).casefold()


@dataclass(frozen=True)
class Request:
    """What the reader is after, and the user's answers to what a file cannot say about itself."""

    columns: tuple[Any, ...] = ()
    identifiers: tuple[Any, ...] = ()  # among the columns: text with many values
    labels: tuple[Any, ...] = ()  # among the columns: text with few values
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None

    def matches(self, cells: Iterable[Any]) -> int:
        """How many of the wanted columns a row of cells names."""
        return len({name_key(name) for name in self.columns} & {name_key(cell) for cell in cells})

    def header_row(self, rows: Sequence[Sequence[Any]]) -> int:
        """The first row that names the most wanted columns; failing any, the first of the fullest rows."""
        merit = [(self.matches(row), sum(bool(tidy(cell)) for cell in row)) for row in rows]
        best = max(matches for matches, _ in merit)
        return [matches for matches, _ in merit].index(best) if best else merit.index(max(merit))


@dataclass(frozen=True, eq=False)
class Table:
    """`frame`'s index holds what a message calls each row: its line in a file, or its label in a DataFrame."""

    frame: pd.DataFrame
    name: str
    row_word: str = "row"
    decimal: str | None = None  # the decimal mark of numbers stored as text, where it is known
    point_is_decimal: bool = True  # 1.234 on its own may be taken at face value
    value_labels: dict[Any, dict[Any, str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    identifiers: dict[Any, np.ndarray] = field(default_factory=dict)  # for a column that holds positions in this text

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: Any) -> list[int]:
        names = list(self.frame.columns)
        exact = [i for i, found in enumerate(names) if found == name]
        return exact or [i for i, found in enumerate(names) if name_key(found) == name_key(name)]

    def column(self, name: Any, option: str) -> pd.Series:
        """The column of that name, whatever its letter case and spacing. `option` is the argument that named it."""
        found = self.find(name)
        if not found:
            columns = listing((column for column in self.frame.columns if tidy(column)), 40)
            raise DataError(
                f"{self.name} has no column {name!r}. Its columns are {columns}. Name one with `{option}=`."
            )
        if len(found) > 1:
            raise DataError(f"{self.name} has {len(found)} columns called {name!r}. Rename all but one.")
        return self.frame.iloc[:, found[0]]

    def where(self, rows: np.ndarray) -> str:
        """Name the first flagged row, and count the others."""
        flagged = np.flatnonzero(rows)
        others = f" (and {len(flagged) - 1:,} more)" if len(flagged) > 1 else ""
        return f"{self.row_word} {self.frame.index[flagged[0]]} of {self.name}{others}"

    def select(self, rows: np.ndarray) -> Table:
        return self if rows.all() else replace(self, frame=self.frame[rows])

    def without_empty_rows(self) -> Table:
        empty = np.arange(len(self))
        # Numeric columns first: they rule out nearly every row at no cost.
        for position in np.argsort([dtype.kind not in "biuf" for dtype in self.frame.dtypes], kind="stable"):
            cells = self.frame.iloc[:, position]
            cells = cells if len(empty) == len(self) else cells.iloc[empty]
            blank = cells.isna().to_numpy()
            if cells.dtype.kind not in "biufM":
                blank = blank | (cells.astype(str).str.strip(" \t\xa0\x1a") == "").to_numpy()
            empty = empty[blank]
            if not len(empty):
                return self
        keep = np.ones(len(self), bool)
        keep[empty] = False
        return self.select(keep)


def check_rows(count: int, name: str) -> None:
    if count > MAX_ROWS:
        raise DataError(f"{name} has {count:,} rows; the limit is {MAX_ROWS:,}. Keep only the rows to be analysed.")


def check_bytes(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{name} holds more than {MAX_BYTES / 1024**3:g} GiB, which is the limit. "
            "Export only the columns to be analysed, or save it as Parquet."
        )
