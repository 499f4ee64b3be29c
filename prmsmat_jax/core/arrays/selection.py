"""The n-th smallest of some values, without sorting them."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from .gathers import sum_by
from .scans import running_sum

_BITS, _ROUNDS = 8, 3


def nth_smallest(values: Array, counted: Array, n: Array, largest: Array) -> Array:
    """Of the counted values, which lie from 0 to `largest`. It is `largest` if there are fewer than n.

    It counts the values in 256 bins, finds the bin of the n-th, and does so again within that bin. After three rounds
    it takes the largest value in the bin, so values that are within 2**-24 of the range may count as tied.
    """
    bins, ticks = 1 << _BITS, 1 << _BITS * _ROUNDS
    tick = jnp.clip(values * (ticks / largest), 0, ticks - 1).astype(jnp.int32)
    in_the_bin, rank = counted, n
    for shift in range(_BITS * (_ROUNDS - 1), -1, -_BITS):
        own_bin = (tick >> shift) & (bins - 1)
        in_each = sum_by(jnp.ones_like(tick), jnp.where(in_the_bin, own_bin, -1), bins)
        is_earlier = running_sum(in_each) < rank
        in_the_bin &= own_bin == is_earlier.sum(dtype=jnp.int32)
        rank -= (in_each * is_earlier).sum(dtype=jnp.int32)
    return jnp.where(in_the_bin.any(), jnp.where(in_the_bin, values, 0).max(), largest)
