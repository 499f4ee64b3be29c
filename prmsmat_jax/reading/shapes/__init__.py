"""Step two: rows become each subject's history, by the function that reads their shape."""

from __future__ import annotations

import numpy as np

from ..clock import Clock
from ..formats import load_table
from ..missing import without_missing_codes
from ..options import Options
from ..outcomes import by_kind, read_counts
from ..rows import Events, Histories, Subjects
from ..selection import select_events
from .long import read_long
from .shared import ending_columns, subject_endings, wanted_events, within_follow_up


def _read_two_tables(subjects: Subjects, options: Options, clock: Clock, notes: list[str]) -> Histories:
    """A table with a row for each subject, and one with a row for each event."""
    rows, column = subjects.rows, options.listed_time
    rows.refuse(
        np.bincount(rows.subject)[rows.subject] > 1,
        "more than one row in the table of subjects",
        "If it holds subjects joined to their events, leave out `events=` and name the column of event times with "
        "`event_times=`. If it has a row for each parameter or visit, choose one with `where=`.",
    )
    request = options.request(of_subjects=False, of_events=True)
    table = without_missing_codes(load_table(options.events, request, "the table of events"), request, options)
    notes += table.notes
    listed = select_events(table, subjects, options, notes)
    *endings, when = clock.read([*ending_columns(rows, options), (listed, column, "event_time")])
    end, died, died_later = subject_endings(rows, endings, clock, notes)
    counts = within_follow_up(
        listed, column, when, read_counts(listed.table, options), end=end, clock=clock, notes=notes
    )
    events = Events.counted(listed.subject, when, by_kind(listed.table, counts, options))
    return Histories(end=end, died=died, events=events, died_later=died_later)


def _read_wide(subjects: Subjects, options: Options, clock: Clock, notes: list[str]) -> Histories:
    """Event times beside the subject's own columns: time1, time2, ... on one row, or one column of a joined table."""
    rows, columns = subjects.rows, list(dict.fromkeys(options.event_times))
    times = clock.read([*ending_columns(rows, options), *((rows, name, "event_times") for name in columns)])
    end, died, died_later = subject_endings(rows, times[: -len(columns)], clock, notes)
    when = np.stack(times[-len(columns) :], axis=1)
    # A blank is no event, unless it is all that a further row of a joined table has to say.
    real = ~np.isnan(when)
    real[:, 0] |= ~real.any(1) & (np.bincount(rows.subject)[rows.subject] > 1)
    number = wanted_events(rows, {"event": real.sum(1)}, options, notes)["event"]
    for i, name in enumerate(columns):
        counts = {"event": real[:, i] & (number > 0)}
        real[:, i] = within_follow_up(rows, name, when[:, i], counts, end=end, clock=clock, notes=notes)["event"]
    row, position = np.nonzero(real)
    kinds = by_kind(rows.table, {"event": real.any(1)}, options)
    events = Events.counted(rows.subject[row], when[row, position], {name: of[row] for name, of in kinds.items()})
    return Histories(end=end, died=died, events=events, died_later=died_later)


def read_shape(subjects: Subjects, options: Options, clock: Clock, notes: list[str]) -> Histories:
    read = _read_two_tables if options.events is not None else _read_wide if options.event_times else read_long
    return read(subjects, options, clock, notes)
