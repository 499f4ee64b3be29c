"""A fitted death model as a layout takes it back, and what it makes of one subject in one interval: a cell."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..arrays.division import divide
from ..arrays.logarithms import capped, log_survival_ratio

if TYPE_CHECKING:
    from jaxtyping import Float

FLOOR = 1e-3  # least chance of surviving one interval that the additive models may predict
LARGEST_HAZARD = 1 - FLOOR
CellValue = Callable[[Array, Array], Array]  # from the control and the treated arm's hazards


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
