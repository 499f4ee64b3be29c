"""Logistic propensity scores and stabilised inverse-probability weights, as functions of the subject weights."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..arrays.division import divide
from ..arrays.gathers import take
from ..arrays.linalg import contract
from ..arrays.logarithms import bounded_exp
from ..layouts.terms import Terms
from .optimum import Optimum, Start, minimise, refine

if TYPE_CHECKING:
    from jaxtyping import Float


class Propensity(NamedTuple):
    design: Float[Array, "subjects q"]  # a column of ones, then standardised covariates
    trim: Float[Array, ""]  # scores are clipped to [trim, 1 - trim]


def with_columns(model: Propensity | None, columns: Array) -> Propensity:
    """The model with these terms too, or with these alone."""
    if model is None:
        model = Propensity(design=jnp.ones((len(columns), 1), columns.dtype), trim=jnp.zeros((), columns.dtype))
    return model._replace(design=jnp.concatenate([model.design, columns], axis=1))


def within_strata(terms: Terms, arm: Array, weights: Array) -> Array:
    """`inverse_probability` for a model of the strata alone, which needs no fit. It is 0 in a stratum with one arm."""
    sizes = terms.sizes(weights, arm)
    sizes *= (sizes > 0).all(1, keepdims=True)
    share_of_arm = divide(sizes.sum(0), sizes.sum((0, 1)))
    inverse = share_of_arm * divide(sizes.sum(1, keepdims=True), sizes)
    return take(inverse.reshape(-1, weights.shape[1]), 2 * terms.stratum + arm)


def fit_propensity(design: Array, arm: Array, weights: Array) -> Optimum:
    """The safe fit."""
    sign = (1 - 2 * arm).astype(weights.dtype)

    def loss(coefficients: Array, w: Array) -> Array:
        return (w * jax.nn.softplus(sign * contract("iq,q->i", design, coefficients))).sum() / w.sum()

    return minimise(loss, design.shape[1], weights)


def refit_propensity(design: Array, arm: Array, weights: Array, start: Start, exact: bool) -> Optimum:
    """The quick fit."""
    size = design.shape[1]
    products = (design[:, :, None] * design[:, None]).reshape(-1, size * size)

    def derivatives(coefficients: Array, share: Array) -> tuple[Array, Array]:
        score = 1 / (1 + bounded_exp(-contract("iq,qb->ib", design, coefficients)))
        curvature = contract("iq,ib->qb", products, share * score * (1 - score)).reshape(size, size, -1)
        return contract("iq,ib->qb", design, share * (score - arm[:, None])), curvature

    first = jnp.broadcast_to(start.coefficients, (size, weights.shape[1]))
    return refine(derivatives, start._replace(coefficients=first), weights / weights.sum(0), exact)


def inverse_probability(model: Propensity, arm: Array, weights: Array, fit: Optimum) -> Array:
    """P(own arm) / P(own arm | covariates) for each subject and column of weights."""
    treated = (arm == 1)[:, None]
    logit = contract("iq,qb->ib", model.design, fit.coefficients)
    odds_against_own_arm = bounded_exp(logit * (1 - 2 * treated).astype(logit.dtype))
    chance_of_own_arm = jnp.clip(1 / (1 + odds_against_own_arm), model.trim, 1 - model.trim)
    treated_share = (weights * treated).sum(0) / weights.sum(0)
    return jnp.where(treated, treated_share, 1 - treated_share) / chance_of_own_arm
