"""The death models, fitted within each arm from sums that a layout supplies."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from .linalg import solve_dropping
from .optimum import Optimum, minimise
from .primitives import divide, log_survival_ratio

if TYPE_CHECKING:
    from jaxtyping import Float

DEATH_MODELS = ("aalen", "cox", "marginal")
FLOOR = 1e-3  # least chance of surviving one interval that the additive models may predict
NO_VARIATION = 1e-9


class Moments(NamedTuple):
    """Weighted sums over each arm's risk set, of the regressors x = (earlier events, covariates)."""

    at_risk: Float[Array, "steps 2 batch"]
    deaths: Float[Array, "steps 2 batch"]
    x: Float[Array, "p steps 2 batch"]
    xx: Float[Array, "p p steps 2 batch"]
    x_of_deaths: Float[Array, "p steps 2 batch"]
    rounding: Float[Array, "p steps 2 batch"]  # how large a sum of squares could be from rounding alone


class Additive(NamedTuple):
    """hazard = intercept + slope . x, for the `aalen` model and, with no slope, the `marginal` one."""

    intercept: Float[Array, "steps 2 batch"]
    slope: Float[Array, "p steps 2 batch"]


class Cox(NamedTuple):
    """hazard = baseline * exp(coefficients . x)."""

    baseline: Float[Array, "steps 2 batch"]
    coefficients: Float[Array, "2 p batch"]
    optimum: Optimum


def fit_additive(moments: Moments, with_slope: bool) -> Additive:
    """Weighted least squares of death on (1, x) in every step and arm."""
    share = divide(1.0, moments.at_risk)
    hazard = moments.deaths * share
    if not with_slope:
        return Additive(hazard, jnp.zeros_like(moments.x))
    mean = moments.x * share
    slope, _ = solve_dropping(
        moments.xx - mean[:, None] * moments.x,
        moments.x_of_deaths - mean * moments.deaths,
        jnp.maximum(NO_VARIATION * moments.at_risk, moments.rounding),
    )
    return Additive(hazard - sum(b * x for b, x in zip(slope, mean, strict=True)), slope)


def fit_cox(risk: Callable[[Array, Array], Array], weights: Array, deaths: Array, x_of_deaths: Array) -> Cox:
    """Maximise Breslow's partial likelihood in both arms.

    `risk(weights, coefficients)` sums weight * exp(coefficients . x) over each risk set, `deaths` is
    (steps, 2, batch), and `x_of_deaths` is (2, p, batch), summed over all steps.
    """

    def loss(flat: Array, column: tuple[Array, Array, Array]) -> Array:
        w, died, x = column
        coefficients = flat.reshape(x.shape)
        total = risk(w[:, None], coefficients[..., None])[..., 0]
        by_arm = (died * jnp.log(jnp.where(total > 0, total, 1))).sum(0) - (coefficients * x).sum(1)
        return divide(by_arm, died.sum(0)).sum()

    optimum = minimise(loss, 2 * x_of_deaths.shape[1], (weights, deaths, x_of_deaths))
    coefficients = optimum.coefficients.reshape(x_of_deaths.shape)
    return Cox(divide(deaths, risk(weights, coefficients)), coefficients, optimum)


def floored(hazard: Array) -> Array:
    """Cap a fitted hazard. Negative ones stay: they keep the increments unbiased."""
    return jnp.where(hazard > 1 - FLOOR, 1 - FLOOR, hazard)


def log_ratio(control: Array, treated: Array, parallel: bool) -> Array:
    """log(p[treated] / p[control]) of one cell, from the two arms' additive hazards."""
    return log_survival_ratio(floored(treated), floored(control), parallel)


def floor_hit(control: Array, treated: Array, parallel: bool) -> Array:
    """1 for a cell in which either arm's prediction is floored. Stands in for `log_ratio` to count them."""
    return (jnp.maximum(control, treated) > 1 - FLOOR).astype(control.dtype)


CellValue = Callable[[Array, Array, bool], Array]
