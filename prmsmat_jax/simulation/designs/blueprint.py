"""What a design and a scenario share: two arms, a time grid, and copies with other arguments."""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np

from ...base.errors import DataError, as_list, check_integer, check_number, listing, shown
from ...base.typed_numbers import share
from ...base.types import Numbers, Tau
from ...data.grid import horizons_within
from .steps import Rate, Steps

Choices: TypeAlias = Numbers | Sequence[Rate | str | None]  # the values that a grid gives one argument
CHANGE_TIMES = {
    "event_rate": "event_change_times",
    "event_ratio": "effect_change_times",
    "death_rate": "death_change_times",
}
SHARES = ("dropout", "allocation")  # the arguments that may be written as "15%"
MOST_POINTS = 100_000  # in a grid
_HUGE = 1e30  # products of larger numbers could overflow


def checked_numbers(name: str, given: object) -> tuple[float, ...]:
    """One or several, none of them negative."""
    return tuple(check_number(f"`{name}=`", value, 0) for value in as_list(given))


def as_share(name: str, given: object) -> object:
    """Text such as "15%" as its number. Anything else is left for the argument's own check."""
    try:
        return share(given) if isinstance(given, str) else given
    except DataError as error:
        raise DataError(f"In `{name}=`, {error}.") from None


def one_or_several(values: tuple[float, ...]) -> float | tuple[float, ...]:
    return values[0] if len(values) == 1 else values


def _label(value: object) -> str:
    if callable(value):
        return getattr(value, "__name__", "a function")
    return shown(value) if isinstance(value, int) else str(value)


def _part_of_label(argument: str, name: str) -> re.Match[str] | None:
    """It finds "event_ratio=1" in a grid's label. A value may hold commas, so it ends at the next argument."""
    return re.search(rf"(^|, ){re.escape(argument)}=.*?(?=, \w+=|$)", name)


def relabelled(name: str, changes: Mapping[str, object]) -> str:
    """With the new value of each of these arguments that a grid put in the name."""
    for argument, value in changes.items():
        if found := _part_of_label(argument, name):
            name = f"{name[: found.start()]}{found[1]}{argument}={_label(value)}{name[found.end() :]}"
    return name


def combinations(values: Mapping[str, Choices], name: str = "") -> list[dict[str, object]]:
    """The arguments of each point of a grid, with a name that lists them after the one given."""
    if empty := [key for key, choices in values.items() if not as_list(choices)]:
        raise DataError(f"The grid lists no values for {listing(empty)}.")
    if (count := math.prod(len(as_list(choices)) for choices in values.values())) > MOST_POINTS:
        raise DataError(f"The grid has {count:,} combinations, and the limit is {MOST_POINTS:,}. List fewer values.")
    points, added = [], [argument for argument in values if not _part_of_label(argument, name)]
    for chosen in itertools.product(*map(as_list, values.values())):
        changes = dict(zip(values, chosen, strict=True))
        parts = [relabelled(name, changes), *(f"{argument}={_label(changes[argument])}" for argument in added)]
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

    def check_horizons(self, tau: Tau | None) -> np.ndarray:
        return horizons_within(tau, self.width, self.longest_follow_up)

    def steps(self, name: str) -> Steps:
        """Of `event_rate`, `death_rate`, or a scenario's `event_ratio`."""
        return Steps.of(getattr(self, name), getattr(self, CHANGE_TIMES[name]), self.longest_follow_up)

    def _check_shared_arguments(self) -> None:
        for name in self.arguments():
            if any(isinstance(x, int | float) and _HUGE < abs(x) < math.inf for x in as_list(getattr(self, name))):
                raise DataError(f"`{name}=` has a number above {_HUGE:g}. Correct it, or take a larger unit of time.")
        checked = {
            "n": check_integer("`n=`", self.n, 4, 10_000_000),
            "allocation": check_number("`allocation=`", as_share("allocation", self.allocation), 0, 1, strict=True),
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
        copy = dataclasses.replace(self, **changes)
        if "name" not in changes:
            differing = {name: value for name, value in changes.items() if getattr(copy, name) != getattr(self, name)}
            copy._store({"name": relabelled(self.name, differing)})
        return copy

    def grid(self, **values: Choices) -> list[Self]:
        """A copy for each combination of the values listed, such as `grid(n=[200, 500], event_ratio=[1, 0.8])`."""
        return [self._replaced(changes) for changes in combinations(values, self.name)]
