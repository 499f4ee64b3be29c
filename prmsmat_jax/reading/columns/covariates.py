"""Covariates as numeric terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...base.errors import DataError, listing
from ...base.text import label_key
from ...base.types import Column
from ...data.covariates import Term
from ..table import Table
from .labels import read_labels
from .numbers import MISSING, parse_numbers

MAX_LEVELS = 50
_SPREADSHEET_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")


def _all_labelled(table: Table, cells: pd.Series, notes: list[str]) -> bool:
    """Whether every value that occurs has a value label. One among unlabelled numbers may be a code for missing."""
    labels = {label_key(value): name for value, name in table.value_labels.get(cells.name, {}).items()}
    if not labels:
        return False
    occurring = {label_key(value) for value in cells.dropna().unique()} - {""}
    labelled = sorted(occurring & labels.keys())
    if 0 < len(labelled) < len(occurring):
        shown = listing(f"{key} = {labels[key]}" for key in labelled)
        notes.append(
            f"Only some values of covariate {cells.name!r} have labels ({shown}),"
            " so all are taken as they are stored. Blank any that mean missing, or list it in `categorical=`."
        )
    return 0 < len(labelled) == len(occurring)


def _numeric(table: Table, cells: pd.Series) -> np.ndarray | None:
    """The values, or None for a column of words."""
    values, foreign = parse_numbers(table, cells)
    if not foreign.any():
        if np.isinf(values).any():
            raise DataError(f"Covariate {cells.name!r} is infinite on {table.where(np.isinf(values))}. Correct it.")
        return values
    if len(np.unique(values[~np.isnan(values)])) > 5:
        raise DataError(
            f"Covariate {cells.name!r} holds numbers, but has {str(cells[foreign].iloc[0])[:60]!r} on "
            f"{table.where(foreign)}. Correct it, or list the covariate in `categorical=`."
        )
    return None


def read_covariates(
    table: Table, names: Sequence[Column], categorical: Sequence[Column], notes: list[str]
) -> tuple[tuple[Term, ...], np.ndarray]:
    """The terms, and a row of values for each row of the table, with NaN where one is missing."""
    terms: list[Term] = []
    columns = [np.empty((len(table), 0))]
    for name in names:
        cells = table.column(name, "covariates")
        if cells.dtype.kind == "M":
            raise DataError(f"Covariate {name!r} holds dates. Turn it into a number, such as the year.")
        if cells.dtype.kind == "m":
            cells = cells / pd.Timedelta(days=1)
        elif cells.dtype == object or isinstance(cells.dtype, pd.StringDtype):
            cells = cells.mask(cells.isin(_SPREADSHEET_ERRORS))
        declared = name in categorical or cells.dtype == "category" or _all_labelled(table, cells, notes)
        if not declared and (values := _numeric(table, cells)) is not None:
            terms.append(Term(str(name)))
            columns.append(values[:, None])
            continue
        labels = read_labels(table, cells)
        levels = [i for i, key in enumerate(labels.keys) if key not in MISSING]
        if len(levels) > MAX_LEVELS:
            raise DataError(
                f"Covariate {name!r} has {len(levels):,} categories; the limit is {MAX_LEVELS}. "
                "Group them, or pass a centre as `cluster=`."
            )
        if not levels:  # every value is missing
            terms.append(Term(str(name)))
            columns.append(np.full((len(table), 1), np.nan))
            continue
        terms += [Term(str(name), labels.names[i], i == levels[0]) for i in levels]
        indicators = labels.codes[:, None] == np.array(levels)
        columns.append(np.where(indicators.any(1, keepdims=True), indicators, np.nan))
    return tuple(terms), np.hstack(columns)
