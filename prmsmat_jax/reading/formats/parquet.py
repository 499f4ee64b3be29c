"""Parquet. Only the wanted columns are read."""

from __future__ import annotations

from pathlib import Path

from ..limits import check_bytes, check_rows
from ..table import Request, Table
from .shared import library, numbered

SUFFIXES = (".parquet", ".pq")


def read(path: Path, request: Request) -> Table:
    with library("pyarrow.parquet", "parquet", path).ParquetFile(path) as file:
        facts, header = file.metadata, file.schema_arrow.names
        check_rows(facts.num_rows, path.name)
        wanted = [header[i] for i in request.positions(header)]
        leaves = [i for i in range(facts.num_columns) if facts.schema.column(i).path in wanted]
        groups = map(facts.row_group, range(facts.num_row_groups))
        check_bytes(sum(group.column(i).total_uncompressed_size for group in groups for i in leaves), path.name)
        frame = file.read(wanted, use_pandas_metadata=True).to_pandas()
    frame = frame.reset_index() if request.matches(filter(None, frame.index.names)) else frame
    return Table(numbered(frame, path), path.name, header).without_empty_rows()
