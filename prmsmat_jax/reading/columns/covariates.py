"""Covariates as numeric terms."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.text import tidy
from ...base.types import Column
from ...data.covariates import MOST_LEVELS, MOST_STRATA, Covariates, Term
from ..options import Options
from ..table import Table
from .dates import looks_like_dates
from .labels import all_labelled, read_labels
from .numbers import MISSING, parse_numbers

_SPREADSHEET_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
_FEW_NUMBERS = 5  # beside which "3a" or "1-2" is one more category
_AMOUNT = r"[+-]?\d[\d,. ']*?"
# As in 61.5 y or $20. The ends of 3a and 2nd are no units.
_WITH_A_UNIT = re.compile(
    rf"{_AMOUNT} ?(?!(?:[abc]|st|nd|rd|th)$)((?:[^\W\d]|°).*)|([$€£¥]) ?{_AMOUNT}|{_AMOUNT} ?([$€£¥])", re.I
)
_USUAL_AMOUNT = re.compile(r"^\d+[.,]\d|\d ?(y|yr|year|mo|month|week|day|kg|cm|mg|ml|mmhg)s?$", re.I)
_SAS_MISSING = re.compile(r"\.[a-z_]", re.I)
_IF_MISSING = "If it means missing, list it in `missing=`."


def _refuse(
    table: Table, cells: pd.Series, wrong: Sequence[object], mend: str, finding: str = "holds numbers, but has"
) -> None:
    if wrong:
        rows = cells.astype(object).map(tidy).isin(list(map(tidy, wrong))).to_numpy()
        raise DataError(
            f"Covariate {cells.name!r} {finding} {str(wrong[0])[:60]!r} on {table.where(rows)}. "
            f"{mend} If the values are categories, list the covariate in `categorical=`."
        )


def _with_percentages(table: Table, cells: pd.Series, values: np.ndarray, foreign: np.ndarray) -> None:
    """Fill in 35 for each 35%, which is then no longer `foreign`."""
    positions, distinct = pd.factorize(cells[foreign])
    bare = [text[:-1] if (text := tidy(value)).endswith("%") else None for value in distinct]
    if not any(bare):
        return
    bare_cells = pd.Series(np.array(bare, object)[positions], name=cells.name)
    percentages = np.full(len(cells), np.nan)
    percentages[foreign] = parse_numbers(table.select(foreign), bare_cells)[0]
    if (shares := (values > 0) & (values < 1)).any() and not (values > 1).any():
        raise DataError(
            f"Covariate {cells.name!r} holds percentages, but has {values[shares][0]:g} on {table.where(shares)}, "
            "which may be a share of 1. Write them all one way."
        )
    found = ~np.isnan(percentages)
    values[found], foreign[found] = percentages[found], False


def _numeric(table: Table, cells: pd.Series) -> np.ndarray | None:
    """The values, or None for a column of categories. One that could be either is refused."""
    values, foreign = parse_numbers(table, cells)
    if foreign.any():
        _with_percentages(table, cells, values, foreign)
    if not foreign.any():
        if np.isinf(values).any():
            raise DataError(f"Covariate {cells.name!r} is infinite on {table.where(np.isinf(values))}. Correct it.")
        return values
    texts = cells[foreign].unique().tolist()

    numbers = len(pd.unique(values[~np.isnan(values)]))
    units = {text: found[found.lastindex or 0] for text in texts if (found := _WITH_A_UNIT.fullmatch(tidy(text)))}
    uses = Counter(units.values())
    amounts = [text for text, unit in units.items() if uses[unit] > 1 or _USUAL_AMOUNT.search(tidy(text))]
    _refuse(table, cells, amounts, "Write the numbers without their unit.")
    if numbers >= min(2, len(texts)):
        _refuse(table, cells, [text for text in texts if not re.search(r"\d", str(text))], _IF_MISSING)
    if numbers > _FEW_NUMBERS:
        _refuse(table, cells, texts, "Correct it, or list it in `missing=`.")
    return None


def _categories(table: Table, cells: pd.Series, name: str, missing: frozenset[str]) -> tuple[Term, np.ndarray]:
    labels = read_labels(table, cells)
    levels = [i for i, key in enumerate(labels.keys) if key not in missing]
    if len(levels) > MOST_STRATA:
        raise DataError(
            f"Covariate {name!r} has {len(levels):,} categories; the limit is {MOST_STRATA:,}. Group them, or pass a "
            "centre as `cluster=`."
        )
    position = np.full(len(labels.keys) + 1, np.nan)  # a blank has the code -1
    position[levels] = np.arange(len(levels))
    return Term(name, labels=tuple(labels.names[i] for i in levels)), position[labels.codes]


def _read_covariate(table: Table, name: Column, options: Options) -> tuple[Term, np.ndarray]:
    cells = table.column(name, "covariates")
    declared = name in (options.categorical or ()) or cells.dtype == "category" or all_labelled(table, cells)
    if cells.dtype.kind == "M" or (not declared and looks_like_dates(cells)):
        raise DataError(f"Covariate {name!r} holds dates. Turn it into a number, such as the year.")
    if cells.dtype.kind == "m":
        cells = cells / pd.Timedelta(days=1)
    elif cells.dtype == object or isinstance(cells.dtype, pd.StringDtype):
        cells = cells.mask(cells.isin(_SPREADSHEET_ERRORS))
    if not declared and (values := _numeric(table, cells)) is not None:
        return Term(str(name), may_be_codes=options.categorical is None), values
    term, positions = _categories(table, cells, str(name), MISSING if options.missing_in(name) is None else frozenset())
    if name not in (options.categorical or ()):
        codes = [label for label in term.labels if _SAS_MISSING.fullmatch(label)]
        _refuse(table, cells, codes, _IF_MISSING, finding="has SAS's code")
    return term, positions


def read_covariates(table: Table, options: Options) -> tuple[tuple[Term, ...], np.ndarray]:
    """A term and a column for each: its numbers, or positions in its labels, with NaN where one is missing."""
    read = [_read_covariate(table, name, options) for name in options.covariates]
    return tuple(term for term, _ in read), np.column_stack([np.empty((len(table), 0)), *(x for _, x in read)])


def with_indicators(covariates: Covariates) -> Covariates:
    """With a term for each level of a category, unless there are too many for a model."""
    terms, columns = [], []
    for term, column in zip(covariates.terms, covariates.values.T, strict=True):
        if 0 < len(term.labels) <= MOST_LEVELS:
            terms += [Term(term.covariate, level, reference=i == 0) for i, level in enumerate(term.labels)]
            columns.append(1.0 * (column[:, None] == np.arange(len(term.labels))))
        else:
            terms.append(term)
            columns.append(column)
    return replace(covariates, terms=tuple(terms), values=np.column_stack(columns))
