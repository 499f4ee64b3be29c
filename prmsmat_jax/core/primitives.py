"""Array primitives whose best form depends on the platform. This is the one place that chooses.

`parallel=False` suits a CPU: a `lax.scan` down the first axis, with the replicates contiguous on the last, is
several times faster there than `jnp.cumsum`. `parallel=True` suits a GPU: no step waits for the one before.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def prefers_parallel(platform: str) -> bool:
    return platform != "cpu"


def running_sum(x: Array, parallel: bool, reverse: bool = False) -> Array:
    """Inclusive cumulative sum down the first axis, or up it."""
    if parallel:
        return lax.cumsum(x, axis=0, reverse=reverse)
    return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(x[0]), x, reverse=reverse)[1]


def segmented_sum(x: Array, continues: Array, parallel: bool) -> Array:
    """Cumulative sum of the rows of `x` that starts afresh wherever `continues` is false."""
    keep = continues.astype(x.dtype)[:, None]
    if parallel:
        return lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (keep, x))[1]
    return lax.scan(lambda total, row: (total * row[0] + row[1],) * 2, jnp.zeros_like(x[0]), (keep, x))[1]


def running_survival(hazard: Array, parallel: bool) -> Array:
    """The product of 1 - hazard over the rows strictly before each row."""
    if parallel or hazard.dtype != jnp.float64:
        # In float32, 1 - hazard would keep few of a small hazard's digits; a sum of log1p keeps them all.
        certain = hazard >= 1
        logs = jnp.where(certain, -1e3, jnp.log1p(-jnp.where(certain, 0, hazard)))
        return jnp.exp(running_sum(jnp.concatenate([jnp.zeros_like(logs[:1]), logs[:-1]]), parallel))
    return lax.scan(lambda alive, row: (alive * (1 - row), alive), jnp.ones_like(hazard[0]), hazard)[1]


def log_survival_ratio(top: Array, bottom: Array, parallel: bool) -> Array:
    """log((1 - top) / (1 - bottom)) for hazards below 1."""
    return jnp.log1p((bottom - top) / (1 - bottom))


def map_rows(function: Callable[[Any], Any], rows: Any, parallel: bool) -> Any:
    """Apply `function` to each leading row: all at once, or one at a time so that each stays in the cache."""
    return jax.vmap(function)(rows) if parallel else lax.map(function, rows)


def contract(subscripts: str, *operands: Array) -> Array:
    """`einsum` at full precision; a GPU would otherwise round float32 operands to ten bits."""
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def take(x: Array, index: Array) -> Array:
    """Rows of `x`, at indices that are known to be in range."""
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(x: Array, index: Array, rows: Array) -> Array:
    """Add `rows` into `x`, at indices that are known to be in range."""
    return x.at[index].add(rows, mode="promise_in_bounds", wrap_negative_indices=False)


def sum_by(rows: Array, index: Array, size: int) -> Array:
    return add_at(jnp.zeros((size, *rows.shape[1:]), rows.dtype), index, rows)


def divide(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and 0 with a zero gradient where the bottom is not positive (an empty risk set)."""
    positive = bottom > 0
    return jnp.where(positive, top / jnp.where(positive, bottom, 1), 0)


def bounded(exponent: Array) -> Array:
    """Clip an exponent so far out (e^177 in float64) that only overflow, and the NaN it spreads, is prevented."""
    limit = 0.25 * 0.6931 * jnp.finfo(exponent.dtype).maxexp
    return jnp.clip(exponent, -limit, limit)
