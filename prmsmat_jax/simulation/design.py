"""A trial to simulate."""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import DataError, as_list, check_choice, check_integer, check_number, listing
from ..base.time import TIME_TOLERANCE


@dataclass(frozen=True)
class Design:
    """A two-arm trial on `intervals` intervals of width d. The defaults are the paper's constant-rate null.

    In each interval death is drawn first, and a survivor then has at most one event. With A = 1 for treated and y
    earlier events::

        P(death) = d * ((death_rate + death_effect * A) * death_ratio**A + death_per_event * y)
        P(event) = d * (event_rate + event_effect * A) * event_ratio**A

    The paper states no `death_rate` or `death_per_event`; 1 and 0.5 are this package's choice.

    Parameters
    ----------
    n, allocation : the number of subjects, and the share of them who are treated.
    event_rate, event_change_times : one rate, or steps; they are of equal length unless the times are given.
    frailty_variance : of a gamma frailty f with mean 1, which turns P(event) into 1 - (1 - P)**f.
    shared_frailty : whether it acts on P(death) too.
    censoring_rate : of exponential censoring.
    name : a label for tables and figures.

    Examples
    --------
    >>> Design.preset("decreasing", n=200).event_rate
    (3.0, 2.5, 2.0, 1.5, 1.0)
    """

    n: int = 1000
    intervals: int = 1000
    duration: float = 1.0
    event_rate: Any = 2.0
    event_change_times: Any = None
    event_effect: float = 0.0
    event_ratio: float = 1.0
    death_rate: float = 1.0
    death_effect: float = -0.5
    death_ratio: float = 1.0
    death_per_event: float = 0.5
    frailty_variance: float = 0.0
    shared_frailty: bool = False
    censoring_rate: float = 0.0
    allocation: float = 0.5
    name: str = ""

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "n": check_integer("`n=`", self.n, 4, 10_000_000),
            "intervals": check_integer("`intervals=`", self.intervals, 1, 100_000),
            "duration": check_number("`duration=`", self.duration, 0, strict=True),
            "allocation": check_number("`allocation=`", self.allocation, 0, 1, strict=True),
            "frailty_variance": check_number("`frailty_variance=`", self.frailty_variance, 0, 20),
            "name": str(self.name),
        }
        for name in ("event_effect", "death_effect"):
            checked[name] = check_number(f"`{name}=`", getattr(self, name))
        for name in ("event_ratio", "death_rate", "death_ratio", "death_per_event", "censoring_rate"):
            checked[name] = check_number(f"`{name}=`", getattr(self, name), 0)
        rates = tuple(check_number("`event_rate=`", rate, 0) for rate in as_list(self.event_rate))
        changes = tuple(check_number("`event_change_times=`", time) for time in as_list(self.event_change_times))
        checked |= {"event_rate": rates[0] if len(rates) == 1 else rates, "event_change_times": changes or None}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        if not isinstance(self.shared_frailty, bool):
            raise DataError(f"`shared_frailty=` must be true or false, not {self.shared_frailty!r}.")
        if not 1 <= len(rates) <= self.intervals:
            raise DataError(
                f"`event_rate=` has {len(rates)} steps; it needs from 1 to `intervals=` ({self.intervals})."
            )
        if changes and (len(changes) != len(rates) - 1 or (np.diff([0, *changes, self.duration]) <= 0).any()):
            raise DataError(
                f"`event_change_times=` must be {len(rates) - 1} increasing times (one fewer than `event_rate=` has "
                f"steps) between 0 and the duration, {self.duration:g}."
            )
        if min(self.n_treated, self.n - self.n_treated) < 2:
            raise DataError(
                f"`n=` {self.n} with `allocation=` {self.allocation:g} leaves an arm under 2 subjects. Raise n."
            )
        self._check_probabilities("event", self.event_probabilities)
        self._check_probabilities("death", self.death_probabilities[:, None])

    def _check_probabilities(self, kind: str, by_arm: np.ndarray) -> None:
        for arm, values in enumerate(by_arm):
            if values.min() < 0 or values.max() > 1 + 1e-12:
                value = values.min() if values.min() < 0 else values.max()
                names = f"`{kind}_rate=`" + (f", `{kind}_effect=` and `{kind}_ratio=` give" if arm else " gives")
                mend = (
                    f"Keep `{kind}_effect=` above minus the rate."
                    if value < 0
                    else "Lower the rate, or raise `intervals=`."
                )
                raise DataError(
                    f"{names} the {('control', 'treated')[arm]} arm a probability of {value:.4g} in one interval, "
                    f"outside [0, 1]. {mend}"
                )

    @property
    def width(self) -> float:
        return self.duration / self.intervals

    @property
    def times(self) -> np.ndarray:
        """The intervals' right edges."""
        return self.duration * np.arange(1, self.intervals + 1) / self.intervals

    @property
    def n_treated(self) -> int:
        return math.floor(self.n * self.allocation + 0.5)

    @property
    def event_probabilities(self) -> np.ndarray:
        """(2 arms, intervals), for frailty 1. An interval takes the rate in force at its start."""
        rates, k = np.atleast_1d(self.event_rate), np.arange(self.intervals)
        if self.event_change_times is None:
            rate = rates[k * len(rates) // self.intervals]
        else:
            rate = rates[np.searchsorted(self.event_change_times, k * self.width * (1 + TIME_TOLERANCE), "right")]
        return self.width * np.stack([rate, (rate + self.event_effect) * self.event_ratio])

    @property
    def death_probabilities(self) -> np.ndarray:
        """For each arm, before any event and for frailty 1."""
        return self.width * np.array([self.death_rate, (self.death_rate + self.death_effect) * self.death_ratio])

    def check_horizons(self, tau: Any) -> np.ndarray:
        values = [self.duration] if tau is None else [check_number("`tau=`", value) for value in as_list(tau)]
        if (
            not values
            or min(values) < self.width * (1 - TIME_TOLERANCE)
            or max(values) > self.duration * (1 + TIME_TOLERANCE)
        ):
            raise DataError(f"`tau=` must lie from {self.width:g} (one interval) to the duration, {self.duration:g}.")
        return np.array(values)

    def parameters(self) -> dict[str, Any]:
        """Every field but the name."""
        return {key: value for key, value in dataclasses.asdict(self).items() if key != "name"}

    def replace(self, **changes: Any) -> Design:
        known = [field.name for field in dataclasses.fields(self)]
        if unknown := [key for key in changes if key not in known]:
            raise DataError(f"A design has no argument {listing(unknown)}. Its arguments are {listing(known, 20)}.")
        return dataclasses.replace(self, **changes)

    def grid(self, **values: Any) -> list[Design]:
        """A design for each combination of the values listed, such as `grid(n=[200, 500], event_effect=[0, -0.5])`."""
        if empty := [key for key, choices in values.items() if not as_list(choices)]:
            raise DataError(f"The grid lists no values for {listing(empty)}.")
        combinations = [
            dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*map(as_list, values.values()))
        ]
        return [
            self.replace(
                **{
                    "name": ", ".join([self.name] * bool(self.name) + [f"{k}={v}" for k, v in changes.items()]),
                    **changes,
                }
            )
            for changes in combinations
        ]

    @classmethod
    def preset(cls, preset: str, /, **changes: Any) -> Design:
        """One of the paper's designs, listed in `PRESETS`, with any changes."""
        return cls(name=preset, **PRESETS[check_choice("`preset=`", preset, PRESETS)]).replace(**changes)


BASELINES = {"constant": 2.0, "decreasing": (3, 2.5, 2, 1.5, 1), "increasing": (1, 1.5, 2, 2.5, 3)}
SECTION_5: dict[str, dict[str, Any]] = {
    f"{name}{suffix}": {"event_rate": rate, "event_effect": effect}
    for suffix, effect in (("", 0.0), ("-effect", -0.5))
    for name, rate in BASELINES.items()
}
# The paper gives no death rate here; 0.7 a year makes the last design's curves cross near year 4, as it reports.
SECTION_2: dict[str, dict[str, Any]] = {
    f"section2-rr{event_ratio:g}-hr{death_ratio:g}": {
        "n": 500,
        "duration": 5.0,
        "event_rate": tuple(2 * math.exp(0.5 * step) for step in range(5)),
        "event_change_times": (1.2, 2.4, 3.6, 4.8),
        "event_ratio": event_ratio,
        "death_rate": 0.7,
        "death_effect": 0.0,
        "death_ratio": death_ratio,
        "death_per_event": 0.0,
    }
    for event_ratio in (1, 0.75)
    for death_ratio in (1, 0.5, 0.2)
}
PRESETS = SECTION_5 | SECTION_2
