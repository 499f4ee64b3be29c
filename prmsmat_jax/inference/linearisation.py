"""One forward pass gives every estimate; each reverse pass gives one statistic's influence values.

Each statistic that those two kernels compute adds to the wait, as does each further kernel. So there is a choice:

| kernels | compute | for |
| --- | --- | --- |
| narrow | PR-MSMaT under one death model, or the other tests, at a few horizons | a lone test of a plain cohort |
| broad | every summed statistic, under any additive death model | all else on a plain cohort |
| by kind | PR-MSMaT and the means, or the other tests | a large cohort, covariates, `cox` or the dense layout |
| by horizon | those of the fitted tests that are asked for, at about as many horizons | those |
| own | the user's statistic | that |
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax import Array

from ..base.errors import DataError
from ..core.identity import THETA, Method, Statistic
from ..core.models.optimum import Start
from ..core.pipeline import ANY_FRAILTY, Fits, ModelChoice, Problem, Recipe
from ..data.padding import pad, traced
from ..methods.catalogue import BUILT_IN
from ..methods.own import BAD_SE, NOT_FINITE
from ..methods.prmsmat import MEAN, PRMSMAT
from ..runtime.compiled.kernel import Kernel, Shapes
from ..runtime.devices import explained_exhaustion, fetched, precision
from .analysis import Analysis
from .footprint import bytes_per_column, work_of_column
from .passes import Forward, estimates_among, forward_and_reverse_pass, forward_pass, reverse_pass
from .problems import problem_of_cohort

_TEST = (*PRMSMAT, THETA.method)
_OTHER_TESTS = tuple(
    record.method for record in BUILT_IN.values() if not (record.traits.by_horizon or "death_model" in record.options)
)
_SMALL = 200_000  # subjects and events. With fewer, compiling costs more than computing.
_FEW_HORIZONS, _MANY_HORIZONS = 16, 64  # room for a test's, and for a curve's
# With more intervals than this, what a forward pass keeps for the reverse ones runs to gigabytes. Each reverse pass
# then repeats the part of the forward one that it needs.
_MOST_INTERVALS_KEPT = 1_000_000

Output = TypeVar("Output")
Row: TypeAlias = tuple[Statistic, int]  # with the position of a horizon


class KernelChoice(NamedTuple):
    """What a kernel computes, and the problem in the form that it takes."""

    recipe: Recipe
    problem: Problem


def _is_plain(analysis: Analysis) -> bool:
    """Whether it is small, and has the layout that the marginal and frailty models and the other tests have too."""
    model = analysis.model
    small = len(analysis.cohort.event_subject) + len(analysis.cohort) < _SMALL
    is_additive = analysis.death_model not in ("cox", ANY_FRAILTY)
    return small and is_additive and analysis.modelled.covariates is None and model.layout != "dense"


def _by_horizon(methods: Sequence[Method]) -> bool:
    return all(method.traits.by_horizon for method in methods)


def _with_horizons(problem: Problem, least: int) -> Problem:
    """With the horizons padded to a power of two, by repeating the last."""
    size = max(least, 1 << (len(problem.tau) - 1).bit_length())
    return problem._replace(tau=pad(problem.tau, size, np.asarray(problem.tau)[-1]), reach=pad(problem.reach, size))


def _broad(problem: Problem, death_model: str) -> KernelChoice:
    def number(value: float) -> Array:
        return traced(np.asarray(value, problem.tau.dtype))

    choice = ModelChoice(with_slope=number(death_model == "aalen"), with_fitted_theta=number(death_model == "frailty"))
    problem = problem._replace(theta=number(0) if problem.theta is None else problem.theta, model_choice=choice)
    recipe = Recipe(wanted=(*_TEST, *MEAN, *_OTHER_TESTS), death_model="aalen", diagnose=True)
    return KernelChoice(recipe, _with_horizons(problem, _MANY_HORIZONS))


def problem_for(analysis: Analysis, methods: Sequence[Method]) -> Problem:
    """It has both arms' weights, unless no kernel that might take it has a use for them."""
    unweighted = _by_horizon(methods) or (set(methods) <= set(_OTHER_TESTS) and not _is_plain(analysis))
    return problem_of_cohort(analysis, () if unweighted else MEAN, generous=True)


def kernel_choices(
    analysis: Analysis, methods: Sequence[Method], problem: Problem, one_of_several: bool
) -> list[KernelChoice]:
    """The kernels that would serve, the best first. One that is compiled already is better still."""
    death_model = analysis.death_model
    if own := tuple(method for method in methods if method.function is not None):
        return [KernelChoice(Recipe(wanted=own, death_model=death_model, diagnose=True), problem)]
    if _by_horizon(methods):
        return [KernelChoice(Recipe(wanted=tuple(methods), death_model="marginal"), _with_horizons(problem, 1))]
    if set(methods) <= set(_OTHER_TESTS):
        narrow = by_kind = Recipe(wanted=_OTHER_TESTS, death_model="marginal")
    else:
        narrow = Recipe(wanted=_TEST, death_model=death_model, diagnose=True)
        by_kind = narrow if death_model == ANY_FRAILTY else narrow._replace(wanted=(*_TEST, *MEAN))
    if not _is_plain(analysis):
        return [KernelChoice(by_kind, _with_horizons(problem, _MANY_HORIZONS))]
    broad = _broad(problem, narrow.death_model)
    if one_of_several or len(problem.tau) > _FEW_HORIZONS or not set(methods) <= set(narrow.wanted):
        return [broad]
    return [KernelChoice(narrow, _with_horizons(problem, _FEW_HORIZONS)), broad]


class Linearisation:
    """An analysis at the estimate. It holds device memory, so results keep the `Analysis` instead.

    It has at least the statistics of the analysis's methods and of their kind; PR-MSMaT's kind includes theta.
    `one_of_several` says that the caller will go on to other tests or death models.
    """

    def __init__(self, analysis: Analysis, *, one_of_several: bool = False, problem: Problem | None = None) -> None:
        self.analysis = analysis
        methods = analysis.methods
        self.problem = problem or problem_for(analysis, methods)
        counts = pad(np.ones((len(analysis.cohort), 1), analysis.hardware.dtype), len(self.problem.subjects.arm))
        keep = len(self.problem.subjects.times) <= _MOST_INTERVALS_KEPT
        choices = kernel_choices(analysis, methods, self.problem, one_of_several)
        work = work_of_column(self.problem, choices[0].recipe._replace(wanted=methods))
        self._hardware = analysis.settings.local.for_work(work * (1 + len(methods) * len(analysis.tau)))
        self._hardware.places.add(self._hardware.place)
        # The first choice that is compiled already, or else the best.
        kernels = {one.recipe: self._kernel(forward_pass, one.recipe, keep) for one in choices}
        ready = (one for one in choices if kernels[one.recipe].is_compiled(one.problem, counts))
        self._recipe, problem = next(ready, choices[0])
        forward = kernels[self._recipe]
        self._horizons, self._shapes = len(problem.tau), Shapes.of(problem, counts)
        with precision(), explained_exhaustion():
            self._counts, self._arm = jax.device_put((counts, problem.subjects.arm), forward.place)
            self._problem = None if keep else jax.device_put(problem, forward.place)
            arguments = self._problem or problem, self._counts
            code = forward.compiled(*arguments, meanwhile=self._compiled_reverse if keep else None)
            self._forward = code(*arguments)
            found, fits = fetched(self._forward[:2])
        rows = np.asarray(found.rows, float)[:, : len(analysis.tau), 0]
        self.fits: Fits = jax.tree.map(lambda leaf: leaf[..., 0], fits)
        self._reverse_code: Callable[..., Array] | None = None
        self.values = dict(zip(found.statistics, rows, strict=True))
        if analysis.cohort.lone_arm is not None:
            self.values |= {key: np.full_like(row, np.nan) for key, row in self.values.items() if not key.is_estimate}
        self._positions = {statistic: i for i, statistic in enumerate(estimates_among(self.values))}
        self._check([method for method in methods if method.function is not None])

    def _kernel(self, function: Callable[..., Output], recipe: Recipe, *static: Hashable) -> Kernel[Output]:
        return Kernel.for_one_analysis(
            function,
            recipe,
            *static,
            hardware=self._hardware,
            working_bytes=bytes_per_column(self.problem, recipe, parallel=False),
            many_calls=function is not forward_pass,  # there is a reverse pass for each statistic and horizon
        )

    def _compiled_reverse(self, forward: Forward) -> Callable[..., Array]:
        """For what the forward pass gave, or for its shapes."""
        found, _, kept = forward
        cotangent = np.zeros((len(estimates_among(found.statistics)), self._horizons, 1), self._counts.dtype)
        reverse = self._kernel(reverse_pass, self._recipe, self._shapes)
        return reverse.compiled(kept, cotangent, self._counts, self._arm)

    def _check(self, own: Sequence[Method]) -> None:
        for name, optimum in self.fits.optima.items():
            if not optimum.converged:
                raise DataError(
                    f"The {name} model did not converge in {optimum.iterations} iterations. Look for extreme "
                    "values among its covariates, leave some out, or compute in float64."
                )
        for method in own:
            values, variances = self.values[method.beta], self.variance(method.beta)
            for tau, value, variance in zip(self.analysis.tau, values, variances, strict=True):
                if np.isfinite(value if self.analysis.cohort.lone_arm is not None else variance):
                    continue
                fault = "has a gradient that is NaN or infinite" if np.isfinite(value) else f"is {value}"
                fault = fault.replace("is nan", "is NaN")
                raise DataError(f"The statistic {method.name!r} {fault} at tau = {tau:g}. {NOT_FINITE}")
            own_variances = self.values.get(method.own_variance("model"), np.zeros(len(values)))
            if self.analysis.cohort.lone_arm is None and (wrong := ~np.isfinite(own_variances)).any():
                raise DataError(
                    f"The statistic {method.name!r} {BAD_SE} at tau = {self.analysis.tau[wrong][0]:g}. {NOT_FINITE}"
                )

    def with_theta(self, theta: float) -> Linearisation:
        analysis = self.analysis.with_model(replace(self.analysis.model, theta=theta))
        problem = self.problem._replace(theta=analysis.hardware.cast(traced(theta)))
        return Linearisation(analysis, problem=problem, one_of_several=True)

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
        cotangent = np.zeros((len(positions), self._horizons, 1), self._counts.dtype)
        cotangent[positions[statistic], horizon] = 1
        arguments = (cotangent, self._counts, self._arm)
        if self._problem is not None:
            recipe = self._recipe._replace(wanted=(statistic.method,), diagnose=False)
            return self._kernel(forward_and_reverse_pass, recipe)(self._problem, *arguments)
        self._reverse_code = self._reverse_code or self._compiled_reverse(self._forward)
        return self._reverse_code(self._forward[2], *arguments)

    def influence(self, rows: Sequence[Row]) -> np.ndarray:
        """(rows, subjects): each subject's influence value, centred within arm. NaN for an undefined statistic."""
        result = np.full((len(rows), len(self.analysis.cohort)), np.nan)
        if self.analysis.cohort.lone_arm is not None:  # its one value would be centred to 0, as if it were certain
            return result
        with precision(), explained_exhaustion():
            for out, (statistic, horizon) in zip(result, rows, strict=True):
                if np.isfinite(self.values[statistic][horizon]):
                    out[:] = fetched(self._reverse(statistic, horizon))[: len(out), 0]
        return result

    def by_unit(self, rows: Sequence[Row]) -> np.ndarray:
        return by_unit(self.influence(rows), self.analysis.clusters)

    def covariance(self, rows: Sequence[Row]) -> np.ndarray:
        return cross_products(self.by_unit(rows))

    def covariance_by_horizon(self, statistics: Sequence[Statistic]) -> np.ndarray:
        """(horizons, statistics, statistics)."""
        matrices = []
        for horizon in range(len(self.analysis.tau)):
            rows = [(statistic, horizon) for statistic in statistics]
            matrices.append(self.covariance(rows))
        return np.stack(matrices)

    def variance(self, statistic: Statistic) -> np.ndarray:
        """At each horizon."""
        return self.covariance_by_horizon([statistic])[:, 0, 0]


def by_unit(influence: np.ndarray, cluster: np.ndarray | None) -> np.ndarray:
    """(rows, independent units): influence values summed within each cluster."""
    return influence if cluster is None else np.stack([np.bincount(cluster, row) for row in influence])


def cross_products(values: np.ndarray) -> np.ndarray:
    return np.einsum("ai,bi->ab", values, values)  # not BLAS, whose threads would fight XLA's for the cores
