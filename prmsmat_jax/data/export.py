"""A cohort as event rows: one for each event, and then one for each subject's exit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..base.errors import plural, warn
from .calendar import FollowUp
from .covariates import Covariates, keyed


def _warn_of_hidden_changes(covariates: Covariates, subject: np.ndarray, interval: np.ndarray) -> None:
    """Rows that end in those intervals can show a change of a covariate only where one of them ends."""
    changes = keyed(covariates.subject, covariates.first - 1)[covariates.first > 0]
    if hidden := int((~np.isin(changes, keyed(subject, interval))).sum()):
        warn(
            f"The rows end at events, so they date {plural(hidden, 'change')} of a covariate too early: each row "
            "has the value in force at its end. For a model with these covariates, use the rows that were read."
        )


def event_rows(
    follow_up: FollowUp,
    *,
    ids: np.ndarray,
    arm: np.ndarray,
    endpoints: Sequence[str],
    by_subject: Mapping[str, np.ndarray | None],
) -> pd.DataFrame:
    """`by_subject` has further columns, with a value for each subject. One that is None is left out."""
    subject = np.concatenate([follow_up.event_subject, np.arange(len(ids))])
    order = np.argsort(subject, kind="stable")
    subject = subject[order]
    interval = np.concatenate([follow_up.event_interval, follow_up.exit])[order]
    status = np.concatenate([np.ones(len(follow_up.event_subject), int), 2 * follow_up.died])[order]
    time = follow_up.times[interval]

    covariates = follow_up.covariates
    further = [] if covariates is None else list(covariates.columns_at(subject, interval).items())
    further += [(name, values[subject]) for name, values in by_subject.items() if values is not None]
    if len(endpoints) > 1:
        kinds = np.append(np.array(endpoints, object)[follow_up.event_kind], np.full(len(ids), None))
        further.append(("event_type", kinds[order]))
    if covariates is not None and covariates.varies:
        is_first = np.diff(subject, prepend=-1) != 0
        further.append(("start", np.where(is_first, 0, np.roll(time, 1))))
        _warn_of_hidden_changes(covariates, subject, interval)

    columns = {"id": ids[subject], "time": time, "status": status, "arm": arm[subject]}
    for name, values in further:
        while name in columns:
            name += "_"
        columns[name] = values
    return pd.DataFrame(columns)
