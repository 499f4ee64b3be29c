"""From a layout and subject counts to sums by interval: subject weights -> death model -> weight product.

Counts are (subjects, batch): ones for the estimate, resampling counts for the bootstrap.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from .compact import Compact
from .death import Additive, Cox, fit_additive, floor_hit, log_ratio
from .optimum import Optimum
from .panel import Panel
from .propensity import Propensity, inverse_probability
from .records import Records
from .spells import Spells

if TYPE_CHECKING:
    from jaxtyping import Float, Int

Layout = Panel | Compact | Spells


class Recipe(NamedTuple):
    """The static part of an analysis: changing any of it compiles again."""

    statistics: tuple[str, ...]
    death_model: str
    parallel: bool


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

    @property
    def subjects(self) -> Panel | Records:
        return self.layout if isinstance(self.layout, Panel) else self.layout.records


class Sums(NamedTuple):
    """Weighted sums, each (intervals, 2 arms, batch). "Crossed" events carry W for the other arm's mortality.

    In the squares a subject with count 2 is two subjects: the count stays outside the square.
    """

    at_risk: Array
    deaths: Array
    events: Array
    crossed: Array
    death_squares: Array
    event_squares: Array
    crossed_squares: Array


class Fits(NamedTuple):
    """What was fitted on the way. Weights and floor hits are by event, or by cell in the dense layout."""

    model: Additive | Cox
    optima: dict[str, Optimum]
    weight: Array
    floor_hits: Array


def fit_death(
    layout: Layout, weights: Array, at_risk: Array, deaths: Array, death_model: str, parallel: bool
) -> Additive | Cox:
    if death_model == "cox":
        assert not isinstance(layout, Compact)
        return layout.fit_cox(weights, deaths)
    return fit_additive(layout.moments(weights, at_risk, deaths, parallel), death_model == "aalen")


def interval_sums(problem: Problem, counts: Array, recipe: Recipe) -> tuple[Sums, Fits]:
    """Everything is traced; the compiler drops whatever the caller leaves unused."""
    layout, subjects, parallel = problem.layout, problem.subjects, recipe.parallel
    optima = {}
    own = jnp.ones((1, 1), counts.dtype) if problem.weights is None else problem.weights[:, None]
    if problem.propensity is not None:
        inverse, optima["propensity"] = inverse_probability(problem.propensity, subjects.arm, counts * own)
        own = own * inverse
    weights = counts * own
    squares = weights * own

    at_risk, deaths = subjects.sum_at_risk(weights, parallel), subjects.sum_deaths(weights)
    model = fit_death(layout, weights, at_risk, deaths, recipe.death_model, parallel)
    if isinstance(model, Cox):
        assert not isinstance(layout, Compact)
        optima["cox"] = model.optimum
        weight = subjects.weight(layout.cox_log_ratio(model, parallel))
        floor_hits = jnp.zeros_like(weight)
    else:
        weight = subjects.weight(layout.accumulate(model, log_ratio, parallel))
        floor_hits = layout.accumulate(model, floor_hit, parallel)
    used = weight if problem.bounds is None else jnp.clip(weight, problem.bounds[0], problem.bounds[1])
    if isinstance(layout, Panel) and isinstance(model, Additive) and not parallel:
        crossed = layout.scan_crossed(model, weights, problem.bounds)
    else:
        crossed = subjects.sum_events(weights, used)
    sums = Sums(
        at_risk,
        deaths,
        subjects.sum_events(weights),
        crossed,
        subjects.sum_deaths(squares),
        subjects.sum_events(squares),
        subjects.sum_events(squares, used**2),
    )
    return sums, Fits(model, optima, weight, floor_hits)
