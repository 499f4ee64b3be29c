"""`read_cohort`: from a file or a DataFrame to a checked cohort."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from ..base.errors import DataError, does_not_apply, listing, plural, warn
from ..base.types import Codes, Column, Columns, Filter, Label
from ..data.cohort import Cohort
from ..data.covariates import Covariates
from ..data.grid import exact_grid
from .clock import Clock
from .codings import check_codes, check_outcomes, suspicions, without_events
from .columns.covariates import read_covariates, with_indicators
from .columns.identifiers import read_identifiers
from .columns.numbers import required_numbers
from .endings import read_flow
from .formats import Source, file_options, load_table
from .missing import without_missing_codes
from .options import Options
from .rows import Histories, Rows, Subjects
from .selection import select_subjects
from .shapes import read_shape
from .table import Table


def _assembled(subjects: Subjects, histories: Histories, clock: Clock, options: Options, notes: list[str]) -> Cohort:
    rows, (end, died, events, start, order, *_) = subjects.rows, histories
    n, count = len(end), len(events.time)
    terms, values = read_covariates(rows.table, options)
    lacking = {term.covariate: rows.any(np.isnan(column)) for term, column in zip(terms, values.T, strict=True)}
    if order is None or start is None or not terms:
        mend = (
            "A covariate that changes needs start-stop rows (`start=`); otherwise give all of a subject's rows one"
            " value."
        )
        subject, changes, since = np.arange(n), np.zeros(n, bool), np.empty(0)
        values = rows.per_subject(values, "a covariate that differs between rows", mend) if terms else values
    else:
        subject, values = rows.subject[order], values[order]
        opens = np.append(True, np.diff(subject) != 0)
        new = (opens | np.append(True, (values[1:] != values[:-1]).any(1))) & (opens | (start[order] <= end[subject]))
        subject, values, changes = subject[new], values[new], ~opens[new]
        since = start[order][new][changes]

    times, position = exact_grid(np.concatenate([end, events.time, since]), clock.tolerance)
    first = np.zeros(len(subject), np.int32)
    first[changes] = position[n + count :] + 1
    subject_of = events.subject.astype(np.int32)
    interval = position[n : n + count]
    kind = events.kind
    key = (subject_of.astype(np.int64) * len(times) + interval) * len(events.endpoints) + kind
    if (key[1:] < key[:-1]).any():
        by_time = np.argsort(key)
        key, subject_of, interval, kind = (column[by_time] for column in (key, subject_of, interval, kind))
    if repeats := int(np.count_nonzero(key[1:] == key[:-1])) - events.repeats:
        notes.append(
            f"Found {plural(repeats, 'duplicate event row')} (same subject, time and kind). Each counts as an event; "
            "check that none was entered twice."
        )
    covariates = Covariates(terms=terms, values=values, subject=subject, first=first)
    cohort = Cohort(
        ids=rows.ids,
        arm=subjects.arm,
        died=died,
        times=times,
        exit=position[:n],
        event_subject=subject_of,
        event_interval=interval,
        event_kind=kind,
        endpoints=events.endpoints,
        labels=subjects.labels,
        covariates=with_indicators(covariates.merged()) if terms else None,
        cluster=_clusters(rows, options, notes),
        weights=_weights(rows, options),
        unit=clock.unit,
        calendar=clock.calendar,
        count_periods=histories.count_periods,
        gaps=histories.gaps,
        flow=read_flow(subjects, histories, options),
    )
    return _complete(cohort, {name: who for name, who in lacking.items() if who.any()}, rows, options, notes)


def _complete(cohort: Cohort, lacking: dict[str, np.ndarray], rows: Rows, options: Options, notes: list[str]) -> Cohort:
    """Without those who lack a covariate, if that was asked for."""
    if not lacking:
        return cohort
    dropped = np.logical_or.reduce(list(lacking.values()))
    counts = ", ".join(f"{name!r} for {int(missing.sum()):,}" for name, missing in lacking.items())
    what = f"{plural(int(dropped.sum()), 'subject')} with a missing covariate ({counts})"
    if not options.drop_missing:
        raise DataError(
            f"Found {what}: {listing(cohort.ids[dropped], 5)}. See {rows.table.where(dropped[rows.subject])}. If a "
            "code such as NA is a real value, as for North America, give `missing=` without it. Otherwise fill the "
            "values in, or leave these subjects out with `drop_missing=`."
        )
    notes.append(rows.table.note(f"Left out {what}.", dropped[rows.subject]))
    return cohort.subset(~dropped, "a covariate was missing")


def _clusters(rows: Rows, options: Options, notes: list[str]) -> np.ndarray | None:
    if options.cluster is None:
        return None
    codes, names = read_identifiers(rows.table, rows.table.column(options.cluster, "cluster"))
    if "NA" in names.tolist():
        notes.append(f"'NA' in column {options.cluster!r} is taken as the name of one cluster, not as a missing value.")
    return rows.per_subject(codes, "more than one cluster", "Give all of a subject's rows the same cluster.")


def _weights(rows: Rows, options: Options) -> np.ndarray | None:
    if options.weights is None:
        return None
    values = required_numbers(rows.table, rows.table.column(options.weights, "weights"))
    rows.refuse(values < 0, "a negative weight", "Weights must be 0 or more.")
    return rows.per_subject(values, "more than one weight", "Give all of a subject's rows the same weight.")


def unused_options(data: object, table: Table, options: Options) -> list[str]:
    """`table` is what `data` gave."""

    def given(*names: str) -> list[str]:
        return [name for name in names if options.is_given(name)]

    of_events = set() if options.events is None else file_options(options.events)
    usable = file_options(data) | (of_events - {"sheet"}) | ({"events_sheet"} if "sheet" in of_events else set())
    idle = [name for name in given("encoding", "delimiter", "sheet", "events_sheet") if name not in usable]
    notes = does_not_apply(idle, "data in this format leave no such choice open")

    reads_status = options.may_read_status and bool(table.find(options.status))
    if not reads_status:
        idle = ["status"] if options.status != "status" else []
        if options.death is None:
            idle += given("death_codes") if options.event else given("death_codes", "censor_codes")
        notes += does_not_apply(idle, "no status column is read, as other columns give the events and deaths")
    status_has_events = reads_status and options.has_events_in_rows
    if not (status_has_events or options.event):
        notes += does_not_apply(given("event_codes"), "the events come from their times or counts, and not from codes")
    if options.origin is None:
        notes += does_not_apply(given("date_order"), "times are dates only with `origin=`")
    if not options.covariates:
        notes += does_not_apply(given("drop_missing"), "it is for missing covariates, and `covariates=` names none")
    return notes


def read_cohort(
    data: Source,
    id: Column = "id",
    time: Column = "time",
    status: Column = "status",
    arm: Column = "arm",
    *,
    start: Column | None = None,
    event: Columns | None = None,
    death: Column | None = None,
    censor_codes: Codes | None = None,
    event_codes: Codes | None = None,
    death_codes: Codes | None = None,
    event_type: Column | None = None,
    treated: Label | None = None,
    control: Label | None = None,
    covariates: Columns | None = None,
    categorical: Columns | None = None,
    drop_missing: bool = False,
    cluster: Column | None = None,
    weights: Column | None = None,
    events: Source | None = None,
    event_time: Column | None = None,
    truncate_events: bool = False,
    origin: Column | None = None,
    unit: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    sheet: str | int | None = None,
    events_sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    where: Filter | None = None,
    events_where: Filter | None = None,
    event_times: Columns | None = None,
    event_count: Columns | None = None,
    death_time: Column | None = None,
    gap_times: bool | None = None,
    inclusive_days: bool = False,
    drop_undated: bool = False,
    drop_unlisted: bool = False,
    origin_unit: str | None = None,
    time_zone: str | None = None,
    missing: Codes | Mapping[Column, Codes] | None = None,
    late_deaths: Literal["censored", "followed"] | None = None,
) -> Cohort:
    """Read and check a cohort: from event rows, start-stop rows, a wide or joined table, or two tables.

    Parameters
    ----------
    data : a DataFrame, or the path of a text, Excel, Parquet, SAS, SPSS, Stata or R file, or of a Parquet folder.
    id, time, status, arm : column names. With `events` or `event_times`, `time` is the end of follow-up.
    start : the column of start times, for start-stop rows.
    inclusive_days : start-stop rows include both their days, as in 1-3, 4-5.
    gap_times : each time counts from the subject's row before, in file order. Otherwise rows may be in any order.
        False says that they do not, whatever the column is called.
    event, death : indicator columns, in place of `status`. Several `event` columns are several endpoints.
    event_count : a column with each row's number of events, in place of `event`. Where rows have a `start`, or each
        subject has one row, they fell at unknown times in that period. Otherwise they are at the row's time.
    event_times : columns of event times on the subject's row, or one such column of subjects joined to events.
    death_time : the time of death, blank for the living. `time` may then be blank for the dead.
    late_deaths : for a death after the last contact in `time`: "censored" at that contact, as when a register gives
        the deaths, or "followed" until death, as when events would have been reported until then.
    missing : the words, numbers or dates that stand for a missing value, in place of the usual NA, N/A, NULL and "."
        A blank always is one. A mapping gives them by column, as in {"age": 999}.
    censor_codes, event_codes, death_codes : the numbers or words in `status`. Each event code is an endpoint. They
        default to 0, 1 and 2, less any code that you give another meaning. `death_codes=()` says that nobody died.
    event_type : a column that names each event's endpoint.
    treated, control : the arms' labels, unless they are 1 and 0. Other arms are left out, with a warning.
    where, events_where : keep the rows, or the events, with these values, as in {"SAFFL": "Y"}. A list allows several.
    covariates, categorical : columns for the death model, strata, terms, matching, weighting or subgroups, and those
        among them whose numbers are category codes. In start-stop rows they may change over time. `categorical=()`
        says that no numbers are codes.
    cluster, weights : columns of centres or pairs, and of your own subject weights.
    events, event_time : the table of events, and its time column (by default named as `time`).
    truncate_events, drop_undated, drop_unlisted, drop_missing : leave out, and count, what is otherwise an error:
        events outside follow-up, events with no time, events of subjects who are not listed, and subjects with a
        missing covariate.
    origin, unit : the column with each subject's day 0, when times are calendar dates, and the unit of the
        results, from "seconds" to "days", "weeks", "months" and "years". For plain numbers it only names their own.
    origin_unit : the unit of an origin and times that are plain numbers, such as ages in "years". Default: days.
    time_zone : the zone on whose calendar zoned times are read. The default is the one that the file names.
    date_order, sheet, events_sheet, encoding, delimiter, decimal : what a file leaves open.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"id": [1, 1, 2], "time": [2.0, 5.0, 4.0], "status": [1, 2, 0], "arm": [0, 0, 1]})
    >>> read_cohort(rows).describe()["events"].tolist()
    [1, 0]
    """
    options = Options(**{name: value for name, value in locals().items() if name != "data"})
    one_table = events is None
    request = options.request(of_subjects=True, of_events=one_table)
    table = load_table(data, request, "the data" if one_table else "the table of subjects")
    table = without_missing_codes(table, request, options)
    notes = list(table.notes)

    subjects = select_subjects(table, options, notes)
    check_codes(subjects.rows, options)
    clock = Clock(subjects.rows, options, notes)
    histories = read_shape(subjects, options, clock, notes)

    cohort = _assembled(subjects, histories, clock, options, notes).checked(without_events(table, options))
    check_outcomes(cohort, subjects.rows.table, options)
    notes = suspicions(cohort, subjects.rows.table, options) + notes + unused_options(data, table, options)
    return replace(cohort, notes=tuple(warn(note) for note in dict.fromkeys(notes)))
