"""The rows of a table, each with its subject, and what a shape makes of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.errors import DataError, listing
from ..data.count_periods import CountPeriods
from ..data.flow import LeftOut
from ..data.gaps import GapTimes
from .table import Table


class RowError(DataError):
    """Rows that contradict each other. A caller that knows a likelier mend can put it after `finding`."""

    def __init__(self, finding: str, mend: str = "") -> None:
        super().__init__(f"{finding} {mend}".rstrip())
        self.finding = finding


@dataclass(frozen=True, eq=False)
class Rows:
    """`subject` holds each row's position in `ids`."""

    table: Table
    subject: np.ndarray
    ids: np.ndarray

    def __len__(self) -> int:
        return len(self.subject)

    def name(self, flagged: np.ndarray, problem: str) -> str:
        subjects = self.ids[list(dict.fromkeys(self.subject[flagged].tolist()))]
        who = f"Subject {listing(subjects)} has" if len(subjects) == 1 else f"Subjects {listing(subjects)} have"
        return f"{who} {problem}: see {self.table.where(flagged)}."

    def refuse(self, wrong: np.ndarray, problem: str, mend: str) -> None:
        if wrong.any():
            raise RowError(self.name(wrong, problem), mend)

    def per_subject(self, values: np.ndarray, problem: str, mend: str) -> np.ndarray:
        """A value for each subject, on which all of the subject's rows must agree."""
        first = np.empty((len(self.ids), *values.shape[1:]), values.dtype)
        first[self.subject[::-1]] = values[::-1]
        differs = first[self.subject] != values
        if values.dtype.kind == "f":
            differs &= ~np.isnan(values) & ~np.isnan(first[self.subject])
        self.refuse(differs if differs.ndim == 1 else differs.any(1), problem, mend)
        return first

    def filled_once(self, values: np.ndarray, problem: str, mend: str) -> np.ndarray:
        """Like `per_subject`, for a value that may be NaN on some or all of a subject's rows."""
        return self.per_subject(np.where(np.isnan(values), self.latest(values)[self.subject], values), problem, mend)

    def latest(self, values: np.ndarray) -> np.ndarray:
        """Each subject's largest value, or NaN."""
        result = np.full(len(self.ids), -np.inf)
        np.maximum.at(result, self.subject, np.where(np.isnan(values), -np.inf, values))
        return np.where(result > -np.inf, result, np.nan)

    def any(self, flagged: np.ndarray) -> np.ndarray:
        """For each subject, whether one of its rows is flagged."""
        result = np.zeros(len(self.ids), bool)
        result[self.subject[np.flatnonzero(flagged)]] = True
        return result

    def select(self, keep: np.ndarray) -> Rows:
        """These rows, and the subjects that they belong to."""
        if keep.all():
            return self
        present = self.any(keep)
        number = np.cumsum(present, dtype=np.int32) - 1
        return Rows(self.table.select(keep), number[self.subject[keep]], self.ids[present])


class Subjects(NamedTuple):
    """The rows of the two arms that are compared."""

    rows: Rows
    arm: np.ndarray
    labels: tuple[str, str]
    listed: np.ndarray  # every id in the table, with those that were left out
    left_out: tuple[LeftOut, ...]


class Events(NamedTuple):
    subject: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    endpoints: tuple[str, ...]
    repeats: int  # how many stand at their time because a row's count says so

    @classmethod
    def counted(cls, subject: np.ndarray, time: np.ndarray, counts: dict[str, np.ndarray]) -> Events:
        """From each row's number of events of each kind."""
        where, repeats = [], 0
        for count in counts.values():
            rows = np.flatnonzero(count)
            where.append(rows if count.dtype == bool else np.repeat(rows, count[rows]))
            repeats += len(where[-1]) - len(rows)
        row = np.concatenate(where)
        kind = np.repeat(np.arange(len(where), dtype=np.int32), list(map(len, where)))
        return cls(subject[row], time[row], kind, tuple(counts), repeats)


class Endings(NamedTuple):
    """For each subject."""

    end: np.ndarray
    died: np.ndarray
    died_later: np.ndarray | None = None


class Histories(NamedTuple):
    """What happened to each subject. Start-stop rows also give their starts, and their order by subject and time."""

    end: np.ndarray
    died: np.ndarray
    events: Events
    start: np.ndarray | None = None
    order: np.ndarray | None = None
    count_periods: CountPeriods | None = None
    gaps: GapTimes | None = None
    closing: np.ndarray | None = None  # the rows that say how follow-up ended, unless all do
    died_later: np.ndarray | None = None  # who is censored at a last contact before death
