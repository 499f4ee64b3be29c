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
    level = jnp.arange(depth, dtype=jnp.int32)[:, None]  # a node of level l covers 2^l steps
    nodes_below = (2 << depth) - (2 << (depth - level))
    # At each level, the nodes low to high - 1 lie wholly inside the range.
    low = (first + (1 << level)) >> level
    high = (stop + 1) >> level
    # A node at either end is used if its sibling is outside. The others are covered at a higher level.
    left = jnp.where((low < high) & (low & 1 == 1), 2 * (nodes_below + low) + arm, -1)
    right = jnp.where((low < high) & (high & 1 == 1), 2 * (nodes_below + high - 1) + arm, -1)
    return jnp.concatenate([left, right]), 2 << depth


def sums_by_step(rows: Array, first: Array, stop: Array, arm: Array, steps: int) -> Array:
    """(steps, 2, batch): for each step, the sum of the rows whose range holds it."""
    nodes, size = _tiling(first, stop, arm, steps)
    batch = rows.shape[1]
    row_of_each_node = jnp.broadcast_to(rows, (len(nodes), *rows.shape)).reshape(-1, batch)
    tree = sum_by(row_of_each_node, nodes.ravel(), 2 * size).reshape(size, 2, batch)
    total = jnp.zeros((2, 2, batch), rows.dtype)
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
