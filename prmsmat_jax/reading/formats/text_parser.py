"""The rows of delimited text, by pandas. Of a column that is not wanted it keeps only whether a row has anything."""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ..limits import check_rows

_UNUSED = "S1"  # such a column is parsed as one byte a cell
_BLANK_BYTES = list(b"\0 \t\xc2\x1a")
# Before version 3, pandas turns each of those bytes into an object, so the file is taken a block of cells at a time.
_WIDENS_BYTES = int(pd.__version__.partition(".")[0]) < 3
_BLOCK_CELLS = 2**18


class Parsed(NamedTuple):
    """The rows below the header, indexed by their lines."""

    frame: pd.DataFrame  # without the unused columns
    filled: np.ndarray  # whether a row has anything in those


def too_many_fields(where: str, delimiter: str) -> DataError:
    return DataError(
        f"There are more fields than the header names on {where}. Put quotes around any value that holds "
        f"{delimiter!r}, or name the extra column."
    )


def _has_anything(unused: pd.Series) -> np.ndarray:
    return ~np.isin(np.asarray(unused, _UNUSED).view(np.uint8), _BLANK_BYTES)


def _joined(blocks: Sequence[Parsed]) -> Parsed:
    if len(blocks) == 1:
        return blocks[0]
    columns = {}
    for i, dtype in blocks[0].frame.dtypes.items():
        parts = [block.frame[i] for block in blocks]
        if isinstance(dtype, pd.CategoricalDtype):
            parts = [part.cat.rename_categories(part.cat.categories.astype(object)) for part in parts]
            columns[i] = pd.Series(pd.api.types.union_categoricals(parts, sort_categories=True))
        else:
            columns[i] = pd.concat(parts, ignore_index=True)
    return Parsed(frame=pd.DataFrame(columns, copy=False), filled=np.concatenate([block.filled for block in blocks]))


@dataclass(frozen=True)
class TextParser:
    text: bytes  # UTF-8
    name: str
    path: Path | None  # if pandas can read the file itself. From 3.1 on it does that on several threads.
    above: int  # lines above the header
    delimiter: str
    width: int
    decimal: str
    unused: Sequence[int]

    def _kept(self, block: pd.DataFrame) -> Parsed:
        if self.width in block and (surplus := _has_anything(block.pop(self.width))).any():
            line = self.above + 2 + block.index[surplus][0]
            raise too_many_fields(f"line {line} of {self.name}", self.delimiter)
        filled = np.zeros(len(block), bool)
        for i in self.unused:
            filled |= _has_anything(block[i])
        wanted = sorted(set(block.columns) - set(self.unused))
        kept = {i: block[i] for i in wanted}
        if self.unused and _WIDENS_BYTES:  # a copy lets go of the array that pandas 2 shares among the columns
            kept = {i: column.copy() for i, column in kept.items()}
        return Parsed(frame=pd.DataFrame(kept, block.index, copy=False), filled=filled)

    def __call__(self, dtype: dict[int, str]) -> Parsed:
        first_line = self.above + 2
        skipped = 0 if self.path else self.above + 1  # lines that pandas never sees, and so does not count
        block_rows = max(1, _BLOCK_CELLS // self.width) if self.unused and _WIDENS_BYTES else None
        # pandas lets the first line of a block have too many fields, so blocks get a further column to catch them.
        spare = [] if block_rows is None else [self.width]
        try:
            with warnings.catch_warnings(), io.BytesIO(self.text) as stream:
                for _ in range(skipped):
                    stream.readline()
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                warnings.simplefilter("error", pd.errors.ParserWarning)
                found = pd.read_csv(
                    self.path or stream,
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    skiprows=self.above + 1 - skipped,
                    compression=None,
                    index_col=False,
                    keep_default_na=False,
                    na_values=[""],
                    skipinitialspace=self.delimiter != "\t",
                    skip_blank_lines=False,
                    names=range(self.width + len(spare)),
                    decimal=self.decimal,
                    dtype={**dtype, **dict.fromkeys([*self.unused, *spare], _UNUSED)},
                    chunksize=block_rows,
                )
                with contextlib.nullcontext([found]) if block_rows is None else found as blocks:
                    frame, filled = _joined([self._kept(block) for block in blocks])
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            reason = str(error).split("error: ")[-1].strip()
            reason = re.sub(r"line (\d+)", lambda match: f"line {int(match[1]) + skipped}", reason)
            raise DataError(
                f"{self.name} cannot be split into columns: {reason}. Check that line's quotes and delimiters."
            ) from None
        check_rows(len(frame), self.name)
        return Parsed(frame=frame.set_axis(pd.RangeIndex(first_line, first_line + len(frame))), filled=filled)
