"""Events that were counted over periods of follow-up, and so have no times of their own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.errors import plural, warn

_ROUNDING = 1 + 1e-6  # a time that was stored in float32 is this close to its place on the grid


class CountPeriods(NamedTuple):
    """A row for each period. The cohort dates a period's events at its end."""

    subject: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    counts: np.ndarray  # (periods, kinds of event)

    def rows(self, keep: np.ndarray) -> CountPeriods:
        return CountPeriods(*(column[keep] for column in self))

    def among(self, members: np.ndarray) -> CountPeriods:
        """Those of these subjects, who are numbered anew."""
        own = self.rows(members[self.subject])
        return own._replace(subject=(np.cumsum(members) - 1)[own.subject])

    def ended_by(self, time: np.ndarray | float) -> np.ndarray:
        """`time` is one for all, or one for each period."""
        return self.stop <= time * _ROUNDING

    def begun_before(self, time: np.ndarray | float) -> np.ndarray:
        return self.start * _ROUNDING < time

    def open_at(self, time: np.ndarray) -> np.ndarray:
        return self.begun_before(time) & ~self.ended_by(time)

    def notes_on_open_ones(self, followed: np.ndarray, when: str) -> tuple[str, ...]:
        """`followed` is each subject's time in the study on the date `when`."""
        if not (still_open := int(self.open_at(followed[self.subject]).sum())):
            return ()
        note = (
            f"On {when}, {plural(still_open, 'subject')} had a period whose events were not yet counted. "
            "Follow-up ends where that period began, and whoever had finished none is absent."
        )
        return (warn(note),)

    def counted_until(self, followed: np.ndarray) -> np.ndarray:
        """Each subject's follow-up, less any period that is still open. It is -1 if that is the subject's first."""
        still_open = self.rows(self.open_at(followed[self.subject]))
        until = followed.copy()
        until[still_open.subject] = np.where(still_open.start > 0, still_open.start, -1)
        return until
