"""Numbers as people write them: either decimal mark, and thousands separators."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.text import tidy
from ..table import Table

MISSING = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"})
_TRUTH = {"true": 1.0, "false": 0.0}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def read_number(text: str, mark: str) -> float | None:
    """The value of `text` with that decimal mark, or None if it is no number."""
    text = re.sub(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2", text.replace("\u2212", "-"))  # (5) and 5- are -5
    if not _FORMS[mark].fullmatch(text) or text.count(mark) > 1:
        return _TRUTH.get(text.casefold())
    return float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(mark, "."))


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one mark that the numbers among `texts` prove, if there is one."""
    proved: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            fits = [mark for mark in ".," if read_number(tidy(text), mark) is not None]
            proved.update(fits if len(fits) == 1 else ())
    return proved.pop() if len(proved) == 1 else None


def is_single(cells: pd.Series) -> bool:
    return cells.dtype.kind == "f" and cells.dtype.itemsize == 4


def parse_numbers(table: Table, cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, NaN where there is none, and which of those cells hold something that is no number."""
    if cells.dtype.kind in "biuf":
        values = cells.to_numpy(float, na_value=np.nan)
        if is_single(cells):  # take the decimals that were typed, so that 0.3 equals a horizon of 0.3
            distinct, inverse = np.unique(values.astype(np.float32), return_inverse=True)
            values = distinct.astype(str).astype(float)[inverse]
        return values, np.zeros(len(cells), bool)
    codes, distinct = pd.factorize(cells)
    stored = int | float | Decimal | np.number | np.bool_
    items = [float(item) if isinstance(item, stored) else tidy(item) for item in distinct]
    texts = [item for item in items if isinstance(item, str)]
    mark = table.decimal or decimal_mark(texts)
    if mark is None:
        for position, text in enumerate(items):
            if isinstance(text, str) and ("," in text or ("." in text and not table.point_is_decimal)):
                point, comma = read_number(text, "."), read_number(text, ",")
                if comma is not None and point != comma:
                    reading = f"could be {point:g} or {comma:g}" if point is not None else "mixes with decimal points"
                    raise DataError(
                        f"{text!r} in column {cells.name!r} on {table.where(codes == position)} {reading}. "
                        "Say which is the decimal mark, '.' or ',', with `decimal=`."
                    )
    parsed = [read_number(item, mark or ".") if isinstance(item, str) else item for item in items]
    foreign = [value is None and str(item).casefold() not in MISSING for value, item in zip(parsed, items, strict=True)]
    return np.array([*parsed, None], float)[codes], np.array([*foreign, False])[codes]


def finite_numbers(table: Table, cells: pd.Series, advice: str = "Correct it.") -> np.ndarray:
    """A column that must hold a finite number in every cell that is not blank."""
    values, foreign = parse_numbers(table, cells)
    if (wrong := foreign | np.isinf(values)).any():
        value = str(cells.iloc[wrong.argmax()])[:60]
        raise DataError(
            f"Column {cells.name!r} has {value!r}, which is not a finite number, on {table.where(wrong)}. {advice}"
        )
    return values


def required_numbers(table: Table, cells: pd.Series) -> np.ndarray:
    values = finite_numbers(table, cells)
    refuse_missing(table, cells.name, np.isnan(values))
    return values


def refuse_missing(table: Table, name: object, missing: np.ndarray, advice: str = "") -> None:
    if missing.any():
        raise DataError(f"Column {name!r} is missing on {table.where(missing)}. Fill it in. {advice}".rstrip())
