"""From a layout and subject counts to sums by interval: subject weights -> death model -> weight product.

Counts are (subjects, batch): ones for the estimate, resampling counts for the bootstrap.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from .arrays.division import divide, reciprocal
from .arrays.gathers import by_arm
from .arrays.logarithms import log_of_positive
from .arrays.scans import survival_by_arm
from .curves import ArmSums
from .identity import Adjusting, Method, Statistic
from .layouts.compact import Compact
from .layouts.dense import Dense
from .layouts.hazards import floor_hit, log_ratio
from .layouts.records import Records
from .layouts.spells import Spells
from .layouts.terms import Gaps, Terms
from .models.additive import fit_additive
from .models.cox import fit_cox, refit_cox
from .models.frailty import gamma_factor, mean_frailty
from .models.optimum import Optimum, Start
from .models.propensity import (
    Propensity,
    fit_propensity,
    inverse_probability,
    refit_propensity,
    with_columns,
    within_strata,
)
from .models.ties import tie_factors

if TYPE_CHECKING:
    from jaxtyping import Float, Int

Layout = Dense | Compact | Spells
ANY_FRAILTY = "any frailty"  # in the place of a death model, for `censoring="frailty"`


class Recipe(NamedTuple):
    """The static part of an analysis: changing any of it compiles again."""

    wanted: tuple[Method | Statistic, ...]  # a method stands for all of its quantities
    death_model: str
    varied: tuple[Statistic, ...] = ()  # those that get an influence variance
    quick: bool = False  # fit from `Problem.starts`, and give up on a column that is awkward
    diagnose: bool = False  # give `Fits.diagnostics`

    @property
    def methods(self) -> tuple[Method, ...]:
        return tuple(dict.fromkeys(item if isinstance(item, Method) else item.method for item in self.wanted))

    def wants(self, statistic: Statistic) -> bool:
        return statistic in self.wanted or statistic.method in self.wanted


class ModelChoice(NamedTuple):
    """The death model as traced numbers, 1 for yes and 0 for no, so that one compiled program serves three models.

    The code is that of the `aalen` model. Without its slope it is the marginal one, and with theta the frailty one.
    """

    with_slope: Float[Array, ""]
    with_fitted_theta: Float[Array, ""]


class Problem(NamedTuple):
    """The traced part of an analysis. A part that is None costs nothing."""

    layout: Layout
    tau: Float[Array, " horizons"]
    reach: Int[Array, " horizons"]  # how many intervals end by each horizon
    numbers: dict[str, Float[Array, ""]]  # as `Model.numbers` has them
    weights: Float[Array, " subjects"] | None = None
    propensity: Propensity | None = None
    bounds: Float[Array, " 2"] | None = None
    theta: Float[Array, ""] | None = None
    starts: dict[str, Start] | None = None  # by the name of the fit; zeros where there is none
    model_choice: ModelChoice | None = None
    baseline: Float[Array, "subjects columns"] | None = None  # the covariates at time 0, for a user's statistic
    terms: Terms | None = None
    gaps: Gaps | None = None
    share_lived: Float[Array, ""] | None = None  # for `tie_factors`; 0 unless an event is tied with a death

    @property
    def subjects(self) -> Dense | Records:
        return self.layout if isinstance(self.layout, Dense) else self.layout.records

    def start(self, fit: str, size: int) -> Start:
        zero = Start(coefficients=jnp.zeros((size, 1), self.tau.dtype), identified=jnp.ones((size, 1), bool))
        return (self.starts or {}).get(fit, zero)


class Diagnostics(NamedTuple):
    """Weights and floor hits are by event, or by cell in the dense layout."""

    coefficients: Float[Array, "2 p batch"]  # log hazard ratios, or slopes summed up to the largest horizon
    weight: Array
    floor_hits: Array


class Fits(NamedTuple):
    """What was fitted on the way."""

    optima: dict[str, Optimum]
    diagnostics: Diagnostics | None


class _Reweighted(NamedTuple):
    """What a death model gives."""

    weight: Array | None  # W, before any clipping; None if `factors` do all
    factors: tuple[Array, Array] | None = None  # on each arm's crossed increments
    crossed: Sequence[Array] | None = None  # each arm's sums of weight * W * events, if the layout has a quicker way
    optimum: Optimum | None = None
    diagnostics: Diagnostics | None = None


def _by_cox(problem: Problem, weights: Array, deaths: Array, recipe: Recipe) -> _Reweighted:
    layout = problem.layout
    assert not isinstance(layout, Compact)
    deaths = deaths if isinstance(layout, Dense) else layout.steps.of(deaths)
    if recipe.quick:
        start = problem.start("cox", 2 * layout.x_of_deaths(weights).shape[1])
        model, optimum = refit_cox(layout, weights, deaths, start, exact=bool(recipe.varied))
    else:
        model, optimum = fit_cox(layout, weights, deaths)
    weight = problem.subjects.weight(layout.cox_log_ratio(model, safely=not recipe.quick))
    diagnostics = Diagnostics(coefficients=model.coefficients, weight=weight, floor_hits=jnp.zeros_like(weight))
    return _Reweighted(weight=weight, optimum=optimum, diagnostics=diagnostics)


def _by_aalen(problem: Problem, weights: Array, at_risk: Array, deaths: Array, recipe: Recipe) -> _Reweighted:
    layout = problem.layout
    with_slope = 1.0 if problem.model_choice is None else problem.model_choice.with_slope
    model = fit_additive(layout.moments(weights, at_risk, deaths), with_slope)
    weight = problem.subjects.weight(layout.log_ratio(model))
    diagnostics = None
    if recipe.diagnose:
        interval = jnp.arange(len(at_risk))[:, None] if isinstance(layout, Dense) else layout.steps.interval
        by_last_horizon = interval < problem.reach.max()
        summed_slopes = (model.slope * by_last_horizon[..., None]).sum(1).swapaxes(0, 1)
        diagnostics = Diagnostics(coefficients=summed_slopes, weight=weight, floor_hits=layout.floor_hits(model))
    crossed = layout.sum_crossed(model, weights, problem.bounds) if isinstance(layout, Dense) else None
    return _Reweighted(weight=weight, crossed=crossed, diagnostics=diagnostics)


def _marginally(problem: Problem, hazard: Array) -> _Reweighted:
    subjects = problem.subjects
    weight = subjects.weight(subjects.accumulate_marginal(hazard, log_ratio))
    diagnostics = Diagnostics(
        coefficients=jnp.zeros((2, 1, hazard.shape[-1])),
        weight=weight,
        floor_hits=subjects.accumulate_marginal(hazard, floor_hit),
    )
    return _Reweighted(weight=weight, diagnostics=diagnostics)


def _by_any_frailty(
    problem: Problem, counts: Array, weights: Array, at_risk: Array, alive: Sequence[Array]
) -> _Reweighted:
    """An arm takes the other's survival and the other's mean frailty, in place of its own."""
    subjects, mean_weight = problem.subjects, jnp.ones((), counts.dtype)
    if problem.weights is not None:
        mean_weight = (counts * problem.weights[:, None]).sum(0) / counts.sum(0)
    frailty = mean_frailty(subjects.events_held(weights), at_risk, mean_weight)
    control, treated = (alive[arm] * frailty[arm] for arm in (0, 1))
    factors = treated * reciprocal(control), control * reciprocal(treated)
    # The diagnostics show each event's factor as its weight.
    as_weight = subjects.weight(subjects.at_events(log_of_positive(jnp.where(factors[0] > 0, factors[0], 1))))
    diagnostics = Diagnostics(
        coefficients=jnp.zeros((2, 1, counts.shape[1])), weight=as_weight, floor_hits=jnp.zeros_like(as_weight)
    )
    return _Reweighted(weight=None, factors=factors, diagnostics=diagnostics)


def fitted_theta(problem: Problem, weights: Array, hazard: Array) -> Array:
    """Those who die had 1 + theta times the earlier events of those at risk beside them."""
    observed, expected = problem.subjects.events_before_death(weights, hazard)
    return divide(observed - expected, expected)


def _theta(problem: Problem, weights: Array, hazard: Array, recipe: Recipe) -> Array | None:
    """The frailty's variance: fitted, given by the user, or None."""
    if recipe.death_model in ("frailty", ANY_FRAILTY):
        return fitted_theta(problem, weights, hazard)
    if problem.model_choice is None or problem.theta is None:
        return problem.theta
    return problem.theta + problem.model_choice.with_fitted_theta * fitted_theta(problem, weights, hazard)


def propensity_fit(adjusts_by: Adjusting | None) -> str:
    """The name of the propensity model's fit, among the optima, once it has the terms of a test that adjusts so."""
    return "propensity" if adjusts_by is None else f"propensity (for the {adjusts_by})"


def _subject_weights(
    problem: Problem, counts: Array, recipe: Recipe, adjusts_by: Adjusting | None
) -> tuple[Array, dict[str, Optimum]]:
    """Each subject's given weight times any inverse-probability weight, and the fit of any propensity model."""
    given = jnp.ones((1, 1), counts.dtype) if problem.weights is None else problem.weights[:, None]
    model, terms, arm = problem.propensity, problem.terms, problem.subjects.arm
    if terms is not None and adjusts_by == "weights" and terms.is_stratified:
        by_strata = within_strata(terms, arm, counts * given)
        if model is None and not terms.x.shape[1]:
            return given * by_strata, {}
        given, model = given * (by_strata > 0), with_columns(model, terms.with_strata)
    elif terms is not None and adjusts_by is not None and terms.x.shape[1]:
        model = with_columns(model, terms.x)
    if model is None:
        return given, {}
    weights, name = counts * given, propensity_fit(adjusts_by)
    if recipe.quick:
        start = problem.start(name, model.design.shape[1])
        fit = refit_propensity(model.design, arm, weights, start, exact=bool(recipe.varied))
    else:
        fit = fit_propensity(model.design, arm, weights)
    return given * inverse_probability(model, arm, weights, fit), {name: fit}


class IntervalSums(NamedTuple):
    arms: list[ArmSums]
    weights: Float[Array, "subjects batch"]  # that went into them
    theta: Array | None
    fits: Fits


def interval_sums(problem: Problem, counts: Array, recipe: Recipe, adjusts_by: Adjusting | None) -> IntervalSums:
    """All is traced, and the compiler drops what the caller leaves unused.

    With `adjusts_by`, the subjects are weighted on the problem's terms as such a test needs.
    """
    subjects = problem.subjects
    subject_weight, optima = _subject_weights(problem, counts, recipe, adjusts_by)
    weights = counts * subject_weight
    at_risk = subjects.sum_at_risk(weights)
    deaths = subjects.sum_deaths(weights)
    hazard = deaths * reciprocal(at_risk)
    alive = survival_by_arm(hazard)

    if recipe.death_model == "cox":
        reweighted = _by_cox(problem, weights, deaths, recipe)
    elif recipe.death_model == "aalen":
        reweighted = _by_aalen(problem, weights, at_risk, deaths, recipe)
    elif recipe.death_model == ANY_FRAILTY:
        reweighted = _by_any_frailty(problem, counts, weights, at_risk, alive)
    else:
        reweighted = _marginally(problem, hazard)
    w, factors = reweighted.weight, reweighted.factors
    if w is not None and problem.bounds is not None:
        w = jnp.clip(w, problem.bounds[0], problem.bounds[1])
    theta = _theta(problem, weights, hazard, recipe)
    if theta is not None and factors is None:
        factors = gamma_factor(theta, alive[1], alive[0]), gamma_factor(theta, alive[0], alive[1])
    if problem.share_lived is not None and recipe.death_model != ANY_FRAILTY:
        of_ties = tie_factors(problem.share_lived, *by_arm(hazard))
        factors = of_ties if factors is None else (factors[0] * of_ties[0], factors[1] * of_ties[1])

    events = subjects.events_by_arm(weights)
    squares = weights * subject_weight
    unweighted = subject_weight.size == 1  # all are then 1, and are their own squares
    at_risk_by_arm, deaths_by_arm = by_arm(at_risk), by_arm(deaths)
    death_squares = by_arm(deaths if unweighted else subjects.sum_deaths(squares))
    event_squares = events if unweighted else subjects.events_by_arm(squares)
    crossed: Sequence[Array] = events
    crossed_squares = event_squares
    if w is not None:
        crossed = subjects.events_by_arm(weights, w) if reweighted.crossed is None else reweighted.crossed
        crossed_squares = subjects.events_by_arm(squares, w**2)
    arms = [
        ArmSums(
            at_risk=at_risk_by_arm[arm],
            deaths=deaths_by_arm[arm],
            events=events[arm],
            crossed=crossed[arm],
            death_squares=death_squares[arm],
            event_squares=event_squares[arm],
            crossed_squares=crossed_squares[arm],
            alive=alive[arm],
            factor=None if factors is None else factors[arm],
        )
        for arm in (0, 1)
    ]
    if reweighted.optimum is not None:
        optima["cox"] = reweighted.optimum
    fits = Fits(optima=optima, diagnostics=reweighted.diagnostics if recipe.diagnose else None)
    return IntervalSums(arms=arms, weights=weights, theta=theta, fits=fits)
