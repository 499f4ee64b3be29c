"""Which rows and subjects take part. Whatever is left out is counted in a note."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..base.errors import DataError, as_list, listing, plural
from ..base.text import as_r_shows, name_key, tidy
from ..base.types import Column, Filter
from ..data.flow import LeftOut
from .columns.identifiers import number_identifiers
from .columns.labels import Labels, choose_arms, read_labels, required_labels
from .columns.numbers import refuse_missing
from .options import Options
from .rows import Rows, Subjects
from .table import Table


def _is_id(column: Column, options: Options) -> bool:
    return name_key(column) == name_key(options.id)


def matching_rows(table: Table, wanted: Filter | None, option: str, options: Options, notes: list[str]) -> np.ndarray:
    """The rows that have one of the wanted values in each column. Values are compared, never evaluated."""
    keep = np.ones(len(table), bool)
    for column, given in (wanted or {}).items():
        cells = table.column(column, option)
        values = as_list(given) if given is not None else [""]
        if _is_id(column, options):  # 007 is not 7
            codes, ids = number_identifiers(table, cells)
            labels = Labels(codes, ids.tolist(), ids.tolist())
            hits = [ids == tidy(value) for value in values]
        else:
            labels = read_labels(table, cells)
            hits = [labels.matching([value]) for value in values]
        absent = [value for value, hit in zip(values, hits, strict=True) if tidy(value) and not hit.any()]
        message = f"`{option}=` asks for {listing(absent)} in column {column!r}, which has {listing(labels.names)}."
        if len(absent) == len(values):
            raise DataError(f"{message} Correct the value.")
        if absent:
            of_ids = f"`{option}=` asks for {plural(len(absent), 'id')} that {table.name} does not have."
            notes.append(of_ids if _is_id(column, options) else message)
        label_is_wanted = np.logical_or.reduce(hits)
        blank_is_wanted = not all(map(tidy, values))
        keep &= np.append(label_is_wanted, blank_is_wanted)[labels.codes]  # a blank has the code -1
    return keep


def describe_filter(wanted: Filter | None, options: Options) -> str:
    """For a note, which names nobody."""

    def values(column: Column, given: object) -> str:
        return f"among {len(as_list(given)):,} that were listed" if _is_id(column, options) else listing(as_list(given))

    return " and ".join(f"{column} is {values(column, given)}" for column, given in (wanted or {}).items())


def identified(table: Table, keep: np.ndarray, options: Options) -> tuple[Rows, np.ndarray]:
    """The kept rows with their subjects, and all the table's ids."""
    cells = table.column(options.id, "id")
    rows = Rows(table, *number_identifiers(table, cells))
    refuse_missing(table, cells.name, keep & (rows.subject < 0))
    return rows.select(keep), rows.ids


def select_subjects(table: Table, options: Options, notes: list[str]) -> Subjects:
    for option in ("id", "time", "arm"):
        table.column(getattr(options, option), option)
    if not len(table):
        raise DataError(f"{table.name} has a header but no rows. Export the data again.")
    keep = matching_rows(table, options.where, "where", options, notes)
    wanted = describe_filter(options.where, options)
    if not keep.any():
        raise DataError(f"There is no row of {table.name} where {wanted}. Check `where=`.")
    rows, listed = identified(table, keep, options)
    left_out = [LeftOut(reason=f"not among those where {wanted}", total=len(listed) - len(rows.ids))]
    if not keep.all():
        notes.append(
            f"Left out {plural(int((~keep).sum()), 'row')} of {table.name}, and with them "
            f"{plural(len(listed) - len(rows.ids), 'subject')}, to keep those where {wanted}."
        )

    labels = required_labels(rows.table, rows.table.column(options.arm, "arm"))
    control, treated = choose_arms(labels, options.arm, options.treated, options.control)
    mend = "Give each subject one arm, and different subjects different ids."
    label = rows.per_subject(labels.codes, "rows in both arms", mend)
    compared = (label == control) | (label == treated)
    left_out.append(LeftOut(reason="in another arm", total=int((~compared).sum())))
    if not compared.all():
        others = listing(name for i, name in enumerate(labels.names) if i not in (control, treated))
        notes.append(f"Left out {plural(int((~compared).sum()), 'subject')} of other arms: {others}.")
        rows = rows.select(compared[rows.subject])
    arm = (label[compared] == treated).astype(np.int32)
    return Subjects(
        rows=rows,
        arm=arm,
        labels=(labels.names[control], labels.names[treated]),
        listed=listed,
        left_out=tuple(gone for gone in left_out if gone.total),
    )


def _with_round_ids_as_listed(events: Rows, listed: np.ndarray, notes: list[str]) -> Rows:
    """R writes the number 100000 as 1e+05. An id that is not listed takes its other spelling, if that one is."""
    ids, known = events.ids, pd.Index(listed)
    for position in np.flatnonzero(known.get_indexer(ids) < 0):
        given = str(ids[position])
        if not re.fullmatch(r"[1-9]\d{0,9}0000|[1-9](\.\d+)?e\+(0\d|1[0-4])", given):
            continue
        number = float(given)
        other = f"{number:.0f}" if "e" in given else as_r_shows(number)
        if other in known and float(other) == number:
            ids = ids.astype(object) if ids is events.ids else ids
            ids[position] = other
    if ids is events.ids:
        return events
    changed = ids != events.ids
    note = (
        f"In {events.table.name}, {plural(int(changed.sum()), 'id')} had no subject, and went to the one with that "
        "number spelt in the other way. R writes round numbers both in full and with an exponent."
    )
    notes.append(events.table.note(note, changed[events.subject]))
    return replace(events, ids=ids)


def select_events(table: Table, subjects: Subjects, options: Options, notes: list[str]) -> Rows:
    """The rows of a table of events that belong to these subjects, numbered as they are."""
    keep = matching_rows(table, options.events_where, "events_where", options, notes)
    if not keep.all():
        notes.append(
            f"Left out {plural(int((~keep).sum()), 'row')} of {table.name}, to keep those where "
            f"{describe_filter(options.events_where, options)}."
        )
    rows = identified(table, keep, options)[0]
    rows = _with_round_ids_as_listed(rows, subjects.listed, notes)
    unlisted = (pd.Index(subjects.listed).get_indexer(rows.ids) < 0)[rows.subject]
    if not options.drop_unlisted:
        mend = (
            "Add them to it, correct the ids, which are compared as text (007 is not 7), or leave such events out with"
            " `drop_unlisted=`."
        )
        rows.refuse(unlisted, "events but no row in the table of subjects", mend)
    subject = pd.Index(subjects.rows.ids).get_indexer(rows.ids)[rows.subject]
    for gone, who in ((unlisted, "who are not listed"), ((subject < 0) & ~unlisted, "who were left out")):
        if gone.any():
            count = plural(int(rows.any(gone).sum()), "subject")
            notes.append(f"Left out {plural(int(gone.sum()), 'event row')} of {count} {who}.")
    return Rows(rows.table.select(subject >= 0), subject[subject >= 0], subjects.rows.ids)
