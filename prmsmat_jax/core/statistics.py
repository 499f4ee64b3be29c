"""The built-in statistics, as docs/method.md gives them. Each returns its quantities; a tuple has one for each arm."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from .arrays.logarithms import log_of_ratio
from .curves import Curves

ARMS = (0, 1)
Quantities = dict[str, Array | tuple[Array, ...]]


def _score_test(integrals: Sequence[Array]) -> Quantities:
    control, treated = integrals
    return {"integral": (control, treated), "score": treated - control, "beta": log_of_ratio(treated, control)}


def of_beta(beta: Array) -> Quantities:
    """For a test of beta itself."""
    return {"score": beta, "beta": beta}


def _wald_test(values: Sequence[Array]) -> Quantities:
    return of_beta(log_of_ratio(values[1], values[0]))


def prmsmat(curves: Curves, a_d: int) -> Quantities:
    h = jnp.where(curves.at_risk(0) > 0, curves.at_risk(1), 0)
    terms = [h * curves.increments(a, a_d) for a in ARMS]
    integrals = [curves.integral(term) for term in terms]

    martingale = curves.integral(h**2 * (curves.squared_increments(0, a_d) + curves.squared_increments(1, a_d)))
    plugin = martingale
    for a in ARMS:  # the sum of q (I - I so far)^2, expanded so that no curve depends on the horizon
        q, so_far = curves.squared_hazard(a), curves.running(terms[a])
        q0, q1, q2 = curves.integrals(q, q * so_far, q * so_far**2)
        plugin += jnp.maximum(integrals[a] ** 2 * q0 - 2 * integrals[a] * q1 + q2, 0)
    return {**_score_test(integrals), "var_martingale": martingale, "var_plugin": plugin}


def mean(curves: Curves, a_d: int) -> Quantities:
    return {"mean": curves.integrals(*(curves.increments(a, a_d) for a in ARMS))}


def _log_rank_type(curves: Curves, increments: Sequence[Array]) -> Quantities:
    control, treated = curves.at_risk(0), curves.at_risk(1)
    h = curves.divide(control * treated, control + treated)
    integrals = curves.integrals(*(h * x for x in increments))
    return {**_score_test(integrals), "curve": curves.integrals(*increments)}


def ghosh_lin(curves: Curves) -> Quantities:
    return _log_rank_type(curves, [curves.increments(a, a) for a in ARMS])


def nelson_aalen(curves: Curves) -> Quantities:
    return _log_rank_type(curves, [curves.divide(curves.events(a), curves.at_risk(a)) for a in ARMS])


def mortality(curves: Curves) -> Quantities:
    return _log_rank_type(curves, [curves.hazard(a) for a in ARMS])


def area_under_mean(curves: Curves) -> Quantities:
    """The sum of (tau - t) dmu(a, a)."""
    areas = []
    for a in ARMS:
        increments = curves.increments(a, a)
        events, event_times = curves.integrals(increments, curves.times * increments)
        area = curves.tau * events - event_times
        # An area no larger than its rounding error is 0, so that events at tau itself add exactly nothing.
        above_rounding = area > 8 * jnp.finfo(area.dtype).eps * event_times
        areas.append(jnp.where(above_rounding, area, 0))
    return {**_wald_test(areas), "area": tuple(areas)}


def while_alive(curves: Curves) -> Quantities:
    rate, rmst, survival = [], [], []
    for a in ARMS:
        dying = curves.survival_before(a) * curves.hazard(a)
        events, dead, time_of_dead = curves.integrals(curves.increments(a, a), dying, curves.times * dying)
        survival.append(1 - dead)
        rmst.append(curves.tau * (1 - dead) + time_of_dead)  # the mean of min(time of death, tau)
        rate.append(curves.divide(events + curves.death_weight * dead, rmst[a]))
    by_arm: Quantities = {"rate": tuple(rate), "rmst": tuple(rmst), "survival": tuple(survival)}
    return {**_wald_test(rate), "log_rmst_ratio": log_of_ratio(rmst[1], rmst[0]), **by_arm}


WITH_PATHWAY: dict[str, Callable[[Curves, int], Quantities]] = {f.__name__: f for f in (prmsmat, mean)}
WITHOUT_PATHWAY: dict[str, Callable[[Curves], Quantities]] = {
    f.__name__: f for f in (ghosh_lin, nelson_aalen, while_alive, area_under_mean, mortality)
}
