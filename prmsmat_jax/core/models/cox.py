"""The Cox death model, with Breslow's ties and baseline, fitted within each arm from sums that a layout supplies."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from ..arrays.division import divide
from ..layouts.hazards import Cox, RiskSets, breslow
from .optimum import Optimum, Start, minimise, refine


def fit_cox(sets: RiskSets, weights: Array, deaths: Array) -> tuple[Cox, Optimum]:
    """The safe fit. `deaths` is (steps, 2, batch)."""
    x_of_deaths = sets.x_of_deaths(weights)

    def loss(flat: Array, column: tuple[Array, Array, Array]) -> Array:
        """Minus the log partial likelihood for each death, summed over the arms."""
        w, died, x = column
        coefficients = flat.reshape(x.shape)
        total = sets.risk(w[:, None], coefficients[..., None])[..., 0]
        log_total = jnp.log(jnp.where(total > 0, total, 1))
        by_arm = (died * log_total).sum(0) - (coefficients * x).sum(1)
        return divide(by_arm, died.sum(0)).sum()

    optimum = minimise(loss, 2 * x_of_deaths.shape[1], (weights, deaths, x_of_deaths))
    coefficients = optimum.coefficients.reshape(x_of_deaths.shape)
    baseline = divide(deaths, sets.risk(weights, coefficients))
    return Cox(baseline=baseline, coefficients=coefficients), optimum


def refit_cox(sets: RiskSets, weights: Array, deaths: Array, start: Start, exact: bool) -> tuple[Cox, Optimum]:
    """The quick fit. A column that it cannot settle is marked as not converged."""
    x_of_deaths = sets.x_of_deaths(weights)
    _, p, batch = x_of_deaths.shape
    moments = sets.risk_moments()

    # `Start` and `Optimum` list both arms' coefficients in one column. `refine` solves a system for each arm.
    def split_by_arm(listed: Array) -> Array:
        """From (2 p, batch) to (p, 2, batch)."""
        return jnp.broadcast_to(listed, (2 * p, batch)).reshape(2, p, batch).swapaxes(0, 1)

    def listed(by_arm: Array) -> Array:
        return by_arm.swapaxes(0, 1).reshape(2 * p, batch)

    def derivatives(coefficients: Array, columns: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
        """The gradient and the curvature of the safe fit's loss."""
        w, died, x, per_death = columns
        sums = moments(w, coefficients.swapaxes(0, 1), died)
        # Each risk set's mean of x, times the root of its deaths, so that the square below is weighted by them.
        means = sums.x * divide(jnp.sqrt(died), sums.total)[:, :, None]
        curvature = sums.exposed_xx - (means[:, :, :, None] * means[:, :, None]).sum(0)
        gradient = sums.exposed_x - x
        return gradient.swapaxes(0, 1) * per_death, jnp.moveaxis(curvature, 0, 2) * per_death

    start = Start(coefficients=split_by_arm(start.coefficients), identified=split_by_arm(start.identified))
    found = refine(derivatives, start, (weights, deaths, x_of_deaths, divide(1.0, deaths.sum(0))), exact)
    coefficients = found.coefficients.swapaxes(0, 1)
    sums = moments(weights, coefficients, deaths)
    optimum = Optimum(
        coefficients=listed(found.coefficients),
        identified=listed(found.identified),
        separated=listed(found.separated),
        converged=found.converged & sums.accurate,
        iterations=found.iterations,
    )
    return Cox(baseline=breslow(deaths, sums.total), coefficients=coefficients), optimum
