"""The stretches of follow-up that start-stop rows leave out, in which a subject need not be at risk of an event."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .grid import interval_of, intervals_by


class GapTimes(NamedTuple):
    """A row for each gap, in order of subject. It runs from after `start` to `stop`, and may outlast the follow-up."""

    subject: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    in_whole_intervals: bool = False  # the grid is coarse, and whoever is at risk for part of an interval is in it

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
        last = intervals_by(times, self.stop) - 1
        return np.minimum(before, last), last
