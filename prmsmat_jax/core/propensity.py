"""Logistic propensity scores and stabilised inverse-probability weights, as functions of the subject weights."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .optimum import Optimum, minimise
from .primitives import bounded, contract

if TYPE_CHECKING:
    from jaxtyping import Float


class Propensity(NamedTuple):
    design: Float[Array, "subjects q"]  # a column of ones, then standardised covariates
    trim: Float[Array, ""]  # scores are clipped to [trim, 1 - trim]


def fit_propensity(design: Array, arm: Array, weights: Array) -> Optimum:
    sign = (1 - 2 * arm).astype(weights.dtype)

    def loss(coefficients: Array, w: Array) -> Array:
        return (w * jax.nn.softplus(sign * contract("iq,q->i", design, coefficients))).sum() / w.sum()

    return minimise(loss, design.shape[1], weights)


def inverse_probability(model: Propensity, arm: Array, weights: Array) -> tuple[Array, Optimum]:
    """P(own arm) / P(own arm | covariates) for each subject and column of weights, and the fit behind it."""
    fit = fit_propensity(model.design, arm, weights)
    treated = (arm == 1)[:, None]
    logit = bounded(contract("iq,qb->ib", model.design, fit.coefficients))
    own = jnp.clip(jax.nn.sigmoid(jnp.where(treated, logit, -logit)), model.trim, 1 - model.trim)
    share = (weights * treated).sum(0) / weights.sum(0)
    return jnp.where(treated, share, 1 - share) / own, fit
