"""Every treated subject against every control, a tile of pairs at a time, so that memory does not grow with them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arrays.gathers import take
from .arrays.linalg import contract
from .arrays.loops import side_of_tile
from .arrays.platform import computed_once
from .arrays.scans import running_sum
from .layouts.histories import Histories

TIERS = ("death", "events", "last_event")  # what decides a pair, in order


class _Ending(NamedTuple):
    """How each subject stands when last seen, at the horizon or before."""

    interval: Array
    died: Array
    events: Array
    last_event: Array
    bookmarks: tuple[Array, ...]
    stratum: Array | None


def _endings(histories: Histories, reach: Array, stratum: Array | None) -> _Ending:
    interval = jnp.minimum(histories.exit, reach - 1)
    events, bookmarks = histories.events_before(reach), histories.bookmarks()
    return _Ending(
        interval=interval,
        died=histories.died & (histories.exit < reach),
        events=events,
        last_event=histories.standing(bookmarks, interval, events).last_event,
        bookmarks=bookmarks,
        stratum=stratum,
    )


def _outcomes(histories: Histories, control: _Ending, treated: _Ending) -> Array:
    """For each pair, the number of the tier that decides it, from 1: negative if the treated one loses, 0 for a tie."""
    treated_stays = treated.interval >= control.interval

    def chosen(if_treated_stays: Array, otherwise: Array) -> Array:
        return jnp.where(treated_stays, if_treated_stays, otherwise)

    # They are compared when the first of them leaves. It is the other whose events by then must be looked up.
    leaves = jax.tree.map(chosen, control, treated)
    stays = histories.standing(jax.tree.map(chosen, treated, control).bookmarks, leaves.interval, leaves.events)
    by_last_event = 3 * jnp.sign(stays.last_event - leaves.last_event)
    for_stayer = jnp.where(stays.fewer, 2, jnp.where(stays.more, -2, by_last_event))
    control_dies = control.died & (control.interval == leaves.interval)
    treated_dies = treated.died & (treated.interval == leaves.interval)
    by_death = control_dies.astype(jnp.int32) - treated_dies.astype(jnp.int32)
    outcomes = jnp.where(by_death != 0, by_death, chosen(for_stayer, -for_stayer))
    return outcomes if control.stratum is None else jnp.where(control.stratum == treated.stratum, outcomes, 0)


def weighted_pairs(
    histories: Histories, weights: Array, reach: Array, kinds: Callable[[Array], Sequence[Array]], stratum: Array | None
) -> Array:
    """(kinds, batch): the sum of w w' over the pairs of each kind. `kinds` tells them from `_outcomes`.

    A pair whose subjects differ in their `stratum` is not decided.
    """
    subjects, batch = weights.shape
    side = side_of_tile(subjects)

    # The subjects are put in rows of that length: first the controls, and from a new row the treated.
    is_treated = histories.arm == 1
    treated_so_far = running_sum(is_treated.astype(jnp.int32))
    control_rows = (subjects - treated_so_far[-1] + side - 1) // side
    treated_rows = (treated_so_far[-1] + side - 1) // side
    controls_before = jnp.arange(subjects, dtype=jnp.int32) - treated_so_far
    place = jnp.where(is_treated, control_rows * side + treated_so_far - 1, controls_before)
    rows = -(-subjects // side) + 1

    def in_rows(values: Array) -> Array:
        placed = jnp.zeros((rows * side, *values.shape[1:]), values.dtype).at[place].set(values, unique_indices=True)
        return placed.reshape(rows, side, *values.shape[1:])

    fixed = lax.stop_gradient(weights)
    endings, row_weights = jax.tree.map(in_rows, (_endings(histories, reach, stratum), fixed))

    def add_tile(tile: Array, partners: Array) -> Array:
        control_row, treated_row = tile // treated_rows, control_rows + tile % treated_rows
        control = jax.tree.map(lambda x: x[control_row][:, None], endings)
        treated = jax.tree.map(lambda x: x[treated_row][None], endings)
        outcomes = computed_once(lambda: _outcomes(histories, control, treated), always=tile >= 0)
        of_kind = [pairs.astype(weights.dtype) for pairs in kinds(outcomes)]
        of_controls = jnp.stack([contract("ct,tb->cb", pairs, row_weights[treated_row]) for pairs in of_kind], axis=1)
        of_treated = jnp.stack([contract("ct,cb->tb", pairs, row_weights[control_row]) for pairs in of_kind], axis=1)
        return partners.at[control_row].add(of_controls).at[treated_row].add(of_treated)

    # For each subject and kind, the summed weight of the partners in such pairs.
    none = jnp.zeros((rows, side, len(kinds(jnp.int32(0))), batch), weights.dtype)
    tiles = jnp.where(reach > 0, control_rows * treated_rows, 0)  # a horizon that is only padding has none
    partners = lax.fori_loop(jnp.int32(0), tiles, add_tile, none)
    partners = take(partners.reshape(rows * side, -1, batch), place)
    # Half the sum of weight * partners, since each pair is in it twice. Written so, its derivative in a subject's
    # weight is that subject's `partners`, and no reverse pass goes over the pairs.
    return (partners * (weights - fixed / 2)[:, None]).sum(0)
