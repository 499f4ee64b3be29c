"""Take rows by their index, and add rows at one. A negative index stands for none."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .platform import is_parallel


def take(x: Array, index: Array) -> Array:
    """Rows of `x`, at indices that are known to be in range."""
    # Each row is flattened first, because XLA copies flat rows several times faster.
    flat = x.reshape(len(x), -1) if x.ndim > 2 else x
    taken = flat.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return taken.reshape(*index.shape, *x.shape[1:])


def masked(x: Array, keep: Array) -> Array:
    """Finite `x`, with 0 where its leading axes are not kept. A CPU vectorises this product, and not a select."""
    return x * jnp.expand_dims(keep, range(keep.ndim, x.ndim)).astype(x.dtype)


def _in_range(index: Array, size: int) -> Array:
    """The indices, with each negative one replaced by its own position, wrapped around at `size`.

    Any row would do, since it is masked afterwards. Different ones keep a GPU's threads from queueing for one address.
    """
    position = lax.iota(index.dtype, index.size)
    wrapped = lax.rem(position, np.asarray(size, index.dtype)).reshape(index.shape)
    return lax.select(index >= 0, index, wrapped)


def take_or_zero(x: Array, index: Array) -> Array:
    """Rows of `x`, and 0 for a negative index."""
    return masked(take(x, _in_range(index, len(x))), index >= 0)


def add_at(x: Array, index: Array, rows: Array) -> Array:
    """Add `rows` into `x`, but for those with a negative index."""
    return x.at[index].add(rows, mode="drop", wrap_negative_indices=False)


def by_arm(x: Array) -> tuple[Array, Array]:
    """The two halves of (rows, 2, batch). On a CPU the gradient of a split is quicker than that of two slices."""
    if is_parallel():
        return x[:, 0], x[:, 1]
    control, treated = jnp.split(x.reshape(len(x), -1), 2, axis=1)
    return control, treated


def sum_by(rows: Array, index: Array, size: int) -> Array:
    """(size, ...): for each number below `size`, the sum of the rows that have it as their index."""
    zero = jnp.zeros((), rows.dtype)
    if is_parallel():
        # This is 0 too, as the condition is never true, but the compiler cannot tell. Given plain zeros, a GPU would
        # write one array of them and then copy it for each of these sums.
        never = index.ravel()[0] < -(2**30)
        zero = jnp.where(never, lax.stop_gradient(rows.ravel()[0]), zero)
    return add_at(jnp.full((size, *rows.shape[1:]), zero), index, rows)
