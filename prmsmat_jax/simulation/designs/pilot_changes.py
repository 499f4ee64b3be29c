"""From what was fitted to a pilot, to the trial that the user asks for. No fitted value may contradict the user's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict

from ...base.errors import as_list, check_number, warn
from ...base.types import TIME_TOLERANCE
from .assumptions import Assumptions
from .parameters import Parameters
from .truth import TrialModel


def in_continuous_time(design: Parameters) -> Assumptions:
    """The scenario with the hazards of a fitted design."""
    dropout_time = min(design.duration, 1.0)
    return Assumptions(
        n=design.n,
        allocation=design.allocation,
        event_rate=design.event_rate,
        event_change_times=design.event_change_times,
        event_ratio=design.event_ratio,
        dispersion=design.frailty_variance,
        death_rate=design.death_rate,
        death_change_times=design.death_change_times,
        death_ratio=design.death_ratio,
        death_per_event=design.death_per_event,
        shared_frailty=design.shared_frailty,
        dropout=-math.expm1(-design.censoring_rate * dropout_time),
        dropout_time=dropout_time,
        accrual=design.accrual,
        duration=design.duration,
        name=design.name,
    )


def _steps_until(fitted: TrialModel, changes: Mapping[str, object], end: float) -> dict[str, object]:
    """The fitted steps that begin before the end. A rate that the user gives keeps their times only if it fits them."""
    steps: dict[str, object] = {}
    for rate, times in (("event_rate", "event_change_times"), ("death_rate", "death_change_times")):
        if times in changes:
            continue
        kept = [time for time in as_list(getattr(fitted, times)) if time < end * (1 - TIME_TOLERANCE)]
        steps[rate] = as_list(getattr(fitted, rate))[: len(kept) + 1]
        steps[times] = kept if len(as_list(changes.get(rate, steps[rate]))) == len(kept) + 1 else None
    return steps


def _length(name: str, value: object) -> float:
    return math.inf if value is None else check_number(f"`{name}=`", value, 0, strict=True)


def _without_deaths(changes: Mapping[str, object]) -> dict[str, object]:
    """`death_rate=0` alone means that nobody dies, whatever the pilot's deaths were."""
    nobody_dies = "death_rate" in changes and not any(as_list(changes["death_rate"])) and "death_effect" not in changes
    return {"death_per_event": 0.0, "death_ratio": 1.0, "shared_frailty": False} if nobody_dies else {}


def changed_design(fitted: Parameters, changes: Mapping[str, object]) -> dict[str, object]:
    duration = _length("duration", changes.get("duration", fitted.duration))
    cut = _steps_until(fitted, changes, duration) | {"accrual": min(fitted.accrual, duration)}
    return {**asdict(fitted), **cut, **_without_deaths(changes), **changes}


def changed_scenario(fitted: Assumptions, changes: Mapping[str, object]) -> dict[str, object]:
    follow_up = _length("follow_up", changes.get("follow_up"))
    own_timing = follow_up < math.inf and "duration" not in changes
    duration = math.inf if own_timing else _length("duration", changes.get("duration", fitted.duration))
    end = min(follow_up, duration)
    if fitted.longest_follow_up * (1 + TIME_TOLERANCE) < end < math.inf:
        warn(f"The pilot's follow-up ends at {fitted.longest_follow_up:g}. Its last rates are carried on to {end:g}.")

    defaults = _steps_until(fitted, changes, end) | _without_deaths(changes) | {"allocation": 0.5}
    if duration == math.inf:
        defaults |= {"duration": None, "accrual": 0.0}
    else:
        defaults["accrual"] = min(sum(as_list(fitted.accrual)), duration)
    if "dropout" in changes:
        defaults["dropout_time"] = 1.0
    return {**asdict(fitted), **defaults, **changes}
