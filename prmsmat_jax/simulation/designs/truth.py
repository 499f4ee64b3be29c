"""The true values of a design or a scenario: what its trials are expected to hold, and what each test estimates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...base.display import interleave
from ...base.errors import DataError
from ...base.types import ROLES, Tau
from ...core.identity import Method
from ...inference.options import Model
from ...inference.resampling.draws import Draws, method_name
from ...methods.catalogue import BUILT_IN
from ...methods.expectation import Expectation
from ...methods.record import record_of
from .assumptions import Assumptions
from .course import Course, by_recursion, in_closed_form
from .parameters import Parameters

TrialModel: TypeAlias = Parameters | Assumptions
_AS_ASSIGNED = [0, 1], [0, 1]  # a_y and a_d are both the arm's own


class Expected(NamedTuple):
    """What each arm of a whole trial is expected to have in each interval: (2 arms, intervals)."""

    at_risk: np.ndarray
    events: np.ndarray
    deaths: np.ndarray
    dropouts_by_events: np.ndarray


@lru_cache(maxsize=64)
def _course(design: TrialModel) -> Course:
    return by_recursion(design) if isinstance(design, Parameters) else in_closed_form(design)


def truth(design: TrialModel) -> Course:
    """The course if nobody dropped out."""
    return _as_followed(design.without_dropout_by_events())


def _as_followed(design: TrialModel) -> Course:
    # What does not enter the course is set to fixed values, so that more designs share its cached result.
    if isinstance(design, Parameters):
        design = design.replace(censoring_rate=0, accrual=0)
    return _course(design.replace(n=4, allocation=0.5, name=""))


def expected_counts(design: TrialModel) -> Expected:
    course, followed = _as_followed(design), design.arm_sizes[:, None] * design.uncensored
    dying = (-np.diff(course.alive[_AS_ASSIGNED]) - course.leaving) * design.has_deaths
    return Expected(
        at_risk=followed * course.living[_AS_ASSIGNED],
        events=followed * course.increments[_AS_ASSIGNED],
        deaths=followed * dying,
        dropouts_by_events=followed * course.leaving,
    )


def anybody_leaves(design: TrialModel) -> bool:
    """Alive, and before the end of the longest follow-up."""
    return design.has_dropout_by_events or bool((design.uncensored < 1 - 1e-9).any())


def expected_totals(design: TrialModel) -> pd.DataFrame:
    """A row for each arm, as `Cohort.describe` has."""
    counts = expected_counts(design)
    follow_up = design.width * counts.at_risk.sum(1)
    if isinstance(design, Parameters):  # where death comes first in an interval
        dropouts = (counts.at_risk - counts.deaths).sum(1) * abs(np.expm1(-design.censoring_rate * design.width))
    else:
        dropouts = follow_up * design.dropout_hazards + counts.dropouts_by_events.sum(1)
    columns = {
        "arm": ROLES,
        "subjects": design.arm_sizes,
        "events": counts.events.sum(1),
        "deaths": np.abs(counts.deaths.sum(1)),
        "dropouts": dropouts,
        "total_follow_up": follow_up,
    }
    return pd.DataFrame(columns)


def _expectation(design: TrialModel, tau: np.ndarray, model: Model) -> Expectation:
    course = truth(design)
    # With leaving modelled, both arms are given arm a_d's leaving as well as its mortality.
    by_pathway = _as_followed(design).increments * design.uncensored if model.with_leaving else course.increments
    if isinstance(design, Parameters):
        rates = course.increments[_AS_ASSIGNED]
    else:
        rates = np.diff([hazard.integral(np.append(0, design.times)) for hazard in design.event_hazards])
    return Expectation(
        tau=tau,
        death_weight=model.death_weight,
        edges=design.times,
        times=design.dated,
        is_continuous=isinstance(design, Assumptions),
        has_deaths=design.has_deaths,
        shares_frailty=bool(design.shared_frailty and design.frailty_variance),
        alive=course.alive[_AS_ASSIGNED],
        untouched=course.untouched,
        living=course.living[_AS_ASSIGNED],
        increments=course.increments[_AS_ASSIGNED],
        by_pathway=by_pathway,
        rates=rates,
        sizes=design.arm_sizes,
        uncensored=np.broadcast_to(design.uncensored, (2, design.intervals)),
        at_risk=expected_counts(design).at_risk,
    )


def known_values(design: TrialModel, methods: Sequence[Method], tau: np.ndarray, model: Model) -> Draws:
    """What each of these methods estimates at each horizon, where that is known, unless dropout by events biases it."""
    expected, values = _expectation(design, tau, model), Draws()
    for method in methods:
        pathway = () if method.a_d is None else (method.a_d,)
        with np.errstate(invalid="ignore", divide="ignore"):
            values |= method.statistics(record_of(method).truth(expected, *pathway))
    return values


def true_values(design: TrialModel, tau: Tau | None = None) -> pd.DataFrame:
    """For each horizon, the true counterfactual means and the beta that each test estimates. Nothing is simulated.

    `mean_10` has a_y = 1 and a_d = 0; `beta_prmsmat0` has a_d = 0. The negative binomial and the win ratio have
    no true value in general, and are left out.

    Parameters
    ----------
    design, tau : a `Scenario` or a `Design`, and one horizon or several; by default its longest follow-up.

    Examples
    --------
    >>> from prmsmat_jax import Design
    >>> round(float(true_values(Design(event_effect=-0.5, death_per_event=0))["beta_prmsmat0"][0]), 4)  # log(0.75)
    -0.2877
    """
    if not isinstance(design, TrialModel):
        is_grid = isinstance(design, list | tuple)
        instead = "call this for each one of a grid" if is_grid else "work them out, and give a study its `truth=`"
        what = "your own generator" if callable(design) else f"a {type(design).__name__}"
        raise DataError(f"True values are known for one Scenario or Design, and not for {what}: {instead}.")
    horizons = design.check_horizons(tau)
    expected = _expectation(design, horizons, Model())
    means = {f"mean_{a_y}{a_d}": expected.integral(expected.by_pathway[a_y, a_d]) for a_y in (0, 1) for a_d in (0, 1)}
    methods = [method for record in BUILT_IN.values() if record.truth_is_general for method in record.methods((0, 1))]
    values = known_values(design, methods, horizons, Model())
    betas = {f"beta_{method_name(method)}": values[method.beta] for method in methods}
    return interleave([{"tau": horizons, **means, **betas}])
