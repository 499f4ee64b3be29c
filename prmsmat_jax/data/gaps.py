"""The stretches of follow-up that start-stop rows leave out, in which a subject need not be at risk of an event."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.errors import listing, plural
from .grid import interval_of, intervals_by


class GapTimes(NamedTuple):
    """A row for each gap, in order of subject. It runs from after `start` to `stop`, and may outlast the follow-up."""

    subject: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    in_whole_intervals: bool = False  # the grid is coarse, and whoever is at risk for part of an interval is in it
    is_late_start: np.ndarray | None = None  # for each gap, whether it comes before its subject's first row

    def rows(self, rows: np.ndarray, subject: np.ndarray) -> GapTimes:
        """Those gaps, as these subjects'."""
        late = None if self.is_late_start is None else self.is_late_start[rows]
        return self._replace(subject=subject, start=self.start[rows], stop=self.stop[rows], is_late_start=late)

    def within(self, follow_up: np.ndarray) -> GapTimes:
        """Cut short at each subject's end."""
        end = follow_up[self.subject]
        return self._replace(start=np.minimum(self.start, end), stop=np.minimum(self.stop, end))

    def lengths(self, follow_up: np.ndarray) -> np.ndarray:
        """Each subject's time in gaps, up to those ends."""
        own = self.within(follow_up)
        return np.bincount(own.subject, own.stop - own.start, len(follow_up))

    def intervals(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last interval at risk before each gap, and the last that it covers: the same if it covers none."""
        before = interval_of(times, self.start) if self.in_whole_intervals else intervals_by(times, self.start) - 1
        if self.is_late_start is not None:  # such a subject is not at risk at time 0 either
            before = np.where(self.is_late_start, -1, before)
        last = intervals_by(times, self.stop) - 1
        return np.minimum(before, last), last


def late_start_in_words(ids: np.ndarray) -> str:
    """The start of an error's message."""
    return f"For {plural(len(ids), 'subject')} ({listing(ids, 3)}) the first row starts after time 0"
