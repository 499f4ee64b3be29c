"""The options that every analysis shares."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..base.errors import DataError, as_list, check_choice, check_integer, check_number, listing
from ..core.death import DEATH_MODELS
from ..runtime.devices import Hardware
from ..runtime.scheduler import Execution

METHODS = ("prmsmat", "while_alive", "ghosh_lin", "nelson_aalen")
VARIANCES = ("influence", "martingale", "plugin")
ALTERNATIVES = ("two-sided", "less", "greater")


@dataclass(frozen=True)
class Model:
    """What is estimated. docs/api.md describes each field."""

    death_model: str = "aalen"
    layout: str = "auto"
    intervals: Any = None
    covariates: Any = None
    endpoint: Any = None
    history: str = "total"
    weight_bounds: Any = None
    theta: float | None = None
    death_weight: float = 0.0

    def __post_init__(self) -> None:
        check_choice("`death_model=`", self.death_model, DEATH_MODELS)
        check_choice("`layout=`", self.layout, ("auto", "compact", "dense"))
        check_choice("`history=`", self.history, ("total", "separate"))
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
        if self.death_model == "marginal" and (as_list(self.covariates) or self.history != "total"):
            raise DataError(
                "The marginal death model takes no covariates or history. Set `death_model=` to 'aalen' or 'cox'."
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

    def traced(self) -> dict[str, Any]:
        """The fields of a `Problem` that these options set."""
        return {
            "death_weight": float(self.death_weight),
            "bounds": None if self.weight_bounds is None else np.array(self.weight_bounds, float),
            "theta": None if self.theta is None else float(self.theta),
        }


def split_options(options: dict[str, Any], *kinds: type[Model | Hardware | Execution]) -> list[Any]:
    """One object of each kind, from keyword arguments."""
    names = [[field.name for field in fields(kind)] for kind in kinds]
    known = [name for group in names for name in group]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"Unexpected argument {listing(unknown)}. The shared options are {listing(known, 30)}.")
    return [
        kind(**{name: options[name] for name in group if name in options})
        for kind, group in zip(kinds, names, strict=True)
    ]


def check_pathways(a_d: Any) -> list[int]:
    values = as_list(a_d)
    if not values or any(value not in (0, 1) for value in values):
        raise DataError(f"`a_d=` must be 0 (the control arm's mortality), 1 (the treated arm's) or both, not {a_d!r}.")
    return [int(value) for value in dict.fromkeys(values)]


def check_level(level: Any) -> float:
    return check_number("`confidence_level=`", level, 0, 1, strict=True)


def check_alternative(alternative: Any) -> str:
    return check_choice("`alternative=`", alternative, ALTERNATIVES)


def check_seed(seed: Any) -> int:
    return check_integer("`seed=`", seed, 0, 2**64 - 1)


def groups_of(method: str, a_d: Any) -> dict[str, int | None]:
    """The names under which `core` computes a method's statistics, each with its a_d."""
    check_choice("`method=`", method, METHODS)
    return {f"prmsmat{value}": value for value in check_pathways(a_d)} if method == "prmsmat" else {method: None}
