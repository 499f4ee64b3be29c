"""A table with a row for each subject, and one with a row for each event."""

from __future__ import annotations

import numpy as np

from ..clock import Clock
from ..formats import load_table
from ..options import Options
from ..outcomes import by_kind, read_counts
from ..rows import Events, Histories, Subjects
from ..selection import select_events
from .shared import ending_columns, subject_endings, within_follow_up


def read(subjects: Subjects, options: Options, clock: Clock, notes: list[str]) -> Histories:
    rows, column = subjects.rows, options.listed_time
    rows.refuse(
        np.bincount(rows.subject)[rows.subject] > 1,
        "more than one row in the table of subjects",
        "If it holds subjects joined to their events, leave out `events=` and name the column of event times with "
        "`event_times=`. If it has a row for each parameter or visit, choose one with `where=`.",
    )
    table = load_table(options.events, options.request(of_subjects=False, of_events=True), "the table of events")
    notes += table.notes
    listed = select_events(table, subjects, options, notes)
    *endings, when = clock.read([*ending_columns(rows, options), (listed, column, "event_time")])
    end, died = subject_endings(rows, endings, clock, notes)
    counts = within_follow_up(
        listed, column, when, read_counts(listed.table, options), end=end, clock=clock, notes=notes
    )
    return Histories(end, died, Events.counted(listed.subject, when, by_kind(listed.table, counts, options)))
