"""Open a file of any supported format, or take a DataFrame, as a `Table`."""

from __future__ import annotations

import gzip
import importlib
import os
import warnings
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import DataError, listing
from . import table as limits
from .table import HEADER_SEARCH, Request, Table, check_bytes, check_rows, name_key, tidy
from .text import read_text


def load_table(source: Any, request: Request, frame_name: str = "the data") -> Table:
    if isinstance(source, pd.DataFrame):
        check_rows(len(source), frame_name)
        if any(name in request.columns and name not in source.columns for name in source.index.names):
            source = source.reset_index()
        table = Table(source, frame_name).without_empty_rows()
    elif hasattr(source, "read"):
        content = source.read(limits.MAX_BYTES + 1)
        check_bytes(len(content), frame_name)
        table = read_text(content.encode() if isinstance(content, str) else content, frame_name, request)
    elif isinstance(source, str | os.PathLike):
        table = _load_file(Path(source).expanduser(), request)
    else:
        raise DataError(f"The data must be a path or a pandas DataFrame, not {type(source).__name__}.")
    return replace(table, decimal=request.decimal or table.decimal)


def _load_file(path: Path, request: Request) -> Table:
    reader = _READERS.get(path.suffix.lower(), _text)
    if request.sheet is not None and reader not in (_excel, _r):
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


def _library(module: str, extra: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise DataError(
            f"Reading {path.name} needs the package {package} (the '{extra}' extra). Run: pip install {package}"
        ) from None


def _stored(frame: pd.DataFrame, path: Path, **more: Any) -> Table:
    check_rows(len(frame), path.name)
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), path.name, **more).without_empty_rows()


def _choose(tables: Mapping[str, Any], merit: Callable[[Any], int], path: Path, request: Request, word: str) -> str:
    """The sheet or object that was asked for, or else the only one that has the columns."""
    names = list(tables)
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
    merits = {name: merit(table) for name, table in tables.items()}
    best = [name for name in names if merits[name] == max(merits.values())]
    if len(best) != 1:
        raise DataError(f"{path.name} has {len(best)} {word}s that could be meant: {listing(best, 30)}. Set `sheet=`.")
    return best[0]


def _text(path: Path, request: Request) -> Table:
    if path.suffix.lower() != ".gz":
        return read_text(path.read_bytes(), path.name, request, path)
    with gzip.open(path) as file:
        raw = file.read(limits.MAX_BYTES + 1)
    check_bytes(len(raw), path.name)
    return read_text(raw, path.name, request)


def _excel(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PK\x03\x04":
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), path.name)
    elif start != b"\xd0\xcf\x11\xe0" and path.suffix.lower() == ".xls":
        return _text(path, request)  # many systems export delimited text under this extension
    engine = "xlrd" if start == b"\xd0\xcf\x11\xe0" else "openpyxl"
    _library(engine, "excel", path)
    with warnings.catch_warnings(), pd.ExcelFile(path, engine=engine) as book:
        warnings.simplefilter("ignore", UserWarning)  # about styles and other things that are not data

        def cells(sheet: str, rows: int | None = None) -> pd.DataFrame:
            return pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=rows)

        heads = {name: cells(name, HEADER_SEARCH + 1).to_numpy().tolist() for name in book.sheet_names}
        sheet = _choose(heads, lambda rows: max(map(request.matches, rows), default=-1), path, request, "sheet")
        if not heads[sheet]:
            raise DataError(f"Sheet {sheet!r} of {path.name} is empty. Choose another with `sheet=`.")
        above = request.header_row(heads[sheet])
        frame = cells(sheet)
    body = frame.iloc[above + 1 :].set_axis([tidy(cell) for cell in frame.iloc[above]], axis=1)
    return Table(body.set_axis(body.index + 1), f"sheet {sheet!r} of {path.name}").without_empty_rows()


def _parquet(path: Path, request: Request) -> Table:
    file = _library("pyarrow.parquet", "parquet", path).ParquetFile(path)
    check_rows(file.metadata.num_rows, path.name)
    frame = file.read().to_pandas()
    return _stored(frame.reset_index() if any(frame.index.names) else frame, path)


def _sas(path: Path, request: Request) -> Table:
    library = _library("pyreadstat", "sas", path)
    read = library.read_xport if path.suffix.lower() == ".xpt" else library.read_sas7bdat
    options = {"encoding": request.encoding} if request.encoding else {}
    try:
        check_rows(read(str(path), metadataonly=True, **options)[1].number_rows or 0, path.name)
        return _stored(read(str(path), dates_as_pandas_datetime=True, **options)[0], path)
    except UnicodeDecodeError:
        raise DataError(f"The text in {path.name} is not UTF-8. Name its code page with `encoding=`.") from None


def _stata(path: Path, request: Request) -> Table:
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        frame = reader.read(limits.MAX_ROWS + 1)
        sets, attached = reader.value_labels(), reader._lbllist  # pandas has no public map from column to label set
    labels = {column: sets[name] for column, name in zip(frame.columns, attached, strict=True) if name in sets}
    return _stored(frame, path, value_labels=labels)


def _r(path: Path, request: Request) -> Table:
    rdata = _library("rdata", "r", path)

    def instants(unit: str) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(np.ma.filled(np.ma.asarray(values).astype(float), np.nan), unit=unit)

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": instants("D"), "POSIXct": instants("s")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a tibble falls back to its data.frame class
        content = rdata.read_rds(path, constructor_dict=classes, default_encoding=request.encoding or "utf-8")
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError(f"{path.name} holds no data frame. Save one with saveRDS(as.data.frame(x), ...).")
    frame = frames[_choose(frames, lambda frame: request.matches(frame.columns), path, request, "data frame")]
    return _stored(frame.rename(columns=str), path)


_READERS: dict[str, Callable[[Path, Request], Table]] = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls"), _excel),
    **dict.fromkeys((".parquet", ".pq"), _parquet),
    **dict.fromkeys((".sas7bdat", ".xpt"), _sas),
    **dict.fromkeys((".rds", ".rda", ".rdata"), _r),
    ".dta": _stata,
}
