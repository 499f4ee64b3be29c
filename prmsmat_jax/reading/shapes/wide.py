"""Event times in columns beside the subject's own: time1, time2, ... on one row, or one column of a joined table."""

from __future__ import annotations

import numpy as np

from ..clock import Clock
from ..options import Options
from ..outcomes import by_kind
from ..rows import Events, Histories, Subjects
from .shared import ending_columns, subject_endings, wanted_events, within_follow_up


def read(subjects: Subjects, options: Options, clock: Clock, notes: list[str]) -> Histories:
    rows, columns = subjects.rows, list(dict.fromkeys(options.event_times))
    times = clock.read([*ending_columns(rows, options), *((rows, name, "event_times") for name in columns)])
    end, died = subject_endings(rows, times[: -len(columns)], clock, notes)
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
    return Histories(end, died, events)
