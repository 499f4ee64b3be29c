"""Follow-up that is cut short, as it is at a look."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.time import TIME_TOLERANCE
from .calendar import Calendar
from .covariates import Covariates
from .grid import exact_grid, intervals_by


class FollowUp(NamedTuple):
    """The fields of a cohort that a cut changes."""

    times: np.ndarray
    exit: np.ndarray
    died: np.ndarray
    event_subject: np.ndarray
    event_interval: np.ndarray
    event_kind: np.ndarray
    covariates: Covariates | None

    def until(self, followed: np.ndarray, calendar: Calendar) -> FollowUp:
        """With each subject followed for no longer than that."""
        tolerance = calendar.tolerance - TIME_TOLERANCE  # beyond the usual one
        reach = intervals_by(self.times, followed * (1 + tolerance))
        is_cut = self.exit >= reach
        seen = self.event_interval < reach[self.event_subject]
        cut = self._replace(
            exit=np.minimum(self.exit, reach - 1),
            died=self.died & ~is_cut,
            **{name: getattr(self, name)[seen] for name in ("event_subject", "event_interval", "event_kind")},
        )
        if (covariates := self.covariates) is not None:
            # A value holds from the end of the interval before its first, and is known if that end has come.
            known = covariates.first <= reach[covariates.subject] - calendar.in_whole_intervals
            rows = {name: getattr(covariates, name)[known] for name in ("values", "subject", "first")}
            cut = cut._replace(covariates=replace(covariates, **rows))
        if calendar.in_whole_intervals:
            return cut
        return cut._ending_at(np.where(is_cut, followed, self.times[self.exit]), calendar.tolerance)

    def _ending_at(self, ends: np.ndarray, tolerance: float) -> FollowUp:
        """On the exact grid of those ends and its other times."""
        first = np.zeros(0, int) if self.covariates is None else self.covariates.first
        changes = first > 0
        parts = [ends, self.times[self.event_interval], self.times[first[changes] - 1]]
        times, position = exact_grid(np.concatenate(parts), tolerance)
        exit, event_interval, before_change = np.split(position, np.cumsum([len(part) for part in parts[:2]]))
        moved = np.zeros(len(first), np.int32)
        moved[changes] = before_change + 1
        covariates = self.covariates and replace(self.covariates, first=moved)
        return self._replace(times=times, exit=exit, event_interval=event_interval, covariates=covariates)
