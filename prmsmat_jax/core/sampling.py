"""Sampling variation: resampling counts, and influence variances by reverse-mode differentiation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .pipeline import Fits, Problem, Recipe
from .primitives import divide, sum_by, take
from .random import Key, below, draw
from .statistics import evaluate

if TYPE_CHECKING:
    from jaxtyping import Int

_RESAMPLING_STREAM = 1


class Units(NamedTuple):
    """What the bootstrap draws: subjects or clusters, numbered so that each stratum is a run of numbers.

    There is one draw for each unit, from that unit's stratum. A padding unit is a stratum of its own that no
    subject belongs to.
    """

    of_subject: Int[Array, " subjects"]  # -1 for a padding subject
    stratum_start: Int[Array, " units"]
    stratum_size: Int[Array, " units"]


def resampling_counts(units: Units, key: Key, replicates: Array, dtype: Any) -> Array:
    """(subjects, batch) counts. A column depends only on the key and its replicate number."""
    size, batch = len(units.stratum_start), len(replicates)
    bits = draw(draw(draw(key, _RESAMPLING_STREAM), replicates), jnp.arange(size)[:, None])
    drawn = units.stratum_start[:, None] + below(bits, units.stratum_size[:, None])
    cell = (drawn * batch + jnp.arange(batch, dtype=jnp.int32)).ravel()
    counts = sum_by(jnp.ones(size * batch, jnp.int32), cell, size * batch).reshape(size, batch)
    return jnp.where(units.of_subject[:, None] >= 0, take(counts, jnp.maximum(units.of_subject, 0)), 0).astype(dtype)


def centre(derivative: Array, counts: Array, arm: Array) -> Array:
    """Influence values: derivatives in the counts, less their arm's mean."""
    treated = (arm == 1)[:, None]
    control_mean, treated_mean = (
        divide((counts * derivative * member).sum(0), (counts * member).sum(0)) for member in (~treated, treated)
    )
    return derivative - jnp.where(treated, treated_mean, control_mean)


def influence_variance(influence: Array, counts: Array, cluster: Array | None) -> Array:
    """The sum of squared influence values, summed by cluster first. A unit drawn twice is two units."""
    together = influence if cluster is None else take(sum_by(influence, cluster, len(cluster)), cluster)
    return (counts * influence * together).sum(0)


def linearise(
    problem: Problem, counts: Array, recipe: Recipe, varied: Callable[[dict[str, Array]], Iterable[str]]
) -> tuple[dict[str, Array], Fits, Any]:
    """The recipe's statistics, and the pullback in the counts of the stack of those that `varied` picks."""

    def stacked(c: Array) -> tuple[Array, Any]:
        values, fits = evaluate(problem, c, recipe)
        return jnp.stack([values[name] for name in varied(values)]), (values, fits)

    _, pullback, (values, fits) = jax.vjp(stacked, counts, has_aux=True)
    return values, fits, pullback


def evaluate_with_variances(
    problem: Problem, counts: Array, recipe: Recipe, varied: tuple[str, ...], cluster: Array | None
) -> tuple[dict[str, Array], Fits]:
    """The recipe's statistics, and under "NAME.variance" the influence variance of each one in `varied`."""
    if not varied:
        return evaluate(problem, counts, recipe)
    values, fits, pullback = linearise(problem, counts, recipe, lambda _: varied)
    shape = (len(varied), len(problem.tau), counts.shape[1])
    rows = jnp.zeros((shape[0] * shape[1], shape[2]), counts.dtype)

    def variance(row: Array) -> Array:
        # Columns are independent, so one pass gives every column the gradient of its own value.
        (derivative,) = pullback(rows.at[row].set(1).reshape(shape))
        return influence_variance(centre(derivative, counts, problem.subjects.arm), counts, cluster)

    variances = lax.map(variance, jnp.arange(len(rows))).reshape(shape)
    return {**values, **{f"{name}.variance": v for name, v in zip(varied, variances, strict=True)}}, fits
