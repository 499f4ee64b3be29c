"""Every statistic, as one function of (data, subject counts). A value is (horizons, batch)."""

from __future__ import annotations

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from .arrays.sums import FirstRows
from .curves import Curves
from .identity import THETA, Method, Statistic
from .pipeline import Fits, Problem, Recipe, interval_sums
from .prespecified import PRESPECIFIED
from .statistics import WITH_PATHWAY, WITHOUT_PATHWAY, Quantities

Values = dict[Statistic, Array]


def _quantities(method: Method, curves: Curves) -> Quantities:
    if method.function is not None:
        return dict.fromkeys(("score", "beta"), method.function(curves))
    if method.name in PRESPECIFIED:
        return curves._at_each_horizon(PRESPECIFIED[method.name])
    if method.a_d is None:
        return WITHOUT_PATHWAY[method.name](curves)
    return WITH_PATHWAY[method.name](curves, method.a_d)


def evaluate(problem: Problem, counts: Array, recipe: Recipe) -> tuple[Values, Fits]:
    """What the recipe wants, and the fits of its death model."""
    methods = recipe.methods
    sums = interval_sums(problem, counts, recipe)
    times = problem.subjects.times
    curves = Curves(
        times=times[:, None],
        tau=problem.tau[:, None],
        death_weight=problem.death_weight,
        _by_horizon=FirstRows(problem.reach, len(times), times.dtype),
        _arms=sums.arms,
        _layout=problem.subjects,
        _weights=sums.weights,
    )
    if any(method.frailty for method in methods):
        frailty_sums = interval_sums(problem, counts, recipe._replace(death_model="frailty"))
        frailty_curves = replace(curves, _arms=frailty_sums.arms)
    values = {}
    for method in methods:
        if method == THETA.method:
            theta = 0.0 if sums.theta is None else sums.theta
            values[THETA] = jnp.broadcast_to(theta, (len(problem.tau), counts.shape[1]))
            continue
        quantities = _quantities(method, frailty_curves if method.frailty else curves)
        for quantity, value in quantities.items():
            if isinstance(value, tuple):
                values |= {method.of_arm(quantity, arm): of_arm for arm, of_arm in enumerate(value)}
            else:
                values[method[quantity]] = value
    return {statistic: value for statistic, value in values.items() if recipe.wants(statistic)}, sums.fits
