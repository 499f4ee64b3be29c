"""What the codes in a row say: how many events of which kind, and whether a death."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from ..base.errors import DataError, listing
from ..base.text import label_key
from ..base.types import Column, Label
from .columns.dates import looks_like_dates
from .columns.labels import Labels, read_labels, required_labels
from .columns.numbers import finite_numbers, refuse_missing
from .limits import MAX_COUNT, check_rows
from .options import Options
from .rows import Rows
from .table import Table

DEFAULT_CODES: dict[str, list[Label]] = {"censor_codes": [0], "event_codes": [1], "death_codes": [2]}
_YES: list[Label] = ["1", "y", "yes", "t"]
_NO: list[Label] = ["0", "n", "no", "f"]

Counts = dict[str, np.ndarray]  # for each kind of event, how many each row holds


def status_codes(options: Options, with_events: bool = True) -> dict[str, list[Label]]:
    """The codes that the user gave, and the defaults that those leave free."""
    names = [name for name in DEFAULT_CODES if with_events or name != "event_codes"]
    typed = {name: codes for name in names if (codes := getattr(options, name)) is not None}
    for one, other in combinations(typed, 2):
        if both := set(map(label_key, typed[one])) & set(map(label_key, typed[other])):
            raise DataError(f"The code {listing(both)} is in both `{one}=` and `{other}=`. Give each code one meaning.")
    taken = {label_key(code) for codes in typed.values() for code in codes}
    left_free = {name: [code for code in DEFAULT_CODES[name] if label_key(code) not in taken] for name in names}
    return left_free | typed


def read_status(table: Table, options: Options, with_events: bool) -> tuple[Counts, np.ndarray]:
    """The events and the deaths."""
    codes = status_codes(options, with_events)
    if not table.find(options.status):
        raise DataError(
            f"{table.lacks(options.status)} Name the status column with `status=`, or indicator columns with "
            f"{'`event=` and ' if with_events else ''}`death=`."
        )
    labels = required_labels(table, table.column(options.status, "status"))
    meaning = {option: labels.matching(values) for option, values in codes.items()}
    typed = np.zeros(len(labels.names), bool)  # a label that was typed overrides the default of its stored value
    given = [option for option in codes if getattr(options, option) is not None]
    for option in given:
        typed |= meaning[option]
    for option in codes.keys() - given:
        meaning[option] = meaning[option] & ~typed
    unknown = np.flatnonzero(np.sum(list(meaning.values()), 0) != 1)
    if len(unknown):
        known = "; ".join(f"`{option}=` {listing(values) or 'none'}" for option, values in codes.items())
        raise DataError(
            f"Column {options.status!r} has the unknown status {listing(labels.names[i] for i in unknown)} on "
            f"{table.where(np.isin(labels.codes, unknown))}. Add each to the codes that it belongs to: {known}."
            + (" If it counts events, name it with `event_count=`." if with_events else "")
        )
    kinds = np.flatnonzero(meaning.get("event_codes", []))
    return {labels.names[i]: labels.codes == i for i in kinds}, meaning["death_codes"].take(labels.codes)


def _other_reading(table: Table, cells: pd.Series, labels: Labels, option: str, options: Options) -> str:
    """The option that suits a column which is no indicator."""
    dates = looks_like_dates(cells)
    if option == "death":
        return "If it holds times of death, name it with `death_time=`. " if dates or len(labels.keys) > 3 else ""
    wide = "If it holds the times of events, one row to a subject, name such columns with `event_times=`. "
    if dates or (labels.codes < 0).any() or not all(key.isdecimal() for key in labels.keys):
        return wide
    counts = "If it counts events, name it with `event_count=`. "
    return counts + wide if len(options.event) > 1 else counts


def read_indicator(table: Table, column: Column, option: str, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Where a yes-or-no column says yes, and where it is blank without that meaning no.

    Without codes it takes 1/0, TRUE/FALSE, yes/no, and CDISC's Y or blank.
    """
    cells = table.column(column, option)
    labels = read_labels(table, cells)
    yes = getattr(options, f"{option}_codes")
    no = _NO + (options.censor_codes or [])
    if options.death in options.event:  # one column of codes, named as both
        no = no + (options.event_codes or _YES) + (options.death_codes or [])
    if yes is None or (yes == DEFAULT_CODES[f"{option}_codes"] and not labels.matching(yes).any()):
        yes = _YES
    is_yes = labels.matching(yes)
    if len(unknown := np.flatnonzero(~is_yes & ~labels.matching(no))):
        raise DataError(
            f"The indicator column {cells.name!r} has {listing(labels.names[i] for i in unknown)} on "
            f"{table.where(np.isin(labels.codes, unknown))}. {_other_reading(table, cells, labels, option, options)}"
            f"Otherwise say which values mean yes with `{option}_codes=`, and which mean no with `censor_codes=`."
        )
    blank_is_no = labels.keys in (["y"], []) or "" in no
    return np.append(is_yes, False)[labels.codes], (labels.codes < 0) & (not blank_is_no)


BLANK_MEANS_NO = "If a blank means no, add '' to `censor_codes=`."


def read_death_flag(rows: Rows, options: Options, last: np.ndarray, notes: list[str]) -> np.ndarray:
    """The rows that mark a death. The flag may be blank on a subject's rows before the `last`."""
    assert options.death is not None
    yes, blank = read_indicator(rows.table, options.death, "death", options)
    if blank.any():
        refuse_missing(rows.table, options.death, last & ~rows.any(last & ~blank)[rows.subject], BLANK_MEANS_NO)
    if (
        not yes.any()
        and not options.says_nobody_died
        and not read_labels(rows.table, rows.table.column(options.death, "death")).keys
    ):
        notes.append(f"Column {options.death!r} is blank throughout, so nobody is taken to have died.")
    return yes


def read_counts(table: Table, options: Options) -> Counts:
    """From the columns of `event_count=` or `event=`. With neither, each row is one event."""
    counts = {}
    for name in options.event:
        counts[str(name)], blank = read_indicator(table, name, "event", options)
        refuse_missing(table, name, blank, BLANK_MEANS_NO)
    for name in options.event_count:
        values = finite_numbers(table, table.column(name, "event_count"))
        refuse_missing(table, name, np.isnan(values), "Write 0 for no events.")
        if (wrong := (values < 0) | (values % 1 != 0)).any():
            raise DataError(f"Column {name!r} is no whole count of events on {table.where(wrong)}. Correct it.")
        if (huge := values > MAX_COUNT).any():
            raise DataError(
                f"Column {name!r} counts {values[huge][0]:.0f} events on {table.where(huge)}; the limit for one row is "
                f"{MAX_COUNT:,}. If it is a date or a slip, correct it."
            )
        check_rows(int(values.sum()), f"With a row for each event that {name!r} counts, {table.name}")
        counts[str(name)] = values.astype(np.int64)
    return counts or {"event": np.ones(len(table), bool)}


def total(counts: Counts, rows: int) -> np.ndarray:
    """Each row's events of all kinds; booleans where there is at most one."""
    if len(counts) == 1:
        (only,) = counts.values()
        return only
    return sum(counts.values(), np.zeros(rows, np.int64))


def by_kind(table: Table, counts: Counts, options: Options) -> Counts:
    """Split by the `event_type` column, if there is one. A single kind is called "event"."""
    if options.event_type is None and len(counts) > 1:
        return counts
    together = total(counts, len(table))
    if options.event_type is None or not together.any():
        return {"event": together}
    events = table.select(together > 0)
    labels = required_labels(events, events.column(options.event_type, "event_type"))
    codes = np.full(len(table), -1)
    codes[together > 0] = labels.codes
    return {name: together * (codes == i) for i, name in enumerate(labels.names)}
