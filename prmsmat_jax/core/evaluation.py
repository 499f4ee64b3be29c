"""Every statistic, as one function of (data, subject counts). A value is (horizons, batch)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
from jax import Array

from .arrays.sums import FirstRows
from .curves import Curves
from .identity import THETA, Method, Quantities, Statistic
from .pipeline import Fits, Problem, Recipe, interval_sums

Values = dict[Statistic, Array]


def _quantities(method: Method, curves: Curves) -> Quantities:
    formula = method.definition.formula
    if method.a_d is not None:
        formula = partial(formula, a_d=method.a_d)
    return curves._at_each_horizon(formula) if method.traits.by_horizon else formula(curves)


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
        _baseline=problem.baseline,
    )
    if any(method.side == "frailty" for method in methods):
        frailty_sums = interval_sums(problem, counts, recipe._replace(death_model="frailty"))
        frailty_curves = replace(curves, _arms=frailty_sums.arms)
    values = {}
    for method in methods:
        if method == THETA.method:
            theta = 0.0 if sums.theta is None else sums.theta
            values[THETA] = jnp.broadcast_to(theta, (len(problem.tau), counts.shape[1]))
            continue
        values |= method.statistics(_quantities(method, frailty_curves if method.side == "frailty" else curves))
    return {statistic: value for statistic, value in values.items() if recipe.wants(statistic)}, sums.fits
