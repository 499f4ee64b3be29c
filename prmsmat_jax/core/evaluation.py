"""Every statistic, as one function of (data, subject counts). A value is (horizons, batch)."""

from __future__ import annotations

from functools import partial

import jax.numpy as jnp
from jax import Array

from .arrays.sums import FirstRows
from .curves import Curves
from .identity import THETA, Adjusting, Method, Quantities, Statistic
from .models.optimum import Optimum
from .pipeline import Fits, IntervalSums, Problem, Recipe, interval_sums

Values = dict[Statistic, Array]


def _quantities(method: Method, curves: Curves) -> Quantities:
    formula = method.definition.formula
    if method.a_d is not None:
        formula = partial(formula, a_d=method.a_d)
    return curves._at_each_horizon(formula) if method.traits.by_horizon else formula(curves)


def _curves(problem: Problem, sums: IntervalSums) -> Curves:
    times = problem.subjects.times
    return Curves(
        times=times[:, None],
        tau=problem.tau[:, None],
        numbers=problem.numbers,
        weights=sums.weights,
        terms=problem.terms,
        gaps=problem.gaps,
        _by_horizon=FirstRows(problem.reach, len(times), times.dtype),
        _arms=sums.arms,
        _layout=problem.subjects,
        _baseline=problem.baseline,
    )


def _needs(method: Method, problem: Problem, recipe: Recipe) -> tuple[str, Adjusting | None]:
    """The death model of its curves, and how the subjects are weighted on the terms. Methods that agree share them."""
    death_model = "frailty" if method.side == "frailty" else recipe.death_model
    if problem.terms is None:
        return death_model, None
    if method.traits.adjusts_by == "weights":
        return death_model, "weights"
    return "marginal", None if method.traits.is_a_regression else "pairs"  # these use no death model


def evaluate(problem: Problem, counts: Array, recipe: Recipe) -> tuple[Values, Fits]:
    """What the recipe wants, and the fits of its death model."""
    needs = {method: _needs(method, problem, recipe) for method in recipe.methods}
    values, optima, diagnostics = Values(), dict[str, Optimum](), None
    for death_model, adjusts_by in dict.fromkeys(needs.values()):
        sums = interval_sums(problem, counts, recipe._replace(death_model=death_model), adjusts_by)
        curves = _curves(problem, sums)
        optima, diagnostics = sums.fits.optima | optima, diagnostics or sums.fits.diagnostics
        for method in (method for method, own in needs.items() if own == (death_model, adjusts_by)):
            if method == THETA.method:
                theta = 0.0 if sums.theta is None else sums.theta
                values[THETA] = jnp.broadcast_to(theta, (len(problem.tau), counts.shape[1]))
            else:
                values |= method.statistics(_quantities(method, curves))
    wanted = {statistic: value for statistic, value in values.items() if recipe.wants(statistic)}
    return wanted, Fits(optima=optima, diagnostics=diagnostics)
