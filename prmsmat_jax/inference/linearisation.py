"""One forward pass gives every estimate; each reverse pass gives one statistic's influence values.

Built-in statistics share these two compiled functions, whatever is reported: one pair for those that need a death
model, and one for those that do not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..base.errors import DataError
from ..core.evaluation import Values, evaluate
from ..core.identity import MEAN, PRMSMAT, THETA, Method, Statistic
from ..core.influence import centre
from ..core.optimum import Start
from ..core.pipeline import Fits, Problem, Recipe, Switches
from ..core.primitives import chosen
from ..core.statistics import WITHOUT_PATHWAY
from ..data.padding import pad, traced
from ..runtime.devices import explained_exhaustion, precision
from .analysis import Analysis
from .own_statistic import NOT_FINITE

_MODELLED = (*PRMSMAT, *MEAN, THETA.method)
_PLAIN = tuple(map(Method, WITHOUT_PATHWAY))
# With more intervals than this, what a forward pass keeps for the reverse ones runs to gigabytes. Each reverse pass
# then repeats the part of the forward one that it needs.
_LONG = 1_000_000
# With fewer events than this, compiling costs more than computing, and all additive death models share their code.
_SMALL = 200_000

Row: TypeAlias = tuple[Statistic, int]  # with the position of a horizon
Pullback: TypeAlias = Callable[[Array], tuple[Array]]


@partial(jax.tree_util.register_dataclass, data_fields=["rows"], meta_fields=["statistics"])
@dataclass
class _Stacked:
    """Statistics in one array, which reaches the host in one transfer."""

    rows: Array
    statistics: tuple[Statistic, ...]


def _varied(statistics: Iterable[Statistic]) -> list[Statistic]:
    return sorted(statistic for statistic in statistics if statistic.is_estimate)


def _linearise(problem: Problem, counts: Array, recipe: Recipe) -> tuple[Values, Fits, Pullback]:
    def stacked(x: Array) -> tuple[Array, tuple[Values, Fits]]:
        values, fits = evaluate(problem, x, recipe)
        return jnp.stack([values[statistic] for statistic in _varied(values)]), (values, fits)

    found = jax.vjp(stacked, counts, has_aux=True)
    return *found[2], found[1]


@partial(jax.jit, static_argnums=(0, 1, 2))
def _forward(
    recipe: Recipe, parallel: bool, keep: bool, problem: Problem, counts: Array
) -> tuple[_Stacked, Fits, Pullback | None]:
    with chosen(parallel):
        values, fits, pullback = (
            _linearise(problem, counts, recipe) if keep else (*evaluate(problem, counts, recipe), None)
        )
    return _Stacked(jnp.stack(list(values.values())), tuple(values)), fits, pullback


@partial(jax.jit, static_argnums=(0, 1))
def _afresh(recipe: Recipe, parallel: bool, problem: Problem, cotangent: Array, counts: Array) -> Array:
    with chosen(parallel):
        return centre(_linearise(problem, counts, recipe)[2](cotangent)[0], counts, problem.subjects.arm)


@jax.jit
def _backward(pullback: Pullback, cotangent: Array, counts: Array, arm: Array) -> Array:
    return centre(pullback(cotangent)[0], counts, arm)


class Linearisation:
    """An analysis at the estimate. It holds device memory, so results keep the `Analysis` instead.

    It has the statistics of `methods` and of their kind: by default PR-MSMaT, the means and theta.
    """

    def __init__(self, analysis: Analysis, methods: Sequence[Method] = (), problem: Problem | None = None) -> None:
        self.analysis, hardware, name = analysis, analysis.local, analysis.model.death_model
        own = tuple(method for method in methods if method.function is not None)
        plain = bool(methods) and all(method in _PLAIN for method in methods)
        self._recipe = Recipe(_PLAIN, "marginal") if plain else Recipe(own or _MODELLED, name, diagnose=True)
        self.problem = problem = problem or analysis.problem(True, () if plain else (*own, *MEAN))
        if not plain and name != "cox" and len(analysis.cohort.event_subject) + len(analysis.cohort) < _SMALL:
            switches = Switches(traced(float(name == "aalen")), traced(float(name == "frailty")))
            theta = traced(0.0) if problem.theta is None else problem.theta
            problem = hardware.cast(problem._replace(theta=theta, switches=switches))
            self._recipe = self._recipe._replace(death_model="aalen")
        counts = pad(np.ones((len(analysis.cohort), 1), hardware.dtype), len(problem.subjects.arm))
        keep = len(problem.subjects.times) <= _LONG
        with precision(), explained_exhaustion():
            self._counts, self._arm = jax.device_put((counts, problem.subjects.arm), hardware.devices[0])
            self._problem = None if keep else jax.device_put(problem, hardware.devices[0])
            found, fits, self._pullback = _forward(
                self._recipe, hardware.parallel, keep, self._problem or problem, self._counts
            )
            rows = np.asarray(found.rows, float)[:, : len(analysis.tau), 0]
            self.fits: Fits = jax.tree.map(lambda leaf: np.asarray(leaf)[..., 0], fits)
        self.values = dict(zip(found.statistics, rows, strict=True))
        self._positions = {statistic: i for i, statistic in enumerate(_varied(self.values))}
        self._check(own)

    def _check(self, own: Sequence[Method]) -> None:
        for name, optimum in self.fits.optima.items():
            if not optimum.converged:
                raise DataError(
                    f"The {name} model did not converge in {optimum.iterations} iterations. Look for extreme "
                    "values among its covariates, leave some out, or compute in float64."
                )
        for method in own:
            for tau, value, variance in zip(
                self.analysis.tau, self.values[method.beta], self.variance(method.beta), strict=True
            ):
                if not np.isfinite(variance):
                    what = (
                        "has a gradient that is NaN or infinite"
                        if np.isfinite(value)
                        else f"is {value}".replace("nan", "NaN")
                    )
                    raise DataError(f"The statistic {method.name!r} {what} at tau = {tau:g}. {NOT_FINITE}")

    def with_theta(self, theta: float) -> Linearisation:
        analysis = replace(self.analysis, model=replace(self.analysis.model, theta=theta))
        return Linearisation(analysis, problem=self.problem._replace(theta=analysis.hardware.cast(traced(theta))))

    @property
    def starts(self) -> dict[str, Start] | None:
        """Where replicates begin their quick fits. None if there are no fits, or if one has no finite optimum."""
        optima = self.fits.optima
        if not optima or any(optimum.separated.any() for optimum in optima.values()):
            return None
        return {name: Start(fit.coefficients[:, None], fit.identified[:, None]) for name, fit in optima.items()}

    def _reverse(self, statistic: Statistic, horizon: int) -> Array:
        positions = self._positions
        if self._problem is not None:
            positions = {other: i for i, other in enumerate(s for s in positions if s.method == statistic.method)}
        cotangent = np.zeros((len(positions), len(self.problem.tau), 1), self._counts.dtype)
        cotangent[positions[statistic], horizon] = 1
        if self._problem is None:
            return _backward(self._pullback, cotangent, self._counts, self._arm)
        recipe = self._recipe._replace(wanted=(statistic.method,), diagnose=False)
        return _afresh(recipe, self.analysis.local.parallel, self._problem, cotangent, self._counts)

    def influence(self, rows: Sequence[Row]) -> np.ndarray:
        """(rows, subjects): each subject's influence value, centred within arm. NaN for an undefined statistic."""
        result = np.full((len(rows), len(self.analysis.cohort)), np.nan)
        with precision(), explained_exhaustion():
            for out, (statistic, horizon) in zip(result, rows, strict=True):
                if np.isfinite(self.values[statistic][horizon]):
                    out[:] = np.asarray(self._reverse(statistic, horizon))[: len(out), 0]
        return result

    def by_unit(self, rows: Sequence[Row]) -> np.ndarray:
        return by_unit(self.influence(rows), self.analysis.cohort.cluster)

    def covariance(self, rows: Sequence[Row]) -> np.ndarray:
        return cross_products(self.by_unit(rows))

    def variance(self, statistic: Statistic) -> np.ndarray:
        """At each horizon."""
        return np.array([self.covariance([(statistic, horizon)])[0, 0] for horizon in range(len(self.analysis.tau))])


def by_unit(influence: np.ndarray, cluster: np.ndarray | None) -> np.ndarray:
    """(rows, independent units): influence values summed within each cluster."""
    return influence if cluster is None else np.stack([np.bincount(cluster, row) for row in influence])


def cross_products(values: np.ndarray) -> np.ndarray:
    return np.einsum("ai,bi->ab", values, values)  # not BLAS, whose threads would fight XLA's for the cores
