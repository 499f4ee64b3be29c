"""From a `method=` argument to the methods that `core` evaluates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, get_args

from numpy.typing import DTypeLike

from ..base.errors import DataError, listing
from ..base.types import Arms, MethodName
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
    "bracket": "Bracket",
}


QUESTIONS = {
    "while_alive": "events per unit of time alive",
    "ghosh_lin": "mean number of events, which a longer life raises",
    "nelson_aalen": "event rate among survivors, with death as censoring",
    "area_under_mean": "area under the mean number of events, in which an early event counts for more",
    "mortality": "log-rank test of death, with the Mantel-Haenszel hazard ratio",
}


def title(name: str) -> str:
    return TITLES.get(name, name)


def model_for(methods: Sequence[MethodLike], model: Model) -> Model:
    """Only PR-MSMaT and a user's statistic have a death model."""
    if any(callable(method) or method == "prmsmat" for method in methods):
        return model
    return model.without_death_model()


def methods_of(
    method: MethodLike, a_d: Arms, intervals: int, dtype: DTypeLike, name: str | None = None
) -> tuple[Method, ...]:
    """PR-MSMaT is one for each a_d. A user's function is traced for a grid of that many intervals, in `dtype`."""
    if callable(method):
        return (own_method(method, intervals, dtype, name),)
    if method not in METHODS:
        raise DataError(f"`method=` must be one of {listing(METHODS)}, or a function of Curves, not {method!r}.")
    if method == "prmsmat":
        return tuple(PRMSMAT[value] for value in check_pathways(a_d))
    return (Method(method),)
