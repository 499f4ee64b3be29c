"""Influence values and their variances, by reverse-mode differentiation in the counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arrays.division import divide
from .arrays.gathers import sum_by, take
from .arrays.products import contract
from .evaluation import Values, evaluate
from .identity import Statistic
from .pipeline import Fits, Problem, Recipe

_OWN_PASSES = 3


def centre(derivative: Array, counts: Array, arm: Array) -> Array:
    """Influence values: derivatives in the counts, less their arm's mean."""
    members = (arm == jnp.arange(2)[:, None]).astype(counts.dtype)
    means = divide(contract("ai,ib->ab", members, counts * derivative), contract("ai,ib->ab", members, counts))
    return derivative - (members[0, :, None] * means[0] + members[1, :, None] * means[1])


def influence_variance(influence: Array, counts: Array, cluster: Array | None) -> Array:
    """The sum of squared influence values, summed by cluster first. A unit drawn twice is two units."""
    together = influence if cluster is None else take(sum_by(influence, cluster, len(cluster)), cluster)
    return (counts * influence * together).sum(0)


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
    pullback = jax.linear_transpose(lambda x: jnp.stack([*map(linear(x).__getitem__, group)]), counts)
    cotangent = jnp.zeros((len(group), horizons, counts.shape[1]), counts.dtype)

    def gradients(horizon: Array) -> Values:
        # Columns are independent, so one pass gives every column the gradient of its own value.
        rows = lax.map(lambda row: pullback(cotangent.at[row, horizon].set(1))[0], jnp.arange(len(group)))
        return dict(zip(group, rows, strict=True))

    return gradients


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
    # A reverse pass of its own is the quickest for each, but past a few, compiling them costs more than sharing them.
    groups = [[target for target in targets if target.needs_weights == dear] for dear in (False, True)]
    groups = groups if len(targets) > _OWN_PASSES else [[target] for target in targets]
    passes = [_pullbacks(linear, counts, group, len(problem.tau)) for group in groups if group]

    def variances(horizon: Array) -> Values:
        gradients = {key: x for gradients_at in passes for key, x in gradients_at(horizon).items()}
        found = {}
        for statistic, of_one in parts.items():
            gradient = gradients[of_one[0]]
            if len(of_one) == 2:
                control, treated = (values[part][horizon] for part in of_one)
                scale = [divide(1.0, x) * (control > 0) * (treated > 0) for x in (control, treated)]
                scale = scale if statistic == statistic.method.beta else [jnp.ones_like(control)] * 2
                gradient = gradients[of_one[1]] * scale[1] - gradient * scale[0]
            found[statistic.variance] = influence_variance(
                centre(gradient, counts, problem.subjects.arm), counts, cluster
            )
        return found

    kept = {key: x for key, x in values.items() if key in recipe.wanted or key.method in recipe.wanted}
    return kept | lax.map(variances, jnp.arange(len(problem.tau))), fits
