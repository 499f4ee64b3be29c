"""Division in which an empty risk set gives 0, with a gradient of 0."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1 / x, and 0 where x is not positive."""
    return jnp.where(x > 0, 1 / jnp.where(x > 0, x, 1), 0)


# The derivative of 1 / x. It keeps one number for each cell, where the one that JAX derives would keep several masks.
reciprocal.defjvps(lambda change, inverse, _: change * -(inverse * inverse))


def divide(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and 0 with a zero gradient where the bottom is not positive (an empty risk set)."""
    positive = bottom > 0
    return jnp.where(positive, top / jnp.where(positive, bottom, 1), 0)
