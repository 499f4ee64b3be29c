"""Parquet: a file, or a folder of them as Spark and Arrow write it. Only the wanted columns are read."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from ...base.errors import DataError, listing
from ..limits import check_bytes, check_rows
from ..table import Request, Table
from .shared import library, numbered, with_wanted_index, without_arrow_types

SUFFIXES = (".parquet", ".pq")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def parts(path: Path) -> list[Path]:
    """The file itself or, in order, those in a folder. A name that starts with _ or . is the writer's own record."""
    if not path.is_dir():
        return [path]

    def is_data(file: Path) -> bool:
        names = file.relative_to(path).parts
        is_hidden = any(name.startswith(("_", ".")) and "=" not in name for name in names)
        return file.is_file() and not is_hidden

    def with_numbers_in_order(file: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.as_posix())

    return sorted(filter(is_data, path.rglob("*")), key=with_numbers_in_order)


def is_dataset(path: Path) -> bool:
    """Whether it is a folder with Parquet files in itself, or in folders with names such as arm=1."""
    if not os.path.isdir(path) or not os.access(path, os.R_OK | os.X_OK):
        return False
    return any(
        is_dataset(entry) if "=" in entry.name and entry.is_dir() else entry.suffix.lower() in SUFFIXES
        for entry in path.iterdir()
    )


def _partition(file: Path, folder: Path) -> dict[str, str | None]:
    """The columns that the names of a file's folders give, as in arm=1. They stay text, so that 007 is not 7."""
    pairs = (name.split("=", 1) for name in file.relative_to(folder).parts[:-1] if "=" in name)
    return {unquote(column): None if value == _NO_VALUE else unquote(value) for column, value in pairs}


def _joined(frames: dict[Path, pd.DataFrame], path: Path) -> pd.DataFrame:
    columns = dict.fromkeys(name for frame in frames.values() for name in frame.columns)
    for file, frame in frames.items():
        if lacking := [name for name in columns if name not in frame.columns]:
            raise DataError(
                f"{file.relative_to(path.parent)} lacks the column {listing(lacking)}, which other files in that "
                "folder have. Keep one table in a folder."
            )
    filled = [frame for frame in frames.values() if len(frame)]
    if not filled:
        filled = list(frames.values())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about the type of a column that is blank in some file
        return filled[0] if len(filled) == 1 else pd.concat(filled, ignore_index=True)


def read(path: Path, request: Request) -> Table:
    parquet = library("pyarrow.parquet", "parquet", path)
    if (path / "_delta_log").exists():
        raise DataError(f"{path.name} is a Delta table, whose files include deleted rows. Export it as plain Parquet.")
    if not (files := parts(path)):
        raise DataError(f"The folder {path.name} holds no Parquet files. Check the path.")
    frames, header, rows, size = {}, dict[str, None](), 0, 0
    for part in files:
        with parquet.ParquetFile(part) as file:
            facts, names = file.metadata, file.schema_arrow.names
            wanted = [names[i] for i in request.positions(names)]
            leaves = [i for i in range(facts.num_columns) if facts.schema.column(i).path in wanted]
            groups = map(facts.row_group, range(facts.num_row_groups))
            rows += facts.num_rows
            size += sum(group.column(i).total_uncompressed_size for group in groups for i in leaves)
            check_rows(rows, path.name)
            check_bytes(size, path.name)
            frame = with_wanted_index(file.read(wanted, use_pandas_metadata=True).to_pandas(), request)
        partition = {name: value for name, value in _partition(part, path).items() if name not in names}
        for name in (name for name in partition if request.matches([name])):
            frame[name] = pd.Series(partition[name], frame.index, object)
        frames[part] = without_arrow_types(frame)
        header |= dict.fromkeys([*names, *partition])
    table = Table(numbered(_joined(frames, path), path), path.name, list(header))
    if len(files) > 1 and request.order_matters:
        note = f"The rows of {path.name} are in the order of its files' names. Check that each subject's are in order."
        table = replace(table, notes=(note,))
    return table.without_empty_rows()
