"""Which statistic is meant."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jax import Array

from ..base.types import Censoring, Variance
from .own_statistic import OwnStatistic

Value = TypeVar("Value", Array, np.ndarray)
Quantities: TypeAlias = dict[str, Array | tuple[Array, ...]]  # by name; a tuple has one for each arm

# How a test allows for strata and terms:
#   "weights"    by propensity weights on both
#   "risk sets"  by a baseline rate for each stratum, with the terms in its model
#   "terms"      with both in its model
#   "pairs"      by pairs within strata, with propensity weights on the terms
Adjusting: TypeAlias = Literal["weights", "risk sets", "terms", "pairs"]


class Traits(NamedTuple):
    """What the machinery must know of a statistic, besides its formula."""

    counts: Literal["events", "deaths", "events or deaths"]
    tests_beta: bool  # its score is beta itself
    stops_with_follow_up: bool  # it needs nobody to be at risk at the horizon itself
    takes_all_follow_up: bool  # with tau="all", even past the shorter arm's
    needs_event_times: bool  # or else each subject's count will do
    variances: tuple[Variance, ...]  # its own formulas, which it has besides the influence one and the jackknife
    by_horizon: bool  # each horizon is a computation of its own, as for a fit
    adjusts_by: Adjusting

    @property
    def compares_pairs(self) -> bool:
        return self.adjusts_by == "pairs"

    @property
    def is_a_regression(self) -> bool:
        return self.adjusts_by in ("risk sets", "terms")


PAPER_VARIANCES: tuple[Variance, ...] = ("martingale", "plugin")
FORMULAS: tuple[Variance, ...] = (*PAPER_VARIANCES, "model")  # the variances that some method has as its own

# The traits of a score that is a sum over the intervals, and those of a model that is fitted at each horizon.
SUMMED = Traits(
    counts="events",
    tests_beta=False,
    stops_with_follow_up=True,
    takes_all_follow_up=False,
    needs_event_times=True,
    variances=(),
    by_horizon=False,
    adjusts_by="weights",
)
FITTED = SUMMED._replace(tests_beta=True, takes_all_follow_up=True, by_horizon=True)


def of_term(position: int, quantity: str) -> str:
    return f"term{position}_{quantity}" if position else quantity


@dataclass(frozen=True, kw_only=True, eq=False)
class Definition:
    """The part of a test's record that the pipeline needs. The room `methods` has the records."""

    name: str
    formula: Callable[..., Quantities]  # of the curves and, if it takes one, of a_d
    traits: Traits
    options: tuple[str, ...]  # those that it takes, of the ones that only some tests do


@dataclass(frozen=True, order=True)
class Method:
    """One function of the curves: a built-in one by its name, or a user's by its name and its computation."""

    name: str
    a_d: int | None = None
    side: Literal["", "history", "frailty"] = ""  # in a study, the analysis that a bracket sets beside the usual one
    function: OwnStatistic | None = None
    definition: Definition = field(kw_only=True, compare=False, repr=False)

    @property
    def traits(self) -> Traits:
        return self.definition.traits

    def takes(self, option: str) -> bool:
        return option in self.definition.options

    def __getitem__(self, quantity: str) -> Statistic:
        return Statistic(self, quantity)

    def of_arm(self, quantity: str, arm: int) -> Statistic:
        return Statistic(self, quantity, arm)

    def statistics(self, quantities: Mapping[str, Value | tuple[Value, ...]]) -> dict[Statistic, Value]:
        """What its formula gave, with each value under a key of its own."""
        values: dict[Statistic, Value] = {}
        for quantity, value in quantities.items():
            if isinstance(value, tuple):
                values |= {self.of_arm(quantity, arm): of_arm for arm, of_arm in enumerate(value)}
            else:
                values[self[quantity]] = value
        return values

    def counts(self, death_weight: float) -> str:
        """What it is a test of, in words."""
        is_composite = death_weight and self.takes("death_weight")
        return "events or deaths" if is_composite else self.traits.counts

    def own_variance(self, variance: str) -> Statistic:
        """One of its `Traits.variances`, which are those of its score."""
        return self[f"var_{variance}"]

    @property
    def score(self) -> Statistic:
        return self["score"]

    @property
    def beta(self) -> Statistic:
        return self["beta"]

    def of_term(self, position: int, quantity: str = "beta") -> Statistic:
        """A regression's coefficient, or its "var_model". Position 0 is the arm's."""
        return self[of_term(position, quantity)]

    @property
    def tested(self) -> Statistic:
        """The score. Where that is beta itself, one reverse pass serves both."""
        return self.beta if self.traits.tests_beta else self.score

    @property
    def reweighted(self) -> tuple[int, ...]:
        """The arms whose events it gives the other arm's mortality."""
        if self.function is not None:
            return self.function.reweighted
        return () if self.a_d is None else (1 - self.a_d,)

    @property
    def uses_covariates(self) -> bool:
        """Those of `Curves.subjects`, apart from any in the death model."""
        return self.function is not None and self.function.uses_covariates

    def censoring(self, asked: Censoring) -> Censoring:
        """What the option of that name comes to for this method."""
        if self.side == "history":
            return "history"
        return asked if self.takes("censoring") and not self.side else "independent"

    def in_a_bracket(self, asked: Censoring) -> tuple[Method, Method]:
        """The history analysis and the frailty analysis, as `Model.for_the_bracket` has them."""
        return (replace(self, side="history"), self) if asked == "frailty" else (self, replace(self, side="frailty"))


@dataclass(frozen=True, order=True)
class Statistic:
    """One quantity of a method, such as its "score", or one arm's "rate"."""

    method: Method
    quantity: str
    arm: int | None = None
    is_variance: bool = False  # not the quantity, but its influence variance
    within: str = ""  # a `Scheme`, such as "bootstrap": its replicates inside one simulated trial

    @property
    def variance(self) -> Statistic:
        return replace(self, is_variance=True)

    def inside(self, scheme: str) -> Statistic:
        return replace(self, within=scheme)

    @property
    def is_estimate(self) -> bool:
        """False for a variance by formula, which has no influence values of its own."""
        return self.quantity.rpartition("var_")[2] not in FORMULAS

    @property
    def uses_death_model(self) -> bool:
        """If so, its reverse pass costs several times as much."""
        return bool(self.method.reweighted) and self.arm in (None, *self.method.reweighted)


def _recorded(name: str) -> Method:
    """For values that are kept beside the statistics, and have no formula."""
    return Method(name, definition=Definition(name=name, formula=dict, traits=SUMMED, options=()))


AT_LOOK = _recorded("at-look")  # what a simulated trial holds at a look, such as its "events"
DRAWN = _recorded("as-drawn")  # what is noted of a user's trial
THETA = _recorded("frailty")["theta"]
