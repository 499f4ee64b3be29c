"""What several formats need."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import IO, cast

import numpy as np
import pandas as pd

from ...base.errors import DataError, listing
from ...base.text import name_key
from ..limits import check_rows, pieces
from ..table import Request


def library(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise DataError(
            f"Reading {path.name} needs the package {package} (the '{extra}' extra). Run: pip install {package}"
        ) from None


def _expanded(path: Path) -> IO[bytes]:
    """The file's content, decompressed as it is read if its first bytes say so."""
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if start.startswith(b"BZh") and start[4:] == b"1AY&SY":
        return bz2.open(path)
    return lzma.open(path) if start.startswith(b"\xfd7zXZ") else path.open("rb")


def whole(path: Path) -> bytes:
    """The expanded content. A compressed file's is counted first, so that one past the limit takes no memory."""
    if not path.is_file():  # a pipe can be read only once
        with path.open("rb") as file:
            return b"".join(pieces(file, path.name))
    with _expanded(path) as file:
        if not isinstance(file, io.BufferedReader):
            for _ in pieces(file, path.name):
                pass
            file.seek(0)
        return file.read()


def numbered(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    """With its rows counted from 1."""
    check_rows(len(frame), path.name)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def with_wanted_index(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """With each wanted level of the index as a column, unless there is a column of that name already."""
    columns = set(map(name_key, frame.columns))
    names = [name for name in frame.index.names if name is not None and name_key(name) not in columns]
    wanted = [names[i] for i in request.positions(names)]
    if not wanted:
        return frame
    return frame.reset_index(level=wanted).reset_index(drop=True)


def without_arrow_types(frame: pd.DataFrame) -> pd.DataFrame:
    """Arrow's dates, times, durations, categories and decimals as pandas's own. It lacks many operations on them."""
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "biufU":
            converted = frame.iloc[:, position].array.__arrow_array__().to_pandas(date_as_object=False)
            frame.isetitem(position, converted.array)
    return frame


def choose(merits: Mapping[str, int], path: Path, request: Request, word: str) -> str:
    """The sheet or object that was asked for, or else the only one that has the most wanted columns."""
    names = list(merits)
    if request.sheet is not None:
        asked = [name for name in names if name_key(name) == name_key(request.sheet)]
        if not asked and str(request.sheet).isdigit() and 1 <= int(request.sheet) <= len(names):
            asked = [names[int(request.sheet) - 1]]
        if not asked:
            raise DataError(
                f"{path.name} has no {word} {request.sheet!r}. Set `sheet=` to one of {listing(names, 30)}, "
                "or to a position counted from 1."
            )
        return asked[0]
    best = [name for name in names if merits[name] == max(merits.values())]
    if len(best) != 1:
        raise DataError(f"{path.name} has {len(best)} {word}s that could be meant: {listing(best, 30)}. Set `sheet=`.")
    return best[0]


def datetimes(seconds: np.ndarray, epoch: str, column: str, path: Path) -> pd.Series:
    """From seconds since the epoch, to the millisecond."""
    if (impossible := np.abs(seconds) > 1e13).any():
        raise DataError(
            f"Column {column!r} has an impossible date on row {impossible.argmax() + 1} of {path.name}. Correct it, "
            "or leave it blank if there is none."
        )
    return pd.Series(np.datetime64(epoch, "ms") + np.round(1000 * seconds).astype("timedelta64[ms]"))
