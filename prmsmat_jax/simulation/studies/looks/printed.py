"""A plan of looks and its tables, cut down for a printed summary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import pandas as pd

from ..summaries import printed_rates
from ..trial_tests import TrialTest
from .plan import Looks


def printed_plan(plan: Looks, tests: Iterable[TrialTest]) -> str:
    """It follows the words on what a whole trial is expected to hold."""
    return f"That is if no trial stops. {plan.in_words(test.counts for test in tests)}"


def printed_looks(
    plan: Looks, looks: pd.DataFrame, ends: pd.DataFrame, keys: Sequence[str], also: Sequence[str] = ()
) -> list[str | pd.DataFrame]:
    """`looks` has a row for each look, and `ends` one for each procedure. The `keys` tell the procedures apart.

    `also` names further columns of `ends`.
    """
    shown = looks[[*keys, "look", "time", "subjects", "events", "information", "bound"]].assign(
        time=[float(f"{time:.4g}") for time in looks["time"]]
    )
    as_estimate = "bound_ratio" if looks["bound_ratio"].notna().all() else "bound_beta"
    shown[as_estimate] = looks[as_estimate]
    shown["stop_efficacy"] = printed_rates(looks["stop_efficacy"], looks["stop_efficacy_mc_se"])
    if plan.futility is not None:
        shown["stop_futility"] = printed_rates(looks["stop_futility"], looks["stop_futility_mc_se"])
    columns = ["expected_duration", "expected_subjects", "expected_events"]
    heading = "When a trial ends, and its size by then"
    if plan.events is not None:
        columns += ["duration_sd", "duration_p10", "duration_p90", "unreached"]
        heading += ". In the share that is unreached, the last look's events never come"
    return [
        "At each look: the means if no trial stopped, the efficacy bound, and the chance of stopping there",
        shown,
        heading,
        ends[[*keys, *columns, *also]],
    ]
