"""Every statistic, as one function of (data, subject counts).

A statistic is named "group.field", such as "prmsmat0.score" (a_d = 0), "mean.10" (a_y = 1, a_d = 0) or
"while_alive.beta". Its value is (horizons, batch).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import jax.numpy as jnp
from jax import Array

from .pipeline import Fits, Problem, Recipe, Sums, interval_sums
from .primitives import divide, running_sum, running_survival, take


class Curves:
    """What the statistics of one trace share. Arrays are (intervals, 2 arms, batch) unless they say otherwise."""

    def __init__(self, problem: Problem, sums: Sums, parallel: bool) -> None:
        self.problem, self.sums, self.parallel = problem, sums, parallel
        self.share = divide(1.0, sums.at_risk)
        self.hazard = sums.deaths * self.share
        self.alive = running_survival(self.hazard, parallel)  # Kaplan-Meier at the start of each interval

    @cached_property
    def crossed_scale(self) -> Array:
        """S / R, times the sensitivity factor."""
        scale = self.alive * self.share
        if self.problem.theta is None:
            return scale
        ratio = divide(self.alive[:, ::-1], self.alive)
        return scale * jnp.where(ratio > 0, ratio, 1) ** self.problem.theta

    @cached_property
    def own(self) -> Array:
        """dmu(a, a)."""
        return self.alive * self.share * self.sums.events

    @cached_property
    def crossed(self) -> Array:
        """dmu(a, 1 - a)."""
        return self.crossed_scale * self.sums.crossed

    def running(self, increments: Array) -> Array:
        return running_sum(increments, self.parallel)

    def at_horizons(self, running: Array) -> Array:
        reach = self.problem.reach
        return jnp.where(reach[:, None, None] > 0, take(running, jnp.maximum(reach - 1, 0)), 0)

    def integral(self, increments: Array) -> Array:
        """(horizons, 2, batch): the sum over the intervals that end by each horizon."""
        return self.at_horizons(self.running(increments))


def log_of_ratio(top: Array, bottom: Array) -> Array:
    """log(top / bottom): infinite when one is 0 and NaN when both are, with no NaN in the gradient."""
    both = (top > 0) & (bottom > 0)
    limit = jnp.where(top > 0, jnp.inf, jnp.where(bottom > 0, -jnp.inf, jnp.nan)).astype(top.dtype)
    return jnp.where(both, jnp.log(jnp.where(both, top, 1) / jnp.where(both, bottom, 1)), limit)


def _contrast(integrals: Array) -> dict[str, Array]:
    control, treated = integrals[:, 0], integrals[:, 1]
    return {"score": treated - control, "beta": log_of_ratio(treated, control)}


def _by_arm(name: str, values: Array) -> dict[str, Array]:
    return {f"{name}{arm}": values[:, arm] for arm in (0, 1)}


def _prmsmat(a_d: int, curves: Curves) -> dict[str, Array]:
    sums = curves.sums
    is_own = (jnp.arange(2) == a_d)[:, None]
    h = jnp.where(sums.at_risk[:, :1] > 0, sums.at_risk[:, 1:], 0)
    per_event = h * jnp.where(is_own, curves.alive * curves.share, curves.crossed_scale)
    running = curves.running(per_event * jnp.where(is_own, sums.events, sums.crossed))
    integrals = curves.at_horizons(running)

    martingale = curves.integral(per_event**2 * jnp.where(is_own, sums.event_squares, sums.crossed_squares)).sum(1)
    # The sum of q (I - running)^2, expanded so that each horizon needs only running sums.
    q = sums.death_squares * curves.share**2
    q0, q1, q2 = (curves.integral(term) for term in (q, q * running, q * running**2))
    from_deaths = jnp.maximum(integrals**2 * q0 - 2 * integrals * q1 + q2, 0).sum(1)
    return {**_contrast(integrals), "var_martingale": martingale, "var_plugin": martingale + from_deaths}


def _mean(curves: Curves) -> dict[str, Array]:
    own, crossed = curves.integral(curves.own), curves.integral(curves.crossed)
    return {"00": own[:, 0], "01": crossed[:, 0], "10": crossed[:, 1], "11": own[:, 1]}


def _log_rank_type(curves: Curves, increments: Array) -> dict[str, Array]:
    at_risk = curves.sums.at_risk
    h = divide(at_risk[:, :1] * at_risk[:, 1:], at_risk[:, :1] + at_risk[:, 1:])
    return {**_contrast(curves.integral(h * increments)), **_by_arm("curve", curves.integral(increments))}


def _ghosh_lin(curves: Curves) -> dict[str, Array]:
    return _log_rank_type(curves, curves.own)


def _nelson_aalen(curves: Curves) -> dict[str, Array]:
    return _log_rank_type(curves, curves.sums.events * curves.share)


def _while_alive(curves: Curves) -> dict[str, Array]:
    problem = curves.problem
    drop = curves.alive * curves.hazard
    tau, times = problem.tau[:, None, None], problem.subjects.times[:, None, None]
    dead = curves.integral(drop)
    rmst = tau * (1 - dead) + curves.integral(times * drop)  # the mean of min(death time, tau)
    rate = divide(curves.integral(curves.own) + problem.death_weight * dead, rmst)
    beta = log_of_ratio(rate[:, 1], rate[:, 0])
    return {
        "score": beta,  # this test is a Wald test
        "beta": beta,
        "log_rmst_ratio": log_of_ratio(rmst[:, 1], rmst[:, 0]),
        **_by_arm("rate", rate),
        **_by_arm("rmst", rmst),
        **_by_arm("survival", 1 - dead),
    }


GROUPS: dict[str, Callable[[Curves], dict[str, Array]]] = {
    "prmsmat0": partial(_prmsmat, 0),
    "prmsmat1": partial(_prmsmat, 1),
    "mean": _mean,
    "ghosh_lin": _ghosh_lin,
    "nelson_aalen": _nelson_aalen,
    "while_alive": _while_alive,
}


def evaluate(problem: Problem, counts: Array, recipe: Recipe) -> tuple[dict[str, Array], Fits]:
    """The recipe's statistics. A bare group name stands for all of its fields."""
    sums, fits = interval_sums(problem, counts, recipe)
    curves = Curves(problem, sums, recipe.parallel)
    values = {}
    for group in dict.fromkeys(name.partition(".")[0] for name in recipe.statistics):
        for field, value in GROUPS[group](curves).items():
            if group in recipe.statistics or f"{group}.{field}" in recipe.statistics:
                values[f"{group}.{field}"] = value
    return values, fits
