"""Step one: a file or a DataFrame becomes a `Table`. A format is a module with `read(path, request)`."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias

import pandas as pd

from ...base.errors import DataError
from ...base.types import FilePath
from ..limits import check_bytes, check_rows, pieces
from ..table import Request, Table
from . import excel, parquet, r, readstat, stata, text
from .shared import with_wanted_index, without_arrow_types

Source: TypeAlias = pd.DataFrame | FilePath | IO[str] | IO[bytes]

READERS: dict[str, Callable[[Path, Request], Table]] = {
    suffix: module.read for module in (excel, parquet, r, readstat, stata) for suffix in module.SUFFIXES
}


def load_table(source: Source, request: Request, frame_name: str = "the data") -> Table:
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, request, frame_name)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(Path(source).expanduser(), request)
    elif hasattr(source, "read"):
        table = text.read_bytes(b"".join(pieces(source, frame_name)), frame_name, request)
    else:
        raise DataError(f"The data must be a path or a pandas DataFrame, not {type(source).__name__}.")
    return replace(table, decimal=request.decimal or table.decimal)


def _from_frame(frame: pd.DataFrame, request: Request, name: str) -> Table:
    check_rows(len(frame), name)
    frame = with_wanted_index(frame, request)
    wanted = without_arrow_types(frame.iloc[:, request.positions(frame.columns)])
    return Table(wanted, name, list(frame.columns)).without_empty_rows(frame)


def _reader(path: Path) -> Callable[[Path, Request], Table]:
    return parquet.read if parquet.is_dataset(path) else READERS.get(path.suffix.lower(), text.read)


def file_options(source: object) -> set[str]:
    """Those of `encoding`, `delimiter` and `sheet` that this source can have a use for."""
    if isinstance(source, pd.DataFrame):
        return set()
    if not isinstance(source, str | os.PathLike):
        return {"encoding", "delimiter"}
    path = Path(source).expanduser()
    if path.suffix.lower() == ".xls":  # it may be text
        return {"encoding", "delimiter", "sheet"}
    reader = _reader(path)
    if reader is text.read:
        return {"encoding", "delimiter"}
    if reader is parquet.read:
        return set()
    if reader is excel.read:
        return {"sheet"}
    return {"encoding", "sheet"} if reader is r.read else {"encoding"}


def _from_file(path: Path, request: Request) -> Table:
    reader = _reader(path)
    if request.sheet is not None and reader not in (excel.read, r.read):
        raise DataError(f"`sheet=` is for Excel workbooks and R workspaces, and {path.name} is neither. Leave it out.")
    try:
        check_bytes(path.stat().st_size, path.name)
        return reader(path, request)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except (DataError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"{path.name} cannot be read as a {path.suffix or 'text'} file ({type(error).__name__}: {error}). "
            "Export it again, or give it the extension of its real format."
        ) from error
