"""One forward pass gives every estimate; each reverse pass gives one statistic's influence values.

All analyses of one layout and death model share these two compiled functions, whatever they report.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..base.errors import DataError
from ..core.pipeline import Fits, Problem, Recipe
from ..core.sampling import centre, linearise
from ..core.statistics import GROUPS, evaluate
from ..data.padding import pad
from ..runtime.devices import precision
from .analysis import Analysis

# With more intervals than this, what a forward pass keeps for the reverse ones runs to gigabytes. Each reverse pass
# then repeats the part of the forward one that it needs.
_LONG = 1_000_000

Row = tuple[str, int]  # a statistic's name and the position of a horizon


@partial(jax.tree_util.register_dataclass, data_fields=["rows"], meta_fields=["names"])
@dataclass
class _Values:
    """Statistics in one array, which reaches the host in one transfer."""

    rows: Array
    names: tuple[str, ...]


def _varied(names: Any) -> list[str]:
    return sorted(name for name in names if ".var_" not in name)


@partial(jax.jit, static_argnums=(0, 1))
def _forward(recipe: Recipe, keep: bool, problem: Problem, counts: Array) -> tuple[_Values, Fits, Any]:
    values, fits, pullback = (
        linearise(problem, counts, recipe, _varied) if keep else (*evaluate(problem, counts, recipe), None)
    )
    return _Values(jnp.stack(list(values.values())), tuple(values)), fits, pullback


@partial(jax.jit, static_argnums=0)
def _afresh(recipe: Recipe, problem: Problem, cotangent: Array, counts: Array) -> Array:
    return centre(linearise(problem, counts, recipe, _varied)[2](cotangent)[0], counts, problem.subjects.arm)


@jax.jit
def _backward(pullback: Any, cotangent: Array, counts: Array, arm: Array) -> Array:
    return centre(pullback(cotangent)[0], counts, arm)


class Linearisation:
    """An analysis at the estimate. It holds device memory, so results keep the `Analysis` instead."""

    def __init__(self, analysis: Analysis, problem: Problem | None = None) -> None:
        self.analysis = analysis
        problem = analysis.problem(roomy=True) if problem is None else problem
        hardware = analysis.hardware
        recipe = Recipe(tuple(GROUPS), analysis.model.death_model, hardware.parallel)
        counts = pad(np.ones((len(analysis.cohort), 1), hardware.dtype), len(problem.subjects.arm))
        with precision():
            self._counts, self._arm = jax.device_put((counts, problem.subjects.arm), hardware.devices[0])
            keep = len(problem.subjects.times) <= _LONG
            self._recipe, self._problem = recipe, None if keep else jax.device_put(problem, hardware.devices[0])
            values, fits, self._pullback = _forward(recipe, keep, self._problem or problem, self._counts)
        self._names, self._horizons = _varied(values.names), len(problem.tau)
        self.values = dict(zip(values.names, np.asarray(values.rows, float)[:, : len(analysis.tau), 0], strict=True))
        self.fits: Any = jax.tree.map(lambda leaf: np.asarray(leaf)[..., 0], fits)
        for name, optimum in self.fits.optima.items():
            if not optimum.converged:
                raise DataError(
                    f"The {name} model did not converge in {optimum.iterations} iterations. Look for extreme "
                    "values among its covariates, leave some out, or compute in float64."
                )

    def _reverse(self, name: str, horizon: int) -> Array:
        group = name.partition(".")[0]
        names = [other for other in self._names if self._problem is None or other.startswith(f"{group}.")]
        cotangent = np.zeros((len(names), self._horizons, 1), self._counts.dtype)
        cotangent[names.index(name), horizon] = 1
        if self._problem is None:
            return _backward(self._pullback, cotangent, self._counts, self._arm)
        return _afresh(self._recipe._replace(statistics=(group,)), self._problem, cotangent, self._counts)

    def influence(self, rows: Sequence[Row]) -> np.ndarray:
        """(rows, subjects): each subject's influence value, centred within arm. NaN for an undefined statistic."""
        result = np.full((len(rows), len(self.analysis.cohort)), np.nan)
        with precision():
            for out, (name, horizon) in zip(result, rows, strict=True):
                if np.isfinite(self.values[name][horizon]):
                    out[:] = np.asarray(self._reverse(name, horizon))[: len(out), 0]
        return result

    def by_unit(self, rows: Sequence[Row]) -> np.ndarray:
        """(rows, independent units): influence values summed within each cluster."""
        values, cluster = self.influence(rows), self.analysis.cohort.cluster
        return values if cluster is None else np.stack([np.bincount(cluster, row) for row in values])

    def covariance(self, rows: Sequence[Row]) -> np.ndarray:
        values = self.by_unit(rows)
        return np.einsum("ai,bi->ab", values, values)  # not BLAS, whose threads would fight XLA's for the cores

    def variance(self, name: str) -> np.ndarray:
        """At each horizon."""
        return np.array([self.covariance([(name, horizon)])[0, 0] for horizon in range(len(self.analysis.tau))])
