"""Work on many rows: side by side on a GPU, or a few at a time on a CPU."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .platform import is_parallel
from .scans import running_sum

Result = TypeVar("Result")


_mapped = ContextVar("mapped", default=False)


def map_rows(function: Callable[[Array], Result], rows: Array) -> Result:
    """Apply `function` to each leading row: all at once, or one at a time so that each stays in the cache."""
    return lax.map(function, rows) if not is_parallel() else _side_by_side(function, rows)


def map_first(function: Callable[[Array], Result], count: Array, room: int) -> Result:
    """Apply `function` to 0, 1, ... below a traced count, one after another. The other rows, up to `room`, are 0."""
    traced_once = jax.jit(function, inline=True)  # for its shapes and for the loop
    shapes = traced_once.eval_shape(jnp.int32(0))
    empty = jax.tree.map(lambda x: jnp.zeros((room, *x.shape), x.dtype), shapes)

    def fill(row: Array, rows: Result) -> Result:
        return jax.tree.map(lambda so_far, new: so_far.at[row].set(new), rows, traced_once(row))

    return lax.fori_loop(jnp.int32(0), count, fill, empty)


def _side_by_side(function: Callable[[Array], Result], rows: Array) -> Result:
    token = _mapped.set(True)
    try:
        return jax.vmap(function, axis_name="rows")(rows)
    finally:
        _mapped.reset(token)


def in_any_row(count: Array) -> Array:
    """The largest count among the rows that `map_rows` has in hand. A loop that goes by it needs no masks."""
    return lax.pmax(count, "rows") if _mapped.get() else count


def repeated_while(
    goes_on: Callable[[Result], Array], turn: Callable[[Result], Result], start: Result, most: int
) -> Result:
    """A loop of seldom over `most` turns, in which a turn too many changes nothing.

    The host waits for a GPU each time that it asks whether to go on, so there it asks only about 16 times.
    """
    together = most // 16 if is_parallel() else 1
    if together <= 1:
        return lax.while_loop(goes_on, turn, start)
    return lax.while_loop(goes_on, partial(lax.fori_loop, 0, together, lambda _, state: turn(state)), start)


def rows_at_once(rows: int, numbers_each: int) -> int:
    """How many rows a loop takes in a turn: a cache's worth, or on a GPU so many that it has at most 16 turns."""
    return math.ceil(rows / 16) if is_parallel() else max(1, min(rows, 2**15 // numbers_each))


def side_of_tile(subjects: int, parallel: bool | None = None) -> int:
    """How many of each arm are in a tile of pairs: what fits a CPU's cache, or keeps a GPU busy."""
    parallel = is_parallel() if parallel is None else parallel
    return min(512 if parallel else 128, max(subjects // 2, 1))


def stragglers(rows: int) -> int:
    """How many rows of a loop are worth a second loop of their own, once the others have finished.

    A CPU would otherwise turn over every row until the last is done. On a GPU, or with few rows, that costs less.
    """
    return 0 if is_parallel() or rows < 512 else rows // 8


def positions_of(chosen: Array, few: int) -> Array:
    """Those of the chosen rows, which are at most `few`. The places that are left over get positions past the end."""
    rows = len(chosen)
    place = jnp.where(chosen, running_sum(chosen.astype(jnp.int32)) - 1, few)
    past_the_end = rows + jnp.arange(few, dtype=jnp.int32)
    return past_the_end.at[place].set(jnp.arange(rows, dtype=jnp.int32), mode="drop")
