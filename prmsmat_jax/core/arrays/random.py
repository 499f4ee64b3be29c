"""Counter-based random numbers: a draw is a pure function of a key and a counter.

The generator is SplitMix64 (Steele, Lea and Flood 2014), whose n-th output can be computed directly; an output
also serves as the key of a further stream. `jax.random` ties a draw to the shape of its array and to global
settings, where replicates and checkpoints need draws that no padding, chunk size or JAX version can move.
Everything here needs 64-bit types.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from .logarithms import log_quotient
from .loops import positions_of, stragglers

Key: TypeAlias = Array | np.uint64  # an array stands for as many keys
Bits = TypeVar("Bits", Array, np.ndarray)
_STEP = np.uint64(0x9E3779B97F4A7C15)


def scramble(x: Bits) -> Bits:
    """SplitMix64's output function, for uint64 arrays of JAX or NumPy."""
    x = x + _STEP
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def seed_key(seed: int) -> Key:
    return scramble(np.array([seed], np.uint64))[0]


def draw(key: Key, counter: Array | int) -> Array:
    """Output number `counter`, from 0, of the stream that `key` starts: 64 random bits."""
    return scramble(jnp.asarray(counter).astype(jnp.uint64) * _STEP + key)


def uniform(bits: Array) -> Array:
    """A float64 strictly between 0 and 1."""
    # 52 of the bits become the fraction of a float from 1 up to 2.
    from_one = lax.bitcast_convert_type((bits >> np.uint64(12)) | np.uint64(0x3FF << 52), jnp.float64)
    return from_one - (1 - 2.0**-53)


def exponential(bits: Array) -> Array:
    return log_quotient(jnp.float64(1), uniform(bits))


def below(bits: Array, size: Array) -> Array:
    """A whole number from 0 to size - 1."""
    # The top 32 bits, read as a fraction of 2^32, times the size.
    top = bits >> np.uint64(32)
    return ((top * size.astype(jnp.uint64)) >> np.uint64(32)).astype(jnp.int32)


class _Attempts(NamedTuple):
    turn: Array
    value: Array
    accepted_in: Array  # the turn in which each value was accepted, or -1


def unit_gamma(key: Key, variance: Array, size: int, first: Array | int = 0) -> Array:
    """Gamma draws of mean 1 (Marsaglia and Tsang 2000). With variance 0 they are 1 and nothing is drawn.

    They are those of the key's stream from number `first` on.
    """
    index = first + jnp.arange(size)
    shape = 1 / jnp.where(variance > 0, variance, 1)
    d = shape + 2 / 3  # the method needs a shape of at least 1: draw with shape + 1, then scale down

    def attempt(index: Array, state: _Attempts) -> _Attempts:
        for_normal, for_test = (draw(draw(key, 3 * state.turn + i), index) for i in range(2))
        x = ndtri(uniform(for_normal))
        cube = (1 + x / jnp.sqrt(9 * d)) ** 3
        log_cube = log_quotient(jnp.where(cube > 0, cube, 1), jnp.float64(1))
        passes = -exponential(for_test) < x * x / 2 + d - d * cube + d * log_cube
        accept = (state.accepted_in < 0) & (cube > 0) & passes
        return _Attempts(
            turn=state.turn + 1,
            value=jnp.where(accept, d * cube, state.value),
            accepted_in=jnp.where(accept, state.turn, state.accepted_in),
        )

    def until_left(state: _Attempts, index: Array, left: int) -> _Attempts:
        return lax.while_loop(lambda state: (state.accepted_in < 0).sum() > left, partial(attempt, index), state)

    start = _Attempts(
        turn=jnp.int32(0),
        value=jnp.ones(size, jnp.float64),
        accepted_in=jnp.full(size, jnp.where(variance > 0, -1, 0), jnp.int32),
    )
    few = stragglers(size)
    found = until_left(start, index, few)
    if few:  # nearly all are accepted at once, and the rest try again by themselves
        rest = positions_of(found.accepted_in < 0, few)
        waiting = _Attempts(turn=found.turn, value=jnp.ones(few), accepted_in=-(rest < size).astype(jnp.int32))
        later = until_left(waiting, first + rest, 0)
        found = found._replace(
            value=found.value.at[rest].set(later.value, mode="drop"),
            accepted_in=found.accepted_in.at[rest].set(later.accepted_in, mode="drop"),
        )
    # A uniform number to the power 1 / shape takes the draw from shape + 1 to shape.
    for_scaling = draw(draw(key, 3 * found.accepted_in + 2), index)
    gamma = found.value * jnp.exp(-exponential(for_scaling) / shape)
    return jnp.where(variance > 0, gamma / shape, 1)
