"""Sums over ranges of steps by a segment tree, with no subtraction.

Cox risk scores can span more digits than a float holds (many events times a positive coefficient), and a difference
of running sums is then worthless. Ranges are first < step <= stop, each within one arm's steps.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from .gathers import sum_by, take_or_zero


def _tiling(first: Array, stop: Array, arm: Array, steps: int) -> tuple[Array, int]:
    """The slots of the nodes that tile each range, with -1 for none, and the number of nodes."""
    depth = steps.bit_length()
    level = jnp.arange(depth, dtype=jnp.int32)[:, None]
    offset = (2 << depth) - (2 << (depth - level))
    low, high = (first + (1 << level)) >> level, (stop + 1) >> level
    left = jnp.where((low < high) & (low & 1 == 1), 2 * (offset + low) + arm, -1)
    right = jnp.where((low < high) & (high & 1 == 1), 2 * (offset + high - 1) + arm, -1)
    return jnp.concatenate([left, right]), 2 << depth


def sums_by_step(rows: Array, first: Array, stop: Array, arm: Array, steps: int) -> Array:
    """(steps, 2, batch): for each step, the sum of the rows whose range holds it."""
    nodes, size = _tiling(first, stop, arm, steps)
    tree = sum_by(jnp.broadcast_to(rows, (len(nodes), *rows.shape)).reshape(-1, rows.shape[1]), nodes.ravel(), 2 * size)
    tree, total = tree.reshape(size, 2, -1), jnp.zeros((2, 2, rows.shape[1]), rows.dtype)
    for level in reversed(range(steps.bit_length())):  # each level hands its sums down to the one below
        start = size - (size >> level)
        total = total + tree[start : start + len(total)]
        total = jnp.repeat(total, 2, axis=0) if level else total
    return total[:steps]


def sums_by_range(values: Array, first: Array, stop: Array, arm: Array) -> Array:
    """(ranges, batch): the sum of `values`, which are (steps, 2, batch), over each range."""
    nodes, size = _tiling(first, stop, arm, len(values))
    levels = [jnp.pad(values, ((0, size // 2 - len(values)), (0, 0), (0, 0)))]
    while len(levels[-1]) > 2:
        levels.append(levels[-1].reshape(-1, 2, *values.shape[1:]).sum(1))
    return take_or_zero(jnp.concatenate(levels).reshape(-1, values.shape[-1]), nodes).sum(0)
