"""Which statistics the kernels of a single analysis compute. Each adds to the wait, as does each further kernel.

| kernels | compute | for |
| --- | --- | --- |
| narrow | PR-MSMaT under one death model, or the other tests, at a few horizons | a lone test of a plain cohort |
| broad | every built-in statistic, under any additive death model | all else on a plain cohort |
| by kind | PR-MSMaT and the means, or the other tests | a large cohort, covariates, `cox` or the dense layout |
| prespecified | those of the four that are asked for, at about as many horizons | those |
| own | the user's statistic | that |
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from ..core.identity import MEAN, PRMSMAT, THETA, Method
from ..core.pipeline import ModelChoice, Problem, Recipe
from ..core.statistics import WITHOUT_PATHWAY
from ..data.padding import pad, traced
from .analysis import Analysis

_TEST = (*PRMSMAT, THETA.method)
_OTHER_TESTS = tuple(map(Method, WITHOUT_PATHWAY))
_SMALL = 200_000  # subjects and events. With fewer, compiling costs more than computing.
_FEW_HORIZONS, _MANY_HORIZONS = 16, 64  # room for a test's, and for a curve's


class KernelChoice(NamedTuple):
    """What a kernel computes, and the problem in the form that it takes."""

    recipe: Recipe
    problem: Problem


def _is_plain(analysis: Analysis) -> bool:
    """Whether it is small, and has the layout that the marginal and frailty models and the other tests have too."""
    model = analysis.model
    small = len(analysis.cohort.event_subject) + len(analysis.cohort) < _SMALL
    return small and analysis.modelled.covariates is None and model.death_model != "cox" and model.layout != "dense"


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
    return analysis.problem(() if unweighted else MEAN, generous=True)


def kernel_choices(
    analysis: Analysis, methods: Sequence[Method], problem: Problem, one_of_several: bool
) -> list[KernelChoice]:
    """The kernels that would serve, the best first. One that is compiled already is better still."""
    death_model = analysis.model.death_model
    if own := tuple(method for method in methods if method.function is not None):
        return [KernelChoice(Recipe(wanted=own, death_model=death_model, diagnose=True), problem)]
    if _by_horizon(methods):
        return [KernelChoice(Recipe(wanted=tuple(methods), death_model="marginal"), _with_horizons(problem, 1))]
    if set(methods) <= set(_OTHER_TESTS):
        narrow = by_kind = Recipe(wanted=_OTHER_TESTS, death_model="marginal")
    else:
        narrow = Recipe(wanted=_TEST, death_model=death_model, diagnose=True)
        by_kind = narrow._replace(wanted=(*_TEST, *MEAN))
    if not _is_plain(analysis):
        return [KernelChoice(by_kind, _with_horizons(problem, _MANY_HORIZONS))]
    broad = _broad(problem, narrow.death_model)
    if one_of_several or len(problem.tau) > _FEW_HORIZONS or not set(methods) <= set(narrow.wanted):
        return [broad]
    return [KernelChoice(narrow, _with_horizons(problem, _FEW_HORIZONS)), broad]
