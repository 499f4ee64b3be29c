"""The arguments of `read_cohort`, checked against each other."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from ..base.errors import DataError, as_list, check_choice, listing
from ..base.text import name_key
from ..base.types import DATE_ORDERS, LATE_DEATHS, SECONDS_PER, Column, Filter, Label
from .formats import Source
from .table import Request

_LISTS = ("event", "event_count", "event_times", "covariates")
_CHOICES = {
    "decimal": (".", ","),
    "date_order": DATE_ORDERS,
    "origin_unit": tuple(SECONDS_PER),
    "late_deaths": LATE_DEATHS,
}
_NEED_EVENTS = ("event_time", "events_sheet", "drop_unlisted")
# Each option, those that it cannot be combined with, and why.
_CONFLICTS = (
    ("events", ("start", "event", "event_times", "gap_times"), "each row of that table is one event at its own time"),
    ("event_times", ("start", "event", "event_count", "gap_times"), "each filled cell is one event at its own time"),
    ("gap_times", ("start", "origin"), "each time counts from the row before"),
    ("event_count", ("event",), "the counts say where the events are"),
)


@dataclass(eq=False)
class Options:
    """`read_cohort` describes each field. A list of codes, or of categories, is None unless the user gave it."""

    id: Column
    time: Column
    status: Column
    arm: Column
    start: Column | None
    event: list[Column]
    death: Column | None
    censor_codes: list[Label] | None
    event_codes: list[Label] | None
    death_codes: list[Label] | None
    event_type: Column | None
    treated: Label | None
    control: Label | None
    covariates: list[Column]
    categorical: list[Column] | None
    drop_missing: bool
    cluster: Column | None
    weights: Column | None
    events: Source | None
    event_time: Column | None
    truncate_events: bool
    origin: Column | None
    unit: str | None
    date_order: str | None
    sheet: str | int | None
    events_sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    where: Filter | None
    events_where: Filter | None
    event_times: list[Column]
    event_count: list[Column]
    death_time: Column | None
    gap_times: bool | None
    inclusive_days: bool
    drop_undated: bool
    drop_unlisted: bool
    origin_unit: str | None
    time_zone: str | None
    missing: list[Label] | dict[Column, list[Label]] | None
    late_deaths: str | None

    def __post_init__(self) -> None:
        for name in _LISTS:
            setattr(self, name, as_list(getattr(self, name)))
        for name in ("censor_codes", "event_codes", "death_codes", "categorical"):
            if (codes := getattr(self, name)) is not None:
                setattr(self, name, as_list(codes))
        self.covariates = list(dict.fromkeys(self.covariates + as_list(self.categorical)))
        if isinstance(self.missing, Mapping):
            self.missing = {name: as_list(codes) for name, codes in self.missing.items()}
        elif self.missing is not None:
            self.missing = as_list(self.missing)
        for name, choices in _CHOICES.items():
            if self.is_given(name):
                check_choice(f"`{name}=`", getattr(self, name), choices)
        for name in ("where", "events_where"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise DataError(f"`{name}=` must map columns to the values to keep, as in {{'SAFFL': 'Y'}}.")
        for name, others, reason in _CONFLICTS:
            if self.is_given(name) and (other := next(filter(self.is_given, others), None)):
                raise DataError(f"With `{name}=`, {reason}. Leave out `{other}=`.")
        needs = dict.fromkeys(_NEED_EVENTS, "events") | {"inclusive_days": "start", "late_deaths": "death_time"}
        for name, needed in (needs | dict.fromkeys(("origin_unit", "time_zone"), "origin")).items():
            if self.is_given(name) and not self.is_given(needed):
                raise DataError(f"`{name}=` does nothing without `{needed}=`. Give that too, or leave it out.")
        if isinstance(self.missing, dict):
            read = self.request(of_subjects=True, of_events=True).columns + self.time_columns
            if unread := [name for name in self.missing if name_key(name) not in map(name_key, read)]:
                raise DataError(f"`missing=` names the column {listing(unread)}, which is not read. Correct its name.")
        try:
            pd.Timestamp(0, tz=self.time_zone)
        except (KeyError, ValueError, TypeError):
            raise DataError(f"`time_zone=` must be a name such as 'Europe/Berlin', not {self.time_zone!r}.") from None

    def is_given(self, name: str) -> bool:
        value = getattr(self, name)
        return not (value is None or value is False or (isinstance(value, list) and not value))

    def missing_in(self, column: Column) -> list[Label] | None:
        """The codes that the user gave for a missing value there."""
        if not isinstance(self.missing, dict):
            return self.missing
        return next((codes for name, codes in self.missing.items() if name_key(name) == name_key(column)), None)

    @property
    def time_columns(self) -> tuple[Column, ...]:
        return _named([self.time, self.start, self.origin, self.death_time, self.event_time, *self.event_times])

    @property
    def has_events_in_rows(self) -> bool:
        """And not in a table or in columns of their own."""
        return self.events is None and not self.event_times

    @property
    def has_events_by_status(self) -> bool:
        return self.has_events_in_rows and not (self.event or self.event_count)

    @property
    def says_nobody_died(self) -> bool:
        return self.death_codes == []

    def request(self, of_subjects: bool, of_events: bool) -> Request:
        """The columns of a table that holds subjects, events or both."""
        identifiers = [self.id]
        labels = list[Column | None]()
        numbers = list[Column | None]()
        if of_subjects:
            identifiers += as_list(self.cluster)
            labels += [self.arm, self.death, *self.event, *(self.where or ())]
            labels += [self.status] if self.may_read_status else []
            numbers += [self.time, self.start, self.origin, self.weights, self.death_time]
            numbers += [*self.covariates, *self.event_times]
        if of_events:
            labels += [self.event_type, *(self.events_where or ())]
            numbers += [*self.event_count, *([] if of_subjects else [self.listed_time])]
        return Request(
            columns=_named([*identifiers, *labels, *numbers]),
            identifiers=_named(identifiers),
            labels=_named(name for name in labels if name not in numbers),
            sheet=self.sheet if of_subjects else self.events_sheet,
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
            order_matters=bool(self.gap_times),
        )

    @property
    def may_read_status(self) -> bool:
        """Whether the other options leave a status column anything to say."""
        if self.death is not None or self.event:
            return False
        return not self.event_count or (self.events is not None and self.death_time is None)

    @property
    def listed_time(self) -> Column:
        """The time column of the table of events."""
        return self.time if self.event_time is None else self.event_time


def _named(columns: Iterable[Column | None]) -> tuple[Column, ...]:
    return tuple(name for name in columns if name is not None)
