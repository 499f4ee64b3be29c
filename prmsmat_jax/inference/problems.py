"""An analysis, turned into the `Problem` that `core` evaluates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..base.options import Model
from ..core.identity import Method
from ..core.models.propensity import Propensity
from ..core.models.ties import SHARE_LIVED
from ..core.pipeline import Layout, Problem
from ..data.cohort import Cohort
from ..data.covariates import standardise
from ..data.dense import check_fits
from ..data.layouts import build_compact, build_dense, build_gaps, build_spells
from ..data.padding import pad, traced
from ..data.terms import check_size
from .analysis import Analysis, leaves_out_gaps


def propensity_design(cohort: Cohort, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A column of ones and the standardised baseline covariates, with the covariates' means and scales."""
    assert cohort.covariates is not None
    values, mean, scale = standardise(cohort.covariates.select(names).baseline)
    return np.column_stack([np.ones(len(cohort)), values]), mean, scale


def problem_of(
    model: Model, layout: Layout | None, tau: np.ndarray, reach: np.ndarray, *, tied: bool | None
) -> Problem:
    """With the model's numbers. A simulated trial has no layout until it is drawn.

    `tied` says whether an event is tied with a death or, in a simulated trial, may be. None leaves out that code.
    """
    return Problem(
        layout=cast(Layout, layout),
        tau=traced(tau),
        reach=traced(reach),
        numbers={name: traced(value) for name, value in model.numbers.items()},
        bounds=None if model.weight_bounds is None else traced(np.array(model.weight_bounds, float)),
        theta=None if model.theta is None else traced(float(model.theta)),
        share_lived=None if tied is None else traced(SHARE_LIVED * tied),
    )


def _layout(analysis: Analysis, generous: bool, arms: list[int]) -> Layout:
    cohort = analysis.fitted
    if cohort.covariates is not None:
        cohort = replace(cohort, covariates=replace(cohort.covariates, values=standardise(cohort.covariates.values)[0]))
    if analysis.model.layout == "dense":
        p = 1 + (len(cohort.covariates.terms) if cohort.covariates else 0)
        check_fits(cohort.shape, 8 * (16 + 3 * p + p * p), analysis.settings.local.memory)
        return build_dense(cohort, analysis.counted, generous)
    reweighted = np.isin(cohort.arm, arms)
    cox = analysis.death_model == "cox"
    if cohort.covariates is None and not cox:
        return build_compact(cohort, analysis.counted, reweighted, generous)
    return build_spells(cohort, analysis.counted, reweighted, generous, additive=not cox)


def problem_of_cohort(analysis: Analysis, methods: Sequence[Method], *, generous: bool) -> Problem:
    """Host arrays in the chosen precision, with weights W for the arms that these methods reweight.

    `generous` padding lets more analyses share one compilation.
    """
    cohort = analysis.cohort
    analysis.require_a_start_at_0((*methods, *analysis.methods))
    layout = _layout(analysis, generous, [arm for method in methods for arm in method.reweighted])
    tied = analysis.modelled.has_tie
    problem = problem_of(analysis.model, layout, analysis.tau, analysis.reach, tied=tied if tied or generous else None)
    n = len(problem.subjects.arm)
    for own in filter(None, (method.function for method in analysis.methods)):
        own.for_subjects(n)  # now, while the user's function is as it was at their call
    if cohort.covariates is not None and any(method.uses_covariates for method in (*methods, *analysis.methods)):
        values = cohort.covariates.in_a_model().baseline
        # Padding repeats the subjects' values, where a 0 could put a NaN into the user's sums.
        problem = problem._replace(baseline=traced(values[np.arange(n) % len(values)]))
    if cohort.weights is not None:
        problem = problem._replace(weights=pad(cohort.weights, n))
    if cohort.adjustment is not None:
        design = pad(propensity_design(cohort, cohort.adjustment.covariates)[0], n)
        problem = problem._replace(propensity=Propensity(design, traced(cohort.adjustment.trim)))
    if analysis.terms is not None:
        check_size(analysis.terms, (*methods, *analysis.methods), is_weighted=cohort.adjustment is not None)
        problem = problem._replace(terms=analysis.terms.padded(n))
    if leaves_out_gaps(cohort, analysis.model, (*methods, *analysis.methods)):
        problem = problem._replace(gaps=build_gaps(analysis.modelled, bool(analysis.model.death_weight), generous))
    return analysis.hardware.cast(problem)
