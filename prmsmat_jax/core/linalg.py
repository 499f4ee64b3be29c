"""Small symmetric systems, solved elementwise over a batch, with redundant directions dropped."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax


def solve_dropping(matrix: Array, right: Array, tolerance: Array) -> tuple[Array, Array]:
    """Solve matrix @ x = right by Gauss-Jordan elimination, and say which unknowns were kept.

    Shapes are (p, p, ...), (p, ...) and (p, ...). An unknown whose pivot is at most its tolerance varies no more
    than the earlier ones explain. It is set to 0, as R's `lm` aliases it. Unlike a pseudo-inverse from an
    eigendecomposition, this has a finite gradient when eigenvalues coincide.
    """
    size = matrix.shape[0]
    if size == 1:
        kept = matrix[0] > tolerance
        return jnp.where(kept, right / jnp.where(kept, matrix[0], 1), 0), kept
    rows = jnp.arange(size).reshape(size, *[1] * (matrix.ndim - 1))

    def eliminate(system: Array, j: Array) -> tuple[Array, Array]:
        keep = system[j, j] > tolerance[j]
        row = jnp.where(keep, system[j] / jnp.where(keep, system[j, j], 1), 0)
        return jnp.where(rows == j, row, system - system[:, j, None] * row), keep

    system, kept = lax.scan(eliminate, jnp.concatenate([matrix, right[:, None]], axis=1), jnp.arange(size))
    return system[:, size], kept
