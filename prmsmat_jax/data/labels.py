"""Columns of labels: arms, status codes, indicators and categories."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import DataError, as_list, listing
from .numbers import refuse_missing
from .table import Table, tidy

_YES, _NO = ("1", "y", "yes", "t"), ("0", "n", "no", "f")


def label_text(value: Any) -> str:
    """A label as it is shown: 1, 01, 1.0 and TRUE are all "1"."""
    text = tidy(value.decode(errors="backslashreplace") if isinstance(value, bytes) else value)
    return {"true": "1", "false": "0"}.get(text.casefold()) or re.sub(r"^\+?(-?)0*(\d+)(\.0+|,00?)?$", r"\1\2", text)


def label_key(value: Any) -> str:
    return label_text(value).casefold()


class Labels(NamedTuple):
    codes: np.ndarray  # a position in `names` for each row, or -1 for an empty cell
    names: list[str]
    keys: list[str]  # what was stored; it differs from the name where the file has value labels

    def matching(self, wanted: Iterable[Any]) -> np.ndarray:
        """For each label, whether its name or its stored value is among `wanted`."""
        keys = {label_key(value) for value in wanted}
        return np.array(
            [bool(keys & {key, name.casefold()}) for key, name in zip(self.keys, self.names, strict=True)], bool
        )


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
        keys = sorted(spelling, key=lambda key: (not key.isdecimal(), int(key) if key.isdecimal() else 0, key))
    position = {key: i for i, key in enumerate(keys)}
    shown = {label_key(value): tidy(name) for value, name in table.value_labels.get(cells.name, {}).items()}
    recode = np.array([*(position.get(text.casefold(), -1) for text in texts), -1], codes.dtype)
    codes = codes if np.array_equal(recode[:-1], np.arange(len(texts))) else recode.take(codes)
    return Labels(codes, [shown.get(key, spelling[key]) for key in keys], keys)


def required_labels(table: Table, cells: pd.Series) -> Labels:
    labels = read_labels(table, cells)
    refuse_missing(table, cells, labels.codes < 0)
    return labels


def read_indicator(table: Table, cells: pd.Series, yes: Any = None, no: Any = None) -> np.ndarray:
    """A yes-or-no column. Without codes it takes 1/0, TRUE/FALSE, yes/no, and CDISC's Y or blank."""
    labels = read_labels(table, cells)
    if labels.keys != ["y"]:
        refuse_missing(table, cells, labels.codes < 0)
    is_yes = labels.matching(_YES if yes is None else as_list(yes))
    known = is_yes | labels.matching(_NO if no is None else as_list(no))
    if not known.all():
        unknown = np.flatnonzero(~known)
        raise DataError(
            f"The indicator column {cells.name!r} has {listing(labels.names[i] for i in unknown)} on "
            f"{table.where(np.isin(labels.codes, unknown))}. Use 1 and 0, or say which values mean yes with "
            "`event_codes=` or `death_codes=` and which mean no with `censor_codes=`."
        )
    return np.append(is_yes, False)[labels.codes]


def choose_arms(labels: Labels, column: Any, treated: Any, control: Any) -> tuple[int, int]:
    """The positions of the control and the treated label. Only 0 and 1 are taken to speak for themselves."""
    found = f"Column {column!r} has the label{'s' * (len(labels.names) > 1)} {listing(labels.names)}"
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
