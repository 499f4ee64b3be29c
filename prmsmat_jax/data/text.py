"""Delimited text as it is really saved: any encoding, delimiter, line ending and rows above the header."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import DataError
from . import table as limits
from .identifiers import number_bytes, plain_text
from .numbers import decimal_mark
from .table import HEADER_SEARCH, Request, Table, check_rows, name_key, tidy

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = (",", ";", "\t", "|", " ")
_SAMPLE_LINES = 2000
_WIDEST_ID = 64  # bytes
_NO_DECIMAL = "\x01"  # with this as the mark, pandas parses whole numbers and leaves 1.234 and 1,234 to us


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[bytes, tuple[str, ...]]:
    """The text as UTF-8 with plain line ends, and a note if its encoding had to be assumed."""
    notes: tuple[str, ...] = ()
    encoding = encoding or next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is not None:
        try:
            raw = raw.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            raise DataError(f"{name} is not {encoding} text ({error}). Name its encoding with `encoding=`.") from None
    elif not raw.isascii():
        try:
            raw.decode()
        except UnicodeDecodeError:
            raw = raw.decode("cp1252", "backslashreplace").encode()
            notes = (
                f"{name} is not UTF-8 and was read as Windows-1252. Numbers do not depend on that; if a label "
                "looks wrong, name the code page with `encoding=`.",
            )
    raw = raw.rstrip(b"\x00\x1a")
    if b"\x00" in raw:
        raise DataError(f"{name} is not a text file. Give it the extension of its format, or export it as CSV.")
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw[3:]
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw, notes


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(
            csv.reader([line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True)
        )
    except (csv.Error, StopIteration):
        return []


def _find_header(lines: list[str], request: Request) -> tuple[str, int]:
    """The delimiter and line that name the most wanted columns."""
    given = {"tab": "\t", "\\t": "\t"}.get(request.delimiter or "", request.delimiter)
    if given is not None and len(given) != 1:
        raise DataError(f"`delimiter=` must be one character or 'tab', not {given!r}.")
    candidates = []
    for delimiter in (given,) if given else _DELIMITERS:
        rows = [_split(line, delimiter) for line in lines[: HEADER_SEARCH + 1]]
        row = request.header_row(rows)
        fields = len(rows[row]) if delimiter != " " else 1.5  # a space only where nothing else splits the line
        candidates.append(((request.matches(rows[row]), fields), delimiter, row))
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _parse(source: io.BytesIO | Path, above: int, name: str, delimiter: str, **options: Any) -> pd.DataFrame:
    """The rows below the header, indexed by their lines."""
    skipped = 0  # lines that pandas never sees, and so does not count
    if isinstance(source, io.BytesIO):
        skipped = above + 1
        source.seek(0)
        for _ in range(skipped):
            source.readline()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                source,
                sep=r"\s+" if delimiter == " " else delimiter,
                skiprows=above + 1 - skipped,
                compression=None,
                index_col=False,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=delimiter != "\t",
                skip_blank_lines=False,
                **options,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        reason = re.sub(r"line (\d+)", lambda m: f"line {int(m[1]) + skipped}", str(error).split("error: ")[-1].strip())
        raise DataError(
            f"{name} cannot be split into columns: {reason}. Check that line's quotes and delimiters."
        ) from None
    check_rows(len(frame), name)
    return frame.set_axis(pd.RangeIndex(above + 2, above + 2 + len(frame)))


def _with_numbered_ids(
    parse: Callable[..., pd.DataFrame], types: dict[int, str], column: int, longest: int
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """Parse the ids as bytes of a fixed width. If they are plain text it is returned, and the column numbers it."""
    width = longest // 8 * 8 + 8
    while True:
        frame = parse(dtype={**types, column: f"S{width}"})
        codes, fields = number_bytes(np.ascontiguousarray(frame[column].to_numpy(), f"S{width}"))
        if not fields.view(np.uint8)[width - 1 :: width].any():
            break
        if (width := 2 * width) > _WIDEST_ID:  # an id that fills the width may have been cut short
            return parse(dtype=types), None
    names = plain_text(fields)
    if names is None:
        codes = np.array([field.decode() or None for field in fields.tolist()], object)[codes]
    frame[column] = pd.Series(codes, frame.index, codes.dtype, copy=False)
    return frame, names


def read_text(stored: bytes, name: str, request: Request, path: Path | None = None) -> Table:
    """`path` is where the bytes came from: pandas 3.1 parses a file on several threads, but not a buffer."""
    raw, notes = decode(stored, name, request.encoding)
    if len(raw) > 2 * limits.MAX_ROWS:  # before a parse that would take long
        check_rows(raw.count(b"\n") - 1, name)
    lines = raw[: 2**20].decode(errors="ignore").split("\n")
    lines = lines[: min(_SAMPLE_LINES, len(lines) - (len(raw) > 2**20))]
    if not any(line.strip() for line in lines):
        raise DataError(f"{name} is empty. It needs a header row and a row for each record.")
    delimiter, above = _find_header(lines, request)
    header = [tidy(cell) for cell in _split(lines[above], delimiter)]
    sample = [row for line in lines[above + 1 :] if any(map(str.strip, row := _split(line, delimiter)))]

    # R's write.table leaves the row names' column out of the header.
    row_names = (
        bool(sample) and {len(row) for row in sample} == {len(header) + 1} and any(r[-1].strip() for r in sample)
    )
    header = [""] * row_names + header
    named = len(header)
    header += [""] * (max(map(len, sample), default=0) - named)

    keys = [name_key(cell) for cell in header]
    types = {i: "category" for i, key in enumerate(keys) if key in map(name_key, request.labels)}
    types |= {i: "object" for i, key in enumerate(keys) if key in map(name_key, request.identifiers)}
    numeric = [i for i, key in enumerate(keys) if key in map(name_key, request.columns) and i not in types]
    decimal = request.decimal or decimal_mark({row[i].strip() for row in sample for i in numeric if i < len(row)})
    mark = decimal or ("." if delimiter == "," else _NO_DECIMAL)

    source = path.resolve() if path is not None and path.is_file() and raw is stored and not above else io.BytesIO(raw)
    parse = partial(_parse, source, above, name, delimiter, names=range(len(header)), decimal=mark)
    id_key = name_key(request.identifiers[0])
    identifiers, longest = {}, _WIDEST_ID
    if keys.count(id_key) == 1 == [name_key(column) for column in request.columns].count(id_key):
        at = keys.index(id_key)
        longest = max((len(row[at].encode()) for row in sample if at < len(row)), default=longest)
    if longest < _WIDEST_ID:
        frame, names = _with_numbered_ids(parse, types, at, longest)
        identifiers = {} if names is None else {header[at]: names}
    else:
        frame = parse(dtype=types)
    table = Table(frame.set_axis(header, axis=1), name, "line", decimal, delimiter == ",", {}, notes, identifiers)
    table = table.without_empty_rows()

    surplus = table.frame.iloc[:, named:].replace(r"^\s*$", np.nan, regex=True).notna().any(axis=1).to_numpy()
    if row_names and not table.frame.iloc[:, 0].is_unique:
        surplus = np.ones(len(table), bool)
    if surplus.any():
        raise DataError(
            f"There are more fields than the header names on {table.where(surplus)}. "
            f"Put quotes around any value that holds {delimiter!r}, or name the extra column."
        )
    return table
