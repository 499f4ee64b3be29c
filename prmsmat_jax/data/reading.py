"""`read_cohort`: from a file or a DataFrame to a checked cohort."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import DataError, as_list, check_choice, listing, plural, warn
from .cohort import Cohort
from .covariates import Covariates, read_covariates
from .dates import DATE_ORDERS, DAYS_PER, looks_like_dates, read_dates
from .files import load_table
from .follow_up import Events, Rows, later
from .grid import exact_grid
from .identifiers import read_identifiers
from .labels import choose_arms, required_labels
from .numbers import required_numbers
from .outcomes import Outcomes
from .table import Request, Table


def read_cohort(
    data: Any,
    id: Any = "id",
    time: Any = "time",
    status: Any = "status",
    arm: Any = "arm",
    *,
    start: Any = None,
    event: Any = None,
    death: Any = None,
    censor_codes: Any = (0,),
    event_codes: Any = (1,),
    death_codes: Any = (2,),
    event_type: Any = None,
    treated: Any = None,
    control: Any = None,
    covariates: Any = None,
    categorical: Any = None,
    drop_missing: bool = False,
    cluster: Any = None,
    weights: Any = None,
    events: Any = None,
    event_time: Any = None,
    truncate_events: bool = False,
    origin: Any = None,
    unit: str | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
    events_sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Cohort:
    """Read and check a cohort, from event rows, start-stop rows, or a table of subjects and one of events.

    Parameters
    ----------
    data : a DataFrame, or the path of a text, Excel, Parquet, SAS, Stata or R file. Rows may be in any order.
    id, time, status, arm : column names. With `events`, `time` is the end of follow-up.
    start : the column of start times, for start-stop rows.
    event, death : indicator columns, in place of `status`. Several `event` columns are several endpoints.
    censor_codes, event_codes, death_codes : the numbers or words in `status`. Each event code is an endpoint.
    event_type : a column that names each event's endpoint.
    treated, control : the arms' labels, unless they are 1 and 0. Other arms are left out, with a warning.
    covariates, categorical : columns for the death model, matching or weighting, and those among them whose
        numbers are category codes. In start-stop rows they may change over time.
    drop_missing : leave out the subjects with a missing covariate, which is otherwise an error.
    cluster, weights : columns of centres or pairs, and of your own subject weights.
    events, event_time : the table of events, and its time column (by default named as `time`).
    truncate_events : leave out events after the end of follow-up, which are otherwise an error.
    origin, unit : the column with each subject's day 0, when times are calendar dates, and the unit of the
        results: "days", "weeks", "months" or "years". Without `origin` the unit only names the times' own.
    date_order, sheet, events_sheet, encoding, delimiter, decimal : what a file leaves open.

    Examples
    --------
    >>> rows = pd.DataFrame({"id": [1, 1, 2], "time": [2.0, 5.0, 4.0], "status": [1, 2, 0], "arm": [0, 0, 1]})
    >>> read_cohort(rows).describe()["events"].tolist()
    [1, 0]
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if date_order is not None:
        check_choice("date_order", date_order, DATE_ORDERS)
    if origin is not None:
        unit = check_choice("unit", unit or "days", DAYS_PER)
    if events is None and (event_time is not None or truncate_events or events_sheet is not None):
        raise DataError("`event_time=`, `truncate_events=` and `events_sheet=` need a table of events: give `events=`.")
    if events is not None and (start is not None or event is not None):
        raise DataError("With `events=`, each row of that table is one event. Leave out `start=` and `event=`.")
    codes = {"censor_codes": censor_codes, "event_codes": event_codes, "death_codes": death_codes}
    outcomes = Outcomes(
        status, as_list(event), death, event_type, {key: as_list(value) for key, value in codes.items()}
    )
    categorical = as_list(categorical)
    covariates = list(dict.fromkeys(as_list(covariates) + categorical))

    identifiers, labelled = (id, *as_list(cluster)), (arm, *outcomes.columns, *as_list(event_type))
    numeric = [name for name in (time, start, origin, weights, *covariates) if name is not None]
    request = Request((*identifiers, *labelled, *numeric), identifiers, labelled, sheet, encoding, delimiter, decimal)
    table = load_table(data, request, "the data" if events is None else "the table of subjects")
    for name, option in ((id, "id"), (time, "time"), (arm, "arm")):
        table.column(name, option)
    if not len(table):
        raise DataError(f"{table.name} has a header but no rows. Export the data again.")
    notes = list(table.notes)

    everyone = Rows(table, *read_identifiers(table, table.column(id, "id")))
    rows, arms, labels = _two_arms(everyone, arm, treated, control, notes)
    clock = _Clock(rows, origin, unit, date_order)
    order = begin = None
    if events is None:
        kinds, dies = outcomes.events_and_deaths(rows.table)
        if outcomes.event and death is None:
            notes.append("No `death=` column was named, so nobody is taken to have died.")
        stop, *starts = clock.times([(rows, time, "time")] + [(rows, start, "start")] * (start is not None))
        has_event = np.logical_or.reduce(list(kinds.values()))
        end, died = rows.close(stop, has_event, dies)
        if start is None:
            notes += rows.check_censoring(stop, ~has_event & ~dies, end, died)
        else:
            begin = starts[0]
            order, gaps = rows.check_spans(begin, stop)
            notes += gaps
        happened = _events(rows, stop, kinds)
    else:
        rows.refuse(
            np.bincount(rows.subject)[rows.subject] > 1, "more than one row in the table of subjects", "Keep one."
        )
        event_time = time if event_time is None else event_time
        wanted = replace(request, columns=(id, event_time, *as_list(event_type)), sheet=events_sheet)
        listed = _event_rows(load_table(events, wanted, "the table of events"), id, everyone, rows)
        notes += listed.table.notes
        end, when = clock.times([(rows, time, "time"), (listed, event_time, "event_time")])
        died, late = outcomes.deaths(rows.table), later(when, end[listed.subject])
        if not truncate_events:
            mend = "Correct the times, or leave such events out with `truncate_events=`."
            listed.refuse(late, "an event after the end of follow-up", mend)
        elif late.any():
            notes.append(f"Left out {plural(int(late.sum()), 'event')} after the end of follow-up.")
        happened = _events(listed, when, outcomes.kinds(listed.table, ~late))

    cohort, incomplete = _assemble(rows, arms, end, died, happened, covariates, categorical, order, begin, notes)
    cohort = replace(
        cohort, labels=labels, unit=unit, cluster=_clusters(rows, cluster, notes), weights=_weights(rows, weights)
    )
    if incomplete:
        dropped = np.logical_or.reduce(list(incomplete.values()))
        counts = ", ".join(f"{name!r} for {int(missing.sum()):,}" for name, missing in incomplete.items())
        what = (
            f"{plural(int(dropped.sum()), 'subject')} with a missing covariate ({counts}):"
            f" {listing(rows.ids[dropped], 5)}"
        )
        if not drop_missing:
            raise DataError(f"Found {what}. Fill the values in, or leave these subjects out with `drop_missing=`.")
        notes.append(f"Left out {what}.")
        cohort = cohort.subset(~dropped)
    cohort = cohort.checked()
    return replace(cohort, notes=tuple(warn(note) for note in dict.fromkeys(notes)))


def _two_arms(
    rows: Rows, column: Any, treated: Any, control: Any, notes: list[str]
) -> tuple[Rows, np.ndarray, tuple[str, str]]:
    """The rows of the two arms compared, each subject's arm, and the arms' labels."""
    labels = required_labels(rows.table, rows.table.column(column, "arm"))
    chosen = choose_arms(labels, column, treated, control)
    label = rows.per_subject(
        labels.codes, "rows in both arms", "Give each subject one arm, and different subjects different ids."
    )
    keep = (label == chosen[0]) | (label == chosen[1])
    if not keep.all():
        others = listing(name for i, name in enumerate(labels.names) if i not in chosen)
        notes.append(f"Left out {plural(int((~keep).sum()), 'subject')} of other arms: {others}.")
        kept = keep[rows.subject]
        rows = Rows(rows.table.select(kept), (np.cumsum(keep, dtype=np.int32) - 1)[rows.subject[kept]], rows.ids[keep])
    return rows, (label[keep] == chosen[1]).astype(np.int32), (labels.names[chosen[0]], labels.names[chosen[1]])


def _event_rows(table: Table, column: Any, everyone: Rows, compared: Rows) -> Rows:
    """The table of events, numbered by the subjects of the two arms compared."""
    listed = Rows(table, *read_identifiers(table, table.column(column, "id")))
    unknown = pd.Index(everyone.ids).get_indexer(listed.ids) < 0
    mend = "Add them to it, or correct the ids, which are compared as text (007 is not 7)."
    listed.refuse(unknown[listed.subject], "events but no row in the table of subjects", mend)
    subject = pd.Index(compared.ids).get_indexer(listed.ids)[listed.subject]
    return Rows(table.select(subject >= 0), subject[subject >= 0], compared.ids)


class _Clock:
    """Reads time columns: as numbers, or as dates counted from each subject's origin."""

    def __init__(self, subjects: Rows, origin: Any, unit: str | None, date_order: str | None) -> None:
        self.subjects, self.origin, self.unit, self.date_order = subjects, origin, unit, date_order

    def times(self, wanted: Sequence[tuple[Rows, Any, str]]) -> list[np.ndarray]:
        columns = [(rows.table, rows.table.column(name, option)) for rows, name, option in wanted]
        if self.origin is None:
            times = [self._numbers(table, cells) for table, cells in columns]
            problem, mend = "a negative time", "Times count from the start of follow-up."
        else:
            table = self.subjects.table
            origin, *dates = read_dates([(table, table.column(self.origin, "origin")), *columns], self.date_order)
            origin = self.subjects.per_subject(origin, "more than one origin", "Give all of a subject's rows the same.")
            days = DAYS_PER[self.unit or "days"]
            times = [(date - origin[rows.subject]) / days for date, (rows, _, _) in zip(dates, wanted, strict=True)]
            problem, mend = "a date before the origin", "Correct the date, or remove what happened before follow-up."
        for (rows, name, _), values in zip(wanted, times, strict=True):
            rows.refuse(values < 0, f"{problem} in column {name!r}", mend)
        return times

    @staticmethod
    def _numbers(table: Table, cells: pd.Series) -> np.ndarray:
        if looks_like_dates(cells):
            raise DataError(
                f"Column {cells.name!r} holds dates. Name the column of each subject's day 0 with `origin=`."
            )
        return required_numbers(table, cells, "Write times as plain numbers, and check `decimal=`.")


def _events(rows: Rows, time: np.ndarray, kinds: dict[str, np.ndarray]) -> Events:
    where = [np.flatnonzero(flagged) for flagged in kinds.values()]
    row, kind = np.concatenate(where), np.repeat(np.arange(len(where), dtype=np.int32), [len(found) for found in where])
    return Events(rows.subject[row], time[row], kind, tuple(kinds))


def _assemble(
    rows: Rows,
    arms: np.ndarray,
    end: np.ndarray,
    died: np.ndarray,
    events: Events,
    names: list[Any],
    categorical: list[Any],
    order: np.ndarray | None,
    start: np.ndarray | None,
    notes: list[str],
) -> tuple[Cohort, dict[str, np.ndarray]]:
    """Put everything on the exact grid. Also returns, for each incomplete covariate, who lacks it."""
    n, count = len(end), len(events.time)
    terms, values = read_covariates(rows.table, names, categorical)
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
        new = opens | np.append(True, (values[1:] != values[:-1]).any(1))
        subject, values, changes = subject[new], values[new], ~opens[new]
        since = start[order][new][changes]

    times, position = exact_grid(np.concatenate([end, events.time, since]))
    first = np.zeros(len(subject), np.int32)
    first[changes] = position[n + count :] + 1
    subject_of, interval, kind = events.subject.astype(np.int32), position[n : n + count], events.kind
    key = (subject_of.astype(np.int64) * len(times) + interval) * len(events.endpoints) + kind
    if (key[1:] < key[:-1]).any():
        by_time = np.argsort(key)
        key, subject_of, interval, kind = (column[by_time] for column in (key, subject_of, interval, kind))
    if repeats := int(np.count_nonzero(key[1:] == key[:-1])):
        notes.append(
            f"Found {plural(repeats, 'duplicate event row')} (same subject, time and kind). Each counts as an event; "
            "remove any that were entered twice."
        )
    cohort = Cohort(
        rows.ids,
        arms,
        died,
        times,
        position[:n],
        subject_of,
        interval,
        kind,
        covariates=Covariates(terms, values, subject, first).merged() if terms else None,
        endpoints=events.endpoints,
    )
    return cohort, {name: missing for name, missing in lacking.items() if missing.any()}


def _clusters(rows: Rows, column: Any, notes: list[str]) -> np.ndarray | None:
    if column is None:
        return None
    codes, names = read_identifiers(rows.table, rows.table.column(column, "cluster"))
    if "NA" in names.tolist():
        notes.append(f"'NA' in column {column!r} is taken as the name of one cluster, not as a missing value.")
    return rows.per_subject(codes, "more than one cluster", "Give all of a subject's rows the same cluster.")


def _weights(rows: Rows, column: Any) -> np.ndarray | None:
    if column is None:
        return None
    values = required_numbers(rows.table, rows.table.column(column, "weights"))
    rows.refuse(values < 0, "a negative weight", "Weights must be 0 or more.")
    return rows.per_subject(values, "more than one weight", "Give all of a subject's rows the same weight.")
