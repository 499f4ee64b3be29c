"""A checked cohort."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.display import Displayed
from ..base.errors import DataError, listing, warn
from ..base.machine import host_memory
from ..base.text import capitalised, label_key
from ..base.types import ROLES, TIME_TOLERANCE, Label, Numbers, Tau
from ..core.layouts.panel import Panel
from ..core.layouts.panel_checks import checked
from .calendar import Calendar, Date, FollowUp
from .count_periods import CountPeriods
from .covariates import Covariates
from .dense import check_fits, count_cells, covariate_cells, covariates_of_cells
from .export import event_rows
from .flow import Flow
from .gaps import GapTimes
from .grid import coarse_edges, interval_of, with_all_as
from .padding import traced

_DATED_AT_THE_END = (
    "These events were counted by period. Here each is dated at the end of its period, as if that were its time, so "
    "only the totals over all follow-up are right."
)


class Adjustment(NamedTuple):
    """Inverse-probability weighting, to be refitted wherever the cohort is analysed or resampled."""

    covariates: tuple[str, ...]
    trim: float


@dataclass(frozen=True, eq=False, repr=False)
class Cohort(Displayed):
    """Subjects and their events on a grid of times. Made by `read_cohort` or `simulate`, and never changed.

    Attributes
    ----------
    ids, arm, died : one entry for each subject; `arm` is 1 for treated.
    times : the right edge of each interval.
    exit : each subject's last interval at risk.
    event_subject, event_interval, event_kind : one entry for each event, in order of subject and time.
    endpoints : the names of the kinds of event.
    labels : the names of the control and the treated arm.
    notes : the warnings given when it was read.
    default_endpoint : the kind of event that is tested unless `endpoint=` names another. None pools them.
    calendar : when the subjects entered, if that is known. See `entry` and `as_of`.
    propensity_weights : as `propensity_weights` fitted them, to describe the cohort by. An analysis fits its own.
    matched_on : the covariates, if `match` made it.
    count_periods : the periods over which events were counted, if they have no times. See `has_event_times`.
    gaps : the time that start-stop rows left out, if any. `to_frame` and `to_panel` lose it.
    flow : who was left out on the way to it, and the codes with which follow-up ended, for the report.
    """

    ids: np.ndarray
    arm: np.ndarray
    died: np.ndarray
    times: np.ndarray
    exit: np.ndarray
    event_subject: np.ndarray
    event_interval: np.ndarray
    event_kind: np.ndarray
    endpoints: tuple[str, ...] = ("event",)
    labels: tuple[str, str] = ("0", "1")
    covariates: Covariates | None = None
    cluster: np.ndarray | None = None
    weights: np.ndarray | None = None
    adjustment: Adjustment | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()
    default_endpoint: str | None = None
    calendar: Calendar | None = None
    propensity_weights: np.ndarray | None = None
    matched_on: tuple[str, ...] = ()
    count_periods: CountPeriods | None = None
    gaps: GapTimes | None = None
    flow: Flow = Flow()  # noqa: RUF009

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def has_named_arms(self) -> bool:
        return set(self.labels) != {"0", "1"}

    @property
    def arm_names(self) -> tuple[str, str]:
        """As a reader is told them: the labels, or "control" and "treated" where those are only 0 and 1."""
        return self.labels if self.has_named_arms else ROLES

    def arm_in_words(self, arm: int, capital: bool = False) -> str:
        """As in "the treated arm", or "arm 'Device B'"."""
        words = f"arm {self.labels[arm]!r}" if self.has_named_arms else f"the {ROLES[arm]} arm"
        return capitalised(words) if capital else words

    @property
    def follow_up(self) -> np.ndarray:
        """Each subject's time of death or censoring."""
        return self.times[self.exit]

    @property
    def entry(self) -> np.ndarray | None:
        """Each subject's origin, as a date or a number; in a simulated trial, the time from its opening."""
        if self.calendar is None:
            return None
        entry = self.calendar.entry
        return np.round(1e6 * entry).astype("datetime64[us]") if self.calendar.has_dates else entry

    @property
    def cut_at(self) -> str | None:
        """The date, in words, if `as_of` made this cohort."""
        if self.calendar is None or self.calendar.cut_at is None:
            return None
        return self.calendar.in_words(self.calendar.cut_at)

    @property
    def has_event_times(self) -> bool:
        """If not, each event is dated at the end of the period in which it was counted."""
        return self.count_periods is None

    @property
    def late_starters(self) -> np.ndarray:
        """The ids of those whose first row starts after time 0."""
        gaps = self.gaps
        return (
            self.ids[:0] if gaps is None or gaps.is_late_start is None else self.ids[gaps.subject[gaps.is_late_start]]
        )

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        """The names of those in a model: a category has one for each level but the first."""
        terms = () if self.covariates is None else self.covariates.terms
        return tuple(term.name for term in terms if not (term.reference or term.labels))

    @property
    def combined_weights(self) -> np.ndarray | None:
        """The given weights times the propensity weights, if there are any, to describe the cohort by."""
        weights = [own for own in (self.weights, self.propensity_weights) if own is not None]
        return np.prod(weights, axis=0) if weights else None

    @property
    def event_counts(self) -> np.ndarray:
        return np.bincount(self.event_subject, minlength=len(self))

    @property
    def event_rank(self) -> np.ndarray:
        """For each event, how many of its subject's events come before it."""
        counts = self.event_counts
        return np.arange(len(self.event_subject)) - (np.cumsum(counts) - counts)[self.event_subject]

    @property
    def has_tie(self) -> bool:
        """Whether anybody has an event, of any kind, in the interval of their own death."""
        return bool((np.where(self.died, self.exit, -1)[self.event_subject] == self.event_interval).any())

    @property
    def _histories(self) -> FollowUp:
        return FollowUp(**{name: getattr(self, name) for name in FollowUp._fields})

    def _members(self, arm: int) -> np.ndarray:
        return (self.arm == arm) & (True if self.weights is None else self.weights > 0)

    @cached_property
    def _contributing(self) -> list[np.ndarray]:
        """In each arm, who has a weight and anything to add to a test."""
        is_seen = (self.follow_up > 0) | (self.event_counts > 0) | self.died
        return [self._members(arm) & is_seen for arm in (0, 1)]

    @property
    def contributors(self) -> list[int]:
        """How many subjects in each arm have a weight and any follow-up."""
        return [int(members.sum()) for members in self._contributing]

    @cached_property
    def units(self) -> list[int]:
        """How many independent units they make in each arm: subjects, or clusters."""
        if (cluster := self.cluster) is None:
            return self.contributors
        return [int(np.count_nonzero(np.bincount(cluster[members]))) for members in self._contributing]

    @property
    def lone_arm(self) -> int | None:
        """An arm that has too few units for a variance, if there is one."""
        return int(np.argmin(self.units)) if min(self.units) < 2 else None

    def _exits(self, arm: int) -> np.ndarray:
        return self.exit[np.flatnonzero(self._members(arm))]

    @property
    def largest_horizon(self) -> float:
        """The last time at which both arms have somebody at risk."""
        return float(self.times[min(self._exits(arm).max() for arm in (0, 1))])

    @property
    def default_horizon(self) -> float:
        """The last time at which each arm has a tenth of its subjects at risk."""
        exits = [np.sort(self._exits(arm)) for arm in (0, 1)]
        first_of_last_tenth = [ordered[-math.ceil(len(ordered) / 10)] for ordered in exits]
        return float(self.times[min(first_of_last_tenth)])

    def check_horizons(self, tau: Tau, name: str = "tau") -> np.ndarray:
        """The horizons as an array, each within both arms' follow-up. "all" is the largest of those."""
        largest = self.largest_horizon
        try:
            horizons = np.atleast_1d(np.asarray(with_all_as(largest, tau), float))
        except (TypeError, ValueError):
            raise DataError(f"`{name}=` must be a time or a list of times, or 'all', not {tau!r}.") from None
        if horizons.ndim != 1 or not horizons.size or np.isnan(horizons).any() or (horizons < 0).any():
            raise DataError(f"`{name}=` must be one or more times that are not negative, not {tau!r}.")
        if horizons.max() > largest * (1 + TIME_TOLERANCE):
            shorter = int(self._exits(1).max() < self._exits(0).max())
            raise DataError(
                f"The horizon {horizons.max():.12g} is past the follow-up of {self.arm_in_words(shorter)}. "
                f"The largest usable `{name}=` is {largest:.12g}. For all that a test can use, set it to 'all'."
            )
        return horizons

    def counted(self, endpoint: Label | None) -> np.ndarray:
        """Which events belong to the endpoint; with None, to the default one, or else all of them."""
        endpoint = self.default_endpoint if endpoint is None else endpoint
        if endpoint is None:
            return np.ones(len(self.event_kind), bool)
        keys = [label_key(name) for name in self.endpoints]
        if label_key(endpoint) not in keys:
            raise DataError(
                f"The cohort has no endpoint {endpoint!r}. Set `endpoint=` to one of {listing(self.endpoints)}."
            )
        return self.event_kind == keys.index(label_key(endpoint))

    def coarsen(self, intervals: Numbers | None) -> Cohort:
        """The cohort on a grid of that many equal intervals, or with those edges. None keeps the grid."""
        if intervals is None:
            return self
        edges = coarse_edges(intervals, float(self.follow_up.max()))
        new = interval_of(edges, self.times)
        covariates = self.covariates
        if covariates is not None:  # an interval takes the values in force at its start
            covariates = replace(covariates, first=np.append(np.int64(0), new + 1)[covariates.first]).merged()
        return replace(
            self,
            times=edges,
            exit=new[self.exit],
            event_interval=new[self.event_interval],
            covariates=covariates,
            calendar=self.calendar and self.calendar._replace(in_whole_intervals=True),
            gaps=self.gaps and self.gaps._replace(in_whole_intervals=True),
        )

    def listed_as(self, subjects: np.ndarray) -> Cohort:
        """The subjects at these positions, each as often as it is named. It has no calendar and no periods."""

        def rows_of(owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Of a table in order of subject: the rows to take, and each one's new subject."""
            counts = np.bincount(owner, minlength=len(self))
            taken = counts[subjects]
            new = np.repeat(np.arange(len(subjects), dtype=np.int32), taken)
            moved_by = (np.cumsum(counts) - counts)[subjects] - (np.cumsum(taken) - taken)
            return np.arange(len(new)) + moved_by[new], new

        if (covariates := self.covariates) is not None:
            rows, subject = rows_of(covariates.subject)
            values, first = covariates.values[rows], covariates.first[rows]
            covariates = replace(covariates, values=values, first=first, subject=subject)
        if (gaps := self.gaps) is not None:
            rows, subject = rows_of(gaps.subject)
            gaps = gaps.rows(rows, subject) if len(rows) else None
        events, event_subject = rows_of(self.event_subject)
        by_subject = {name: getattr(self, name) for name in ("ids", "arm", "died", "exit", "weights", "cluster")}
        return replace(
            self,
            **{name: values[subjects] for name, values in by_subject.items() if values is not None},
            event_subject=event_subject,
            event_interval=self.event_interval[events],
            event_kind=self.event_kind[events],
            covariates=covariates,
            calendar=None,
            propensity_weights=None,
            count_periods=None,
            gaps=gaps,
            flow=Flow(),
        )

    def subset(self, keep: np.ndarray, reason: str = "not in the subset") -> Cohort:
        """The subjects for whom the boolean array `keep` is true. A report gives the `reason` for the others."""
        return replace(
            self.listed_as(np.arange(len(self))[keep]),
            cluster=None if self.cluster is None else np.unique(self.cluster[keep], return_inverse=True)[1],
            propensity_weights=None if self.propensity_weights is None else self.propensity_weights[keep],
            calendar=self.calendar and self.calendar._replace(entry=self.calendar.entry[keep]),
            count_periods=self.count_periods and self.count_periods.among(keep),
            flow=self.flow.among(keep, self.arm, reason),
        )

    def as_of(self, date: Date) -> Cohort:
        """The cohort as it stood at the end of that date. Later entrants are absent, and the others are censored then.

        Parameters
        ----------
        date : such as "2024-06-30", for a cohort that was read with `origin=`; a number if the origins are numbers.
            For a simulated trial it is the time from its opening.
        """
        if (calendar := self.calendar) is None:
            raise DataError(
                "`as_of=` needs to know when each subject entered. Read the cohort from its dates, and name the column "
                "of each subject's day 0 with `origin=`."
            )
        moment = calendar.moment(date)
        followed, when = calendar.time_since_entry(moment), calendar.in_words(moment)
        notes = self.notes
        if (periods := self.count_periods) is not None:
            notes += periods.notes_on_open_ones(followed, when)
            followed = periods.counted_until(followed)
            periods = periods.rows(periods.ended_by(followed[periods.subject]))
        least = self.times[0] * (1 - TIME_TOLERANCE) if calendar.in_whole_intervals else 0
        entered = followed >= least
        if empty := [arm for arm in (0, 1) if not entered[self._members(arm)].any()]:
            first = calendar.in_words(calendar.entry[self._members(empty[0])].min())
            raise DataError(
                f"Nobody in {self.arm_in_words(empty[0])} had been followed by {when}: the first entered at {first}. "
                "Give a later `as_of=`."
            )
        cohort = replace(self, notes=notes, count_periods=periods).subset(entered, "not yet followed at the cut")
        cohort = replace(cohort, **cohort._histories.until(followed[entered], calendar)._asdict())
        is_cut = cohort.follow_up < self.follow_up[entered] * (1 - calendar.tolerance)
        cohort = replace(cohort, flow=cohort.flow.ended_by("still followed at the cut", is_cut))
        if not len(cohort.event_subject):
            raise DataError(f"Nobody had had an event by {when}. Give a later `as_of=`.")
        cut_at = moment if calendar.cut_at is None else min(moment, calendar.cut_at)
        return replace(cohort, calendar=calendar._replace(entry=calendar.entry[entered], cut_at=cut_at))

    def _warn_of_what_is_lost(self) -> None:
        """In a panel, or in event rows."""
        if not self.has_event_times:
            warn(_DATED_AT_THE_END)
        if self.gaps is not None:
            warn("This form has no gaps, so every test of it counts the time outside the start-stop rows as followed.")

    def to_panel(self, intervals: Numbers | None = None, endpoint: Label | None = None) -> Panel:
        """The subjects-by-intervals form, with a row for each of `ids`.

        Parameters
        ----------
        intervals : a number of equal intervals, or their edges. The default is one for each distinct time.
        endpoint : the kind of event to test; the others still count in the history. The default pools them.
        """
        if self.adjustment is not None:
            warn(
                "A panel does not carry the propensity model. To keep the weighting, analyse the cohort with `layout=`"
                " 'dense'."
            )
        self._warn_of_what_is_lost()
        covariates = self.covariates and self.covariates.in_a_model()
        cohort = replace(self, covariates=covariates).coarsen(intervals)
        arrays = {**cohort.cells(cohort.counted(endpoint)), "weights": self.weights, "cluster": self.cluster}
        return Panel(**{name: traced(values) for name, values in arrays.items() if values is not None})

    @property
    def shape(self) -> tuple[int, int]:
        """Subjects and intervals."""
        return len(self), len(self.times)

    def cells(self, counted: np.ndarray) -> dict[str, np.ndarray]:
        """The arrays of a panel, in which the counted events are tested and the others only count in the history."""
        varying = len(self.covariates.terms) if self.covariates is not None and self.covariates.varies else 0
        bytes_per_cell = 12 + (24 + 8 * varying if varying else 0)
        check_fits(self.shape, bytes_per_cell, host_memory())
        interval, exit = np.arange(len(self.times)), self.exit[:, None]
        arrays = {"at_risk": interval <= exit, "death": (interval == exit) & self.died[:, None]}
        kinds = {"events": counted} if counted.all() else {"events": counted, "other_events": ~counted}
        for name, chosen in kinds.items():
            arrays[name] = count_cells(self.shape, self.event_subject[chosen], self.event_interval[chosen])
        if (covariates := covariate_cells(self.shape, self.covariates)) is not None:
            arrays["covariates"] = covariates
        return {**arrays, "arm": self.arm, "times": self.times}

    @classmethod
    def from_panel(cls, panel: Panel) -> Cohort:
        """Check a panel and list its subjects and events. Its `other_events` are the untested endpoint "other"."""
        given = SimpleNamespace(**checked(vars(panel)))
        counts = np.stack([kind for kind in (given.events, given.other_events) if kind is not None], axis=-1)
        cells = np.nonzero(counts)
        subject, interval, kind = (np.repeat(index, counts[cells]).astype(np.int32) for index in cells)
        return cls(
            ids=np.arange(len(given.arm)),
            arm=given.arm,
            died=given.death.any(1),
            times=given.times,
            exit=given.at_risk.sum(1, dtype=np.int32) - 1,
            event_subject=subject,
            event_interval=interval,
            event_kind=kind,
            endpoints=("event", "other")[: counts.shape[2]],
            covariates=None if given.covariates is None else covariates_of_cells(given.covariates, given.at_risk),
            cluster=given.cluster,
            weights=given.weights,
            default_endpoint=None if given.other_events is None else "event",
        ).checked()

    def checked(self, advice: str = "") -> Cohort:
        """The cohort itself, if it has two arms and an event."""
        for arm in (0, 1):
            if not self._members(arm).any():
                raise DataError(
                    f"There is only one arm: nobody is left in {self.arm_in_words(arm)}. The test needs both."
                )
        if not len(self.event_subject):
            raise DataError(
                "The cohort has no events. Check that `event_codes=` or `event=` names the recurrent event." + advice
            )
        return self

    def to_frame(self) -> pd.DataFrame:
        """Event rows (id, time, status, arm) that `read_cohort` reads back with its defaults.

        After those come such of these as the cohort has: its covariates, `cluster`, `weights`, `propensity_weights`,
        `entry` if it differs, `event_type`, and each row's `start` if a covariate changes. A name that is taken
        gains a "_".
        """
        self._warn_of_what_is_lost()
        by_subject = {
            "cluster": None if self.cluster is None else pd.factorize(self.cluster)[0],
            "weights": self.weights,
            "propensity_weights": self.propensity_weights,
            "entry": self.entry if self.calendar and np.ptp(self.calendar.entry) else None,
        }
        return event_rows(self._histories, ids=self.ids, arm=self.arm, endpoints=self.endpoints, by_subject=by_subject)

    def describe(self) -> pd.DataFrame:
        """Subjects, events, deaths and follow-up in each arm."""
        rows, follow_up, counts = [], self.follow_up, self.event_counts
        for arm, role in enumerate(ROLES):
            member = self.arm == arm
            rows.append({
                "arm": role,
                "label": self.labels[arm],
                "subjects": int(member.sum()),
                "events": int(counts[member].sum()),
                "deaths": int(self.died[member].sum()),
                "censored": int((~self.died[member]).sum()),
                "median_follow_up": np.median(follow_up[member]),
                "max_follow_up": follow_up[member].max(),
                "total_follow_up": follow_up[member].sum(),
            })  # fmt: skip
        return pd.DataFrame(rows)
