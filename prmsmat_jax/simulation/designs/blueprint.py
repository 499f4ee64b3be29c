"""What a design and a scenario share: two arms, a time grid, and copies with other arguments."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np

from ...base.errors import DataError, as_list, check_integer, check_number, listing
from ...base.types import Numbers
from ...data.grid import horizons_within
from .steps import Rate, Steps

Choices: TypeAlias = Numbers | Sequence[Rate | str | None]  # the values that a grid gives one argument
CHANGE_TIMES = {
    "event_rate": "event_change_times",
    "event_ratio": "effect_change_times",
    "death_rate": "death_change_times",
}


def checked_numbers(name: str, given: object) -> tuple[float, ...]:
    """One or several, none of them negative."""
    return tuple(check_number(f"`{name}=`", value, 0) for value in as_list(given))


def one_or_several(values: tuple[float, ...]) -> float | tuple[float, ...]:
    return values[0] if len(values) == 1 else values


def _label(value: object) -> str:
    return getattr(value, "__name__", "a function") if callable(value) else str(value)


def combinations(values: Mapping[str, Choices], name: str = "") -> list[dict[str, object]]:
    """The arguments of each point of a grid, with a name that lists them after the one given."""
    if empty := [key for key, choices in values.items() if not as_list(choices)]:
        raise DataError(f"The grid lists no values for {listing(empty)}.")
    points = []
    for chosen in itertools.product(*map(as_list, values.values())):
        changes = dict(zip(values, chosen, strict=True))
        parts = [name, *(f"{argument}={_label(value)}" for argument, value in changes.items())]
        points.append({"name": ", ".join(filter(None, parts)), **changes})
    return points


@dataclasses.dataclass(frozen=True)
class Blueprint:
    """Its subclasses declare the fields, each in its own order."""

    kind: ClassVar[str]  # "design" or "scenario"

    if TYPE_CHECKING:

        @property
        def n(self) -> int: ...
        @property
        def allocation(self) -> float: ...
        @property
        def name(self) -> str: ...
        @property
        def intervals(self) -> int: ...
        @property
        def shared_frailty(self) -> bool: ...
        @property
        def accrual(self) -> Numbers: ...
        @property
        def duration(self) -> float | None: ...

    @property
    def longest_follow_up(self) -> float:
        raise NotImplementedError

    @property
    def end(self) -> float:
        """From the opening until the close, or until the last entrant has been followed in full if that is sooner."""
        return min(self.duration or math.inf, float(np.sum(self.accrual)) + self.longest_follow_up)

    @property
    def width(self) -> float:
        return self.longest_follow_up / self.intervals

    @property
    def times(self) -> np.ndarray:
        """The intervals' right edges."""
        return self.longest_follow_up * np.arange(1, self.intervals + 1) / self.intervals

    @property
    def n_treated(self) -> int:
        return math.floor(self.n * self.allocation + 0.5)

    @property
    def arm_sizes(self) -> np.ndarray:
        return np.array([self.n - self.n_treated, self.n_treated])

    @property
    def has_dropout_by_events(self) -> bool:
        return False

    def without_dropout_by_events(self) -> Self:
        return self

    def check_horizons(self, tau: Numbers | None) -> np.ndarray:
        return horizons_within(tau, self.width, self.longest_follow_up)

    def steps(self, name: str) -> Steps:
        """Of `event_rate`, `death_rate`, or a scenario's `event_ratio`."""
        return Steps.of(getattr(self, name), getattr(self, CHANGE_TIMES[name]), self.longest_follow_up)

    def _check_shared_arguments(self) -> None:
        checked = {
            "n": check_integer("`n=`", self.n, 4, 10_000_000),
            "allocation": check_number("`allocation=`", self.allocation, 0, 1, strict=True),
            "name": str(self.name),
        }
        self._store(checked)
        if not isinstance(self.shared_frailty, bool):
            raise DataError(f"`shared_frailty=` must be true or false, not {self.shared_frailty!r}.")
        if self.arm_sizes.min() < 2:
            raise DataError(
                f"`n=` {self.n} with `allocation=` {self.allocation:g} leaves an arm under 2 subjects. Raise n."
            )

    def _store(self, checked: Mapping[str, object]) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def arguments(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def check_arguments(cls, given: Mapping[str, object]) -> None:
        known = cls.arguments()
        if unknown := [key for key in given if key not in known]:
            raise DataError(f"A {cls.kind} has no argument {listing(unknown)}. Its arguments are {listing(known, 20)}.")

    def _replaced(self, changes: Mapping[str, object]) -> Self:
        self.check_arguments(changes)
        return dataclasses.replace(self, **changes)

    def grid(self, **values: Choices) -> list[Self]:
        """A copy for each combination of the values listed, such as `grid(n=[200, 500], event_ratio=[1, 0.8])`."""
        return [self._replaced(changes) for changes in combinations(values, self.name)]
