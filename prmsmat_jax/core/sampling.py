"""Replicates: their counts, by the bootstrap or the jackknife, and the statistics refitted to them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from .arrays.gathers import sum_by, take, take_or_zero
from .arrays.platform import stored_once
from .arrays.random import Key, below, draw
from .evaluation import Values
from .identity import SEPARATED, UNSETTLED
from .influence import evaluate_with_variances
from .pipeline import Fits, Problem, Recipe

if TYPE_CHECKING:
    from jaxtyping import Int

Scheme = Literal["bootstrap", "jackknife"]
_RESAMPLING_STREAM = 1


class Units(NamedTuple):
    """What is drawn or left out: subjects or clusters, in slots numbered so that each stratum is a run of numbers.

    The bootstrap makes one draw for each slot, from that slot's stratum. A padding slot is a stratum of its own that
    no subject belongs to.
    """

    of_subject: Int[Array, " subjects"]  # the unit, or -1 for a padding subject
    stratum_start: Int[Array, " slots"]
    stratum_size: Int[Array, " slots"]
    of_slot: Int[Array, " slots"] | None = None  # the unit in each, where that is not the slot's own number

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


class Resampling(NamedTuple):
    problem: Problem
    units: Units
    cluster: Array | None
    key: Key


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


def as_rows(values: Values, fits: Fits, recipe: Recipe) -> Values:
    """A row for each column of counts. One whose fit fails is NaN throughout, and marked if the fit was quick."""
    if not fits.optima:
        return {key: x.T for key, x in values.items()}
    converged = jnp.stack([optimum.converged for optimum in fits.optima.values()]).all(0)
    flags = {SEPARATED: jnp.concatenate([optimum.separated for optimum in fits.optima.values()]).any(0)}
    flags |= {UNSETTLED: ~converged} if recipe.quick else {}
    return flags | {key: jnp.where(converged, x, jnp.nan).T for key, x in values.items()}


def replicate_kernel(static: tuple[Recipe, Scheme], data: Resampling, numbers: Array) -> Values:
    recipe, scheme = static
    dtype = data.problem.tau.dtype
    if scheme == "jackknife":
        counts = jackknife_counts(data.units, numbers, dtype)
    else:
        counts = resampling_counts(data.units, data.key, numbers, dtype)
    return as_rows(*evaluate_with_variances(data.problem, counts, recipe, data.cluster), recipe)
