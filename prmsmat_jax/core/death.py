"""The additive death models, fitted within each arm from sums that a layout supplies."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import Array

from ..base.types import DeathModel
from .arrays.division import reciprocal
from .arrays.linalg import solve_dropping
from .arrays.logarithms import log_survival_ratio

if TYPE_CHECKING:
    from jaxtyping import Float

DEATH_MODELS: tuple[DeathModel, ...] = get_args(DeathModel)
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


def fit_additive(moments: Moments, with_slope: Array | float = 1.0) -> Additive:
    """Weighted least squares of death on (1, x) in every step and arm. `with_slope` 0 makes it the marginal model."""
    share = reciprocal(moments.at_risk)
    hazard = moments.deaths * share
    mean = moments.x * share
    slope, _ = solve_dropping(
        moments.xx - mean[:, None] * moments.x,
        with_slope * (moments.x_of_deaths - mean * moments.deaths),
        jnp.maximum(NO_VARIATION * moments.at_risk, moments.rounding),
    )
    return Additive(hazard - sum(b * x for b, x in zip(slope, mean, strict=True)), slope)


def floored(hazard: Array) -> Array:
    """Cap a fitted hazard. Negative ones stay: they keep the increments unbiased."""
    return jnp.where(hazard > 1 - FLOOR, 1 - FLOOR, hazard)


@jax.custom_jvp
def log_ratio(control: Array, treated: Array) -> Array:
    """log(p[treated] / p[control]) of one cell, from the two arms' additive hazards."""
    return log_survival_ratio(floored(treated), floored(control))


def _slope(hazard: Array) -> Array:
    return jnp.where(hazard > 1 - FLOOR, 0, 1 / (1 - floored(hazard)))


log_ratio.defjvps(
    lambda d, _, control, treated: d * _slope(control), lambda d, _, control, treated: d * -_slope(treated)
)


def floor_hit(control: Array, treated: Array) -> Array:
    """1 for a cell in which either arm's prediction is floored. Stands in for `log_ratio` to count them."""
    return (jnp.maximum(control, treated) > 1 - FLOOR).astype(control.dtype)


CellValue = Callable[[Array, Array], Array]
