"""Matrix products, and small symmetric systems that are solved over a batch with redundant directions dropped."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .division import reciprocal

_UNROLLED = 8  # a larger system takes a loop, which does three times the work but compiles no slower for its size


def contract(subscripts: str, *operands: Array) -> Array:
    """`einsum` at full precision; a GPU would otherwise round float32 operands to ten bits."""
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def sums_of_products(x: Array, weights: Array) -> Array:
    """(p, p, batch): for each column of weights, the weighted sum over the rows of x x'."""
    return contract("ip,iqb->pqb", x, x[..., None] * weights[:, None])


def pairs_once(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and the columns of a symmetric matrix's upper triangle, and where each entry is in that list."""
    row, column = np.triu_indices(size)
    position = np.zeros((size, size), np.int32)
    position[row, column] = position[column, row] = np.arange(len(row))
    return row, column, position


def _by_blocks(matrix: Array, right: Array, tolerance: Array) -> tuple[Array, Array]:
    """Eliminate the first unknown, solve for the others, and substitute back."""
    kept = matrix[0, 0] > tolerance[0]
    scale = reciprocal(jnp.where(kept, matrix[0, 0], 0))
    if len(matrix) == 1:
        return right * scale, kept[None]
    # The first equation, divided by its pivot, is: first unknown + row . others = constant.
    row = matrix[0, 1:] * scale
    constant = right[0] * scale
    column = matrix[1:, 0]
    others, others_kept = _by_blocks(
        matrix=matrix[1:, 1:] - column[:, None] * row, right=right[1:] - column * constant, tolerance=tolerance[1:]
    )
    first = constant - sum(a * x for a, x in zip(row, others, strict=True))
    return jnp.concatenate([first[None], others]), jnp.concatenate([kept[None], others_kept])


def solve_dropping(matrix: Array, right: Array, tolerance: Array) -> tuple[Array, Array]:
    """Solve matrix @ x = right by elimination, and say which unknowns were kept.

    Shapes are (p, p, ...), (p, ...) and (p, ...). An unknown whose pivot is at most its tolerance varies no more
    than the earlier ones explain. It is set to 0, as R's `lm` aliases it. Unlike a pseudo-inverse from an
    eigendecomposition, this has a finite gradient when eigenvalues coincide.
    """
    size = matrix.shape[0]
    if size <= _UNROLLED:
        return _by_blocks(matrix, right, tolerance)
    rows = jnp.arange(size).reshape(size, *[1] * (matrix.ndim - 1))

    def eliminate(system: Array, j: Array) -> tuple[Array, Array]:
        keep = system[j, j] > tolerance[j]
        row = system[j] * reciprocal(jnp.where(keep, system[j, j], 0))
        return jnp.where(rows == j, row, system - system[:, j, None] * row), keep

    system, kept = lax.scan(eliminate, jnp.concatenate([matrix, right[:, None]], axis=1), jnp.arange(size))
    return system[:, size], kept
