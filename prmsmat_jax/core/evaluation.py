"""Every statistic, as one function of (data, subject counts). A value is (horizons, batch)."""

from __future__ import annotations

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from .arrays.sums import FirstRows
from .curves import Curves
from .identity import THETA, Method, Statistic
from .pipeline import Fits, Problem, Recipe, interval_sums
from .statistics import WITH_PATHWAY, WITHOUT_PATHWAY, Quantities

Values = dict[Statistic, Array]


def _quantities(method: Method, curves: Curves) -> Quantities:
    if method.function is not None:
        return dict.fromkeys(("score", "beta"), method.function(curves))
    if method.a_d is None:
        return WITHOUT_PATHWAY[method.name](curves)
    return WITH_PATHWAY[method.name](curves, method.a_d)


def evaluate(problem: Problem, counts: Array, recipe: Recipe) -> tuple[Values, Fits]:
    """What the recipe wants, and the fits of its death model."""
    methods = dict.fromkeys(item if isinstance(item, Method) else item.method for item in recipe.wanted)
    arms, theta, fits = interval_sums(problem, counts, recipe)
    times = problem.subjects.times
    curves = Curves(
        times=times[:, None],
        tau=problem.tau[:, None],
        death_weight=problem.death_weight,
        _by_horizon=FirstRows(problem.reach, len(times), times.dtype),
        _arms=arms,
    )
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
