"""From a layout and subject counts to sums by interval: subject weights -> death model -> weight product.

Counts are (subjects, batch): ones for the estimate, resampling counts for the bootstrap.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from .arrays.division import divide, reciprocal
from .arrays.gathers import by_arm
from .arrays.logarithms import log_of_positive
from .arrays.scans import survival_by_arm
from .curves import ArmSums
from .identity import Method, Statistic
from .layouts.compact import Compact
from .layouts.hazards import floor_hit, log_ratio
from .layouts.panel import Panel
from .layouts.records import Records
from .layouts.spells import Spells
from .models.additive import fit_additive
from .models.cox import fit_cox, refit_cox
from .models.optimum import Optimum, Start
from .models.propensity import Propensity, fit_propensity, inverse_probability, refit_propensity

if TYPE_CHECKING:
    from jaxtyping import Float, Int

Layout = Panel | Compact | Spells


class Recipe(NamedTuple):
    """The static part of an analysis: changing any of it compiles again."""

    wanted: tuple[Method | Statistic, ...]  # a method stands for all of its quantities
    death_model: str
    varied: tuple[Statistic, ...] = ()  # those that get an influence variance
    quick: bool = False  # fit from `Problem.starts`, and give up on a column that is awkward
    diagnose: bool = False  # give `Fits.diagnostics`


class Switches(NamedTuple):
    """With these the code of the `aalen` model computes the marginal and frailty models too, and compiles once."""

    slope: Float[Array, ""]
    frailty: Float[Array, ""]


class Problem(NamedTuple):
    """The traced part of an analysis. A part that is None costs nothing."""

    layout: Layout
    tau: Float[Array, " horizons"]
    reach: Int[Array, " horizons"]  # how many intervals end by each horizon
    death_weight: Float[Array, ""]
    weights: Float[Array, " subjects"] | None = None
    propensity: Propensity | None = None
    bounds: Float[Array, " 2"] | None = None
    theta: Float[Array, ""] | None = None
    starts: dict[str, Start] | None = None  # by the name of the fit; zeros where there is none
    switches: Switches | None = None

    @property
    def subjects(self) -> Panel | Records:
        return self.layout if isinstance(self.layout, Panel) else self.layout.records

    def start(self, fit: str, size: int) -> Start:
        zero = Start(jnp.zeros((size, 1), self.tau.dtype), jnp.ones((size, 1), bool))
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
    weight: Array
    crossed: Array | None = None  # its sums, where the layout has a quicker way to them than through `weight`
    optimum: Optimum | None = None
    diagnostics: Diagnostics | None = None


def _by_cox(problem: Problem, weights: Array, deaths: Array, recipe: Recipe) -> _Reweighted:
    layout = problem.layout
    assert not isinstance(layout, Compact)
    deaths = deaths if isinstance(layout, Panel) else layout.steps.of(deaths)
    if recipe.quick:
        start = problem.start("cox", 2 * layout.x_of_deaths(weights).shape[1])
        model, optimum = refit_cox(layout, weights, deaths, start, bool(recipe.varied))
    else:
        model, optimum = fit_cox(layout, weights, deaths)
    weight = problem.subjects.weight(layout.cox_log_ratio(model, not recipe.quick))
    return _Reweighted(weight, None, optimum, Diagnostics(model.coefficients, weight, jnp.zeros_like(weight)))


def _by_aalen(problem: Problem, weights: Array, at_risk: Array, deaths: Array, recipe: Recipe) -> _Reweighted:
    layout = problem.layout
    model = fit_additive(layout.moments(weights, at_risk, deaths), problem.switches.slope if problem.switches else 1.0)
    weight, diagnostics = problem.subjects.weight(layout.log_ratio(model)), None
    if recipe.diagnose:
        interval = jnp.arange(len(at_risk))[:, None] if isinstance(layout, Panel) else layout.steps.interval
        slopes = (model.slope * (interval < problem.reach.max())[..., None]).sum(1).swapaxes(0, 1)
        diagnostics = Diagnostics(slopes, weight, layout.floor_hits(model))
    crossed = layout.sum_crossed(model, weights, problem.bounds) if isinstance(layout, Panel) else None
    return _Reweighted(weight, crossed, None, diagnostics)


def _marginally(problem: Problem, hazard: Array) -> _Reweighted:
    subjects = problem.subjects
    weight = subjects.weight(subjects.accumulate_marginal(hazard, log_ratio))
    hits = subjects.accumulate_marginal(hazard, floor_hit)
    return _Reweighted(weight, diagnostics=Diagnostics(jnp.zeros((2, 1, hazard.shape[-1])), weight, hits))


def fitted_theta(problem: Problem, weights: Array, hazard: Array) -> Array:
    """Those who die had 1 + theta times the earlier events of those at risk beside them."""
    observed, expected = problem.subjects.events_before_death(weights, hazard)
    return divide(observed - expected, expected)


def interval_sums(problem: Problem, counts: Array, recipe: Recipe) -> tuple[list[ArmSums], Array | None, Fits]:
    """Each arm's sums, any theta, and the fits. All is traced; the compiler drops what the caller leaves unused."""
    subjects, optima = problem.subjects, {}
    own = jnp.ones((1, 1), counts.dtype) if problem.weights is None else problem.weights[:, None]
    if (model := problem.propensity) is not None:
        given = (model.design, subjects.arm, counts * own)
        start = problem.start("propensity", model.design.shape[1])
        fit = refit_propensity(*given, start, bool(recipe.varied)) if recipe.quick else fit_propensity(*given)
        own, optima["propensity"] = own * inverse_probability(model, subjects.arm, counts * own, fit), fit
    weights = counts * own

    at_risk, deaths = subjects.sum_at_risk(weights), subjects.sum_deaths(weights)
    hazard = deaths * reciprocal(at_risk)
    if recipe.death_model == "cox":
        weight, crossed, optimum, diagnostics = _by_cox(problem, weights, deaths, recipe)
    elif recipe.death_model == "aalen":
        weight, crossed, optimum, diagnostics = _by_aalen(problem, weights, at_risk, deaths, recipe)
    else:
        weight, crossed, optimum, diagnostics = _marginally(problem, hazard)
    optima |= {} if optimum is None else {"cox": optimum}
    used = weight if problem.bounds is None else jnp.clip(weight, problem.bounds[0], problem.bounds[1])

    theta = fitted_theta(problem, weights, hazard) if recipe.death_model == "frailty" else problem.theta
    if problem.switches is not None and theta is not None:
        theta = theta + problem.switches.frailty * fitted_theta(problem, weights, hazard)
    alive = survival_by_arm(hazard)
    events = subjects.events_by_arm(weights)
    squares = weights * own
    unweighted = problem.weights is None and problem.propensity is None  # weights of 1 are their own squares
    sums = (
        by_arm(at_risk),
        by_arm(deaths),
        events,
        subjects.events_by_arm(weights, used) if crossed is None else by_arm(crossed),
        by_arm(deaths if unweighted else subjects.sum_deaths(squares)),
        events if unweighted else subjects.events_by_arm(squares),
        subjects.events_by_arm(squares, used**2),
    )
    arms = []
    for arm in (0, 1):
        ratio = divide(alive[1 - arm], alive[arm])
        factor = None if theta is None else jnp.exp(theta * log_of_positive(jnp.where(ratio > 0, ratio, 1)))
        arms.append(ArmSums._make([*(x[arm] for x in sums), alive[arm], factor]))
    return arms, theta, Fits(optima, diagnostics if recipe.diagnose else None)
