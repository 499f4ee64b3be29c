"""Columns of identifiers. They stay text, and each row gets the number of its identifier."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.arrays.random import scramble
from ..table import Table
from .numbers import refuse_missing


def _as_text(identifier: object) -> str:
    """The number 7.0 is "7"."""
    if isinstance(identifier, float) and identifier.is_integer():
        return str(int(identifier))
    return str(identifier).strip()


def number_identifiers(table: Table, cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row (-1 if blank), and the identifiers as text in order of first appearance. 007 is not 7."""
    if cells.name in table.identifiers:
        return cells.to_numpy(), table.identifiers[cells.name]
    codes, distinct = pd.factorize(cells.to_numpy() if cells.dtype == object else cells)
    given = distinct.tolist()
    try:
        texts = list(map(str.strip, given))
    except TypeError:
        texts = list(map(_as_text, given))
    names = np.array(texts, object)
    if texts != given and cells.dtype.kind not in "iu":
        merged, names = pd.factorize(names)
        codes = np.append(merged, np.int64(-1))[codes]
    if (blank := names == "").any():
        renumbered = np.where(blank, -1, np.cumsum(~blank) - 1)
        codes = np.append(renumbered, np.int64(-1))[codes]
        names = names[~blank]
    return codes, names


def read_identifiers(table: Table, cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    codes, names = number_identifiers(table, cells)
    refuse_missing(table, cells.name, codes < 0)
    return codes, names


def number_bytes(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `pandas.factorize`, for fields of a multiple of 8 bytes. It makes no Python string, which takes longer."""
    words = fields.view(np.uint64).reshape(len(fields), -1)
    columns = [column for column in words.T if column.any()] or [words[:, 0]]
    opens = np.zeros(len(fields), bool)  # a subject's rows mostly stand together, and only the first needs hashing
    opens[0] = True
    for column in columns:
        opens[1:] |= column[1:] != column[:-1]
    first = np.flatnonzero(opens)
    lengths, key = np.diff(first, append=len(fields)), columns[0][first]
    for column in columns[1:]:
        key = scramble(key) ^ column[first]
    ordered = np.sort(key)
    if (ordered[1:] != ordered[:-1]).all():
        return np.repeat(np.arange(len(first)), lengths), fields.take(first)
    codes = pd.factorize(key)[0]
    distinct = first[np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))]
    codes = np.repeat(codes, lengths)
    if len(columns) > 1 and any((column[distinct][codes] != column).any() for column in columns):  # hashes collide
        codes, texts = pd.factorize(fields.astype(object))
        return codes, texts.astype(fields.dtype)
    return codes, fields.take(distinct)


def plain_text(fields: np.ndarray) -> np.ndarray | None:
    """Fields of bytes as text, if none is empty and each is ASCII with no space to strip; otherwise None."""
    letters = fields.view(np.uint8).reshape(len(fields), -1)
    if letters.max() > 127 or letters[:, 0].min() <= ord(" ") or ((letters - 1) < ord(" ")).any():
        return None
    width = int(np.strings.str_len(fields).max())
    return letters[:, :width].astype(np.uint32).view(f"U{width}")[:, 0]
