"""Find the formulas of a workbook that no spreadsheet program has computed. They would be read as blanks, or as 0.

A program that writes a formula without computing it stores no value, an empty one, or 0. With the last two it marks the
workbook to be computed when it is opened.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from ..limits import pieces

_FORMULA = re.compile(rb"<(\w+:)?f[ />]")
_MARK = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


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
    """The row and column, from 1, of each such formula in the sheet that is this part of the archive."""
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
