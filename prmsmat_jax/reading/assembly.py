"""Step three: histories and the subjects' other columns become a cohort on the exact grid."""

from __future__ import annotations

import numpy as np

from ..base.errors import DataError, listing, plural
from ..data.cohort import Cohort
from ..data.covariates import Covariates
from ..data.grid import exact_grid
from .clock import Clock
from .columns.covariates import read_covariates
from .columns.identifiers import read_identifiers
from .columns.numbers import required_numbers
from .options import Options
from .rows import Histories, Rows, Subjects


def assemble(subjects: Subjects, histories: Histories, clock: Clock, options: Options, notes: list[str]) -> Cohort:
    rows, (end, died, events, start, order, count_periods) = subjects.rows, histories
    n, count = len(end), len(events.time)
    terms, values = read_covariates(rows.table, options.covariates, options.categorical, notes)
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
        covariates=Covariates(terms=terms, values=values, subject=subject, first=first).merged() if terms else None,
        cluster=_clusters(rows, options, notes),
        weights=_weights(rows, options),
        unit=clock.unit,
        calendar=clock.calendar,
        count_periods=count_periods,
    )
    return _complete(cohort, {name: who for name, who in lacking.items() if who.any()}, options, notes)


def _complete(cohort: Cohort, lacking: dict[str, np.ndarray], options: Options, notes: list[str]) -> Cohort:
    """Without those who lack a covariate, if that was asked for."""
    if not lacking:
        return cohort
    dropped = np.logical_or.reduce(list(lacking.values()))
    counts = ", ".join(f"{name!r} for {int(missing.sum()):,}" for name, missing in lacking.items())
    who = listing(cohort.ids[dropped], 5)
    what = f"{plural(int(dropped.sum()), 'subject')} with a missing covariate ({counts}): {who}"
    if not options.drop_missing:
        raise DataError(f"Found {what}. Fill the values in, or leave these subjects out with `drop_missing=`.")
    notes.append(f"Left out {what}.")
    return cohort.subset(~dropped)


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
