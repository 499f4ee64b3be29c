"""What passes between a layout and a death model: the sums over risk sets, and the fitted model.

A cell is one subject in one interval.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from ..arrays.division import divide
from ..arrays.logarithms import capped, log_survival_ratio

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

FLOOR = 1e-3  # least chance of surviving one interval that the additive models may predict
LARGEST_HAZARD = 1 - FLOOR


class Moments(NamedTuple):
    """Weighted sums over each arm's risk set, of the regressors x = (earlier events, covariates)."""

    at_risk: Float[Array, "steps 2 batch"]
    deaths: Float[Array, "steps 2 batch"]
    x: Float[Array, "p steps 2 batch"]
    xx: Float[Array, "p p steps 2 batch"]
    x_of_deaths: Float[Array, "p steps 2 batch"]
    rounding: Float[Array, "p steps 2 batch"]  # how large a sum of squares could be from rounding alone


class RiskMoments(NamedTuple):
    """Sums of the risk score, weight * exp(coefficients . x). An exposure is a score times the baseline it meets."""

    total: Float[Array, "steps 2 batch"]  # over each risk set
    x: Float[Array, "steps 2 p batch"]
    exposed_x: Float[Array, "2 p batch"]
    exposed_xx: Float[Array, "2 p p batch"]
    accurate: Bool[Array, " batch"]  # false where `total` may have lost its digits


class EventsHeld(NamedTuple):
    """How the weighted events, of all kinds, of each arm's risk set change in each interval."""

    gained: Float[Array, "intervals 2 batch"]  # those that happen in it
    lost: Float[Array, "intervals 2 batch"]  # all those of the subjects who die or leave in it


class RiskSets(Protocol):
    def risk(self, weights: Array, coefficients: Array) -> Array:
        """`RiskMoments.total`, to full precision however extreme the scores are."""

    def risk_moments(self) -> Callable[[Array, Array, Array], RiskMoments]:
        """A function of (weights, coefficients, deaths), with what it needs of the regressors made once."""

    def x_of_deaths(self, weights: Array) -> Float[Array, "2 p batch"]: ...


class Additive(NamedTuple):
    """hazard = intercept + slope . x, for the `aalen` model and, with no slope, the `marginal` one."""

    intercept: Float[Array, "steps 2 batch"]
    slope: Float[Array, "p steps 2 batch"]


class Cox(NamedTuple):
    """hazard = baseline * exp(coefficients . x)."""

    baseline: Float[Array, "steps 2 batch"]
    coefficients: Float[Array, "2 p batch"]


def breslow(deaths: Array, total: Array) -> Array:
    """The baseline. Without a death `total` is not used, since an empty risk set may be left with rounding error."""
    return divide(deaths, jnp.where(deaths > 0, total, 0))


def floored(hazard: Array) -> Array:
    """Cap a fitted hazard, which floors the chance of survival. Negative ones stay, to keep the increments unbiased."""
    return capped(hazard, LARGEST_HAZARD)


def log_ratio(control: Array, treated: Array) -> Array:
    """log(p[treated] / p[control]) of one cell, from the two arms' additive hazards."""
    return log_survival_ratio(treated, control, LARGEST_HAZARD)


def floor_hit(control: Array, treated: Array) -> Array:
    """1 for a cell in which either arm's prediction is floored. Stands in for `log_ratio` to count them."""
    return (jnp.maximum(control, treated) > LARGEST_HAZARD).astype(control.dtype)
