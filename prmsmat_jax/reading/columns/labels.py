"""Columns of labels: arms, status codes, indicators and categories."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.errors import DataError, listing
from ...base.text import label_key, label_text, tidy
from ...base.types import Column, Label
from ..table import Table
from .numbers import refuse_missing


class Labels(NamedTuple):
    codes: np.ndarray  # a position in `names` for each row, or -1 for an empty cell
    names: list[str]
    keys: list[str]  # what was stored; it differs from the name where the file has value labels

    def matching(self, wanted: Iterable[Label]) -> np.ndarray:
        """For each label, whether its name or its stored value is among `wanted`."""
        keys = {label_key(value) for value in wanted}
        return np.array(
            [bool(keys & {key, name.casefold()}) for key, name in zip(self.keys, self.names, strict=True)], bool
        )


def _numbers_then_words(key: str) -> tuple[bool, int, str]:
    """The order of labels, in which 2 comes before 10."""
    if key.isdecimal():
        return False, int(key), key
    return True, 0, key


def read_labels(table: Table, cells: pd.Series) -> Labels:
    """Spellings that differ in case or spacing are one label. The order is a categorical's own, else sorted."""
    if isinstance(cells.dtype, pd.CategoricalDtype) and len(cells.cat.categories) <= 16:
        codes, distinct = cells.array.codes, cells.cat.categories  # single bytes, which are quick to count
        counts = [np.count_nonzero(codes == i) for i in range(len(distinct))]
    else:
        codes, distinct = pd.factorize(cells)
        counts = np.bincount(codes + 1, minlength=len(distinct) + 1)[1:].tolist()
    texts = [label_text(value) for value in distinct]
    spelling: dict[str, str] = {}
    for _, text in sorted((-count, text) for count, text in zip(counts, texts, strict=True) if count):
        spelling.setdefault(text.casefold(), text)  # the commonest spelling
    spelling.pop("", None)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        keys = [key for key in dict.fromkeys(map(label_key, cells.cat.categories)) if key in spelling]
    else:
        keys = sorted(spelling, key=_numbers_then_words)
    position = {key: i for i, key in enumerate(keys)}
    shown = {label_key(value): tidy(name) for value, name in table.value_labels.get(cells.name, {}).items()}
    recode = np.array([*(position.get(text.casefold(), -1) for text in texts), -1], codes.dtype)
    if not np.array_equal(recode[:-1], np.arange(len(texts))):
        codes = recode.take(codes)
    return Labels(codes, [shown.get(key, spelling[key]) for key in keys], keys)


def all_labelled(table: Table, cells: pd.Series) -> bool:
    """Whether every value that occurs has a value label."""
    labels = set(map(label_key, table.value_labels.get(cells.name, {})))
    occurring = set(map(label_key, cells.dropna().unique())) - {""} if labels else set()
    return bool(occurring) and occurring <= labels


def required_labels(table: Table, cells: pd.Series) -> Labels:
    labels = read_labels(table, cells)
    refuse_missing(table, cells.name, labels.codes < 0)
    return labels


def choose_arms(labels: Labels, column: Column, treated: Label | None, control: Label | None) -> tuple[int, int]:
    """The positions of the control and the treated label. Only 0 and 1 are taken to speak for themselves."""
    found = f"Column {column!r} has the {'labels' if len(labels.names) > 1 else 'label'} {listing(labels.names)}"
    if len(labels.names) == 1:
        raise DataError(f"{found}: there is only one arm. The test needs subjects from two.")
    if treated is None and control is None and sorted(labels.keys) == ["0", "1"]:
        return labels.keys.index("0"), labels.keys.index("1")
    if len(labels.names) > 2 and (treated is None or control is None):
        raise DataError(f"{found}. Choose the two arms to compare with `treated=` and `control=`.")
    if treated is None and control is None:
        raise DataError(f"{found}. Say which is the treated arm with `treated=`, or the other with `control=`.")
    chosen = {}
    for option, value in (("control", control), ("treated", treated)):
        if value is not None:
            hits = np.flatnonzero(labels.matching([value]))
            if len(hits) != 1:
                raise DataError(f"{found}, and {value!r} is not one of them. Correct `{option}=`.")
            chosen[option] = int(hits[0])
    if len(chosen) == 1:
        chosen["control" if control is None else "treated"] = 1 - next(iter(chosen.values()))
    if chosen["control"] == chosen["treated"]:
        raise DataError(f"{found}, and `treated=` and `control=` both name {treated!r}. They must differ.")
    return chosen["control"], chosen["treated"]
