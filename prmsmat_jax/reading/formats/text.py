"""Delimited text as it is really saved: any encoding, delimiter, line ending and rows above the header."""

from __future__ import annotations

import csv
import io
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.text import name_key, tidy
from ..columns.identifiers import number_bytes, plain_text
from ..columns.numbers import decimal_mark
from ..limits import check_rows
from ..table import HEADER_SEARCH, Request, Table, blank_rows
from .decoding import decoded
from .shared import whole
from .text_parser import Parsed, TextParser, too_many_fields

_DELIMITERS = (",", ";", "\t", "|", " ")
_SAMPLE_LINES = 2000
_WIDEST_ID = 64  # bytes
_LONGEST_LINE = 2**22
_NO_DECIMAL = "\x01"  # with this as the mark, pandas parses whole numbers and leaves 1.234 and 1,234 to us


def _split(line: str, delimiter: str) -> list[str]:
    """A space as the delimiter stands for any run of spaces and tabs."""
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, StopIteration):
        return []


def _fits(lines: list[str], delimiter: str, row_names: bool) -> bool:
    """Whether every row has as many fields as the header. Blank ones at the end may count or not."""
    header, *rows = (line for line in lines if line.strip())
    width = len(_split(header.rstrip(), delimiter)) + row_names
    for row in rows:
        fewest = len(_split(row.rstrip(), delimiter))
        most = len(_split(row, delimiter))
        if not fewest <= width <= most:
            return False
    return True


def _find_header(lines: list[str], request: Request) -> tuple[str, int]:
    """The delimiter and line that name the most wanted columns."""
    given = {"tab": "\t", "\\t": "\t"}.get(request.delimiter or "", request.delimiter)
    if given is not None and len(given) != 1:
        raise DataError(f"`delimiter=` must be one character or 'tab', not {given!r}.")
    candidates = {}
    for delimiter in (given,) if given else _DELIMITERS:
        rows = [_split(line, delimiter) for line in lines[: HEADER_SEARCH + 1]]
        row = request.header_row(rows)
        fields = len(rows[row]) if delimiter != " " else 1.5  # a space only where nothing else splits the line
        if delimiter == " " and not given and "\t" in lines[row]:
            # Spaces may be part of the names and labels between the tabs. They are delimiters too only if every row
            # then fits the header, with or without R's row names. That beats tabs alone if those leave the rows uneven.
            fitting = [names for names in (False, True) if _fits(lines[row:], " ", row_names=names)]
            if not fitting:
                continue
            if not _fits(lines[row:], "\t", row_names=fitting[0]):
                fields = math.inf
        candidates[delimiter, row] = request.matches(rows[row]), fields
    return max(candidates, key=candidates.__getitem__)


def _with_numbered_ids(
    parse: TextParser, types: dict[int, str], column: int, longest: int
) -> tuple[Parsed, np.ndarray | None]:
    """Parse the ids as bytes of a fixed width. If they are plain text it is returned, and the column numbers it."""
    width = longest // 8 * 8 + 8
    while True:
        parsed = parse({**types, column: f"S{width}"})
        codes, fields = number_bytes(np.ascontiguousarray(parsed.frame[column].to_numpy(), f"S{width}"))
        if not fields.view(np.uint8)[width - 1 :: width].any():
            break
        if (width := 2 * width) > _WIDEST_ID:  # an id that fills the width may have been cut short
            return parse(types), None
    names = plain_text(fields)
    if names is None:
        texts = np.array([field.decode() or None for field in fields.tolist()], object)
        codes = texts[codes]
    parsed.frame[column] = pd.Series(codes, parsed.frame.index, codes.dtype, copy=False)
    return parsed, names


def read(path: Path, request: Request) -> Table:
    return read_bytes(whole(path), path.name, request, path)


def _plain(raw: bytes, name: str, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """UTF-8 with plain line ends, and a note if its code page had to be assumed."""
    text, is_assumed = decoded(raw, name, encoding)
    text = text.lstrip("\ufeff").rstrip("\r\x00\x1a")
    if "\x00" in text:
        raise DataError(
            f"{name} is not a text file. Give it the extension of its format, or export it as CSV. If it is UTF-16 "
            "without a byte-order mark, set `encoding=` to 'utf-16-le' or 'utf-16-be'."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    note = (
        f"{name} is not UTF-8 and was read as Windows-1252. Numbers do not depend on that; if a label looks wrong, "
        "name the code page with `encoding=`."
    )
    is_unchanged = encoding is None and text.isascii() and len(text) == len(raw) and b"\r" not in raw  # saves a copy
    return raw if is_unchanged else text.encode(), (note,) if is_assumed else ()


def read_bytes(raw: bytes, name: str, request: Request, path: Path | None = None) -> Table:
    """`path` is the file that they came from."""
    text, notes = _plain(raw, name, request.encoding)
    is_as_stored = path is not None and path.stat().st_size == len(text) and text == raw
    del raw
    check_rows(text.count(b"\n") - 1, name)
    first_lines = io.BytesIO(text).readlines(2**20)[:_SAMPLE_LINES]
    if max(map(len, first_lines), default=0) > _LONGEST_LINE:
        raise DataError(f"{name} has a line of over {_LONGEST_LINE >> 20} MiB, so it is no table. Check the path.")
    lines = [line.decode().removesuffix("\n") for line in first_lines]
    if not any(line.strip() for line in lines):
        raise DataError(f"{name} is empty. It needs a header row and a row for each record.")
    delimiter, above = _find_header(lines, request)
    header = [tidy(cell) for cell in _split(lines[above], delimiter)]
    first_rows = (_split(line, delimiter) for line in lines[above + 1 :])
    sample = [row for row in first_rows if "".join(row).strip()]

    # R's write.table leaves the row names' column out of the header.
    row_names = (
        bool(sample) and {len(row) for row in sample} == {len(header) + 1} and any(r[-1].strip() for r in sample)
    )
    header = ([""] if row_names else []) + header
    named = len(header)
    header += [""] * (max(map(len, sample), default=0) - named)

    keys = [name_key(cell) for cell in header]
    types = {i: "category" for i, key in enumerate(keys) if key in map(name_key, request.labels)}
    types |= {i: "object" for i, key in enumerate(keys) if key in map(name_key, request.identifiers)}
    numeric = [i for i, key in enumerate(keys) if key in map(name_key, request.columns) and i not in types]
    numbers = {row[i].strip() for row in sample for i in numeric if i < len(row)}
    decimal = request.decimal or decimal_mark(numbers)
    mark = decimal or ("." if delimiter == "," else _NO_DECIMAL)

    wanted = request.positions(header[:named])
    parse = TextParser(
        text=text,
        name=name,
        path=path.resolve() if path and is_as_stored and not above else None,
        above=above,
        delimiter=delimiter,
        width=len(header),
        decimal=mark,
        unused=[i for i in range(row_names, named) if i not in wanted],
    )

    id_key = name_key(request.identifiers[0])
    identifiers, longest = {}, _WIDEST_ID
    if keys.count(id_key) == 1 == [name_key(column) for column in request.columns].count(id_key):
        at = keys.index(id_key)
        ids = [row[at].encode() for row in sample if at < len(row)]
        longest = max(map(len, ids), default=longest)
    if longest < _WIDEST_ID:
        (frame, filled), names = _with_numbered_ids(parse, types, at, longest)
        identifiers = {} if names is None else {header[at]: names}
    else:
        frame, filled = parse(types)

    table = Table(frame=frame, name=name, header=header, row_word="line")
    surplus = np.zeros(len(frame), bool)  # the rows with more fields than the header
    if len(header) > named:
        surplus = ~blank_rows(frame.loc[:, named:])
    if row_names and not frame[0].dropna().is_unique:
        surplus = frame[0].notna().to_numpy()
    if surplus.any():
        raise too_many_fields(table.where(surplus), delimiter)
    if delimiter == " " and request.delimiter is None and any("\t" in line for line in lines[above:]):
        notes += (
            f"{name} has both tabs and spaces, and any run of them is taken to part two columns. To part "
            "them at tabs alone, set `delimiter=` to 'tab'.",
        )
    table = replace(
        table,
        frame=frame[wanted].set_axis([header[i] for i in wanted], axis=1),
        decimal=decimal,
        point_is_decimal=delimiter == ",",
        identifiers=identifiers,
        notes=notes,
    )
    # One column stands for all the unused ones: it is blank in the rows where they all are.
    unused = np.where(filled, np.float32(1), np.float32("nan"))
    return table.without_empty_rows(pd.DataFrame({"filled": unused}))
