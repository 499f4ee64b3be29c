"""A replicate's count for each subject: by the bootstrap, the jackknife or a permutation."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from .arrays.gathers import sum_by, take, take_or_zero
from .arrays.platform import stored_once
from .arrays.random import Key, below, draw

if TYPE_CHECKING:
    from jaxtyping import Int

_RESAMPLING_STREAM, _PERMUTATION_STREAM = 1, 3


class Assignment(NamedTuple):
    """The arms that a permutation deals out again, to subjects who stand in both.

    `Units.of_slot` then lists each slot's unit as a control, and after those each slot's unit as treated.
    """

    arm: Int[Array, " slots"]
    # If every arrangement is taken: the slots that each gives the other arm than `arm`, padded with -1.
    listed: Int[Array, "arrangements changes"] | None = None


class Units(NamedTuple):
    """What is drawn or left out: subjects or clusters, in slots numbered so that each stratum is a run of numbers.

    The bootstrap makes one draw for each slot, from that slot's stratum. A padding slot is a stratum of its own that
    no subject belongs to.
    """

    of_subject: Int[Array, " subjects"]  # the unit, or -1 for a padding subject
    stratum_start: Int[Array, " slots"]
    stratum_size: Int[Array, " slots"]
    of_slot: Int[Array, " slots"] | None = None  # the unit in each, where that is not the slot's own number
    assignment: Assignment | None = None  # only for a permutation

    def counts(self, slots: Array, dtype: DTypeLike) -> Array:
        """(subjects, batch): how often each subject is among a column of slots. A negative slot is nobody."""
        batch = slots.shape[1]
        if self.of_slot is None:
            units, size = slots, len(self.stratum_start)
        else:
            units = jnp.where(slots < 0, -1, take(self.of_slot, jnp.maximum(slots, 0)))
            size = len(self.of_subject)
        # Each draw adds 1 to its cell of a (units, batch) table.
        cell = (units * batch + jnp.arange(batch, dtype=jnp.int32)).ravel()
        by_unit = sum_by(jnp.ones(cell.size, jnp.int32), cell, size * batch).reshape(size, batch)
        return stored_once(take_or_zero(by_unit, self.of_subject).astype(dtype))


def resampling_counts(units: Units, key: Key, replicates: Array, dtype: DTypeLike) -> Array:
    """(subjects, batch) counts. A column depends only on the key and its replicate number."""
    replicate_keys = draw(draw(key, _RESAMPLING_STREAM), replicates)
    bits = draw(replicate_keys, jnp.arange(len(units.stratum_start))[:, None])
    drawn_slots = units.stratum_start[:, None] + below(bits, units.stratum_size[:, None])
    return units.counts(drawn_slots, dtype)


def jackknife_counts(units: Units, replicates: Array, dtype: DTypeLike) -> Array:
    """Replicate r leaves out slot r."""
    slot = jnp.arange(len(units.stratum_start), dtype=jnp.int32)[:, None]
    return units.counts(jnp.where(slot == replicates.astype(jnp.int32), -1, slot), dtype)


def _shuffled(units: Units, key: Key, replicates: Array) -> Array:
    """(slots, batch): the slots of each stratum, in a random order."""
    slot = jnp.arange(len(units.stratum_start))
    start, size = units.stratum_start.astype(jnp.uint64), units.stratum_size.astype(jnp.uint64)
    replicate_keys = draw(draw(key, _PERMUTATION_STREAM), replicates)
    rank = draw(replicate_keys[:, None], slot) >> np.uint64(32)
    # Each slot gets a ticket that sorts by its stratum and then by its rank, and from which its position in the stratum
    # can be read back. Sorting plain numbers is several times quicker than sorting slots by them.
    lowest, position = start << np.uint64(32), slot.astype(jnp.uint64) - start
    tickets = lax.sort(lowest + rank * size + position, is_stable=False)
    return (start + lax.rem(tickets - lowest, size[None])).astype(jnp.int32).T


def permutation_counts(units: Units, key: Key, replicates: Array, dtype: DTypeLike) -> Array:
    """Each subject counts in one of the two arms. Replicate r is the r-th of any listed arrangements."""
    assert units.assignment is not None
    (arm, listed), slots = units.assignment, len(units.stratum_start)
    if listed is None:
        return units.counts(_shuffled(units, key, replicates) + slots * arm[:, None], dtype)
    slot = jnp.arange(slots, dtype=jnp.int32)[:, None]
    is_changed = (take(listed, replicates) == slot[..., None]).any(-1)
    return units.counts(slot + slots * (arm[:, None] ^ is_changed), dtype)


def units_to_permute(of_subject: Array, stratum: Array, arm: Array) -> Units:
    """On the device. `stratum` and `arm` are the units', and each subject is listed as a control and as treated."""
    order = jnp.argsort(stratum, stable=True).astype(jnp.int32)
    in_order = take(stratum, order)
    start, stop = (jnp.searchsorted(in_order, in_order, side, method="scan_unrolled") for side in ("left", "right"))
    as_treated = jnp.where(of_subject < 0, -1, of_subject + len(order))
    return Units(
        of_subject=jnp.concatenate([of_subject, as_treated]),
        stratum_start=start,
        stratum_size=stop - start,
        of_slot=jnp.concatenate([order, order + len(order)]),
        assignment=Assignment(arm=take(arm, order)),
    )
