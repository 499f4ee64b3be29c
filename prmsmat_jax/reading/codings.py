"""Codings that look wrong. Nothing here changes a reading: it refuses one, and names the likely options."""

from __future__ import annotations

import re

import numpy as np

from ..base.errors import DataError, as_list, listing
from ..base.text import label_key, name_key
from ..data.cohort import Cohort
from .columns.labels import read_labels
from .options import Options
from .outcomes import status_codes
from .rows import Rows
from .table import Table

_EVENT = re.compile(r"event|recur|relaps|hosp|readm|^ev(t|nt)?$")
_COUNT = re.compile(r"^(n|num|no|count)([._ ]|$)|counts?$|^nevents?$")
_CENSORED = re.compile(r"\b(cnsr|censor(ed)?)\b")
_GAP = re.compile(r"\bgap|gaps?\b|inter ?(arrival|event)|since (last|prev)")
_DEATH = re.compile(r"deaths?\b|\b(death|dth)|\b(died|dead|deceased|dod|mort|mortality|exitus|alive|vital ?stat\w*)\b")


def _in_words(name: object) -> str:
    """A column's name with spaces between its words, so that "width" holds no "dth" and "isDead" holds "dead"."""
    return name_key(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]", " ", str(name)))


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
    closes_once = event.any() and np.bincount(rows.subject[event]).max() == 1 and (time == end)[event].all()
    if options.has_events_by_status and closes_once and (death & (time < end)).any():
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
    if not options.has_events_in_rows:
        return ""
    if wide := _numbered(table):
        return f" If {listing(wide, 3)} hold the times of events, name them with `event_times=`."
    named = _unused(table, _EVENT)
    return (
        f" If {listing(named, 3)} marks them, name it with `event=`; if it times them, `event_times=`." if named else ""
    )


def check_codes(rows: Rows, options: Options) -> None:
    """Refuse the defaults where a column's name or its values say otherwise. What the user named is accepted."""
    table, status = rows.table, options.status
    by_status = options.has_events_by_status and bool(table.find(status))
    of_events = [status, *options.event] if by_status else options.event
    coded = dict.fromkeys(of_events, "event_codes") | {options.death: "death_codes"}
    for name, option in coded.items():
        if _CENSORED.search(_in_words(name)) and getattr(options, option) is None and options.censor_codes is None:
            what = "an event" if option == "event_codes" else "a death"
            raise DataError(
                f"In a column named {name!r}, CDISC's convention is 0 for {what} and 1 or more for censoring, which "
                f"is the reverse of the default. If that holds here, set `{option}=` 0 and `censor_codes=` 1. If 1 is "
                f"{what}, set `{option}=` 1."
            )
    if by_status and options.censor_codes is None and options.event_codes is None:
        labels = read_labels(table, table.column(status, "status"))
        if labels.keys == ["1", "2"] and not (died := rows.any(labels.codes == 1)).all():
            raise DataError(
                f"No row of {status!r} has the censoring code 0, though some subjects never have a 2: see "
                f"{table.where(~died[rows.subject])}. If it follows R's survival package, where 1 is censored and 2 is "
                "dead, set `censor_codes=` 1, and give the events with `event=` or `events=`. If 1 is an event, set "
                "`event_codes=` 1."
            )
    in_rows = options.has_events_in_rows and len(rows) > len(rows.ids)
    if in_rows and options.gap_times is None and options.start is None and _GAP.search(_in_words(options.time)):
        raise DataError(
            f"By its name, column {options.time!r} holds gap times. If each time counts from the subject's row before, "
            "set `gap_times=`. If it counts from the start of follow-up, set `gap_times=` to False (--no-gap-times)."
        )


def _status_as_death(cohort: Cohort, table: Table, options: Options) -> str | None:
    """The reading that is likelier, if the column that was taken for the events looks like that of death."""
    if not options.has_events_in_rows or cohort.died.any() or cohort.event_counts.max() > 1:
        return None
    column = (options.event or options.event_count or [options.status])[0]
    found = "Nobody dies and nobody has more than one event"
    if named := _unused(table, _EVENT):
        return (
            f"{found}, while column {named[0]!r} is not used. If {column!r} marks death and {named[0]!r} the events, "
            f"read with `event=` {named[0]} and `death=` {column}."
        )
    if wide := _numbered(table):
        return (
            f"{found}. If {listing(wide, 3)} hold the times of events, read them with `event_times=`, and {column!r} "
            "with `death=`."
        )
    return None


def check_outcomes(cohort: Cohort, table: Table, options: Options) -> None:
    """Refuse a cohort without deaths, if the user has not said so and the table seems to hold some."""
    has_a_column = options.death is not None or options.death_time is not None
    if cohort.died.any() or has_a_column or options.says_nobody_died:
        return
    if named := [name for name in table.unused if _DEATH.search(_in_words(name))]:
        with_events = ", and the events' column with `event=`" if options.has_events_by_status else ""
        raise DataError(
            f"No deaths were read, while column {listing(named, 3)} of {table.name} is not used. If it marks deaths, "
            f"name it with `death=`{with_events}; if it dates them, with `death_time=`. If nobody died, give "
            "`death_codes=` with no codes."
        )
    at_the_default = options.has_events_by_status and options.event_codes is None
    if at_the_default and (reading := _status_as_death(cohort, table, options)):
        raise DataError(f"{reading} If nobody died, give `death_codes=` with no codes.")


def suspicions(cohort: Cohort, table: Table, options: Options) -> list[str]:
    """Warnings on what the user named. It is read as they said."""
    notes = [] if options.says_nobody_died else as_list(_status_as_death(cohort, table, options))
    numbers = [key for key in map(label_key, options.event_codes or ()) if key.isdecimal() and key != "0"]
    if options.has_events_in_rows and len(numbers) > 1:
        for name in options.event or ([options.status] if _COUNT.search(name_key(options.status)) else []):
            notes.append(
                f"Each of the codes {listing(numbers)} in {name!r} is counted as one event. If the column is a number "
                "of events, name it with `event_count=` instead."
            )
    return notes
