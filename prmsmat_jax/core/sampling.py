"""Replicates: the statistics, refitted to each column of counts."""

from __future__ import annotations

from typing import Generic, Literal, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays.random import Key
from .counts import Units, jackknife_counts, permutation_counts, resampling_counts
from .evaluation import Values
from .identity import Statistic
from .influence import evaluate_with_variances
from .pipeline import Fits, Problem, Recipe

Scheme = Literal["bootstrap", "jackknife", "permutation"]
Rows = TypeVar("Rows", Array, np.ndarray)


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
    elif scheme == "permutation":
        counts = permutation_counts(data.units, data.key, numbers, dtype)
    else:
        counts = resampling_counts(data.units, data.key, numbers, dtype)
    values, fits = evaluate_with_variances(data.problem, counts, recipe, data.cluster)
    return as_replicates(values, fits, recipe)
