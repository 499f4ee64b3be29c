"""The method on a `Panel`, a stage at a time, written as the formulas read.

These are plain JAX functions: they work under `jit`, `vmap` and `grad`, check nothing about the data, and compute
in the dtype of the weights (JAX's default float when there are none). Use `jax.enable_x64()` for float64.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Literal

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..base.errors import check_choice
from ..base.types import TIME_TOLERANCE
from .arrays.division import divide
from .arrays.logarithms import bounded_exp
from .arrays.scans import survival_by_logs
from .layouts.dense import Dense
from .layouts.hazards import floored
from .layouts.panel import Panel
from .models.additive import fit_additive
from .models.cox import fit_cox
from .models.ties import SHARE_LIVED, tie_factors

if TYPE_CHECKING:
    from jaxtyping import Float


def _column(panel: Panel, weights: ArrayLike | None) -> Array:
    given = jnp.ones(len(panel.arm)) if weights is None else jnp.asarray(weights)
    return given.astype(jnp.result_type(given, 1.0))[:, None]


def fit_death_model(
    panel: Panel, weights: ArrayLike | None = None, death_model: Literal["aalen", "cox", "marginal"] = "aalen"
) -> Float[Array, "2 subjects intervals"]:
    """p[a, i, k]: the chance that subject i survives interval k under arm a's mortality."""
    check_choice("death_model", death_model, ("aalen", "cox", "marginal"))
    dense, w = Dense.of(panel), _column(panel, weights)
    deaths = dense.sum_deaths(w)
    if death_model == "cox":
        cox, _ = fit_cox(dense, w, deaths)
        p = bounded_exp(-dense.hazards(cox))
    else:
        moments = dense.moments(w, dense.sum_at_risk(w), deaths)
        model = fit_additive(moments, with_slope=float(death_model == "aalen"))
        p = 1 - floored(dense.hazards(model))
    return jnp.swapaxes(p[..., 0], 1, 2)


def weight_product(
    panel: Panel, p: Float[Array, "2 subjects intervals"], a_d: int | Array = 0
) -> Float[Array, "subjects intervals"]:
    """W[i, k], which moves each subject from the own arm's mortality to that of arm `a_d`.

    `p` comes from `fit_death_model` or from a death model of your own.
    """
    p = jnp.asarray(p)
    survived = jnp.logical_and(panel.at_risk, jnp.logical_not(panel.death))
    target = jnp.where(survived, p[a_d], 1)
    own = jnp.where(survived, jnp.where(panel.arm[:, None] == 1, p[1], p[0]), 1)
    return bounded_exp(jnp.cumsum(jnp.log(target / own), axis=1))


def kaplan_meier(panel: Panel, weights: ArrayLike | None = None) -> Float[Array, "2 intervals"]:
    """S[a, k]: each arm's survival at the end of each interval."""
    dense, w = Dense.of(panel), _column(panel, weights)
    hazard = divide(dense.sum_deaths(w), dense.sum_at_risk(w))[..., 0]
    return (survival_by_logs(hazard, partial(jnp.cumsum, axis=0)) * (1 - hazard)).T


def mean_increments(
    panel: Panel, product: Float[Array, "subjects intervals"], weights: ArrayLike | None = None
) -> Float[Array, "2 intervals"]:
    """dmu[a_y, k], under the mortality that `product` (from `weight_product`) was made for.

    If anybody has an event in the interval of their own death, it has the factor for coarse times. That is for an arm
    which takes the other's mortality, and so not for one whose `product` is 1 throughout.
    """
    dense, w = Dense.of(panel), _column(panel, weights)
    before = jnp.pad(kaplan_meier(panel, weights)[:, :-1], ((0, 0), (1, 0)), constant_values=1)
    at_risk = dense.sum_at_risk(w)
    rate = divide(dense.sum_events(w, product.T[..., None].astype(w.dtype)), at_risk)[..., 0].T

    is_reweighted = ~jnp.isclose(product, 1, rtol=0, atol=1e-6).all(1)
    is_crossed = jnp.stack([(is_reweighted & (panel.arm == arm)).any() for arm in (0, 1)])
    share_lived = dense.has_tie(jnp.ones_like(w)) * jnp.asarray(SHARE_LIVED, w.dtype)
    factors = jnp.stack(tie_factors(share_lived, *divide(dense.sum_deaths(w), at_risk)[..., 0].T))
    return before * rate * jnp.where(is_crossed[:, None], factors, 1)


def score_integrals(
    panel: Panel, increments: Float[Array, "2 intervals"], tau: ArrayLike, weights: ArrayLike | None = None
) -> Float[Array, "2 ..."]:
    """I(0) and I(1). Their difference is the score, and the log of their ratio is beta."""
    control, treated = Dense.of(panel).sum_at_risk(_column(panel, weights))[..., 0].T
    times = jnp.asarray(panel.times)
    tolerance = max(TIME_TOLERANCE, 4 * float(jnp.finfo(times.dtype).eps))
    by_tau = times <= jnp.asarray(tau)[..., None] * (1 + tolerance)
    h = jnp.where(control > 0, treated, 0)
    return jnp.stack([(by_tau * h * of_arm).sum(-1) for of_arm in increments])


def score(
    panel: Panel,
    weights: ArrayLike | None = None,
    *,
    tau: ArrayLike,
    a_d: int | Array = 0,
    death_model: Literal["aalen", "cox", "marginal"] = "aalen",
) -> Array:
    """The PR-MSMaT score U: all the stages in turn. Its gradient in `weights` gives the influence values.

    Examples
    --------
    >>> import jax
    >>> panel = Panel.from_arrays([[1, 1], [1, 1]], death=[[0, 0], [0, 0]], events=[[1, 0], [1, 2]], arm=[0, 1])
    >>> float(jax.jit(lambda w: score(panel, w, tau=2))(jnp.ones(2)))
    2.0
    """
    product = weight_product(panel, fit_death_model(panel, weights, death_model), a_d)
    control, treated = score_integrals(panel, mean_increments(panel, product, weights), tau, weights)
    return treated - control
