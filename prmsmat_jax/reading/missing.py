"""Codes for a missing value. Those that the user names become blanks, and a number that looks like one is refused."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import filterfalse

import numpy as np
import pandas as pd

from ..base.errors import DataError, listing, plural
from ..base.text import label_key, name_key
from ..base.types import Column, Label
from .columns.dates import same_days
from .columns.labels import all_labelled
from .columns.numbers import parse_numbers, read_number
from .options import Options
from .table import Request, Table

_NINES = re.compile(r"-?9+|-?9{2,}[78]?(\.9+)?")  # 9, -99, 998, 999.9
_MEANS_UNKNOWN = re.compile(
    r"\b(miss|unk|refus|n/?a\b|don.?t know|no (answer|data)|not (\w+ed|known|done|a\w+able))", re.I
)


def _as_number(code: Label) -> float | None:
    return read_number(label_key(code), ".")


def _matching(table: Table, cells: pd.Series, codes: list[Label]) -> np.ndarray:
    """The cells that hold one of the codes: as a word, a number, a date or a value label."""
    keys = set(map(label_key, codes))
    labels = table.value_labels.get(cells.name, {})
    keys |= {label_key(value) for value, name in labels.items() if label_key(name) in keys}
    if cells.dtype.kind in "iuf":
        # A date may be stored as the number 99991231.
        packed = [re.sub(r"^(\d{4})-(\d\d)-(\d\d)$", r"\1\2\3", key) for key in keys]
        numbers = [number for number in map(_as_number, packed) if number is not None]
        return np.isin(parse_numbers(table, cells)[0], numbers)
    positions, distinct = pd.factorize(cells)
    is_code = np.array([label_key(value) in keys for value in distinct], bool) | same_days(distinct, codes)
    return np.append(is_code, False)[positions]


def _refuse_real_times(table: Table, cells: pd.Series, coded: np.ndarray, options: Options) -> None:
    """A code that was named for all columns at once may be meant for a covariate, and be a true time too."""
    values = parse_numbers(table, cells)[0]
    if np.isnan(values[coded]).all():
        return
    columns = [table.frame.iloc[:, i] for name in options.time_columns for i in table.find(name)]
    times = np.concatenate([parse_numbers(table, column)[0] for column in columns])
    others = times[~np.isin(times, values[coded]) & ~np.isnan(times)]
    if len(others) and (among := coded & (values > others.min()) & (values < others.max())).any():
        code = f"{values[among][0]:g}"
        raise DataError(
            f"`missing=` lists {code}, which could also be a real time in column {cells.name!r} on "
            f"{table.where(among)}. Give `missing=` by column, as in {{'age': {code}}}, or age={code} for the command."
        )


def _refuse_labelled_codes(table: Table, cells: pd.Series, values: np.ndarray, notes: list[str]) -> None:
    """Among plain numbers, a value with a label is a code for missing, unless it only names a point of the scale."""
    labels = table.value_labels[cells.name]
    labelled = {value: name for value, name in labels.items() if not isinstance(value, str) and (values == value).any()}
    plain = values[~np.isin(values, list(labelled)) & ~np.isnan(values)]
    if not (labelled and len(plain)):
        return
    for value, name in labelled.items():
        beyond = max(plain.min() - value, value - plain.max())
        is_apart = beyond > max(1, np.ptp(plain) / 4) or (beyond > 0 and (value < 0 or _NINES.fullmatch(f"{value:g}")))
        if is_apart or _MEANS_UNKNOWN.search(str(name)):
            raise _looks_missing(table, cells, f"{value:g}, labelled {name!r},", values == value)
    shown = listing(f"{value:g} = {name}" for value, name in labelled.items())
    notes.append(f"Only some values of column {cells.name!r} have labels ({shown}), so all are taken as numbers.")


def _refuse_far_nines(table: Table, cells: pd.Series, values: np.ndarray, is_time: bool) -> None:
    """Such as 999 or -99, where it is farther from the other values than those are from each other."""

    def looks_like_a_code(value: float) -> bool:
        return bool(_NINES.fullmatch(f"{value:.12g}")) and not (is_time and 0 < value < 100)

    for value in filter(looks_like_a_code, (np.fmin.reduce(values), np.fmax.reduce(values))):
        distinct = np.unique(values[~np.isnan(values)])
        low, high = (next(filterfalse(looks_like_a_code, ordered), 0) for ordered in (distinct, distinct[::-1]))
        reach = (high - low) * (2 if value == 9 else 1)  # a count can well jump from 4 to 9
        if max(low - value, value - high) > reach > 0:
            raise _looks_missing(table, cells, f"{value:.12g}", values == value)


def _looks_missing(table: Table, cells: pd.Series, value: str, rows: np.ndarray) -> DataError:
    return DataError(
        f"Column {cells.name!r} has {value} on {table.where(rows)}, which looks like a code for a missing value. If it "
        "is, list it in `missing=`. If it is a real number, give `missing=` with no codes."
    )


def _among(name: Column, columns: Iterable[Column]) -> bool:
    return name_key(name) in map(name_key, columns)


def _named_codes(table: Table, cells: pd.Series, options: Options, is_label: bool) -> np.ndarray:
    """The cells that `missing=` makes blank. In a label, a number is a code only if its column is named."""
    codes, for_all_columns = options.missing_in(cells.name) or [], not isinstance(options.missing, dict)
    if is_label and for_all_columns:
        codes = [code for code in codes if _as_number(code) is None]
    if not codes:
        return np.zeros(len(cells), bool)
    coded = _matching(table, cells, codes) & cells.notna().to_numpy()
    if coded.any() and for_all_columns and _among(cells.name, options.time_columns):
        _refuse_real_times(table, cells, coded, options)
    return coded


def _refuse_other_codes(table: Table, cells: pd.Series, options: Options, notes: list[str]) -> None:
    """In a column of numbers, unless the user has said which codes it has, or that no column has any."""
    codes, is_time = options.missing_in(cells.name), _among(cells.name, options.time_columns)
    is_settled = codes == [] or (codes is not None and isinstance(options.missing, dict))
    is_text = cells.dtype.kind == "O" and cells.dtype != "category"
    may_be_numbers = cells.dtype.kind in "iuf" or (is_text and not (is_time and options.origin))
    if is_settled or not may_be_numbers or _among(cells.name, options.categorical or ()):
        return
    values = parse_numbers(table, cells)[0]
    if table.value_labels.get(cells.name):
        _refuse_labelled_codes(table, cells, values, notes)
    if len(values) and not all_labelled(table, cells):
        _refuse_far_nines(table, cells, values, is_time)


def without_missing_codes(table: Table, request: Request, options: Options) -> Table:
    """With a blank for each code in `missing=`. Ids stay as they are."""
    frame, notes = table.frame.copy(deep=False), list[str]()
    for position, name in enumerate(frame.columns):
        if _among(name, [options.id]):
            continue
        cells, is_label = frame.iloc[:, position], _among(name, request.labels + request.identifiers)
        if (coded := _named_codes(table, cells, options, is_label)).any():
            cells = cells.mask(coded)
            frame.isetitem(position, cells)
            notes.append(f"Took {plural(int(coded.sum()), 'cell')} of column {name!r} as missing, by `missing=`.")
        if not is_label:
            _refuse_other_codes(table, cells, options, notes)
    return replace(table, frame=frame, notes=(*table.notes, *notes))
