"""A table over steps and counts, whose cells depend on two lines in the count, and its running sums down the steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .gathers import sum_by, take_or_zero
from .linalg import contract
from .platform import is_parallel
from .scans import running_sum

if TYPE_CHECKING:
    from jaxtyping import Float

CellValue = Callable[[Array, Array], Array]  # from the control and the treated arm's hazards


class Line(NamedTuple):
    """One arm's hazard in each step."""

    intercept: Float[Array, "steps batch"]
    slope: Float[Array, "steps batch"]

    def at(self, counts: Array) -> Float[Array, "steps counts batch"]:
        return self.intercept[:, None] + self.slope[:, None] * counts[:, None]


Lines = tuple[Line, Line]


def sums_through(value: CellValue, width: int, lines: Lines, step: Array, count: Array) -> Array:
    """(..., batch): for each step and count, the sum of `value` at that count over the steps up to that one.

    Counts are below `width`. A negative step gives 0.
    """
    if not is_parallel():
        return _by_bands(value, width, lines, step, count)
    counts = jnp.arange(width, dtype=lines[0].slope.dtype)
    running = running_sum(value(*(line.at(counts) for line in lines)))
    return take_or_zero(running.reshape(-1, running.shape[-1]), jnp.where(step < 0, -1, step * width + count))


class _Bands(NamedTuple):
    """A CPU takes a few counts at a time, which stay in its cache, and stops at the highest that is asked for.

    The width allows for the most events in thousands of trials, so in most of them over half of it is never computed.
    """

    shape: tuple[int, int, int, int]  # bands, steps, counts in a band, batch
    cell: Array  # the flat position of each that is asked for, or -1
    needed: Array  # how many bands

    @classmethod
    def of(cls, width: int, lines: Lines, step: Array, count: Array) -> _Bands:
        steps, batch = lines[0].slope.shape
        size = math.gcd(width, 8 if batch == 1 else 4)
        band, within = (operation(count, jnp.asarray(size, count.dtype)) for operation in (lax.div, lax.rem))
        return cls(
            shape=(width // size, steps, size, batch),
            cell=jnp.where(step < 0, -1, (band * steps + step) * size + within),
            needed=jnp.where(step < 0, 0, band + 1).max(),
        )

    def counts(self, band: Array) -> Array:
        return band * self.shape[2] + jnp.arange(self.shape[2], dtype=band.dtype)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _by_bands(value: CellValue, width: int, lines: Lines, step: Array, count: Array) -> Array:
    bands, dtype = _Bands.of(width, lines, step, count), lines[0].slope.dtype

    def fill(band: Array, table: Array) -> Array:
        counts = bands.counts(band).astype(dtype)
        running = running_sum(value(*(line.at(counts) for line in lines)))
        return lax.dynamic_update_index_in_dim(table, running, band, 0, allow_negative_indices=False)

    table = lax.fori_loop(jnp.int32(0), bands.needed, fill, jnp.zeros(bands.shape, dtype))
    return take_or_zero(table.reshape(-1, bands.shape[-1]), bands.cell)


def _pullback(
    value: CellValue, width: int, given: tuple[Lines, Array, Array], cotangent: Array
) -> tuple[Lines, None, None]:
    """JAX cannot reverse a loop whose length it does not know, so this goes over the same bands."""
    lines, bands = given[0], _Bands.of(width, *given)
    table = sum_by(cotangent.reshape(-1, bands.shape[-1]), bands.cell.ravel(), math.prod(bands.shape[:3]))
    table = table.reshape(bands.shape)

    def add(band: Array, so_far: Lines) -> Lines:
        counts = bands.counts(band).astype(table.dtype)
        of_sums = lax.dynamic_index_in_dim(table, band, keepdims=False, allow_negative_indices=False)
        _, to_hazards = jax.vjp(value, *(line.at(counts) for line in lines))
        # A cell is in the sums through its own step and every later one.
        of_hazards = to_hazards(running_sum(of_sums, reverse=True))
        control, treated = (
            Line(
                intercept=line.intercept + contract("scb,c->sb", cells, jnp.ones_like(counts)),
                slope=line.slope + contract("scb,c->sb", cells, counts),
            )
            for line, cells in zip(so_far, of_hazards, strict=True)
        )
        return control, treated

    return lax.fori_loop(jnp.int32(0), bands.needed, add, jax.tree.map(jnp.zeros_like, lines)), None, None


_by_bands.defvjp(lambda value, width, *given: (_by_bands(value, width, *given), given), _pullback)
