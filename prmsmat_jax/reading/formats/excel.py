"""Excel workbooks, a row at a time, so that a stray far cell costs nothing."""

from __future__ import annotations

import contextlib
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

import pandas as pd

from ...base.errors import DataError
from ...base.text import tidy
from .. import limits
from ..limits import pieces
from ..table import HEADER_SEARCH, Request, Table
from . import text
from .shared import choose, library

if TYPE_CHECKING:
    from xlrd.sheet import Cell

_FORMULA = re.compile(rb"<(\w+:)?f[ />]")
_MARK = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
SUFFIXES = (".xlsx", ".xlsm", ".xls")


def _has_formulas(archive: ZipFile, part: str) -> bool:
    """By a search of the bytes, which is far quicker than parsing them."""
    with archive.open(part) as file:
        end_of_last = b""
        for piece in pieces(file, part):
            if _FORMULA.search(end_of_last + piece):
                return True
            end_of_last = piece[-32:]
    return False


def _is_uncomputed(cell: Element, marked: bool) -> bool:
    if cell.find("{*}f") is None or cell.find("{*}is") is not None:
        return False
    value = cell.findtext("{*}v")
    if value == "":  # which is also how a formula that gives empty text is stored
        return marked or cell.get("t") != "str"
    return value is None or (marked and value == "0")


def uncomputed_cells(archive: ZipFile, part: str) -> Iterator[tuple[int, int]]:
    """The row and column, from 1, of each formula in this sheet that no spreadsheet program has computed.

    It would be read as a blank, or as 0. A program that writes a formula without computing it stores no value, an empty
    one, or 0. With the last two it marks the workbook to be computed when it is opened.
    """
    from openpyxl.utils.cell import coordinate_to_tuple

    if not _has_formulas(archive, part):
        return
    marked = "xl/workbook.xml" in archive.namelist() and bool(_MARK.search(archive.read("xl/workbook.xml")))
    row = 0
    with archive.open(part) as file:
        for _, element in iterparse(file):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column = int(float(element.get("r", row + 1))), 0  # a row or cell without a number follows the last
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                if _is_uncomputed(cell, marked):
                    yield row, column
            element.clear()


class _Sheet(NamedTuple):
    rows: Callable[[], Iterator[Sequence[object]]]  # from the first
    uncomputed: Iterable[tuple[int, int]] = ()  # as `uncomputed_cells` gives them


Sheets: TypeAlias = dict[str, _Sheet]


@contextlib.contextmanager
def _modern(path: Path) -> Iterator[Sheets]:
    openpyxl = library("openpyxl", "excel", path)
    with zipfile.ZipFile(path) as archive:
        # Sheets are streamed. Other parts, such as the table of all text, are held at several times their size.
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        sizes = [part.file_size * (1 if "/worksheets/" in part.filename else 8) for part in parts]
        limits.check_bytes(sum(sizes), path.name)
    with path.open("rb") as file, zipfile.ZipFile(path) as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and other things that are not data
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # or every row is padded to the farthest cell
        yield {
            # openpyxl has no public form of a sheet's place in the archive.
            sheet.title: _Sheet(
                partial(sheet.iter_rows, values_only=True), uncomputed_cells(archive, sheet._worksheet_path)
            )
            for sheet in book.worksheets
        }


@contextlib.contextmanager
def _legacy(path: Path, encoding: str | None) -> Iterator[Sheets]:
    xlrd = library("xlrd", "excel", path)

    def value(cell: Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(name: str) -> Iterator[list[object]]:
        return (list(map(value, row)) for row in book.sheet_by_name(name).get_rows())

    with xlrd.open_workbook(path, on_demand=True, ragged_rows=True, encoding_override=encoding) as book:
        yield {name: _Sheet(partial(rows, name)) for name in book.sheet_names()}


def _filled(row: Sequence[object]) -> list[object]:
    return [cell for cell in row if cell is not None and str(cell).strip()]


def _head(sheet: _Sheet) -> list[list[object]]:
    """The filled cells of each row that could be the header."""
    return [_filled(row) for row in islice(sheet.rows(), HEADER_SEARCH + 1)]


def _merit(head: list[list[object]], request: Request) -> int:
    """The most wanted columns that one of these rows names, or -1 if all are empty."""
    return max((request.matches(row) for row in head if row), default=-1)


def _refuse_uncomputed(sheet: _Sheet, name: str, header_row: int, columns: set[int]) -> None:
    """Only those in the wanted columns matter. All are counted from 1."""
    cells = [(row, column) for row, column in sheet.uncomputed if row > header_row and column in columns]
    if not cells:
        return
    from openpyxl.utils.cell import get_column_letter

    row, column = cells[0]
    others = f" (and {len(cells) - 1:,} more)" if len(cells) > 1 else ""
    raise DataError(
        f"Cell {get_column_letter(column)}{row} of {name}{others} holds a formula whose value was never computed. Open "
        "the file in a spreadsheet program, such as Excel or LibreOffice, have it recalculate, and save it from there."
    )


def read(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        start = file.read(4)
    legacy = start == b"\xd0\xcf\x11\xe0"
    if not legacy and start != b"PK\x03\x04" and path.suffix.lower() == ".xls":
        return text.read(path, request)  # many systems export delimited text under this extension
    with _legacy(path, request.encoding) if legacy else _modern(path) as sheets:
        heads = {name: _head(one) for name, one in sheets.items()}
        merits = {name: _merit(head, request) for name, head in heads.items()}
        sheet = choose(merits, path, request, "sheet")
        if merits[sheet] < 0:
            raise DataError(f"Sheet {sheet!r} of {path.name} is empty. Choose another with `sheet=`.")
        above = request.header_row(heads[sheet])
        rows = islice(sheets[sheet].rows(), above, None)
        header = ["" if cell is None else tidy(cell) for cell in next(rows)]
        wanted, body = request.positions(header), {}
        name = f"sheet {sheet!r} of {path.name}"
        _refuse_uncomputed(sheets[sheet], name, header_row=above + 1, columns={i + 1 for i in wanted})
        for number, row in enumerate(rows, above + 2):
            if number > limits.MAX_ROWS:
                limits.check_rows(number, path.name)
            if row and _filled(row):
                body[number] = [row[i] if i < len(row) else None for i in wanted]
    names = [header[i] for i in wanted]
    frame = pd.DataFrame(list(body.values()), index=list(body), columns=names, dtype=object)
    return Table(frame=frame, name=name, header=header).without_empty_rows()
