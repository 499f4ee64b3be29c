"""Codings that look wrong. Nothing here changes a reading: it names the options that would give the likely one."""

from __future__ import annotations

import re

import numpy as np

from ..base.errors import listing
from ..base.text import label_key, name_key
from ..data.cohort import Cohort
from .columns.labels import read_labels
from .options import Options
from .outcomes import status_codes
from .rows import Rows
from .table import Table

_EVENT = re.compile(r"event|recur|relaps|hosp|readm|^ev(t|nt)?$")
_COUNT = re.compile(r"^(n|num|no|count)([._ ]|$)|counts?$|^nevents?$")
_CENSORED = re.compile(r"cnsr|censor(ed)?")


def _unused(table: Table, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in table.unused if pattern.search(name_key(name))]


def _numbered(table: Table) -> list[str]:
    """Unused columns such as time1, time2."""
    return _unused(table, re.compile(r"^(time|t|r|date|day|event|ev|recur\w*?)[._ ]?\d+$"))


def likely_reading(rows: Rows, time: np.ndarray, event: np.ndarray, death: np.ndarray, options: Options) -> str | None:
    """For rows that were refused, another reading under which they would tell one story."""
    per_subject, end = np.bincount(rows.subject), rows.latest(time)[rows.subject]
    if (time == end).all() and per_subject.max() > 1:
        return (
            "All of a subject's rows have the same time, as when subjects are joined to their events: name the column "
            "of event times with `event_times=`."
        )
    by_status = not (options.event or options.event_count)
    closes_once = event.any() and np.bincount(rows.subject[event]).max() == 1 and (time == end)[event].all()
    if by_status and closes_once and (death & (time < end)).any():
        codes = status_codes(options)
        return (
            f"The codes look swapped: try `event_codes=` {' '.join(map(str, codes['death_codes']))} and "
            f"`death_codes=` {' '.join(map(str, codes['event_codes']))}."
        )
    last = np.zeros(len(rows.ids), np.intp)
    last[rows.subject] = np.arange(len(rows))
    closes_last = np.isin(np.flatnonzero(~event | death), last).all()
    if options.start is None and not options.gap_times and closes_last and (time < end)[last].any():
        return "If each time counts from the subject's row before, set `gap_times=`. Otherwise correct the times."
    return None


def without_events(table: Table, options: Options) -> str:
    """What to add to the refusal of a cohort that has no events."""
    if options.events is not None or options.event_times:
        return ""
    if wide := _numbered(table):
        return f" If {listing(wide, 3)} hold the times of events, name them with `event_times=`."
    named = _unused(table, _EVENT)
    return (
        f" If {listing(named, 3)} marks them, name it with `event=`; if it times them, `event_times=`." if named else ""
    )


def suspicions(cohort: Cohort, table: Table, options: Options) -> list[str]:
    """Warnings for a cohort that reads without contradiction, but probably not as it was meant."""
    notes, status = [], options.status
    in_rows = options.events is None and not options.event_times
    by_status = in_rows and not (options.event or options.event_count)
    typed = any(codes is not None for codes in (options.censor_codes, options.event_codes, options.death_codes))

    if in_rows and not cohort.died.any() and cohort.event_counts.max() <= 1:
        column = status if by_status else (options.event or options.event_count)[0]
        if named := _unused(table, _EVENT):
            notes.append(
                f"Nobody dies and nobody has more than one event, while column {named[0]!r} is not used. If "
                f"{column!r} marks death and {named[0]!r} the events, read with `event=` {named[0]} and "
                f"`death=` {column}."
            )
        elif wide := _numbered(table):
            notes.append(
                f"Nobody dies and nobody has more than one event. If {listing(wide, 3)} hold the times of events, read "
                f"them with `event_times=`, and {column!r} with `death=`."
            )
    coded = ([status] if by_status else []) + options.event + [options.death]
    for name in (name for name in coded if name is not None and _CENSORED.fullmatch(name_key(name)) and not typed):
        option = "death_codes" if name == options.death else "event_codes"
        notes.append(
            f"In a column named {name!r}, CDISC's convention is 0 for an event and 1 or more for censoring, which is "
            f"the reverse of how it was read. If that holds here, set `{option}=` 0 and `censor_codes=` 1."
        )
    if (
        by_status
        and not typed
        and read_labels(table, table.column(status, "status")).keys == ["1", "2"]
        and not cohort.died.all()
    ):
        notes.append(
            f"No row of {status!r} has the censoring code 0. If it follows R's survival package, where 1 is censored "
            "and 2 is dead, set `censor_codes=` 1, and give the events with `event=` or `events=`."
        )
    numbers = [key for key in map(label_key, options.event_codes or ()) if key.isdecimal() and key != "0"]
    if in_rows and len(numbers) > 1:
        for name in options.event or ([status] if _COUNT.search(name_key(status)) else []):
            notes.append(
                f"Each of the codes {listing(numbers)} in {name!r} is counted as one event. If the column is a number "
                "of events, name it with `event_count=` instead."
            )
    if in_rows and not options.gap_times and options.start is None and "gap" in name_key(options.time):
        notes.append(
            f"Column {options.time!r} is read as time from the start of follow-up. If each time counts from the "
            "subject's row before, set `gap_times=`."
        )
    return notes
