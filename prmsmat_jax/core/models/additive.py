"""The additive death models, fitted within each arm from sums that a layout supplies."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from ..arrays.division import reciprocal
from ..arrays.linalg import solve_dropping
from ..layouts.hazards import Additive, Moments

NO_VARIATION = 1e-9  # a regressor with less variance than this in a risk set gets no slope there


def fit_additive(moments: Moments, with_slope: Array | float = 1.0) -> Additive:
    """Weighted least squares of death on (1, x) in every step and arm. `with_slope` 0 makes it the marginal model."""
    share = reciprocal(moments.at_risk)
    hazard = moments.deaths * share
    mean = moments.x * share
    # The normal equations of the slopes, with x centred in each risk set.
    slope, _ = solve_dropping(
        matrix=moments.xx - mean[:, None] * moments.x,
        right=with_slope * (moments.x_of_deaths - mean * moments.deaths),
        tolerance=jnp.maximum(NO_VARIATION * moments.at_risk, moments.rounding),
    )
    intercept = hazard - sum(b * x for b, x in zip(slope, mean, strict=True))
    return Additive(intercept=intercept, slope=slope)
