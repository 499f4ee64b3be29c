"""Every statistic, as one function of (data, subject counts). A value is (horizons, batch)."""

from __future__ import annotations

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from .curves import ArmSums, Curves
from .identity import THETA, Method, Statistic
from .pipeline import Fits, Problem, Recipe, interval_sums
from .statistics import WITH_PATHWAY, WITHOUT_PATHWAY, Quantities

Values = dict[Statistic, Array]


@jax.custom_vjp
def _shielded(x: Array, empty: Array) -> Array:
    """A user's 0 / 0 in an interval with an empty risk set leaves the integral up to tau alone, and so its gradient."""
    return x


_shielded.defvjp(
    lambda x, empty: (x, empty),
    lambda empty, cotangent: (jnp.where(empty & ~jnp.isfinite(cotangent), 0, cotangent), None),
)


def _of_user(method: Method, curves: Curves) -> Array:
    """Call the function for one replicate and horizon at a time, on the intervals that are no padding."""
    arms, times = jax.tree.map(lambda x: x[: method.intervals], (curves._arms, curves.times[:, 0]))
    empty = (arms[0].at_risk <= 0) | (arms[1].at_risk <= 0)

    def one(arms: list[ArmSums], tau: Array, reach: Array) -> Array:
        assert method.function is not None
        value = method.function(replace(curves, times=times, tau=tau, _reach=reach, _arms=arms))
        return jnp.asarray(value).astype(times.dtype)

    by_column = jax.vmap(one, (-1, None, None))
    arms = jax.tree.map(lambda x: _shielded(x, empty), arms)
    return jax.vmap(by_column, (None, 0, 0))(arms, curves.tau[:, 0], curves._reach)


def _quantities(method: Method, curves: Curves) -> Quantities:
    if method.function is not None:
        return dict.fromkeys(("score", "beta"), _of_user(method, curves))
    if method.a_d is None:
        return WITHOUT_PATHWAY[method.name](curves)
    return WITH_PATHWAY[method.name](curves, method.a_d)


def evaluate(problem: Problem, counts: Array, recipe: Recipe) -> tuple[Values, Fits]:
    """What the recipe wants, and the fits of its death model."""
    methods = dict.fromkeys(item if isinstance(item, Method) else item.method for item in recipe.wanted)
    arms, theta, fits = interval_sums(problem, counts, recipe)
    curves = Curves(problem.subjects.times[:, None], problem.tau[:, None], problem.death_weight, problem.reach, arms)
    if any(method.frailty for method in methods):
        frailty = replace(curves, _arms=interval_sums(problem, counts, recipe._replace(death_model="frailty"))[0])
    values = {}
    for method in methods:
        if method == THETA.method:
            values[THETA] = jnp.broadcast_to(0.0 if theta is None else theta, (len(problem.tau), counts.shape[1]))
            continue
        for quantity, value in _quantities(method, frailty if method.frailty else curves).items():
            by_arm = enumerate(value) if isinstance(value, tuple) else [(None, value)]
            values |= {Statistic(method, quantity, arm): x for arm, x in by_arm}
    return {key: x for key, x in values.items() if key in recipe.wanted or key.method in recipe.wanted}, fits
