"""The parameters of a simulated trial, checked, and the probabilities that they give."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypedDict, Unpack, cast

import numpy as np

from ...base.errors import DataError, as_list, check_integer, check_number, listing
from ...base.time import TIME_TOLERANCE
from ...base.types import Numbers
from ...data.grid import horizons_within


class Changes(TypedDict, total=False):
    """Any of a design's arguments."""

    n: int
    intervals: int
    duration: float
    event_rate: Numbers
    event_change_times: Numbers | None
    event_effect: float
    event_ratio: float
    death_rate: Numbers
    death_effect: float
    death_ratio: float
    death_per_event: float
    frailty_variance: float
    shared_frailty: bool
    censoring_rate: float
    allocation: float
    name: str
    death_change_times: Numbers | None
    accrual: float


@dataclass(frozen=True)
class Parameters:
    """The fields of a `Design`, which describes them."""

    n: int = 1000
    intervals: int = 1000
    duration: float = 1.0
    event_rate: Numbers = 2.0
    event_change_times: Numbers | None = None
    event_effect: float = 0.0
    event_ratio: float = 1.0
    death_rate: Numbers = 1.0
    death_effect: float = -0.5
    death_ratio: float = 1.0
    death_per_event: float = 0.5
    frailty_variance: float = 0.0
    shared_frailty: bool = False
    censoring_rate: float = 0.0
    allocation: float = 0.5
    name: str = ""
    death_change_times: Numbers | None = None
    accrual: float = 0.0

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "n": check_integer("`n=`", self.n, 4, 10_000_000),
            "intervals": check_integer("`intervals=`", self.intervals, 1, 100_000),
            "duration": check_number("`duration=`", self.duration, 0, strict=True),
            "allocation": check_number("`allocation=`", self.allocation, 0, 1, strict=True),
            "frailty_variance": check_number("`frailty_variance=`", self.frailty_variance, 0, 20),
            "name": str(self.name),
        }
        checked["accrual"] = check_number("`accrual=`", self.accrual, 0, self.duration)
        for name in ("event_effect", "death_effect"):
            checked[name] = check_number(f"`{name}=`", getattr(self, name))
        for name in ("event_ratio", "death_ratio", "death_per_event", "censoring_rate"):
            checked[name] = check_number(f"`{name}=`", getattr(self, name), 0)
        for kind in ("event", "death"):
            rate, times = f"{kind}_rate", f"{kind}_change_times"
            rates = tuple(check_number(f"`{rate}=`", value, 0) for value in as_list(getattr(self, rate)))
            changes = tuple(check_number(f"`{times}=`", value) for value in as_list(getattr(self, times)))
            self._check_steps(kind, rates, changes)
            checked |= {rate: rates[0] if len(rates) == 1 else rates, times: changes or None}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        if not isinstance(self.shared_frailty, bool):
            raise DataError(f"`shared_frailty=` must be true or false, not {self.shared_frailty!r}.")
        if min(self.n_treated, self.n - self.n_treated) < 2:
            raise DataError(
                f"`n=` {self.n} with `allocation=` {self.allocation:g} leaves an arm under 2 subjects. Raise n."
            )
        self._check_probabilities("event", self.event_probabilities)
        self._check_probabilities("death", self.death_probabilities_by_interval)

    def _check_steps(self, kind: str, rates: tuple[float, ...], changes: tuple[float, ...]) -> None:
        if not 1 <= len(rates) <= self.intervals:
            raise DataError(
                f"`{kind}_rate=` has {len(rates)} steps; it needs from 1 to `intervals=` ({self.intervals})."
            )
        if changes and (len(changes) != len(rates) - 1 or (np.diff([0, *changes, self.duration]) <= 0).any()):
            raise DataError(
                f"`{kind}_change_times=` must be {len(rates) - 1} increasing times (one fewer than `{kind}_rate=` has "
                f"steps) between 0 and the duration, {self.duration:g}."
            )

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

    def _probabilities(self, steps: Numbers, changes: Numbers | None, effect: float, ratio: float) -> np.ndarray:
        """An interval takes the rate in force at its start."""
        rates, k = np.atleast_1d(steps), np.arange(self.intervals)
        if changes is None:
            rate = rates[k * len(rates) // self.intervals]
        else:
            rate = rates[np.searchsorted(np.atleast_1d(changes), k * self.width * (1 + TIME_TOLERANCE), "right")]
        return self.width * np.stack([rate, (rate + effect) * ratio])

    @property
    def event_probabilities(self) -> np.ndarray:
        """(2 arms, intervals), for frailty 1."""
        return self._probabilities(self.event_rate, self.event_change_times, self.event_effect, self.event_ratio)

    @property
    def death_probabilities_by_interval(self) -> np.ndarray:
        """(2 arms, intervals), before any event and for frailty 1."""
        return self._probabilities(self.death_rate, self.death_change_times, self.death_effect, self.death_ratio)

    @property
    def death_probabilities(self) -> np.ndarray:
        """For each arm, in the first interval."""
        return self.death_probabilities_by_interval[:, 0]

    @property
    def uncensored(self) -> np.ndarray:
        """The chance of not having been censored by the start of each interval."""
        start = self.times - self.width
        still_open = np.minimum((self.duration - start) / self.accrual, 1) if self.accrual else 1
        return np.exp(-self.censoring_rate * start) * still_open

    def check_horizons(self, tau: Numbers | None) -> np.ndarray:
        return horizons_within(tau, self.width, self.duration)

    def parameters(self) -> dict[str, object]:
        """Every field but the name. Those that release 0.1.0 lacked appear only if they are set."""
        fields = dataclasses.asdict(self)
        return {k: v for k, v in fields.items() if k != "name" and (v or k not in ("death_change_times", "accrual"))}

    def replace(self, **changes: Unpack[Changes]) -> Self:
        """A copy with other values for these arguments."""
        known = [field.name for field in dataclasses.fields(self)]
        if unknown := [key for key in changes if key not in known]:
            raise DataError(f"A design has no argument {listing(unknown)}. Its arguments are {listing(known, 20)}.")
        return dataclasses.replace(self, **changes)

    def grid(self, **values: Numbers | Sequence[Numbers | str | None]) -> list[Self]:
        """A design for each combination of the values listed, such as `grid(n=[200, 500], event_effect=[0, -0.5])`."""
        if empty := [key for key, choices in values.items() if not as_list(choices)]:
            raise DataError(f"The grid lists no values for {listing(empty)}.")
        combinations = [
            dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*map(as_list, values.values()))
        ]
        designs = []
        for changes in combinations:
            parts = [self.name, *(f"{argument}={value}" for argument, value in changes.items())]
            designs.append(self.replace(**cast(Changes, {"name": ", ".join(filter(None, parts)), **changes})))
        return designs
