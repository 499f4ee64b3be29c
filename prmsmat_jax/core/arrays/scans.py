"""Running sums and running products down the first axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .division import reciprocal
from .gathers import by_arm
from .linalg import contract
from .platform import is_parallel, runs_often

# XLA compiles a CPU loop into one kernel only while a step touches about this many numbers. A wider step is
# interpreted, operation by operation, at several times the cost. The loops that JAX derives for a gradient are wider
# than their originals, so the scans here bring their own derivatives.
_NARROW = 16
_BLOCK = 8  # rows of one or two numbers in a step


def running_sum(x: Array, reverse: bool = False) -> Array:
    """Inclusive cumulative sum down the first axis, or up it."""
    return lax.cumsum(x, axis=0, reverse=reverse) if is_parallel() else _sequential_sum(x, None, reverse)


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def _sequential_sum(x: Array, links: Array | None, reverse: bool) -> Array:
    """Add each row to the next, times the link between them, which is 0 or 1."""
    is_narrow = math.prod(x.shape[1:]) <= 2 and jnp.issubdtype(x.dtype, jnp.floating)
    in_blocks = is_narrow and len(x) >= 512 and len(x) % _BLOCK == 0 and runs_often()
    return (_by_blocks if in_blocks else _by_pieces)(x, links, reverse)


def _by_blocks(x: Array, links: Array | None, reverse: bool) -> Array:
    """Several rows in a step. However narrow they are, each step waits for the one before to reach memory."""
    blocks = x.reshape(len(x) // _BLOCK, _BLOCK, -1)
    block = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    # Row i of a block takes in row j where this is true at (i, j).
    triangle = (np.triu if reverse else np.tril)(np.ones((_BLOCK, _BLOCK), bool))
    breaks = None  # how many links are 0 between the block before and each row
    if links is not None:
        is_broken = 1 - (jnp.roll(links, -1) if reverse else links).reshape(-1, _BLOCK)
        breaks = contract("bj,ij->bi", is_broken, jnp.asarray(triangle, links.dtype))

    def add(step: Array, blocks: Array) -> Array:
        target = len(blocks) - 1 - step if reverse else step
        last_row = (target + 1, 0, 0) if reverse else (target - 1, _BLOCK - 1, 0)
        carried = lax.dynamic_slice(blocks, last_row, (1, 1, blocks.shape[2]), allow_negative_indices=False)
        takes_in, carries = jnp.asarray(triangle), step > 0
        if breaks is not None:
            own = block(breaks, target)[:, None]
            takes_in, carries = takes_in & (own == own.T), carries & (own == 0)
        sums = jnp.where(carries, carried, 0) + jnp.where(takes_in[..., None], block(blocks, target), 0).sum(1)
        return lax.dynamic_update_slice_in_dim(blocks, sums, target, 0, allow_negative_indices=False)

    return lax.fori_loop(0, len(blocks), add, blocks).reshape(x.shape)


def _by_pieces(x: Array, links: Array | None, reverse: bool) -> Array:
    """A narrow piece of a row at a time."""
    row_size = math.prod(x.shape[1:])
    piece_size = row_size if row_size <= _NARROW else math.gcd(row_size, _NARROW)
    pieces = x.reshape(-1, piece_size)
    pieces_in_a_row = row_size // piece_size
    piece = partial(lax.dynamic_slice_in_dim, slice_size=1, allow_negative_indices=False)

    def add(step: Array, pieces: Array) -> Array:
        """Add to one piece the same piece of the row before it."""
        target = len(pieces) - 1 - step if reverse else step
        source = target + pieces_in_a_row if reverse else target - pieces_in_a_row
        carried = piece(pieces, source)
        if links is not None:
            later_row = lax.div(source if reverse else target, pieces_in_a_row)
            carried = carried * piece(links, later_row)
        summed = piece(pieces, target) + carried
        return lax.dynamic_update_slice_in_dim(pieces, summed, target, 0, allow_negative_indices=False)

    return lax.fori_loop(pieces_in_a_row, len(pieces), add, pieces).reshape(x.shape)


# The gradient of a running sum is the running sum in the other direction.
_sequential_sum.defvjp(
    lambda x, links, reverse: (_sequential_sum(x, links, reverse), links),
    lambda reverse, links, cotangent: (_sequential_sum(cotangent, links, not reverse), None),
)


def segmented_sum(x: Array, continues: Array, reverse: bool = False) -> Array:
    """Cumulative sum of the rows of `x`, down or up, within runs. One begins wherever `continues` is false."""
    keep = continues.astype(x.dtype)[:, None]
    if not is_parallel():
        return _sequential_sum(x, keep, reverse)
    if reverse:
        keep = jnp.roll(keep, -1, axis=0)

    def joined(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        """Two neighbouring runs of rows as one. Each is whether it continues throughout, and its last sum."""
        return earlier[0] * later[0], earlier[1] * later[0] + later[1]

    return lax.associative_scan(joined, (keep, x), reverse=reverse)[1]


def _one_row_later(x: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(x[:1]), x[:-1]])


def running_survival(hazard: Array) -> Array:
    """The product of 1 - hazard over the rows strictly before each row."""
    return survival_by_logs(hazard) if is_parallel() or hazard.dtype != jnp.float64 else _scan_survival(hazard)


def survival_by_arm(hazard: Array) -> Sequence[Array]:
    """Each arm's `running_survival`, from hazards of shape (rows, 2, batch).

    A CPU splits the arms first, since it wants narrow rows. A GPU would then write the halves out, and splits last.
    """
    if is_parallel():
        return by_arm(running_survival(hazard))
    return [running_survival(own) for own in by_arm(hazard)]


def survival_by_logs(hazard: Array, summed: Callable[[Array], Array] = running_sum) -> Array:
    """`running_survival` as a sum of log1p. In float32, 1 - hazard would keep few of a small hazard's digits."""
    certain = hazard >= 1
    # log(1 - hazard). For a certain death -1000 stands for minus infinity, which would put NaN in the gradient.
    logs = jnp.where(certain, -1e3, jnp.log1p(-jnp.where(certain, 0, hazard)))
    return jnp.exp(summed(_one_row_later(logs)))


@jax.custom_vjp
def _scan_survival(hazard: Array) -> Array:
    return lax.scan(lambda alive, row: (alive * (1 - row), alive), jnp.ones_like(hazard[0]), hazard)[1]


def _survival_and_residuals(hazard: Array) -> tuple[Array, tuple[Array, Array]]:
    alive = _scan_survival(hazard)
    return alive, (alive, -reciprocal(1 - hazard))


def _survival_pullback(residuals: tuple[Array, Array], cotangent: Array) -> tuple[Array]:
    """A row's hazard changes the log of the survival in every later row by `slope`."""
    alive, slope = residuals
    terms = alive * cotangent
    in_later_rows = _sequential_sum(terms, None, True) - terms
    return (slope * in_later_rows,)


_scan_survival.defvjp(_survival_and_residuals, _survival_pullback)
