"""What a design and a scenario share: a time grid, what their trials hold, and copies with other arguments."""

from __future__ import annotations

import dataclasses
import itertools
import json
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from ...base.display import draw
from ...base.display import format_value as number
from ...base.errors import DataError, as_list, check_integer, check_number, listing, shown
from ...base.typed_numbers import share
from ...base.types import ROLES, FilePath, Numbers, Tau
from ...data.grid import horizons_within
from ...inference.analysis import Data, as_cohort
from ...runtime.atomic import write_atomically
from .course import AS_ASSIGNED, Course, Expected
from .steps import Rate, Steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Choices: TypeAlias = Numbers | Sequence[Rate | str | None]  # the values that a grid gives one argument
CHANGE_TIMES = {
    "event_rate": "event_change_times",
    "event_ratio": "effect_change_times",
    "death_rate": "death_change_times",
}
SHARES = ("dropout", "allocation")  # the arguments that may be written as "15%"
VERSION = 1  # of the file that `to_toml` writes
MOST_POINTS = 100_000  # in a grid
_HUGE = 1e30  # products of larger numbers could overflow


def checked_numbers(name: str, given: object) -> tuple[float, ...]:
    """One or several, none of them negative."""
    return tuple(check_number(f"`{name}=`", value, 0) for value in as_list(given))


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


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


def combinations(values: Mapping[str, object], name: str = "") -> list[dict[str, object]]:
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


@lru_cache(maxsize=64)
def _cached_course(design: Blueprint) -> Course:
    return design._computed_course()


@dataclasses.dataclass(frozen=True)
class Blueprint(ABC):
    """The code that `Design` and `Scenario` share. Each declares the fields, in its own order."""

    kind: ClassVar[str]  # "design" or "scenario"
    is_continuous: ClassVar[bool]  # or else time moves in whole intervals
    _not_in_the_course: ClassVar[Mapping[str, float]] = {}  # further arguments, each with a fixed value
    _frailty_argument: ClassVar[str]  # its name for the frailty's variance

    if TYPE_CHECKING:

        @property
        def n(self) -> int: ...
        @property
        def allocation(self) -> float: ...
        @property
        def name(self) -> str: ...
        @property
        def unit(self) -> str | None: ...
        @property
        def intervals(self) -> int: ...
        @property
        def entry(self) -> Steps: ...
        @property
        def shared_frailty(self) -> bool: ...
        @property
        def accrual(self) -> Numbers: ...
        @property
        def duration(self) -> float | None: ...
        @property
        def death_ratio(self) -> float: ...
        @property
        def frailty_variance(self) -> float: ...

    @property
    @abstractmethod
    def longest_follow_up(self) -> float: ...

    @property
    @abstractmethod
    def has_deaths(self) -> bool: ...

    @property
    @abstractmethod
    def uncensored(self) -> np.ndarray: ...

    @abstractmethod
    def parameters(self) -> dict[str, object]: ...

    @abstractmethod
    def stated_rates(self) -> np.ndarray:
        """(events and deaths, 2 arms, intervals): the rates put in, for a subject of frailty 1 with no event."""

    @abstractmethod
    def _computed_course(self) -> Course: ...

    @abstractmethod
    def _dropouts(self, counts: Expected) -> np.ndarray:
        """How many each arm is expected to have."""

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

    def in_whole_arms(self, n: int) -> int:
        """That many subjects, rounded up so that an allocation such as 1:1, 2:1 or 3:2 is exact."""
        share = Fraction(self.allocation).limit_denominator(10)
        block = share.denominator if abs(share - self.allocation) < 0.004 else 1
        return math.ceil(n / block) * block

    @property
    def has_dropout_by_events(self) -> bool:
        return bool(self.dropout_hazards_per_event.any())

    @property
    def dropout_hazards_per_event(self) -> np.ndarray:
        """What each earlier event adds, for each arm."""
        return np.zeros(2)

    def check_for_planning(self) -> None:  # noqa: B027
        """Refuse one that would assume what its planner has not said."""

    def own_cautions(self) -> list[str]:
        """What could mislead one who plans with this kind of trial."""
        return []

    def without_dropout_by_events(self) -> Self:
        return self

    def check_horizons(self, tau: Tau | None) -> np.ndarray:
        return horizons_within(tau, self.width, self.longest_follow_up)

    def steps(self, name: str) -> Steps:
        """Of `event_rate`, `death_rate`, or a scenario's `event_ratio`."""
        return Steps.of(getattr(self, name), getattr(self, CHANGE_TIMES[name]), self.longest_follow_up)

    def describe(self, until: float | None = None) -> pd.DataFrame:
        """Each arm's expected subjects, events, deaths, dropouts and total follow-up.

        They are of the whole trial, or `until` a time from its opening.
        """
        until = None if until is None else check_number("`until=`", until, 0)
        counts = self.expected_counts(until)
        columns = {
            "arm": ROLES,
            "subjects": self.arm_sizes if until is None else self.arm_sizes * self._entered(until),
            "events": counts.events.sum(1),
            "deaths": np.abs(counts.deaths.sum(1)),
            "dropouts": self._dropouts(counts),
            "total_follow_up": self.width * counts.at_risk.sum(1),
        }
        return pd.DataFrame(columns)

    def to_toml(self, path: FilePath | None = None) -> str:
        """The text of a file that `read_designs` reads back. It is also written to `path`, if one is given."""
        if functions := [name for name in self.arguments() if callable(getattr(self, name))]:
            raise DataError(
                f"`{functions[0]}=` is a Python function, which a file cannot hold. Give it as steps, or keep the "
                "scenario in your script."
            )
        kind = None if self.kind == "design" else self.kind  # so that earlier releases read a design's file
        values = {"version": VERSION, "kind": kind, "name": self.name or None, "unit": self.unit, **self.parameters()}
        text = "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in values.items() if v is not None)
        if path is not None:
            write_atomically(path, text.encode())
        return text

    def plot(self, pilot: Data, ax: np.ndarray | None = None, trials: int = 20, seed: int = 0) -> Axes:
        """Lay simulated trials over the pilot's mean and survival curves, on two axes."""
        return draw(self, ax, pilot=as_cohort(pilot), trials=trials, seed=seed)

    def course(self) -> Course:
        """That of survival and events, in which dropout by events counts as death."""
        # What does not enter the course is set to fixed values, so that more designs share its cached result.
        return _cached_course(self._replaced({"n": 4, "allocation": 0.5, "name": "", **self._not_in_the_course}))

    def _entered(self, time: np.ndarray | float) -> np.ndarray:
        """The share who have by each time. Without accrual all enter at once, in the course of one interval."""
        if not (accrual := float(np.sum(self.accrual))):
            return np.clip(time / self.width + 0.5, 0, 1)
        return self.entry.integral(np.clip(time, 0, accrual)) / self.entry.integral(np.array(accrual))

    def expected_counts(self, until: float | None = None) -> Expected:
        course, followed = self.course(), self.arm_sizes[:, None] * self.uncensored
        if until is not None and until < self.end:
            # Of those who would reach each interval by the end, only the earlier entrants have.
            middle = self.times - self.width / 2
            followed = followed * self._entered(until - middle) / self._entered(self.end - middle)
        dying = (-np.diff(course.alive[AS_ASSIGNED]) - course.leaving) * self.has_deaths
        return Expected(
            at_risk=followed * course.living[AS_ASSIGNED],
            events=followed * course.increments[AS_ASSIGNED],
            deaths=followed * dying,
            dropouts_by_events=followed * course.leaving,
        )

    @property
    def anybody_leaves(self) -> bool:
        """Alive, and before the end of the longest follow-up."""
        return self.has_dropout_by_events or bool((self.uncensored < 1 - 1e-9).any())

    def dependent_arguments(self) -> dict[str, str | None]:
        """Those given that have an effect only beside another, each with the reason if it has none."""
        reasons: dict[str, str | None] = {}
        if self.shared_frailty and not self.frailty_variance:
            reasons["shared_frailty"] = f"there is no frailty to share while `{self._frailty_argument}=` is 0"
        elif self.shared_frailty:
            reasons["shared_frailty"] = None if self.has_deaths else "nobody dies"
        if self.death_ratio != 1:
            reasons["death_ratio"] = None if self._has_death_rate else "it multiplies `death_rate=`, which is 0"
        return reasons

    @property
    def _has_death_rate(self) -> bool:
        """Apart from what events add."""
        return bool(self.steps("death_rate").values.any())

    def how_long(self, length: float) -> str:
        """As in "5 years", or "5" without a unit."""
        return f"{number(length)} {(self.unit or '').removesuffix('s' if length == 1 else '')}".rstrip()

    def when(self, time: float) -> str:
        """As in "5 years", or "time 5" without a unit."""
        return f"time {self.how_long(time)}" if self.unit is None else self.how_long(time)

    @property
    def per_unit(self) -> str:
        """As in " per year"; nothing without a unit."""
        return f" per {self.unit.removesuffix('s')}" if self.unit else ""

    def heading(self, name: str) -> str:
        """Of a column or an axis, from the name of an argument or of an expected number."""
        text = name.replace("_up", "-up").replace("_", " ").capitalize()
        if self.unit and name.endswith(("_rate", "_per_event")):
            return text + self.per_unit
        is_a_time = name.endswith(("time", "times", "follow_up", "duration", "accrual"))
        return f"{text} ({self.unit})" if self.unit and is_a_time else text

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

    def cells(self) -> dict[str, Hashable]:
        """Each argument but the name."""
        return {name: getattr(self, name) for name in self.arguments() if name != "name"}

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
