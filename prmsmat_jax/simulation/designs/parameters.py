"""The parameters of a simulated trial, checked, and the probabilities that they give."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Self, TypedDict, Unpack

import numpy as np

from ...base.errors import DataError, as_list, check_integer, check_number
from ...base.types import TIME_TOLERANCE, Numbers, Unset
from .blueprint import Blueprint, checked_numbers, one_or_several

PAPER_MORTALITY = {"death_rate": Unset(1.0), "death_effect": Unset(-0.5), "death_per_event": Unset(0.5)}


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
class Parameters(Blueprint):
    """The fields of a `Design`, which describes them."""

    n: int = 1000
    intervals: int = 1000
    duration: float = 1.0
    event_rate: Numbers = 2.0
    event_change_times: Numbers | None = None
    event_effect: float = 0.0
    event_ratio: float = 1.0
    death_rate: Numbers = PAPER_MORTALITY["death_rate"]
    death_effect: float = PAPER_MORTALITY["death_effect"]
    death_ratio: float = 1.0
    death_per_event: float = PAPER_MORTALITY["death_per_event"]
    frailty_variance: float = 0.0
    shared_frailty: bool = False
    censoring_rate: float = 0.0
    allocation: float = 0.5
    name: str = ""
    death_change_times: Numbers | None = None
    accrual: float = 0.0

    kind = "design"

    def __post_init__(self) -> None:
        self._check_shared_arguments()
        checked: dict[str, object] = {
            "intervals": check_integer("`intervals=`", self.intervals, 1, 100_000),
            "duration": check_number("`duration=`", self.duration, 0, strict=True),
            "frailty_variance": check_number("`frailty_variance=`", self.frailty_variance, 0, 20),
        }
        checked["accrual"] = check_number("`accrual=`", self.accrual, 0, self.duration)
        for name in ("event_effect", "death_effect"):
            checked[name] = check_number(f"`{name}=`", getattr(self, name))
        for name in ("event_ratio", "death_ratio", "death_per_event", "censoring_rate"):
            checked[name] = check_number(f"`{name}=`", getattr(self, name), 0)
        for kind in ("event", "death"):
            rate, times = f"{kind}_rate", f"{kind}_change_times"
            rates = checked_numbers(rate, getattr(self, rate))
            changes = tuple(check_number(f"`{times}=`", value) for value in as_list(getattr(self, times)))
            self._check_steps(kind, rates, changes)
            checked |= {rate: one_or_several(rates), times: changes or None}
        self._store(checked | self._unset_mortality())

        self._check_probabilities("event", self.event_probabilities)
        self._check_probabilities("death", self.death_probabilities_by_interval)

    def _unset_mortality(self) -> dict[str, float]:
        """What the user did not give is the paper's, except that `death_rate=0` alone means that nobody dies."""
        unset = [name for name in PAPER_MORTALITY if isinstance(getattr(self, name), Unset)]
        nobody_dies = "death_effect" in unset and not any(as_list(self.death_rate))
        return {name: Unset(0.0) if nobody_dies else PAPER_MORTALITY[name] for name in unset}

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
    def longest_follow_up(self) -> float:
        return self.duration

    @property
    def dated(self) -> np.ndarray:
        """When what falls in each interval happens."""
        return self.times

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

    @property
    def has_deaths(self) -> bool:
        return bool(self.death_per_event or self.death_probabilities_by_interval.any())

    @property
    def has_event_effect(self) -> bool:
        return bool(np.ptp(self.event_probabilities, axis=0).any())

    def without_event_effect(self) -> Self:
        return self.replace(event_effect=0, event_ratio=1)

    def without_death_effect(self) -> Self:
        return self.replace(death_effect=0, death_ratio=1) if self.has_deaths else self

    def parameters(self) -> dict[str, object]:
        """Every field but the name. Those that release 0.1.0 lacked appear only if they are set."""
        fields = dataclasses.asdict(self)
        return {k: v for k, v in fields.items() if k != "name" and (v or k not in ("death_change_times", "accrual"))}

    def replace(self, **changes: Unpack[Changes]) -> Self:
        """A copy with other values for these arguments."""
        return self._replaced(changes)
