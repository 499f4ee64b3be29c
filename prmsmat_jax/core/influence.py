"""Influence values and their variances, by reverse-mode differentiation in the counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arrays.division import divide
from .arrays.gathers import sum_by, take
from .arrays.linalg import contract
from .evaluation import Values, evaluate
from .identity import Statistic
from .pipeline import Fits, Problem, Recipe

_MOST_SEPARATE_PASSES = 3


def centre(derivative: Array, counts: Array, arm: Array) -> Array:
    """Influence values: derivatives in the counts, less their arm's mean."""
    members = (arm == jnp.arange(2)[:, None]).astype(counts.dtype)
    totals = contract("ai,ib->ab", members, counts * derivative)
    means = divide(totals, contract("ai,ib->ab", members, counts))
    own_mean = members[0, :, None] * means[0] + members[1, :, None] * means[1]
    return derivative - own_mean


def influence_variance(influence: Array, counts: Array, cluster: Array | None) -> Array:
    """The sum of squared influence values, summed by cluster first. A unit drawn twice is two units."""
    of_own_unit = influence
    if cluster is not None:
        # Only those who count are summed. In a permutation a cluster also lists its subjects in the other arm.
        of_own_unit = take(sum_by(influence * (counts > 0), cluster, len(cluster)), cluster)
    return (counts * influence * of_own_unit).sum(0)


def _parts(statistic: Statistic, varied: Sequence[Statistic]) -> tuple[Statistic, ...]:
    """What is differentiated in its stead.

    PR-MSMaT's score and beta are both made of two integrals, and only one of those passes through the death model.
    """
    method = statistic.method
    if method.a_d is not None and method.score in varied and method.beta in varied:
        return method.of_arm("integral", 0), method.of_arm("integral", 1)
    return (statistic,)


def _pullbacks(
    linear: Callable[[Array], Values], counts: Array, group: Sequence[Statistic], horizons: int
) -> Callable[[Array], Values]:
    """From a horizon to each statistic's gradient there. The reverse pass holds only what this group depends on."""

    def of_group(change: Array) -> Array:
        changes = linear(change)
        return jnp.stack([changes[statistic] for statistic in group])

    pullback = jax.linear_transpose(of_group, counts)
    zeros = jnp.zeros((len(group), horizons, counts.shape[1]), counts.dtype)

    def gradients(horizon: Array) -> Values:
        def gradient(position: Array) -> Array:
            """In every column at once: they are independent, so each gets the gradient of its own value."""
            (found,) = pullback(zeros.at[position, horizon].set(1))
            return found

        return dict(zip(group, lax.map(gradient, jnp.arange(len(group))), strict=True))

    return gradients


def _groups(targets: Sequence[Statistic]) -> list[list[Statistic]]:
    """Those that share the code of a reverse pass.

    A pass of its own is the quickest for each. Past a few, compiling them costs more than that saves, and there is
    one pass that goes through the death model and one that does not. The tests that go by horizon have little code in
    common with any other, so they always have their own.
    """
    apart = [[target] for target in targets if target.method.traits.by_horizon]
    others = [target for target in targets if not target.method.traits.by_horizon]
    if len(others) <= _MOST_SEPARATE_PASSES:
        return [[target] for target in targets]
    with_model = [target for target in others if target.uses_death_model]
    without_model = [target for target in others if not target.uses_death_model]
    return [group for group in (without_model, with_model, *apart) if group]


def _from_integrals(statistic: Statistic, integrals: Sequence[Array], gradients: Sequence[Array]) -> Array:
    """The gradient of the score, I(1) - I(0), or of beta, log I(1) - log I(0), from those of the two integrals."""
    if statistic != statistic.method.beta:
        return gradients[1] - gradients[0]
    control, treated = integrals
    per_control, per_treated = (divide(1.0, x) * (control > 0) * (treated > 0) for x in integrals)
    return gradients[1] * per_treated - gradients[0] * per_control


def evaluate_with_variances(
    problem: Problem, counts: Array, recipe: Recipe, cluster: Array | None
) -> tuple[Values, Fits]:
    """What the recipe wants, and the influence variance of each statistic that it varies."""
    if not recipe.varied:
        return evaluate(problem, counts, recipe)
    parts = {statistic: _parts(statistic, recipe.varied) for statistic in recipe.varied}
    targets = tuple(dict.fromkeys(part for of_one in parts.values() for part in of_one))

    def forward(x: Array) -> tuple[Values, tuple[Values, Fits]]:
        values, fits = evaluate(problem, x, recipe._replace(wanted=recipe.wanted + targets))
        return {target: values[target] for target in targets}, (values, fits)

    _, linear, (values, fits) = jax.linearize(forward, counts, has_aux=True)
    passes = [_pullbacks(linear, counts, group, len(problem.tau)) for group in _groups(targets)]

    def variances(horizon: Array) -> Values:
        gradients: Values = {}
        for gradients_at in passes:
            gradients |= gradients_at(horizon)
        found = {}
        for statistic, of_one in parts.items():
            if of_one == (statistic,):
                gradient = gradients[statistic]
            else:
                integrals = [values[part][horizon] for part in of_one]
                gradient = _from_integrals(statistic, integrals, [gradients[part] for part in of_one])
            influence = centre(gradient, counts, problem.subjects.arm)
            found[statistic.variance] = influence_variance(influence, counts, cluster)
        return found

    wanted = {statistic: value for statistic, value in values.items() if recipe.wants(statistic)}
    return wanted | lax.map(variances, jnp.arange(len(problem.tau))), fits
