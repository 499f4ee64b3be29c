"""Matrix products, and small symmetric systems that are solved over a batch with redundant directions dropped."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .division import divide, reciprocal
from .platform import runs_often

# The most unknowns whose elimination is written out. A larger system takes a loop, which does three times the work but
# compiles no slower for its size.
_UNROLLED_FOR_REPLICATES, _UNROLLED_FOR_ONE_ANALYSIS = 8, 2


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


def _by_rows(matrix: Array, right: Array, tolerance: Array) -> tuple[Array, Array]:
    """Take the earlier unknowns out of each equation in turn, and substitute back. Only the upper triangle is read."""
    rows, scales, kept = list[Array](), list[Array](), list[Array]()
    for j in range(len(matrix)):
        row = jnp.concatenate([matrix[j, j:], right[j, None]])  # the factors of unknowns j and up, then the constant
        for k, (earlier, scale) in enumerate(zip(rows, scales, strict=True)):
            row = row - (earlier[j - k] * scale) * earlier[j - k :]
        rows.append(row)
        kept.append(row[0] > tolerance[j])
        scales.append(reciprocal(jnp.where(kept[j], row[0], 0)))
    # These divide, since the compiler would repeat a mere product, and all before it, for each unknown that uses it.
    later = [rows[-1][-1] * scales[-1]]
    for row, is_kept in zip(rows[-2::-1], kept[-2::-1], strict=True):
        constant = row[-1] - sum(a * x for a, x in zip(row[1:-1], later, strict=True))
        later.insert(0, divide(constant, jnp.where(is_kept, row[0], 0)))
    return jnp.stack(later), jnp.stack(kept)


def solve_dropping(matrix: Array, right: Array, tolerance: Array) -> tuple[Array, Array]:
    """Solve matrix @ x = right by elimination, and say which unknowns were kept.

    Shapes are (p, p, ...), (p, ...) and (p, ...). An unknown whose pivot is at most its tolerance varies no more
    than the earlier ones explain. It is set to 0, as R's `lm` aliases it. Unlike a pseudo-inverse from an
    eigendecomposition, this has a finite gradient when eigenvalues coincide.
    """
    size = matrix.shape[0]
    if size <= (_UNROLLED_FOR_REPLICATES if runs_often() else _UNROLLED_FOR_ONE_ANALYSIS):
        return _by_rows(matrix, right, tolerance)
    rows = jnp.arange(size).reshape(size, *[1] * (matrix.ndim - 1))

    def eliminate(system: Array, j: Array) -> tuple[Array, Array]:
        keep = system[j, j] > tolerance[j]
        row = system[j] * reciprocal(jnp.where(keep, system[j, j], 0))
        return jnp.where(rows == j, row, system - system[:, j, None] * row), keep

    system, kept = lax.scan(eliminate, jnp.concatenate([matrix, right[:, None]], axis=1), jnp.arange(size))
    return system[:, size], kept
