"""Replicates: their counts, by the bootstrap or the jackknife, and the statistics refitted to them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Generic, Literal, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from .arrays.gathers import sum_by, take, take_or_zero
from .arrays.platform import stored_once
from .arrays.random import Key, below, draw
from .evaluation import Values
from .identity import Statistic
from .influence import evaluate_with_variances
from .pipeline import Fits, Problem, Recipe

if TYPE_CHECKING:
    from jaxtyping import Int

Scheme = Literal["bootstrap", "jackknife"]
Rows = TypeVar("Rows", Array, np.ndarray)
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


class Replicates(NamedTuple, Generic[Rows]):
    """A row for each replicate or trial, on the device or on the host. A flag is None where it cannot be raised."""

    values: dict[Statistic, Rows]  # NaN throughout where a fit failed
    separated: Rows | None = None  # a Cox or propensity coefficient is infinite
    unsettled: Rows | None = None  # a quick fit gave up, so the row must be computed again by the safe fits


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


def as_replicates(values: Values, fits: Fits, recipe: Recipe) -> Replicates[Array]:
    """A row for each column of counts."""
    optima = fits.optima.values()
    if not optima:
        return Replicates(values={statistic: x.T for statistic, x in values.items()})
    converged = jnp.stack([optimum.converged for optimum in optima]).all(0)
    return Replicates(
        values={statistic: jnp.where(converged, x, jnp.nan).T for statistic, x in values.items()},
        separated=jnp.concatenate([optimum.separated for optimum in optima]).any(0),
        unsettled=~converged if recipe.quick else None,
    )


def replicate_kernel(static: tuple[Recipe, Scheme], data: Resampling, numbers: Array) -> Replicates[Array]:
    recipe, scheme = static
    dtype = data.problem.tau.dtype
    if scheme == "jackknife":
        counts = jackknife_counts(data.units, numbers, dtype)
    else:
        counts = resampling_counts(data.units, data.key, numbers, dtype)
    values, fits = evaluate_with_variances(data.problem, counts, recipe, data.cluster)
    return as_replicates(values, fits, recipe)
