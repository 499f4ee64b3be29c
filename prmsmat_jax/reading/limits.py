"""How large a file may be. A size is checked by counting, before the memory for it is taken."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO

from ..base.errors import DataError

MAX_BYTES = 2 * 1024**3
MAX_ROWS = 50_000_000
MAX_COUNT = 10_000  # events in one row. A date has more, even as a number of days.
PIECE = 2**22  # bytes that are read at a time


def check_rows(count: int, name: str) -> None:
    if count > MAX_ROWS:
        raise DataError(f"{name} has {count:,} rows; the limit is {MAX_ROWS:,}. Keep only the rows to be analysed.")


def check_bytes(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{name} holds more than {MAX_BYTES / 1024**3:g} GiB, which is the limit. "
            "Export only the columns to be analysed, or save it as Parquet."
        )


def pieces(file: IO[bytes] | IO[str], name: str) -> Iterator[bytes]:
    """A stream's content, refused as soon as it passes the limit."""
    size = 0
    while piece := file.read(PIECE):
        piece = piece.encode() if isinstance(piece, str) else piece
        size += len(piece)
        check_bytes(size, name)
        yield piece
