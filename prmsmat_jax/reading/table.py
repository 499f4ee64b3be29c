"""Typed columns, with enough of their origin to name a row and to find a column however it was typed."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..base.errors import DataError, Located, listing, plural
from ..base.text import name_key, tidy
from ..base.types import Column, Label

HEADER_SEARCH = 100  # rows that may stand above the header


@dataclass(frozen=True)
class Request:
    """What the reader is after, and the user's answers to what a file cannot say about itself."""

    columns: tuple[Column, ...] = ()
    identifiers: tuple[Column, ...] = ()  # among the columns: text with many values
    labels: tuple[Column, ...] = ()  # among the columns: text with few values
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    order_matters: bool = False  # that of the rows

    @cached_property
    def _keys(self) -> set[str]:
        return {name_key(name) for name in self.columns}

    def positions(self, header: Iterable[object]) -> list[int]:
        """Where the wanted columns stand."""
        return [i for i, name in enumerate(header) if name_key(name) in self._keys]

    def matches(self, cells: Iterable[object]) -> int:
        """How many of the wanted columns a row of cells names."""
        return len(self._keys & set(map(name_key, set(cells))))

    def header_row(self, rows: Sequence[Sequence[object]]) -> int:
        """The first row that names the most wanted columns; failing any, the first of the fullest rows."""
        merit = list(map(self.matches, rows))
        if not any(merit):
            merit = [sum(1 for cell in row if tidy(cell)) for row in rows]
        return merit.index(max(merit))


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns of a source, with dates as datetimes and declared missing values as NaN.

    `frame`'s index holds what a message calls each row: its line in a file, or its label in a DataFrame.
    """

    frame: pd.DataFrame
    name: str
    header: Sequence[Hashable]  # the names of all the source's columns
    row_word: str = "row"
    decimal: str | None = None  # the decimal mark of numbers stored as text, where it is known
    point_is_decimal: bool = True  # 1.234 on its own may be taken at face value
    value_labels: Mapping[str, Mapping[Label, str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # of the numbers in a column of durations
    zoneless: frozenset[Hashable] = frozenset()  # instants, given in UTC because the file names no zone
    identifiers: Mapping[str, np.ndarray] = field(default_factory=dict)  # for a column of positions in this text
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: Column) -> list[int]:
        names = list(self.frame.columns)
        exact = [i for i, found in enumerate(names) if found == name]
        return exact or [i for i, found in enumerate(names) if name_key(found) == name_key(name)]

    def lacks(self, name: Column) -> str:
        return f"{self.name} has no column {name!r}. Its columns are {listing(filter(tidy, self.header), 40)}."

    def column(self, name: Column, option: str) -> pd.Series:
        """The column of that name, whatever its letter case and spacing. `option` is the argument that named it."""
        found = self.find(name)
        if not found:
            raise DataError(f"{self.lacks(name)} Name one with `{option}=`.")
        if len(found) > 1:
            raise DataError(f"{self.name} has {len(found)} columns called {name!r}. Rename all but one.")
        return self.frame.iloc[:, found[0]]

    @property
    def unused(self) -> list[str]:
        return [str(name) for name in self.header if name not in self.frame.columns]

    def where(self, rows: np.ndarray) -> str:
        """Name the first flagged row, and count the others."""
        flagged = np.flatnonzero(rows)
        others = f" (and {len(flagged) - 1:,} more)" if len(flagged) > 1 else ""
        return f"{self.row_word} {self.frame.index[flagged[0]]} of {self.name}{others}"

    def note(self, text: str, rows: np.ndarray) -> str:
        """One whose warning names the flagged rows."""
        return Located(text, self.where(rows))

    def select(self, rows: np.ndarray) -> Table:
        return self if rows.all() else replace(self, frame=self.frame[rows])

    def without_empty_rows(self, others: pd.DataFrame | None = None) -> Table:
        """Rows that are blank in every wanted column go. They are counted, unless blank in `others` too."""
        empty = blank_rows(self.frame)
        if not self.frame.shape[1] or not empty.any():
            return self
        counted = empty.copy()
        if others is not None:
            counted[empty] = ~blank_rows(others[empty])
        table = self.select(~empty)
        if not counted.any():
            return table
        note = f"Left out {plural(int(counted.sum()), 'row')} with none of the columns in use filled."
        return replace(table, notes=(*self.notes, self.note(note, counted)))


def blank_rows(frame: pd.DataFrame) -> np.ndarray:
    empty = np.arange(len(frame))
    # Numeric columns first: they rule out nearly every row at no cost.
    for position in np.argsort([dtype.kind not in "biuf" for dtype in frame.dtypes], kind="stable"):
        cells = frame.iloc[:, position]
        cells = cells if len(empty) == len(frame) else cells.iloc[empty]
        blank = cells.isna().to_numpy()
        if cells.dtype.kind not in "biufMm":
            blank = blank | (cells.astype(str).str.strip(" \t\xa0\x1a") == "").to_numpy()
        if not len(empty := empty[blank]):
            break
    result = np.zeros(len(frame), bool)
    result[empty] = True
    return result
