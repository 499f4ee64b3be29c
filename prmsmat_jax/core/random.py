"""Counter-based random numbers: a draw is a pure function of a key and two counters.

The cipher is Threefry-2x32 (Salmon et al. 2011), the one that `jax.random` uses, and a test holds it to JAX's.
It is spelled out because `jax.random` ties a draw to the shape of its array and to global settings, where
replicates and checkpoints need draws that no padding, chunk size or JAX version can move. Unrolled, it also fuses
into one vector loop on a CPU.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


class Key(NamedTuple):
    """64 bits. The two words may be arrays, which then stand for as many keys."""

    low: Any
    high: Any


def seed_key(seed: int) -> Key:
    return Key(np.uint32(seed & 0xFFFFFFFF), np.uint32(seed >> 32))


def encrypt(key: Key, first: Any, second: Any) -> Key:
    """Two random words for each pair of counters. They serve as draws or as a new key."""
    low, high, x, y = jnp.broadcast_arrays(*(jnp.asarray(word).astype(jnp.uint32) for word in (*key, first, second)))
    schedule = (low, high, low ^ high ^ np.uint32(0x1BD11BDA))
    x, y = lax.add(x, low), lax.add(y, high)
    for block in range(1, 6):
        for bits in _ROTATIONS[(block - 1) % 2]:
            x = lax.add(x, y)
            rotated = lax.bitwise_or(
                lax.shift_left(y, np.uint32(bits)), lax.shift_right_logical(y, np.uint32(32 - bits))
            )
            y = lax.bitwise_xor(rotated, x)
        x, y = lax.add(x, schedule[block % 3]), lax.add(lax.add(y, schedule[(block + 1) % 3]), np.uint32(block))
    return Key(x, y)


def uniform(word: Array) -> Array:
    """A float64 strictly between 0 and 1."""
    return (word.astype(jnp.float64) + 0.5) * 2.0**-32


def below(word: Array, size: Array) -> Array:
    """A whole number from 0 to size - 1."""
    return ((word.astype(jnp.uint64) * size.astype(jnp.uint64)) >> 32).astype(jnp.int32)


def unit_gamma(key: Key, variance: Array, size: int) -> Array:
    """Gamma draws of mean 1 (Marsaglia and Tsang 2000). With variance 0 they are 1 and nothing is drawn."""
    index = jnp.arange(size, dtype=jnp.uint32)
    shape = 1 / jnp.where(variance > 0, variance, 1)
    d = shape + 2 / 3  # the method needs a shape of at least 1: draw with shape + 1, then scale down

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, value, done = state
        words = encrypt(key, index, jnp.stack([2 * turn, 2 * turn + 1])[:, None])
        x = ndtri(uniform(words.low[0]))
        cube = (1 + x / jnp.sqrt(9 * d)) ** 3
        accept = (cube > 0) & (jnp.log(uniform(words.high[0])) < x * x / 2 + d - d * cube + d * jnp.log(jnp.abs(cube)))
        draw = d * cube * jnp.exp(jnp.log(uniform(words.low[1])) / shape) / shape
        return turn + 1, jnp.where(done, value, draw), done | accept

    start = (jnp.uint32(0), jnp.ones(size, jnp.float64), jnp.broadcast_to(variance <= 0, size))
    return lax.while_loop(lambda state: ~state[2].all(), attempt, start)[1]


def exponential(word: Array) -> Array:
    return -jnp.log(uniform(word))
