"""Each arm's events and deaths over its time at risk, up to an analysis's largest horizon."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..data.units import unit_of_each
from ..inference.analysis import Analysis


class Exposure(NamedTuple):
    """For each subject."""

    number: np.ndarray
    time: np.ndarray

    def rate(self, weights: np.ndarray) -> float:
        return (weights * self.number).sum() / ((weights * self.time).sum() or np.nan)


def exposures(analysis: Analysis) -> dict[str, Exposure]:
    """Of events and of deaths. If the analysis excludes gaps, so does the time at risk of an event."""
    cohort, reach = analysis.modelled, analysis.reach.max()
    counted = analysis.counted & (cohort.event_interval < reach)
    followed = np.minimum(cohort.follow_up, analysis.tau.max())
    at_risk = followed - cohort.gaps.lengths(followed) if cohort.gaps and analysis.excludes_gaps else followed
    return {
        "events": Exposure(number=np.bincount(cohort.event_subject[counted], minlength=len(cohort)), time=at_risk),
        "deaths": Exposure(number=cohort.died & (cohort.exit < reach), time=followed),
    }


def rates_of(analysis: Analysis) -> pd.DataFrame:
    cohort, outcomes, rows = analysis.modelled, exposures(analysis), []
    for arm, label in enumerate(cohort.labels):
        member = cohort.arm == arm
        row = {"tau": analysis.tau.max(), "label": label, "follow_up": outcomes["deaths"].time[member].sum()}
        row |= {name: int(own.number[member].sum()) for name, own in outcomes.items()}
        row |= {f"{name}_per_100": 100 * own.rate(member) for name, own in outcomes.items()}
        if (weights := cohort.combined_weights) is not None:
            row |= {f"weighted_{name}_per_100": 100 * own.rate(member * weights) for name, own in outcomes.items()}
        rows.append(row)
    return pd.DataFrame(rows)


def rate_difference(analysis: Analysis, weights: np.ndarray | None = None) -> np.ndarray:
    """The treated arm's rate of events less the control arm's, and its robust t interval. Weights count as known."""
    cohort, events = analysis.modelled, exposures(analysis)["events"]
    difference, influence = 0.0, np.zeros(len(cohort))
    for arm, sign in enumerate((-1, 1)):
        own = (cohort.arm == arm) * (1.0 if weights is None else weights)
        rate, units = events.rate(own), cohort.units[arm]
        difference += sign * rate
        for_few = math.sqrt(units / (units - 1)) if units > 1 else math.nan
        influence += sign * for_few * own * (events.number - rate * events.time) / ((own * events.time).sum() or np.nan)
    se = np.linalg.norm(np.bincount(unit_of_each(cohort), influence))
    half_width = se * stdtrit(min(cohort.units) - 1, (1 + analysis.settings.level) / 2)
    return np.array([difference, difference - half_width, difference + half_width])
