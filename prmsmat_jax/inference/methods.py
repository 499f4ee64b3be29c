"""From a `method=` argument to the methods that `core` evaluates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, get_args

from numpy.typing import DTypeLike

from ..base.errors import DataError, listing
from ..base.types import Arms, MethodName, Variance
from ..core.identity import PRMSMAT, Method
from ..core.own_statistic import StatisticFunction
from .options import Model, check_pathways
from .own_statistic import own_method

MethodLike: TypeAlias = MethodName | StatisticFunction
METHODS: tuple[MethodName, ...] = get_args(MethodName)
TITLES = {
    "prmsmat": "PR-MSMaT",
    "while_alive": "While-alive",
    "ghosh_lin": "Ghosh-Lin",
    "nelson_aalen": "Nelson-Aalen",
    "area_under_mean": "Area under the mean",
    "mortality": "Mortality",
    "lwyy": "LWYY",
    "negative_binomial": "Negative binomial",
    "first_event": "First event",
    "win_ratio": "Win ratio",
    "bracket": "Bracket",
}


QUESTIONS = {
    "while_alive": "events per unit of time alive",
    "ghosh_lin": "mean number of events, which a longer life raises",
    "nelson_aalen": "event rate among survivors, with death as censoring",
    "area_under_mean": "area under the mean number of events, in which an early event counts for more",
    "mortality": "log-rank test of death, with the Mantel-Haenszel hazard ratio",
    "lwyy": "proportional rates model, with a robust variance",
    "negative_binomial": "each subject's count, with the follow-up as exposure",
    "first_event": "Cox model for the time to a first event or death",
    "win_ratio": "pairs compared by death, then the number of events, then the time of the last",
}
# What each estimates, and what death does to it.
_MEANINGS = {
    "lwyy": "the ratio of event rates among those still alive; death only ends follow-up, so an arm that keeps sicker "
    "patients alive looks worse",
    "negative_binomial": "the ratio of subjects' own event rates, taken as constant; death only ends follow-up, which "
    "misleads if those with more events die sooner for a shared cause",
    "first_event": "the hazard ratio of a first event or death; a death counts as much as an event, and all that "
    "follows the first is ignored",
    "win_ratio": "the odds that a treated subject does better than a control; death is compared first, so an effect on "
    "survival alone moves it",
}
_AS_COMPOSITE = {
    "lwyy": "the ratio of the rates of events and deaths together, among those still alive",
    "negative_binomial": "the ratio of subjects' own rates of events and deaths together, taken as constant",
}


def title(name: str) -> str:
    return TITLES.get(name, name)


def meaning(name: str, death_weight: float) -> str | None:
    """Of a test that trials prespecify, in one sentence that follows its name."""
    if death_weight and name in _AS_COMPOSITE:
        events = f"{death_weight:g} event{'s' * (death_weight != 1)}"
        of_death = f"a death counts as {events}, so an effect on survival alone moves it"
        return f"It estimates {_AS_COMPOSITE[name]}; {of_death}."
    return f"It estimates {_MEANINGS[name]}." if name in _MEANINGS else None


def formulas_of(methods: Sequence[MethodLike]) -> list[Variance]:
    """The variances that these have as their own."""
    return [name for method in methods if method in METHODS for name in Method(str(method)).traits.variances]


def model_for(methods: Sequence[MethodLike], model: Model) -> Model:
    """Only PR-MSMaT and a user's statistic have a death model, and only PR-MSMaT's takes in leaving."""
    if "prmsmat" in methods:
        return model
    return model.without_leaving() if any(map(callable, methods)) else model.without_death_model()


def methods_of(
    method: MethodLike, a_d: Arms, intervals: int, dtype: DTypeLike, name: str | None = None
) -> tuple[Method, ...]:
    """PR-MSMaT is one for each a_d. A user's function is traced for a grid of that many intervals, in `dtype`."""
    if callable(method):
        return (own_method(method, intervals, dtype, name),)
    if method not in METHODS:
        raise DataError(f"`method=` must be one of {listing(METHODS, 20)}, or a function of Curves, not {method!r}.")
    if method == "prmsmat":
        return tuple(PRMSMAT[value] for value in check_pathways(a_d))
    return (Method(method),)
