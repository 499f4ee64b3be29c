"""A panel's sums of weight * W * events under an additive model, with W carried along as a running product."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .linalg import contract
from .logarithms import bounded_exp, capped, log_survival_ratio
from .platform import is_parallel
from .scans import running_sum

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

_STRIP = 16  # intervals that a GPU walks through, in all strips at once
_VECTOR_PRODUCT_IS_SLOW = jax.__version_info__ >= (0, 12)  # in a loop on a CPU, where it is not vectorised


class Cells(NamedTuple):
    """All that the product needs, with the intervals first. A loop takes one interval of it at a time."""

    events: Int[Array, "intervals subjects"]
    x: Float[Array, "intervals p subjects"]
    survived: Bool[Array, "intervals subjects"]
    has_death: Bool[Array, " intervals"]
    intercept: Float[Array, "intervals 2 batch"]
    slope: Float[Array, "intervals p 2 batch"]


def sum_crossed(cells: Cells, arm: Array, members: Array, weights: Array, bounds: Array | None, cap: float) -> Array:
    """(intervals, arms, batch), for each column of `members`. The hazards are capped at `cap`.

    W is clipped to any `bounds`. If not, it starts from the subject's weight, which saves a multiplication a cell.
    """
    summed = _by_strips if is_parallel() else _by_scan
    return summed(cells, arm, members.astype(weights.dtype), weights, bounds, cap)


def _advanced(product: Array, hazards: Sequence[Array], is_treated: Array, survived: Array, cap: float) -> Array:
    """The product times p[other arm] / p[own arm], for those who survive. It stops short of overflowing."""
    p0, p1 = (1 - capped(hazard, cap) for hazard in hazards)
    updated = product * (jnp.where(is_treated, p0, p1) / jnp.where(is_treated, p1, p0))
    largest = bounded_exp(jnp.asarray(jnp.inf, product.dtype))
    return jnp.where(survived & (updated < largest), updated, product)


def _sums_of_rows(factors: Array, rows: Array) -> Array:
    """factors @ rows. Where a product with one vector is slow, sixteen parts of the rows are added up first."""
    if not _VECTOR_PRODUCT_IS_SLOW or len(factors) > 1 or rows.shape[1] < 8 or len(rows) % 16:
        return contract("ai,ib->ab", factors, rows)
    parts = zip(factors.reshape(16, -1, 1), rows.reshape(16, -1, rows.shape[1]), strict=True)
    folded = jnp.asarray(sum(own * part for own, part in parts))
    return contract("ai,ib->ab", jnp.ones((1, len(folded)), rows.dtype), folded)


def _by_scan(cells: Cells, arm: Array, members: Array, weights: Array, bounds: Array | None, cap: float) -> Array:
    """An interval at a time: on a CPU the product, which is (subjects, batch), stays in the cache."""
    is_treated = arm[:, None] == 1

    def hazard(cell: Cells, a: int) -> Array:
        terms = (x[:, None] * slope[a] for x, slope in zip(cell.x, cell.slope, strict=True))
        return cell.intercept[a] + sum(terms)

    def multiply(product: Array, cell: Cells) -> Array:
        return _advanced(product, [hazard(cell, 0), hazard(cell, 1)], is_treated, cell.survived[:, None], cap)

    def advance(product: Array, cell: Cells) -> tuple[Array, Array]:
        product = lax.cond(cell.has_death, multiply, lambda product, _: product, product, cell)
        weighted = product if bounds is None else jnp.clip(product, bounds[0], bounds[1]) * weights
        return product, _sums_of_rows(members.T * cell.events, weighted)

    start = weights if bounds is None else jnp.ones_like(weights)
    return lax.scan(jax.checkpoint(advance, prevent_cse=False), start, cells)[1]


def _by_strips(cells: Cells, arm: Array, members: Array, weights: Array, bounds: Array | None, cap: float) -> Array:
    """Each strip's total gives the next its start. Then all strips advance together, an interval at a time."""
    intervals = len(cells.intercept)
    is_treated = arm[:, None] == 1

    def by_strip(array: Array) -> Array:
        """From (intervals, ...) to (position in the strip, strips, ...)."""
        array = jnp.pad(array, [(0, -intervals % _STRIP)] + [(0, 0)] * (array.ndim - 1))
        return array.reshape(-1, _STRIP, *array.shape[1:]).swapaxes(0, 1)

    def hazard(cell: Cells, a: int) -> Array:
        terms = (cell.x[..., j, :, None] * cell.slope[..., j, a, None, :] for j in range(cell.x.shape[-2]))
        return cell.intercept[..., a, None, :] + sum(terms)

    @jax.checkpoint
    def strip_totals(cell: Cells) -> Array:
        """log(p[treated] / p[control]), summed over each strip."""
        logs = log_survival_ratio(hazard(cell, 1), hazard(cell, 0), cap)
        return jnp.where(cell.survived[..., None], logs, 0).sum(0)

    def advance(product: Array, cell: Cells) -> tuple[Array, Array]:
        product = _advanced(product, [hazard(cell, 0), hazard(cell, 1)], is_treated, cell.survived[..., None], cap)
        weighted = product if bounds is None else jnp.clip(product, bounds[0], bounds[1]) * weights
        return product, contract("sia,sib->sab", members * cell.events[..., None], weighted)

    strips = jax.tree.map(by_strip, cells)
    totals = strip_totals(strips)
    earlier_strips = running_sum(totals) - totals
    start = bounded_exp(earlier_strips * (1 - 2 * is_treated).astype(weights.dtype))
    if bounds is None:
        start = start * weights
    _, sums = lax.scan(jax.checkpoint(advance, prevent_cse=False), start, strips)
    return sums.swapaxes(0, 1).reshape(-1, *sums.shape[2:])[:intervals]
