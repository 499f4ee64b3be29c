"""Array primitives whose best form depends on the platform. This is the one place that chooses.

`parallel=False` suits a CPU: a `lax.scan` down the first axis, with the replicates contiguous on the last, is
several times faster there than `jnp.cumsum`. `parallel=True` suits a GPU: no step waits for the one before.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# XLA compiles a CPU loop into one kernel only while a step touches about this many numbers. A wider step is
# interpreted, operation by operation, at two to four times the cost.
_NARROW = 16


def prefers_parallel(platform: str) -> bool:
    return platform != "cpu"


def running_sum(x: Array, parallel: bool, reverse: bool = False) -> Array:
    """Inclusive cumulative sum down the first axis, or up it."""
    if parallel:
        return lax.cumsum(x, axis=0, reverse=reverse)
    if math.prod(x.shape[1:]) > _NARROW:
        return _wide_running_sum(x, reverse)
    return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros(x.shape[1:], x.dtype), x, reverse=reverse)[1]


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _wide_running_sum(x: Array, reverse: bool) -> Array:
    """In place, a narrow piece of a row at a time."""
    row = math.prod(x.shape[1:])
    pieces = x.reshape(-1, math.gcd(row, _NARROW))
    lag = row // pieces.shape[1]

    def add(step: Array, pieces: Array) -> Array:
        at, earlier = (len(pieces) - 1 - step, len(pieces) - 1 - step + lag) if reverse else (step, step - lag)
        total = sum(lax.dynamic_slice_in_dim(pieces, i, 1, allow_negative_indices=False) for i in (at, earlier))
        return lax.dynamic_update_slice_in_dim(pieces, total, at, 0, allow_negative_indices=False)

    return lax.fori_loop(lag, len(pieces), add, pieces).reshape(x.shape)


_wide_running_sum.defvjp(
    lambda x, reverse: (_wide_running_sum(x, reverse), None),
    lambda reverse, _, cotangent: (_wide_running_sum(cotangent, not reverse),),
)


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

    def multiply(rows: Array) -> Array:
        return lax.scan(lambda alive, row: (alive * (1 - row), alive), jnp.ones_like(rows[0]), rows)[1]

    if math.prod(hazard.shape[1:]) > _NARROW:
        return jnp.stack([multiply(hazard[:, arm]) for arm in range(hazard.shape[1])], axis=1)
    return multiply(hazard)


@jax.custom_jvp
def log_quotient(top: Array, bottom: Array) -> Array:
    """log(top / bottom) of positive float64s, within 2e-15 or so, in arithmetic that a CPU vectorises.

    XLA's own float64 logarithm is a scalar library call before JAX 0.12, three times as slow, and it makes every
    loop that it is fused into scalar too. Here a power of two, read off the bits, brings the quotient near 1, and
    the series of 2 artanh((top - bottom) / (top + bottom)) does the rest.
    """
    top_bits, bottom_bits = (lax.bitcast_convert_type(x, jnp.int64) for x in (top, bottom))
    shift = (top_bits - bottom_bits + (1 << 51)) & -(1 << 52)
    scaled = lax.bitcast_convert_type(bottom_bits + shift, jnp.float64)
    s = (top - scaled) / (top + scaled)
    square, series = s * s, jnp.float64(1 / 21)
    for odd in range(19, 0, -2):
        series = series * square + 1 / odd
    power = lax.shift_right_logical(shift, jnp.int64(32)).astype(jnp.int32) >> 20
    return 2 * s * series + power.astype(jnp.float64) * math.log(2)


log_quotient.defjvps(lambda d, _, top, bottom: d / top, lambda d, _, top, bottom: -d / bottom)


def log_survival_ratio(top: Array, bottom: Array, parallel: bool) -> Array:
    """log((1 - top) / (1 - bottom)) for hazards below 1."""
    if parallel or top.dtype != jnp.float64:
        return jnp.log1p((bottom - top) / (1 - bottom))
    return log_quotient(1 - top, 1 - bottom)


def map_rows(function: Callable[[Any], Any], rows: Any, parallel: bool) -> Any:
    """Apply `function` to each leading row: all at once, or one at a time so that each stays in the cache."""
    return jax.vmap(function)(rows) if parallel else lax.map(function, rows)


def contract(subscripts: str, *operands: Array) -> Array:
    """`einsum` at full precision; a GPU would otherwise round float32 operands to ten bits."""
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def take(x: Array, index: Array) -> Array:
    """Rows of `x`, at indices that are known to be in range."""
    rows = x.reshape(len(x), -1) if x.ndim > 2 else x  # XLA copies flat rows several times faster
    return rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False).reshape(*index.shape, *x.shape[1:])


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
