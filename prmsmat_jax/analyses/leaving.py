"""The check of independent censoring: did those who left early have more events than those who stayed?

It is a few sums on the host, so that every analysis can afford it without compiling anything.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..base.errors import DataError, concerning, warn
from ..base.types import ROLES, Censoring
from ..data.cohort import Cohort
from ..data.recoding import leavers
from ..inference.analysis import Analysis
from ..inference.cautions import unseen_by_the_leaving_model
from ..inference.linearisation import by_unit
from ..inference.measuring import measure
from ..inference.normal import critical_value
from ..inference.result import Result
from .bracket import BracketResult, bracket_of
from .score_test import PrmsmatResult, prmsmat_of

LEVEL = 0.95  # whatever the analysis's own: with two arms, a false alarm then has a chance of one in twenty


@dataclass(frozen=True, eq=False, repr=False)
class LeavingCheck(Result):
    """A row for each arm. `ratio` is the events of those who left before tau, over those of all who were beside them.

    It is NaN where nobody left, or nobody beside them had had an event.

    Attributes
    ----------
    test : PR-MSMaT with `censoring="history"`, if the check matters and the analysis did not model leaving.
    bracket : the one with `censoring="frailty"`, if the check matters and that is not the analysis's own bracket.
    """

    test: PrmsmatResult | None
    bracket: BracketResult | None = None

    @property
    def matters(self) -> bool:
        """Whether the interval lies above 1 in either arm."""
        return bool((self.table["ci_low"] > 1).any())


def _ratio(cohort: Cohort, weight: np.ndarray, leaves: np.ndarray) -> dict[str, float]:
    """Among the subjects who have a weight. Those beside a leaver are all who live through that interval."""
    intervals, subject, counts = len(cohort.times), cohort.event_subject, cohort.event_counts
    end = cohort.exit + ~cohort.died  # each subject lives through the intervals before this one
    event_end = np.maximum(end[subject], cohort.event_interval)

    def by_interval(interval: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(interval, values, intervals + 1)[:intervals]

    def since_events(values: np.ndarray) -> np.ndarray:
        """For each interval, the sum over the events so far of those who live through it."""
        return np.cumsum(by_interval(cohort.event_interval, values) - by_interval(event_end, values))

    def summed_before(values: np.ndarray) -> np.ndarray:
        """For each interval, and for the end."""
        return np.append(0, np.cumsum(values))

    # In each interval: those who live through it, their mean count of events so far, and those of them who leave.
    ending = np.bincount(end, weight, intervals + 1)
    beside = np.cumsum(ending[::-1])[::-1][1:]
    per_subject = np.divide(1, beside, out=np.zeros(intervals), where=beside > 0)
    mean_count = since_events(weight[subject]) * per_subject
    leaving = by_interval(cohort.exit, weight * leaves)
    observed, expected = (weight * leaves * counts).sum(), (leaving * mean_count).sum()
    if not expected > 1e-9:
        return dict.fromkeys(("ratio", "ci_low", "ci_high"), np.nan)

    # What one more copy of a subject adds to `expected`. As a leaver, they add the mean count at their exit.
    as_a_leaver = leaves * mean_count[cohort.exit]
    # Beside other leavers, they move the mean count: up by their own events so far, and down by being one more.
    hazard = leaving * per_subject
    summed_hazard = summed_before(hazard)
    hazard_after_event = summed_hazard[event_end] - summed_hazard[cohort.event_interval]
    by_own_events = np.bincount(subject, hazard_after_event, len(cohort))
    by_being_one_more = summed_before(hazard * mean_count)[end]
    on_log_expected = (as_a_leaver + by_own_events - by_being_one_more) / expected
    on_log_observed = leaves * counts / (observed or 1)
    influence = weight * (on_log_observed - on_log_expected)
    by_influence = (by_unit(influence[None], cohort.cluster) ** 2).sum()

    # With few leavers the influence variance is far too small: with one it is about 0. So it is held at no less than
    # the variance that `observed` would have if they had been picked at random.
    added_to_square = 2 * cohort.event_rank + 1  # an event takes the count's square from rank^2 to (rank + 1)^2
    mean_square = since_events(weight[subject] * added_to_square) * per_subject
    count_variance = np.maximum(mean_square - mean_count**2, 0)
    squared_weights = by_interval(cohort.exit, weight**2 * leaves)
    at_random = (squared_weights * count_variance * (1 - hazard)).sum() / expected**2

    factor = np.exp(critical_value(LEVEL) * np.sqrt(max(by_influence, at_random)))
    ratio = observed / expected
    return {"ratio": ratio, "ci_low": ratio / factor, "ci_high": ratio * factor if observed else np.inf}


def leaving_ratios(analysis: Analysis) -> LeavingCheck:
    """The check alone. Leaving at or after the largest horizon changes no test, and is not counted."""
    cohort = analysis.modelled
    weight = np.ones(len(cohort)) if cohort.weights is None else cohort.weights
    early = leavers(cohort) & (cohort.exit + 1 < analysis.reach.max())
    rows = []
    for arm, role in enumerate(ROLES):
        leaves = early & (cohort.arm == arm)
        ratio = _ratio(cohort, weight * (cohort.arm == arm), leaves)
        rows.append({"arm": role, "label": cohort.labels[arm], "left": int(leaves.sum()), **ratio})
    return LeavingCheck(table=pd.DataFrame(rows), notes=(), test=None)


def _with_leaving_modelled(analysis: Analysis, censoring: Censoring) -> Analysis:
    """With the user's death model if it sees the history, and else with the default one."""
    model = analysis.model
    if not model.sees_history:
        model = replace(model, death_model="aalen", covariates=())
    return replace(analysis.with_model(replace(model, censoring=censoring, theta=None)), notes=())


def leaving_of(analysis: Analysis) -> LeavingCheck:
    check = leaving_ratios(analysis)
    if not check.matters or analysis.censoring == "frailty":
        return check
    with concerning(None if analysis.models_leaving else "With leaving modelled"):
        try:
            by_history = _with_leaving_modelled(analysis, "history")
            by_history = by_history.noting(*map(warn, unseen_by_the_leaving_model(by_history)))
            measured = measure(by_history, one_of_several=True)
            bracket = bracket_of(_with_leaving_modelled(analysis, "frailty"), measured)
        except DataError as error:  # nobody asked for these tests, so they must not cost them the others
            return replace(check, notes=(warn(str(error)),))
    return replace(
        check, notes=bracket.notes, test=None if analysis.models_leaving else prmsmat_of(measured), bracket=bracket
    )
