"""Take rows by their index, and add rows at one. A negative index stands for none."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .platform import is_parallel


def take(x: Array, index: Array) -> Array:
    """Rows of `x`, at indices that are known to be in range."""
    rows = x.reshape(len(x), -1) if x.ndim > 2 else x  # XLA copies flat rows several times faster
    return rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False).reshape(*index.shape, *x.shape[1:])


def masked(x: Array, keep: Array) -> Array:
    """Finite `x`, with 0 where its leading axes are not kept. A CPU vectorises this product, and not a select."""
    return x * jnp.expand_dims(keep, range(keep.ndim, x.ndim)).astype(x.dtype)


def _or_anywhere(index: Array, size: int) -> Array:
    """In place of each negative index, one of its own, so that no address is queued for."""
    spread = lax.rem(lax.iota(index.dtype, index.size), np.asarray(size, index.dtype)).reshape(index.shape)
    return lax.select(index >= 0, index, spread)


def take_or_zero(x: Array, index: Array) -> Array:
    """Rows of `x`, and 0 for a negative index."""
    return masked(take(x, _or_anywhere(index, len(x))), index >= 0)


def add_at(x: Array, index: Array, rows: Array) -> Array:
    """Add `rows` into `x`, but for those with a negative index."""
    return x.at[index].add(rows, mode="drop", wrap_negative_indices=False)


def by_arm(x: Array) -> tuple[Array, Array]:
    """The two halves of (rows, 2, batch). On a CPU the gradient of a split is quicker than that of two slices."""
    control, treated = (x[:, 0], x[:, 1]) if is_parallel() else jnp.split(x.reshape(len(x), -1), 2, axis=1)
    return control, treated


def sum_by(rows: Array, index: Array, size: int) -> Array:
    start = jnp.zeros((), rows.dtype)
    if is_parallel():
        # Still 0, as no index is that low. A GPU would share one array of plain zeros, and copy it for each scatter.
        start = jnp.where(index.ravel()[0] < -(2**30), lax.stop_gradient(rows.ravel()[0]), start)
    return add_at(jnp.full((size, *rows.shape[1:]), start), index, rows)
