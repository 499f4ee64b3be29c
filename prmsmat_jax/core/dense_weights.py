"""A panel's sums of weight * W * events under an additive model, with W carried along as a running product."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arrays.logarithms import bounded_exp
from .arrays.platform import is_parallel
from .arrays.products import contract
from .arrays.scans import running_sum
from .death import Additive, floored, log_ratio

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

_STRIP = 16  # intervals that a GPU walks through, in all strips at once


class Cells(NamedTuple):
    events: Int[Array, "intervals subjects"]
    x: Float[Array, "intervals p subjects"]
    survived: Bool[Array, "intervals subjects"]
    has_death: Bool[Array, " intervals"]


def sum_crossed(cells: Cells, model: Additive, arm: Array, weights: Array, bounds: Array | None) -> Array:
    """(intervals, 2, batch). Unless it is clipped, the product can carry the subject's weight too."""
    return (_by_strips if is_parallel() else _by_scan)(
        cells, model.intercept, model.slope.swapaxes(0, 1), arm, weights, bounds
    )


def _advanced(product: Array, control: Array, treated: Array, is_treated: Array, survived: Array) -> Array:
    p0, p1 = 1 - floored(control), 1 - floored(treated)
    updated = product * (jnp.where(is_treated, p0, p1) / jnp.where(is_treated, p1, p0))
    return jnp.where(survived & (updated < bounded_exp(jnp.asarray(jnp.inf, product.dtype))), updated, product)


def _by_scan(cells: Cells, intercept: Array, slope: Array, arm: Array, weights: Array, bounds: Array | None) -> Array:
    """An interval at a time: on a CPU the product, which is (batch, subjects), stays in the cache."""
    members, by_row = (arm[:, None] == jnp.arange(2)).astype(weights.dtype), weights.T

    def multiply(product: Array, cell: Cells, level: Array, slopes: Array) -> Array:
        control, treated = (
            level[a, :, None] + sum(b[a, :, None] * v for v, b in zip(cell.x, slopes, strict=True)) for a in (0, 1)
        )
        return _advanced(product, control, treated, arm == 1, cell.survived)

    def advance(product: Array, interval: tuple[Cells, Array, Array]) -> tuple[Array, Array]:
        product = lax.cond(interval[0].has_death, multiply, lambda product, *_: product, product, *interval)
        used = product if bounds is None else jnp.clip(product, bounds[0], bounds[1]) * by_row
        return product, contract("bi,ia->ba", used, members * interval[0].events[:, None])

    start = by_row if bounds is None else jnp.ones_like(by_row)
    return lax.scan(jax.checkpoint(advance, prevent_cse=False), start, (cells, intercept, slope))[1].swapaxes(1, 2)


def _by_strips(cells: Cells, intercept: Array, slope: Array, arm: Array, weights: Array, bounds: Array | None) -> Array:
    """Each strip's total gives the next its start. Then all strips advance together, an interval at a time."""
    intervals, is_treated = len(intercept), arm[:, None] == 1
    members = (arm[:, None] == jnp.arange(2)).astype(weights.dtype)

    def by_strip(array: Array) -> Array:
        array = jnp.pad(array, [(0, -intervals % _STRIP)] + [(0, 0)] * (array.ndim - 1))
        return array.reshape(-1, _STRIP, *array.shape[1:]).swapaxes(0, 1)

    def hazards(cell: Cells, level: Array, slopes: Array) -> list[Array]:
        terms = range(cell.x.shape[-2])
        return [
            level[..., a, None, :] + sum(cell.x[..., j, :, None] * slopes[..., j, a, None, :] for j in terms)
            for a in (0, 1)
        ]

    @jax.checkpoint
    def total(cell: Cells, level: Array, slopes: Array) -> Array:
        return jnp.where(cell.survived[..., None], log_ratio(*hazards(cell, level, slopes)), 0).sum(0)

    def advance(product: Array, interval: tuple[Cells, Array, Array]) -> tuple[Array, Array]:
        control, treated = hazards(*interval)
        product = _advanced(product, control, treated, is_treated, interval[0].survived[..., None])
        used = product if bounds is None else jnp.clip(product, bounds[0], bounds[1]) * weights
        return product, contract("sia,sib->sab", members * interval[0].events[..., None], used)

    strips = jax.tree.map(by_strip, (cells, intercept, slope))
    totals = total(*strips)
    start = bounded_exp((running_sum(totals) - totals) * (1 - 2 * is_treated).astype(weights.dtype))
    sums = lax.scan(jax.checkpoint(advance, prevent_cse=False), start * weights if bounds is None else start, strips)[1]
    return sums.swapaxes(0, 1).reshape(-1, *sums.shape[2:])[:intervals]
