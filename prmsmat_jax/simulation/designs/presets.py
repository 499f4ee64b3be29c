"""The designs of the paper's experiments."""

from __future__ import annotations

import math
from typing import TypedDict

from ...base.types import Numbers, Unset

PAPER_MORTALITY = {"death_rate": Unset(1.0), "death_effect": Unset(-0.5), "death_per_event": Unset(0.5)}
PAPER_TRIALS = {"section2": 100, "section5": 1000}
BASELINES: dict[str, Numbers] = {"constant": 2.0, "decreasing": (3, 2.5, 2, 1.5, 1), "increasing": (1, 1.5, 2, 2.5, 3)}
SECTION_5: dict[str, Changes] = {
    f"{name}{suffix}": {"event_rate": rate, "event_effect": effect}
    for suffix, effect in (("", 0.0), ("-effect", -0.5))
    for name, rate in BASELINES.items()
}
# The paper gives no death rate here; 0.7 a year makes the last design's curves cross near year 4, as it reports.
SECTION_2: dict[str, Changes] = {
    f"section2-rr{event_ratio:g}-hr{death_ratio:g}": {
        "n": 500,
        "duration": 5.0,
        "event_rate": tuple(2 * math.exp(0.5 * step) for step in range(5)),
        "event_change_times": (1.2, 2.4, 3.6, 4.8),
        "event_ratio": event_ratio,
        "death_rate": 0.7,
        "death_effect": 0.0,
        "death_ratio": death_ratio,
        "death_per_event": 0.0,
    }
    for event_ratio in (1, 0.75)
    for death_ratio in (1, 0.5, 0.2)
}
PRESETS = SECTION_5 | SECTION_2


class Changes(TypedDict, total=False):
    """Any of a design's arguments."""

    n: int
    intervals: int
    duration: float
    event_rate: Numbers
    event_change_times: Numbers | None
    event_effect: float
    event_ratio: float
    death_rate: Numbers
    death_effect: float
    death_ratio: float
    death_per_event: float
    frailty_variance: float
    shared_frailty: bool
    censoring_rate: float
    allocation: float
    name: str
    death_change_times: Numbers | None
    accrual: float
