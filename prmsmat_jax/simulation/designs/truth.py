"""The true values of a design or a scenario: what its trials are expected to hold, and what each test estimates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.types import ROLES, Tau
from ...core.identity import PRMSMAT, WHILE_ALIVE, Method, mean
from ...data.grid import intervals_by
from ...inference.options import Model
from ...inference.resampling.draws import Draws, method_name
from ...inference.result import interleave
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


def _integral(design: TrialModel, tau: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum over the last axis, up to each horizon."""
    reach = intervals_by(design.times, tau)
    # In continuous time, a horizon inside an interval takes a share of it.
    share_of_next = np.maximum(tau / design.width - reach, 0) * isinstance(design, Assumptions)
    in_next = values[..., np.minimum(reach, design.intervals - 1)]
    return np.cumsum(values, axis=-1)[..., reach - 1] + share_of_next * in_next


def true_statistics(
    design: TrialModel, tau: np.ndarray, death_weight: float = 0.0, with_leaving: bool = False
) -> Draws:
    """What each statistic that is a sum over intervals estimates, at each horizon, unless dropout by events biases it.

    `with_leaving` is for PR-MSMaT, whose arms then have arm a_d's leaving as well as its mortality.
    """
    alive, increments, living = truth(design)[:3]
    times, arms, integral = design.dated, [0, 1], partial(_integral, design, tau)

    def contrast(method: Method, by_arm: np.ndarray) -> Draws:
        beta = np.log(by_arm[1] / by_arm[0])
        return {method.score: beta if method.tested == method.beta else by_arm[1] - by_arm[0], method.beta: beta}

    # Each arm as it was assigned: the share alive in an interval, its events, and the share who die in it.
    exposed = living[arms, arms]
    own = increments[arms, arms]
    drop = -np.diff(alive[arms, arms])
    at_risk = expected_counts(design).at_risk
    values = {mean(a_y, a_d): integral(increments[a_y, a_d]) for a_y in arms for a_d in arms}
    compared = _as_followed(design).increments * design.uncensored if with_leaving else increments
    with np.errstate(invalid="ignore", divide="ignore"):
        for a_d in arms:
            values |= contrast(PRMSMAT[a_d], integral(at_risk[1] * (at_risk[0] > 0) * compared[:, a_d]))
        h = np.nan_to_num(at_risk.prod(0) / at_risk.sum(0))
        values |= contrast(Method("ghosh_lin"), integral(h * own))
        values |= contrast(Method("nelson_aalen"), integral(h * np.nan_to_num(own / exposed)))
        dead = integral(drop)
        rate = (integral(own) + death_weight * dead) / (tau * (1 - dead) + integral(times * drop))
        values |= contrast(WHILE_ALIVE, rate) | {WHILE_ALIVE.of_arm("rate", arm): rate[arm] for arm in arms}
        values |= contrast(Method("area_under_mean"), tau * integral(own) - integral(times * own))
        values |= contrast(Method("mortality"), integral(h * np.nan_to_num(drop / exposed)))
    return values


def _log_rate_ratio(design: TrialModel, tau: np.ndarray, events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """The beta of a proportional rates model, by bisection on its equation with these expected numbers."""

    def root(horizon: np.ndarray) -> float:
        low, high = -40.0, 40.0
        for _ in range(56):
            beta = (low + high) / 2
            risk = np.maximum(at_risk[0] + at_risk[1] * np.exp(beta), 1e-300)
            terms = np.stack([events[1] * at_risk[0], events[0] * at_risk[1] * np.exp(beta)]) / risk
            observed, expected = _integral(design, horizon, terms)[:, 0]
            if not (observed > 0 and expected > 0):
                return np.inf if observed > 0 else -np.inf if expected > 0 else np.nan
            low, high = (beta, high) if observed > expected else (low, beta)
        return round(beta, 13) + 0.0

    return np.array([root(horizon) for horizon in tau[:, None]])


def _constant_rates(design: TrialModel, death_weight: float) -> np.ndarray | None:
    """Each arm's mean rate of events, if the negative binomial is sure to estimate it."""
    if isinstance(design, Parameters):  # where a death's interval adds to the exposure, but can hold no event
        rates, is_misled = truth(design).increments[_AS_ASSIGNED], design.has_deaths
    else:
        rates = np.diff([hazard.integral(np.append(0, design.times)) for hazard in design.event_hazards])
        is_misled = design.has_deaths and bool(death_weight or (design.shared_frailty and design.dispersion))
    return None if is_misled or not np.allclose(rates, rates[:, :1], rtol=1e-9, atol=0) else rates[:, 0]


def _true_beta(design: TrialModel, name: str, tau: np.ndarray, death_weight: float) -> np.ndarray | None:
    """That of a test which trials prespecify, where it is known."""
    course, followed = truth(design), design.arm_sizes[:, None] * design.uncensored
    if name == "lwyy":
        counts = expected_counts(design)
        return _log_rate_ratio(design, tau, counts.events + death_weight * counts.deaths, counts.at_risk)
    if name == "first_event":
        at_risk, failures = course.untouched[:, :-1], np.abs(np.diff(course.untouched))
        if isinstance(design, Assumptions):  # those who fail are at risk for half of the interval
            at_risk = at_risk - failures / 2
        return _log_rate_ratio(design, tau, followed * failures, followed * at_risk)
    if name == "negative_binomial" and (rates := _constant_rates(design, death_weight)) is not None:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.full(len(tau), np.log(rates[1] / rates[0]))
    # Otherwise it is known only where the arms are alike. Pairs are compared over the same time, and counts are not.
    by_arm = [course.increments[_AS_ASSIGNED], course.alive[_AS_ASSIGNED]]
    if name == "negative_binomial":
        by_arm.append(followed / design.arm_sizes[:, None])
    return np.zeros(len(tau)) if all(np.allclose(x[0], x[1], rtol=1e-12, atol=0) for x in by_arm) else None


def known_values(design: TrialModel, methods: Sequence[Method], tau: np.ndarray, model: Model) -> Draws:
    """`true_statistics`, and the beta of each of these methods that has a known one."""
    values = true_statistics(design, tau, model.death_weight, model.with_leaving)
    unbiased = design.without_dropout_by_events()
    for method in (method for method in methods if method.traits.by_horizon):
        if (beta := _true_beta(unbiased, method.name, tau, model.death_weight)) is not None:
            values[method.beta] = beta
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
    values = known_values(design, [Method("lwyy"), Method("first_event")], horizons, Model())
    means = {f"mean_{a_y}{a_d}": values[mean(a_y, a_d)] for a_y in (0, 1) for a_d in (0, 1)}
    betas = {f"beta_{method_name(key.method)}": value for key, value in values.items() if key == key.method.beta}
    return interleave([{"tau": horizons, **means, **betas}])
