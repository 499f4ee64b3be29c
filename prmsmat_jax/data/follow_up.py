"""From parsed rows to each subject's follow-up, with the checks that the rows tell one story."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.errors import DataError, listing, plural
from ..core.stages import TIME_TOLERANCE
from .table import Table


class Events(NamedTuple):
    subject: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    endpoints: tuple[str, ...]


def later(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where the first time is after the second by more than rounding."""
    return first * (1 - TIME_TOLERANCE) > second


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table, each with its subject's number."""

    table: Table
    subject: np.ndarray
    ids: np.ndarray

    def refuse(self, wrong: np.ndarray, problem: str, mend: str) -> None:
        if wrong.any():
            subjects = self.ids[list(dict.fromkeys(self.subject[wrong].tolist()))]
            who = f"Subject {listing(subjects)} has" if len(subjects) == 1 else f"Subjects {listing(subjects)} have"
            raise DataError(f"{who} {problem}: see {self.table.where(wrong)}. {mend}")

    def per_subject(self, values: np.ndarray, problem: str, mend: str) -> np.ndarray:
        """A value for each subject, on which all of the subject's rows must agree."""
        first = np.empty((len(self.ids), *values.shape[1:]), values.dtype)
        first[self.subject[::-1]] = values[::-1]
        differs = first[self.subject] != values
        if values.dtype.kind == "f":
            differs &= ~np.isnan(values) & ~np.isnan(first[self.subject])
        self.refuse(differs if differs.ndim == 1 else differs.any(1), problem, mend)
        return first

    def any(self, flagged: np.ndarray) -> np.ndarray:
        """For each subject, whether one of its rows is flagged."""
        result = np.zeros(len(self.ids), bool)
        result[self.subject[np.flatnonzero(flagged)]] = True
        return result

    def close(self, time: np.ndarray, event: np.ndarray, death: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's last time, and whether it is a death."""
        end = np.zeros(len(self.ids))
        np.maximum.at(end, self.subject, time)
        rows = np.flatnonzero(death)  # positions select several times faster than a mask
        dead = self.subject[rows]
        deaths = np.bincount(dead, minlength=len(self.ids))
        if deaths.max() > 1:
            self.refuse(
                death & (deaths > 1)[self.subject], "two deaths", "Mark the death on the subject's last row only."
            )
        if later(end[dead], time[rows]).any():
            died_at = np.full(len(self.ids), np.inf)
            died_at[dead] = time[rows]
            after = later(time, died_at[self.subject])
            self.refuse(after & event, "an event after death", "Correct one of the two times, or remove the event.")
            self.refuse(after, "follow-up after death", "Correct one of the two times, or remove the row.")
        return end, deaths > 0

    def check_censoring(self, time: np.ndarray, censored: np.ndarray, end: np.ndarray, died: np.ndarray) -> list[str]:
        """In event rows, censoring closes a subject's follow-up."""
        rows, wrong = np.flatnonzero(censored), np.zeros(len(time), bool)
        subject = self.subject[rows]
        wrong[rows] = later(end[subject], time[rows]) | died[subject]
        self.refuse(
            wrong,
            "an event, a death or more follow-up after censoring",
            "Keep one closing row, at the end of follow-up. For start-stop rows, name the start column with `start=`.",
        )
        unclosed = self.ids[~(died | self.any(censored))]
        if not len(unclosed):
            return []
        return [
            f"{plural(len(unclosed), 'subject')} with no closing row (death or censoring) will be censored at "
            f"the last event: {listing(unclosed, 3)}."
        ]

    def check_spans(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Start-stop rows must run from 0 without overlap. Returns their order by subject and time."""
        self.refuse(later(start, stop), "a row that starts after it stops", "Check `start=` and `time=`.")
        order = np.lexsort((start, stop, self.subject))
        first = np.append(True, np.diff(self.subject[order]) != 0)
        before, opens = np.empty(len(stop)), np.empty(len(stop), bool)
        before[order], opens[order] = np.where(first, 0, np.roll(stop[order], 1)), first
        self.refuse(
            later(before, start),
            "overlapping rows",
            "Each row must start where the one before stops, or later. Correct the times, or remove a repeated row.",
        )
        self.refuse(
            opens & (start > TIME_TOLERANCE * stop),
            "delayed entry (a first row that starts after time 0)",
            "The method needs everybody followed from time 0: measure time from each subject's entry.",
        )
        gaps = ~opens & later(start, before)
        if not gaps.any():
            return order, []
        return order, [
            f"Found {plural(int(gaps.sum()), 'gap')} between the rows of"
            f" {plural(int(self.any(gaps).sum()), 'subject')}. The time in a gap counts as followed, with no event."
        ]
