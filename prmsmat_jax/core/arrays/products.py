"""Matrix products."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from .platform import is_parallel


def contract(subscripts: str, *operands: Array) -> Array:
    """`einsum` at full precision; a GPU would otherwise round float32 operands to ten bits."""
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def on_a_grid(intercept: Array, slope: Array, x: Array) -> Array:
    """(rows, len(x), batch): each row's line at each x.

    On a CPU it is a matrix product, so that its gradient is one too, and not a slow sum over a short axis.
    """
    if is_parallel():
        return intercept[:, None] + slope[:, None] * x[:, None]
    return contract("kbc,cy->kyb", jnp.stack([intercept, slope], axis=-1), jnp.stack([jnp.ones_like(x), x]))
