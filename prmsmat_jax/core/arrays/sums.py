"""Sums up to a horizon, by time and arm, and over risk sets."""

from __future__ import annotations

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from .gathers import add_at, by_arm, masked, sum_by, take_or_zero
from .linalg import contract
from .platform import is_parallel, stored_once
from .scans import running_sum


def _total(x: Array, axis: int) -> Array:
    """The sum along an axis.

    A GPU sums short blocks first: it then computes the terms as it goes, where for one long sum it writes them out.
    """
    if is_parallel():
        blocks = (*x.shape[:axis], -1, math.gcd(x.shape[axis], 16), *x.shape[axis + 1 :])
        x = stored_once(x.reshape(blocks).sum(axis + 1))
    return x.sum(axis)


class FirstRows:
    """Sums of an array's first rows, as many as each of `counts` says. All of its sums share one mask."""

    def __init__(self, counts: Array, rows: int, dtype: DTypeLike) -> None:
        self.counts = counts
        self._by_running_sum = counts.size > 1 and counts.size * rows > 2**20
        self._within = jnp.arange(rows) < counts[..., None]
        self._weights = self._within.astype(dtype)

    def sums(self, arrays: Sequence[Array]) -> list[Array]:
        """By a running sum where the counts are very many, by a mask where they are few, and else by a product."""
        axis = self.counts.ndim
        if self._by_running_sum:
            running = running_sum(jnp.stack(arrays, axis=1))
            return list(jnp.moveaxis(take_or_zero(running, self.counts - 1), axis, 0))
        few = 16 if is_parallel() else 1
        if self.counts.size <= few:
            # The rows past each count become 0. Unlike a product, this is not spoilt by a NaN among them.
            within = jnp.expand_dims(self._within, tuple(range(axis + 1, axis + arrays[0].ndim)))
            return [_total(jnp.where(within, x, 0), axis) for x in arrays]
        return [contract("hk,k...->h...", self._weights, x) for x in arrays]


def sum_in_arms(rows: Array, time: Array, arm: Array, size: int) -> tuple[Array, Array]:
    """Each arm's sums by time, (size, batch). A GPU makes them apart, so that one which is not used is not written."""
    if is_parallel():
        control, treated = (sum_by(rows, jnp.where(arm == own, time, -1), size) for own in (0, 1))
        return control, treated
    slot = jnp.where(time < 0, -1, 2 * time + arm)
    return by_arm(sum_by(rows, slot, 2 * size).reshape(size, 2, -1))


def sum_in_groups(rows: Array, group: Array, size: int) -> Array:
    """As `sum_by`, for groups that may be few. A GPU's additions would then queue for their addresses."""
    if is_parallel() and size <= 128:
        return contract("ig,ib->gb", (group[:, None] == jnp.arange(size)).astype(rows.dtype), rows)
    return sum_by(rows, group, size)


def sum_until(
    rows: Array,
    time: Array,
    arm: Array,
    size: int,
    factor: Array | None = None,
    less: tuple[Array, Array] | None = None,
) -> Array:
    """(size, 2 arms, ...): at each time, the sum of the rows whose own time is no earlier, each times its `factor`.

    `less` holds further rows, with their slots (twice the time, plus the arm), that are subtracted in the same way.
    """
    shape = (size, 2, *rows.shape[1:])
    slot = 2 * time + arm
    scaled = rows if factor is None else masked(rows, factor)
    if not is_parallel():
        changes = sum_by(scaled, slot, 2 * size)
        if less is not None:
            changes = add_at(changes, less[1], -less[0])
        return running_sum(changes.reshape(shape), reverse=True)

    # The rows with the last time are summed apart, by a product. All who are followed to the end share that time, and
    # their additions would queue for its address.
    is_last = (time == time.max())[:, None] & (arm[:, None] == jnp.arange(2))
    factors = is_last if factor is None else is_last * factor[:, None]
    sum_of_last = contract("ia,i...->a...", factors.astype(rows.dtype), rows)
    slot = jnp.where(is_last.any(1), -1, slot)
    if less is not None:
        scaled = jnp.concatenate([scaled, -less[0]])
        slot = jnp.concatenate([slot, less[1]])
    sum_of_others = running_sum(sum_by(scaled, slot, 2 * size).reshape(shape), reverse=True)
    return sum_of_others + masked(sum_of_last[None], jnp.arange(size) <= time.max())
