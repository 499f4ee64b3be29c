"""Which statistic is meant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ..base.types import Variance
from .own_statistic import OwnStatistic


class Traits(NamedTuple):
    """What the machinery must know of a statistic, besides its formula."""

    counts: Literal["events", "deaths", "events or deaths"] = "events"
    tests_beta: bool = False  # its score is beta itself
    uses_death_weight: bool = False
    stops_with_follow_up: bool = False  # it needs nobody to be at risk at the horizon itself
    takes_all_follow_up: bool = False  # with tau="all", even past the shorter arm's
    needs_event_times: bool = True  # or else each subject's count will do
    variances: tuple[Variance, ...] = ()  # its own formulas, which it has besides the influence one and the jackknife
    by_horizon: bool = False  # each horizon is a computation of its own, as for a fit
    compares_pairs: bool = False


PAPER_VARIANCES: tuple[Variance, ...] = ("martingale", "plugin")
FORMULAS: tuple[Variance, ...] = (*PAPER_VARIANCES, "model")  # the variances that some method has as its own
_NO_TRAITS = Traits()
_PRESPECIFIED = Traits(tests_beta=True, stops_with_follow_up=True, takes_all_follow_up=True, by_horizon=True)
_TRAITS = {
    "prmsmat": Traits(stops_with_follow_up=True, variances=PAPER_VARIANCES),
    "ghosh_lin": Traits(stops_with_follow_up=True),
    "nelson_aalen": Traits(stops_with_follow_up=True),
    "mortality": Traits(counts="deaths", stops_with_follow_up=True, needs_event_times=False),
    "while_alive": Traits(tests_beta=True, uses_death_weight=True),
    "area_under_mean": Traits(tests_beta=True),
    "lwyy": _PRESPECIFIED._replace(uses_death_weight=True),
    "negative_binomial": _PRESPECIFIED._replace(uses_death_weight=True, needs_event_times=False, variances=("model",)),
    "first_event": _PRESPECIFIED._replace(counts="events or deaths"),
    "win_ratio": _PRESPECIFIED._replace(counts="events or deaths", compares_pairs=True),
}


@dataclass(frozen=True, order=True)
class Method:
    """One function of the curves: a built-in one by its name, or a user's by its name and its computation."""

    name: str
    a_d: int | None = None
    frailty: bool = False  # under the frailty death model, whichever the others take
    function: OwnStatistic | None = None

    def __getitem__(self, quantity: str) -> Statistic:
        return Statistic(self, quantity)

    def of_arm(self, quantity: str, arm: int) -> Statistic:
        return Statistic(self, quantity, arm)

    @property
    def traits(self) -> Traits:
        if self.function is not None:
            return Traits(tests_beta=True, uses_death_weight=self.function.uses_death_weight)
        return _TRAITS.get(self.name, _NO_TRAITS)

    def counts(self, death_weight: float) -> str:
        """What it is a test of, in words."""
        is_composite = death_weight and self.traits.uses_death_weight
        return "events or deaths" if is_composite else self.traits.counts

    def formula(self, variance: str) -> Statistic:
        """One of its `Traits.variances`, which are those of its score."""
        return self[f"var_{variance}"]

    @property
    def score(self) -> Statistic:
        return self["score"]

    @property
    def beta(self) -> Statistic:
        return self["beta"]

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
    def can_model_leaving(self) -> bool:
        """Whether `censoring="history"` applies. Any other method would take those who leave for dead."""
        return self in PRMSMAT

    @property
    def under_frailty(self) -> Method:
        return replace(self, frailty=True)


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
        return self.quantity.removeprefix("var_") not in FORMULAS

    @property
    def uses_death_model(self) -> bool:
        """If so, its reverse pass costs several times as much."""
        return bool(self.method.reweighted) and self.arm in (None, *self.method.reweighted)


PRMSMAT = (Method("prmsmat", 0), Method("prmsmat", 1))
MEAN = (Method("mean", 0), Method("mean", 1))
WHILE_ALIVE = Method("while_alive")
NEGATIVE_BINOMIAL = Method("negative_binomial")
WIN_RATIO = Method("win_ratio")
AT_LOOK = Method("at-look")  # no statistic, but what a simulated trial holds at a look, such as its "events"
THETA = Method("frailty")["theta"]


def mean(a_y: int, a_d: int) -> Statistic:
    return MEAN[a_d].of_arm("mean", a_y)
