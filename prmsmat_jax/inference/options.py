"""The model that the options describe, and the checks of the other arguments that analyses share."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Literal, cast, get_args

import numpy as np

from ..base.errors import DataError, as_list, check_choice, check_integer, check_number, listing
from ..base.types import Alternative, Arms, Censoring, DeathModel, Label, LayoutName, Names, Numbers, Variance
from ..core.identity import FORMULAS, PAPER_VARIANCES
from ..core.pipeline import Layout, Problem
from ..data.padding import traced
from ..methods.catalogue import owner_of

VARIANCES: tuple[Variance, ...] = ("influence", "martingale", "plugin")  # those that need no refitting
LEAST_BOUND = 0.5  # a smaller one is more likely a p-value than a z
ALTERNATIVES: tuple[Alternative, ...] = get_args(Alternative)


@dataclass(frozen=True)
class Model:
    """What is estimated. `keywords.MEANINGS` describes each field."""

    death_model: DeathModel = "aalen"
    layout: LayoutName = "auto"
    intervals: Numbers | None = None
    covariates: Names | None = None
    endpoint: Label | None = None
    history: Literal["total", "separate"] = "total"
    weight_bounds: Numbers | None = None
    theta: float | None = None
    death_weight: float = 0.0
    censoring: Censoring = "independent"

    def __post_init__(self) -> None:
        check_choice("`death_model=`", self.death_model, get_args(DeathModel))
        check_choice("`layout=`", self.layout, ("auto", "compact", "dense"))
        check_choice("`history=`", self.history, ("total", "separate"))
        check_choice("`censoring=`", self.censoring, get_args(Censoring))
        check_number("`death_weight=`", self.death_weight, 0)
        if self.theta is not None:
            check_number("`theta=`", self.theta)
        if self.weight_bounds is not None:
            bounds = as_list(self.weight_bounds)
            if (
                len(bounds) != 2
                or not all(isinstance(b, int | float) for b in bounds)
                or not 0 <= bounds[0] <= 1 <= bounds[1]
            ):
                raise DataError(f"`weight_bounds=` must be (low, high) with 0 <= low <= 1 <= high, not {bounds}.")
        if self.death_model == "frailty" and self.theta is not None:
            raise DataError(
                "The frailty death model estimates theta from the data, so it takes no `theta=`. To set your own, use "
                "`death_model=` 'marginal'."
            )
        if not self.sees_history and (as_list(self.covariates) or self.history != "total"):
            reason = (
                ", since its theta stands for all that makes patients sicker" if self.death_model == "frailty" else ""
            )
            raise DataError(
                f"The {self.death_model} death model takes no covariates or history{reason}. Set `death_model=` to "
                "'aalen' or 'cox', or adjust by weighting."
            )
        if self.with_leaving and not self.sees_history:
            raise DataError(
                f"`censoring=` 'history' explains leaving by earlier events, which the {self.death_model} death model "
                "does not see. Set `death_model=` to 'aalen' or 'cox'."
            )
        if self.with_leaving and self.theta:
            raise DataError(
                "`theta=` corrects for a frailty by the arms' survival, in which `censoring=` 'history' would count "
                "leaving as death. Choose one of the two."
            )

    @property
    def with_leaving(self) -> bool:
        """Whether PR-MSMaT's death model takes in those who leave alive."""
        return self.censoring == "history"

    @property
    def sees_history(self) -> bool:
        return self.death_model in ("aalen", "cox")

    def sees_the_same_as(self, other: Model) -> bool:
        """Whether both take the same grid, covariates and counts from any cohort."""
        same_choice = self.covariates is other.covariates and self.intervals is other.intervals
        same_counts = (self.history, self.sees_history) == (other.history, other.sees_history)
        return same_choice and same_counts and self.censoring == other.censoring

    def without_leaving(self) -> Model:
        return replace(self, censoring="independent")

    def under_frailty(self) -> Model:
        return replace(
            self, death_model="frailty", covariates=None, history="total", theta=None, censoring="independent"
        )

    def without_death_model(self) -> Model:
        """For a test that has none: the defaults, whose compiled code is the most likely to be there already."""
        return Model(
            layout=self.layout,
            intervals=self.intervals,
            covariates=(),
            endpoint=self.endpoint,
            death_weight=self.death_weight,
        )

    def problem(self, layout: Layout | None, tau: np.ndarray, reach: np.ndarray) -> Problem:
        """With this model's numbers. A simulated trial has no layout until it is drawn."""
        return Problem(
            layout=cast(Layout, layout),
            tau=traced(tau),
            reach=traced(reach),
            death_weight=traced(float(self.death_weight)),
            bounds=None if self.weight_bounds is None else traced(np.array(self.weight_bounds, float)),
            theta=None if self.theta is None else traced(float(self.theta)),
        )


def check_pathways(a_d: Arms) -> list[int]:
    values = as_list(a_d)
    if not values or any(value not in (0, 1) for value in values):
        raise DataError(f"`a_d=` must be 0 (the control arm's mortality), 1 (the treated arm's) or both, not {a_d!r}.")
    return [int(value) for value in dict.fromkeys(values)]


def check_level(level: object) -> float:
    return check_number("`confidence_level=`", level, 0, 1, strict=True)


def check_alternative(alternative: object) -> Alternative:
    return check_choice("`alternative=`", alternative, ALTERNATIVES)


def check_variance(variance: object, formulas: Collection[Variance] = FORMULAS) -> Variance:
    """`formulas` are those that the methods in hand have as their own."""
    choices = [name for name in get_args(Variance) if name in formulas or name not in FORMULAS]
    if isinstance(variance, str) and variance == "model" and variance not in choices:
        raise DataError(
            f"`variance=` must be one of {listing(choices)}, not 'model': that is {owner_of(variance)}'s own, and "
            "needs that test."
        )
    return cast(Variance, check_choice("`variance=`", variance, choices))


def check_alpha(alpha: object, below: float = 1) -> float:
    return check_number("`alpha=`", alpha, 0, below, strict=True)


def check_bound(bound: object) -> float:
    if (value := check_number("`bound=`", bound)) < LEAST_BOUND:
        raise DataError(
            f"`bound=` is {value:g}. Give a positive z such as 2.96, and not a p-value. It counts toward the "
            "alternative, so it is positive for 'less' too."
        )
    return value


def check_seed(seed: object) -> int:
    return check_integer("`seed=`", seed, 0, 2**64 - 1)


def check_margin(margin: object, variances: Iterable[str] = ()) -> float | None:
    if margin is None:
        return None
    if (value := check_number("`margin=`", margin)) <= 0:
        raise DataError(f"`margin=` is a ratio, treated over control, such as 1.1, and not its log. It is {value:g}.")
    if papers := [name for name in variances if name in PAPER_VARIANCES]:
        raise DataError(
            f"The paper's {papers[0]} variance is that of the score, which cannot take a `margin=`. Set `variance=` to "
            "'influence' or 'jackknife'."
        )
    return value
