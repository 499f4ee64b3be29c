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
from ..arrays.linalg import contract
from ..arrays.loops import rows_at_once
from ..arrays.platform import computed_once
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
        with_intercept = jnp.concatenate([jnp.ones_like(x[:, :1]), x], axis=1)
        regressors = take(with_intercept, self.block)
        # Each gets a row for each slot: twice the block's number, plus the arm.
        first, stop = (take(limit, self.block).swapaxes(1, 2).reshape(-1, BLOCK) for limit in (first, stop))

        def by_strip(model: Additive) -> Array:
            """(strips x 2 arms, 1 + p, STRIP x batch): the intercept and the slopes."""
            lines = jnp.concatenate([model.intercept[None], model.slope])
            lines = jnp.pad(lines, ((0, 0), (0, -lines.shape[1] % STRIP), (0, 0), (0, 0)))
            terms = len(lines)
            lines = lines.reshape(terms, -1, STRIP, 2, batch)
            return lines.transpose(1, 3, 0, 2, 4).reshape(-1, terms, STRIP * batch)

        # The compiler would otherwise solve for the slopes inside this transposition, one number at a time.
        strips = computed_once(lambda: [by_strip(model) for model in models], always=self.place[0] >= 0)

        @jax.checkpoint  # the gradient recomputes the cells, so that they are never all held
        def reduced(block: Array, strip: Array, slot: Array) -> Array:
            step = (STRIP * (strip // 2))[:, None, None] + jnp.arange(STRIP, dtype=strip.dtype)
            inside = (step > take(first, slot)[..., None]) & (step <= take(stop, slot)[..., None])

            def hazards(lines: Array) -> Array:
                cells = contract("tsp,tpc->tsc", take(regressors, block), take(lines, strip))
                return jnp.where(inside[..., None], cells.reshape(*inside.shape, batch), 0)

            return reduce(*map(hazards, strips))

        def add(total: Array, tiles: tuple[Array, Array]) -> tuple[Array, None]:
            block, strip = tiles
            slot = 2 * block + strip % 2
            return add_at(total, slot, reduced(block, strip, slot)), None

        # The loop takes several tiles in a turn, and the last turn is filled with tiles of the spare block.
        in_a_turn = rows_at_once(len(self.tile_block), BLOCK * STRIP * batch)
        filling = (0, -len(self.tile_block) % in_a_turn)
        tile_block = jnp.pad(self.tile_block, filling, constant_values=len(self.block) - 1).reshape(-1, in_a_turn)
        tile_strip = jnp.pad(self.tile_strip, filling).reshape(-1, in_a_turn)
        zeros = jnp.zeros((2 * len(self.block), BLOCK, batch), x.dtype)
        by_slot, _ = lax.scan(add, zeros, (tile_block, tile_strip))
        by_place = by_slot.reshape(-1, 2, BLOCK, batch).swapaxes(1, 2).reshape(-1, 2, batch)
        return take(by_place, self.place)
