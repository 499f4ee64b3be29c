"""A table over steps and counts, whose cells depend on two lines in the count, and its sums over ranges of steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .gathers import add_at, sum_by, take, take_or_zero
from .linalg import contract
from .platform import is_parallel
from .scans import running_sum

if TYPE_CHECKING:
    from jaxtyping import Float, Int

Carried = TypeVar("Carried")
CellValue = Callable[[Array, Array], Array]  # from the control and the treated arm's hazards


class Line(NamedTuple):
    """One arm's hazard in each step."""

    intercept: Float[Array, "steps batch"]
    slope: Float[Array, "steps batch"]

    def at(self, counts: Array) -> Float[Array, "steps counts batch"]:
        return self.intercept[:, None] + self.slope[:, None] * counts[:, None]


Lines = tuple[Line, Line]


class Ranges(NamedTuple):
    """Each covers the steps first < step <= stop, at one count."""

    first: Int[Array, " ranges"]
    stop: Int[Array, " ranges"]
    column: Int[Array, " ranges"]  # the count
    highest: Int[Array, ""]  # no count is above it


def sums_over(value: CellValue, width: int, lines: Lines, ranges: Ranges) -> Float[Array, "ranges batch"]:
    """The sum of `value` over each range's cells. Counts are below `width`, and step 0 is a spare."""
    if not is_parallel():
        return _by_bands(value, width, lines, ranges)
    counts = jnp.arange(width, dtype=lines[0].slope.dtype)
    running = running_sum(value(*(line.at(counts) for line in lines)))
    ends = jnp.stack([ranges.stop, ranges.first])
    cells = jnp.where(ends > 0, ends * width + ranges.column, -1)
    through_stop, through_first = take_or_zero(running.reshape(-1, running.shape[-1]), cells)
    return through_stop - through_first


class _Bands(NamedTuple):
    """A CPU takes a few counts at a time, which stay in its cache, and stops at the highest in this trial.

    The width allows for the most events in thousands of trials, so often over half of it is never computed.
    """

    steps: int
    size: int  # counts in a band
    batch: int

    @classmethod
    def of(cls, width: int, lines: Lines) -> _Bands:
        steps, batch = lines[0].slope.shape
        return cls(steps=steps, size=math.gcd(width, 8 if batch == 1 else 4), batch=batch)

    def counts(self, band: Array) -> Array:
        return band * self.size + jnp.arange(self.size, dtype=band.dtype)

    def cell(self, step: Array, count: Array) -> Array:
        """Its position in a table of (bands, steps, counts in a band). The size is a power of two."""
        within = count & (self.size - 1)
        return (count - within) * self.steps + step * self.size + within

    def loop(self, ranges: Ranges, body: Callable[[Array, Carried], Carried], start: Carried) -> Carried:
        return lax.fori_loop(jnp.zeros_like(ranges.highest), ranges.highest // self.size + 1, body, start)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _by_bands(value: CellValue, width: int, lines: Lines, ranges: Ranges) -> Array:
    bands, dtype = _Bands.of(width, lines), lines[0].slope.dtype

    def fill(band: Array, table: Array) -> Array:
        counts = bands.counts(band).astype(dtype)
        running = running_sum(value(*(line.at(counts) for line in lines)))
        return lax.dynamic_update_index_in_dim(table, running, band, 0, allow_negative_indices=False)

    table = bands.loop(ranges, fill, jnp.zeros((width // bands.size, *bands), dtype)).reshape(-1, bands.batch)
    return take(table, bands.cell(ranges.stop, ranges.column)) - take(table, bands.cell(ranges.first, ranges.column))


def _pullback(value: CellValue, width: int, given: tuple[Lines, Ranges], cotangent: Array) -> tuple[Lines, None]:
    """JAX cannot reverse a loop whose length it does not know, so this goes over the same bands."""
    lines, ranges = given
    bands = _Bands.of(width, lines)
    table = sum_by(cotangent, bands.cell(ranges.stop, ranges.column), width * bands.steps)
    table = add_at(table, bands.cell(ranges.first, ranges.column), -cotangent)

    def add(band: Array, so_far: Lines) -> Lines:
        counts, cells = bands.counts(band).astype(table.dtype), bands.steps * bands.size
        of_sums = lax.dynamic_slice_in_dim(table, band * cells, cells, allow_negative_indices=False).reshape(bands)
        _, to_hazards = jax.vjp(value, *(line.at(counts) for line in lines))
        # A cell is in the running sums of its own step and of every later one.
        of_hazards = to_hazards(running_sum(of_sums, reverse=True))
        control, treated = (
            Line(
                intercept=line.intercept + contract("scb,c->sb", own, jnp.ones_like(counts)),
                slope=line.slope + contract("scb,c->sb", own, counts),
            )
            for line, own in zip(so_far, of_hazards, strict=True)
        )
        return control, treated

    return bands.loop(ranges, add, jax.tree.map(jnp.zeros_like, lines)), None


_by_bands.defvjp(lambda value, width, *given: (_by_bands(value, width, *given), given), _pullback)
