"""The additive model's hazards for every spell in every step that it covers, when they depend on covariates.

There is no short cut to these cells, so the work is in visiting few others. Spells that cover about the same steps
form a block, and a tile is one block by a strip of one arm's steps. Only tiles that hold a cell are listed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..arrays.gathers import add_at, take
from ..arrays.loops import rows_at_once
from ..arrays.products import contract
from .hazards import Additive

if TYPE_CHECKING:
    from jaxtyping import Int

BLOCK, STRIP = 32, 16  # spells and steps in a tile


class Tiles(NamedTuple):
    block: Int[Array, "blocks BLOCK"]  # positions among the spells; the last block is a spare that covers no step
    place: Int[Array, " spells"]  # each spell's flat position in `block`
    tile_block: Int[Array, " tiles"]
    tile_strip: Int[Array, " tiles"]  # twice the strip's number, plus its arm

    def sums(
        self, x: Array, first: Array, stop: Array, models: Sequence[Additive], reduce: Callable[..., Array]
    ) -> Array:
        """(spells, 2 arms, batch): what `reduce` makes of each spell's hazards, added up over the strips.

        `first` and `stop` are (spells, 2 arms). `reduce` takes each model's hazards, (..., STRIP, batch) and 0 outside
        first < step <= stop, and removes the strip's axis.
        """
        batch = models[0].intercept.shape[-1]
        regressors = take(jnp.concatenate([jnp.ones_like(x[:, :1]), x], axis=1), self.block)
        first, stop = (take(limit, self.block).swapaxes(1, 2).reshape(-1, BLOCK) for limit in (first, stop))

        def by_strip(model: Additive) -> Array:
            lines = jnp.concatenate([model.intercept[None], model.slope])
            lines = jnp.pad(lines, ((0, 0), (0, -lines.shape[1] % STRIP), (0, 0), (0, 0)))
            return (
                lines.reshape(len(lines), -1, STRIP, 2, batch)
                .transpose(1, 3, 0, 2, 4)
                .reshape(-1, len(lines), STRIP * batch)
            )

        strips = [by_strip(model) for model in models]

        @jax.checkpoint  # the gradient recomputes the cells, so that they are never all held
        def reduced(block: Array, strip: Array, slot: Array) -> Array:
            step = (STRIP * (strip // 2))[:, None, None] + jnp.arange(STRIP, dtype=strip.dtype)
            inside = (step > take(first, slot)[..., None]) & (step <= take(stop, slot)[..., None])
            cells = (contract("tsp,tpc->tsc", take(regressors, block), take(lines, strip)) for lines in strips)
            return reduce(*(jnp.where(inside[..., None], c.reshape(*inside.shape, batch), 0) for c in cells))

        def add(total: Array, tiles: tuple[Array, Array]) -> tuple[Array, None]:
            slot = 2 * tiles[0] + tiles[1] % 2
            return add_at(total, slot, reduced(*tiles, slot)), None

        size = rows_at_once(len(self.tile_block), BLOCK * STRIP * batch)
        extra = (0, -len(self.tile_block) % size)
        tiles = jnp.pad(self.tile_block, extra, constant_values=len(self.block) - 1), jnp.pad(self.tile_strip, extra)
        total = jnp.zeros((2 * len(self.block), BLOCK, batch), x.dtype)
        total = lax.scan(add, total, (tiles[0].reshape(-1, size), tiles[1].reshape(-1, size)))[0]
        return take(total.reshape(-1, 2, BLOCK, batch).swapaxes(1, 2).reshape(-1, 2, batch), self.place)
