"""Logarithms and exponentials that are quick on a CPU and never overflow."""

from __future__ import annotations

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .platform import is_parallel, runs_often


@jax.custom_jvp
def log_quotient(top: Array, bottom: Array) -> Array:
    """log(top / bottom) of positive float64s, within 2e-15 or so, in arithmetic that a CPU vectorises.

    XLA's own float64 logarithm is a scalar library call before JAX 0.12, three times as slow, and it makes every
    loop that it is fused into scalar too. Here a power of two, read off the bits, brings the quotient near 1, and
    the series of 2 artanh((top - bottom) / (top + bottom)) does the rest.
    """
    top_bits, bottom_bits = (lax.bitcast_convert_type(x, jnp.int64) for x in (top, bottom))
    # The nearest power of two to the quotient, as a number in the place of a float's exponent: bits 52 and up.
    shift = (top_bits - bottom_bits + (1 << 51)) & -(1 << 52)
    scaled_bottom = lax.bitcast_convert_type(bottom_bits + shift, jnp.float64)
    s = (top - scaled_bottom) / (top + scaled_bottom)
    # artanh(s) / s = 1 + s^2 / 3 + s^4 / 5 + ..., from its last term inward.
    square, series = s * s, jnp.float64(1 / 21)
    for odd in range(19, 0, -2):
        series = series * square + 1 / odd
    # shift >> 52, by way of 32 bits, for which a CPU has vector instructions.
    power = lax.shift_right_logical(shift, jnp.int64(32)).astype(jnp.int32) >> 20
    return 2 * s * series + power.astype(jnp.float64) * math.log(2)


log_quotient.defjvps(lambda d, _, top, bottom: d * (1 / top), lambda d, _, top, bottom: d * (-1 / bottom))


def log_of_positive(x: Array) -> Array:
    return jnp.log(x) if is_parallel() or x.dtype != jnp.float64 else log_quotient(x, jnp.ones_like(x))


def log_of_ratio(top: Array, bottom: Array) -> Array:
    """log(top / bottom): infinite when one is 0 and NaN when both are, with no NaN in the gradient."""
    both_positive = (top > 0) & (bottom > 0)
    ratio = jnp.where(both_positive, top, 1) / jnp.where(both_positive, bottom, 1)
    limit = jnp.where(top > 0, jnp.inf, jnp.where(bottom > 0, -jnp.inf, jnp.nan)).astype(top.dtype)
    return jnp.where(both_positive, jnp.log(ratio), limit)


def capped(hazard: Array, cap: float) -> Array:
    return jnp.where(hazard > cap, cap, hazard)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def log_survival_ratio(top: Array, bottom: Array, cap: float) -> Array:
    """log((1 - top) / (1 - bottom)), with both hazards first capped at `cap`, which is below 1."""
    top, bottom = capped(top, cap), capped(bottom, cap)
    if is_parallel() or not (top.dtype == jnp.float64 or runs_often()):
        return jnp.log1p((bottom - top) / (1 - bottom))
    # On a CPU this is several times quicker than float32's own log1p, which is not vectorised.
    return log_quotient(1 - top.astype(jnp.float64), 1 - bottom.astype(jnp.float64)).astype(top.dtype)


@log_survival_ratio.defjvp
def _(cap: float, hazards: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    def slope(hazard: Array) -> Array:
        """That of -log(1 - hazard), and 0 beyond the cap."""
        return jnp.where(hazard > cap, 0, 1 / (1 - capped(hazard, cap)))

    top, bottom = hazards
    top_change, bottom_change = changes
    return log_survival_ratio(top, bottom, cap), bottom_change * slope(bottom) + top_change * -slope(top)


@jax.custom_jvp
def log_survival(hazard: Array) -> Array:
    """The sum of log(1 - hazard) over the last axis but one, which is short."""
    if hazard.dtype != jnp.float64:
        return jnp.log1p(-hazard).sum(-2)
    # The product of the terms, so that one logarithm serves them all.
    return log_quotient(jnp.prod(1 - hazard, axis=-2), jnp.float64(1))


log_survival.defjvps(lambda change, _, hazard: (change / (hazard - 1)).sum(-2))


def _largest_exponent(x: Array) -> float:
    """A quarter of the log of the largest float."""
    return 0.25 * 0.6931 * jnp.finfo(x.dtype).maxexp


@jax.custom_jvp
def bounded_exp(x: Array) -> Array:
    """exp(x), with x clipped so far out (at 177 in float64) that only overflow, and its NaNs, are prevented."""
    return jnp.exp(jnp.clip(x, -_largest_exponent(x), _largest_exponent(x)))


bounded_exp.defjvps(lambda change, value, x: change * jnp.where(jnp.abs(x) < _largest_exponent(x), value, 0))
