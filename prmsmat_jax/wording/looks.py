"""A plan of looks in words, and the tables of what it gave."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from ..base.display import Sections
from ..base.display import format_value as number
from ..base.errors import as_list, joined_by_and
from ..simulation.looks.plan import Limits, Looks
from ..simulation.trials.trial_tests import TrialTest

_SPENDING = {"obrien-fleming": "O'Brien-Fleming", "pocock": "Pocock"}


def printed_rates(rates: Iterable[float], errors: Iterable[float]) -> list[str]:
    return [f"{rate:.4f} +- {error:.4f}" for rate, error in zip(rates, errors, strict=True)]


def _listed(bounds: Limits) -> str:
    return joined_by_and(number(bound) if math.isfinite(bound) else "no bound" for bound in as_list(bounds))


def looks_in_words(plan: Looks, counted: Iterable[str], unit: str | None = None) -> str:
    """`counted` is what each test counts."""
    at, kinds = joined_by_and(map(number, plan.at)), set(counted)
    what = kinds.pop() if len(kinds) == 1 else "events (each test counts its own: with deaths, if it tests them)"
    times = f"{at} {unit}" if unit else f"{'times' if len(plan) > 1 else 'time'} {at}"
    when = f"at {times} from its opening" if plan.times else f"at {joined_by_and(f'{x:,}' for x in plan.at)} {what}"
    never = " If they never come, it is analysed at its close." if plan.events else ""
    if len(plan) == 1:
        return f"The trial ends {when}.{never}"
    text = f"The trial is analysed {when}.{never} It stops for efficacy "
    if plan.efficacy is None:
        text += f"by Lan and DeMets' {_SPENDING[plan.spending]} spending."
    else:
        text += f"where z reaches {_listed(plan.efficacy)} toward the alternative."
    if plan.futility is not None:
        limits = _listed(as_list(plan.futility)[: len(plan) - 1])
        text += f" It stops for futility where z toward the alternative is below {limits}, which does not bind."
    return text


def printed_plan(plan: Looks, tests: Iterable[TrialTest], unit: str | None = None) -> str:
    """It follows the words on what a trial is expected to hold."""
    return f"That is if no trial stops early. {looks_in_words(plan, (test.counts for test in tests), unit)}"


def printed_looks(
    plan: Looks,
    looks: pd.DataFrame,
    ends: pd.DataFrame,
    keys: Sequence[str],
    also: Sequence[str] = (),
    unit: str | None = None,
) -> Sections:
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
    in_unit = f", in {unit}" if unit else ""
    heading = f"When a trial ends{in_unit}, and its size by then"
    if plan.events is not None:
        columns += ["duration_sd", "duration_p10", "duration_p90", "unreached"]
        heading += ". In the share that is unreached, the last look's events never come"
    time = f"time, in {unit}," if unit else "time"
    return [
        f"At each look: the mean {time} and size if no trial stopped, the efficacy bound, and the chance of stopping "
        "there",
        shown,
        heading,
        ends[[*keys, *columns, *also]],
    ]
