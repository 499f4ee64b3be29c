"""The Cox death model, with Breslow's ties and baseline, fitted within each arm from sums that a layout supplies."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from .arrays.division import divide
from .optimum import Optimum, Start, minimise, refine

if TYPE_CHECKING:
    from jaxtyping import Bool, Float


class Cox(NamedTuple):
    """hazard = baseline * exp(coefficients . x)."""

    baseline: Float[Array, "steps 2 batch"]
    coefficients: Float[Array, "2 p batch"]
    optimum: Optimum


class RiskMoments(NamedTuple):
    """Sums of the risk score, weight * exp(coefficients . x). An exposure is a score times the baseline it meets."""

    total: Float[Array, "steps 2 batch"]  # over each risk set
    x: Float[Array, "steps 2 p batch"]
    exposed_x: Float[Array, "2 p batch"]
    exposed_xx: Float[Array, "2 p p batch"]
    accurate: Bool[Array, " batch"]  # false where `total` may have lost its digits


class RiskSets(Protocol):
    def risk(self, weights: Array, coefficients: Array) -> Array:
        """`RiskMoments.total`, to full precision however extreme the scores are."""

    def risk_moments(self) -> Callable[[Array, Array, Array], RiskMoments]:
        """A function of (weights, coefficients, deaths), with what it needs of the regressors made once."""

    def x_of_deaths(self, weights: Array) -> Float[Array, "2 p batch"]: ...


def fit_cox(sets: RiskSets, weights: Array, deaths: Array) -> Cox:
    """The safe fit. `deaths` is (steps, 2, batch)."""
    x_of_deaths = sets.x_of_deaths(weights)

    def loss(flat: Array, column: tuple[Array, Array, Array]) -> Array:
        w, died, x = column
        coefficients = flat.reshape(x.shape)
        total = sets.risk(w[:, None], coefficients[..., None])[..., 0]
        by_arm = (died * jnp.log(jnp.where(total > 0, total, 1))).sum(0) - (coefficients * x).sum(1)
        return divide(by_arm, died.sum(0)).sum()

    optimum = minimise(loss, 2 * x_of_deaths.shape[1], (weights, deaths, x_of_deaths))
    coefficients = optimum.coefficients.reshape(x_of_deaths.shape)
    return Cox(divide(deaths, sets.risk(weights, coefficients)), coefficients, optimum)


def refit_cox(sets: RiskSets, weights: Array, deaths: Array, start: Start, exact: bool) -> Cox:
    """The quick fit. A column that it cannot settle is marked as not converged."""
    x_of_deaths = sets.x_of_deaths(weights)
    (_, p, batch), moments = x_of_deaths.shape, sets.risk_moments()

    def derivatives(coefficients: Array, columns: tuple[Array, Array, Array, Array]) -> tuple[Array, Array]:
        w, died, x, share = columns
        sums = moments(w, coefficients.swapaxes(0, 1), died)
        scaled = sums.x * divide(jnp.sqrt(died), sums.total)[:, :, None]
        curvature = sums.exposed_xx - (scaled[:, :, :, None] * scaled[:, :, None]).sum(0)
        return (sums.exposed_x - x).swapaxes(0, 1) * share, jnp.moveaxis(curvature, 0, 2) * share

    first, identified = (jnp.broadcast_to(x, (2 * p, batch)).reshape(2, p, batch).swapaxes(0, 1) for x in start)
    columns = (weights, deaths, x_of_deaths, divide(1.0, deaths.sum(0)))
    found, identified, separated, settled, turns = refine(derivatives, Start(first, identified), columns, exact)
    sums = moments(weights, found.swapaxes(0, 1), deaths)
    flat = (x.swapaxes(0, 1).reshape(2 * p, batch) for x in (found, identified, separated))
    optimum = Optimum(next(flat), next(flat), next(flat), settled & sums.accurate, turns)
    return Cox(breslow(deaths, sums.total), found.swapaxes(0, 1), optimum)


def breslow(deaths: Array, total: Array) -> Array:
    """The baseline. Without a death `total` is not used, since an empty risk set may be left with rounding error."""
    return divide(deaths, jnp.where(deaths > 0, total, 0))
