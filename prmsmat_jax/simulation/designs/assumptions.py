"""The assumptions of a scenario, checked, and the hazards that they give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self, TypedDict, Unpack

import numpy as np

from ...base.errors import DataError, as_list, check_number
from ...base.types import TIME_TOLERANCE, Numbers
from .blueprint import CHANGE_TIMES, SHARES, Blueprint, as_share, checked_numbers, one_or_several
from .counts import chance_of_more_than
from .steps import Rate, RateFunction, Steps

INTERVALS = 1200  # on which exact times are recorded; halves, thirds, tenths and twelfths of follow-up are edges
MOST_EVENTS = 3000  # of one subject in a million
_LEAST_MEAN_FOLLOW_UP = 0.02  # as a share of the longest


class ScenarioChanges(TypedDict, total=False):
    """Any of a scenario's arguments."""

    n: int
    allocation: float
    event_rate: Rate
    event_change_times: Numbers | None
    event_ratio: Numbers
    effect_change_times: Numbers | None
    dispersion: float
    death_rate: Rate
    death_change_times: Numbers | None
    death_ratio: float
    death_per_event: float
    shared_frailty: bool
    dropout: Numbers
    dropout_time: float
    dropout_per_event: Numbers
    accrual: Numbers
    accrual_rates: Numbers | None
    follow_up: float | None
    duration: float | None
    name: str


@dataclass(frozen=True, kw_only=True)
class Assumptions(Blueprint):
    """The fields of a `Scenario`, which describes them."""

    n: int = 1000
    allocation: float = 0.5
    event_rate: Rate
    event_change_times: Numbers | None = None
    event_ratio: Numbers = 1.0
    effect_change_times: Numbers | None = None
    dispersion: float = 0.0
    death_rate: Rate = 0.0
    death_change_times: Numbers | None = None
    death_ratio: float = 1.0
    death_per_event: float = 0.0
    shared_frailty: bool = False
    dropout: Numbers = 0.0
    dropout_time: float = 1.0
    dropout_per_event: Numbers = 0.0
    accrual: Numbers = 0.0
    accrual_rates: Numbers | None = None
    follow_up: float | None = None
    duration: float | None = None
    name: str = ""

    kind = "scenario"
    intervals = INTERVALS

    def __post_init__(self) -> None:
        self._check_shared_arguments()
        self._store({
            "dispersion": check_number("`dispersion=`", self.dispersion, 0, 20),
            "death_ratio": check_number("`death_ratio=`", self.death_ratio, 0),
            "death_per_event": check_number("`death_per_event=`", self.death_per_event, 0),
            "dropout": self._checked_dropout(),
            "dropout_time": check_number("`dropout_time=`", self.dropout_time, 0, strict=True),
            "dropout_per_event": one_or_several(self._checked_by_arm("dropout_per_event", "hazard")),
        })  # fmt: skip
        self._store(self._checked_ends())
        self._store(self._checked_accrual())
        for name, times in CHANGE_TIMES.items():
            self._store(self._checked_steps(name, times))
        self._check_limits()

    def _checked_by_arm(self, name: str, kind: str) -> tuple[float, ...]:
        given = as_list(getattr(self, name))
        values = checked_numbers(name, [as_share(name, value) for value in given] if name in SHARES else given)
        if len(values) not in (1, 2):
            raise DataError(f"`{name}=` takes one {kind}, or two for (control, treated), not {len(values)}.")
        return values

    def _checked_dropout(self) -> float | tuple[float, ...]:
        shares = self._checked_by_arm("dropout", "share")
        if (most := max(shares)) >= 1:
            raise DataError(f"`dropout=` is a share below 1, not {most:g}. For {most:g}%, write {most / 100:g}.")
        return one_or_several(shares)

    def _checked_ends(self) -> dict[str, float]:
        given = {name: value for name in ("follow_up", "duration") if (value := getattr(self, name)) is not None}
        if not given:
            raise DataError(
                "A scenario needs an end: `follow_up=`, the longest that a subject is followed, or `duration=`, the "
                "time from the trial's opening to its close, or both."
            )
        return {name: check_number(f"`{name}=`", value, 0, strict=True) for name, value in given.items()}

    def _checked_accrual(self) -> dict[str, object]:
        lengths = checked_numbers("accrual", self.accrual) or (0.0,)
        rates = checked_numbers("accrual_rates", self.accrual_rates)
        if (rates or len(lengths) > 1) and (len(rates) != len(lengths) or not np.dot(lengths, rates)):
            raise DataError(
                "Accrual in steps needs the length of each in `accrual=`, and as many relative rates of entry in "
                f"`accrual_rates=`, not all 0. They are {list(lengths)} and {list(rates)}."
            )
        if self.duration is not None and sum(lengths) > self.duration * (1 + TIME_TOLERANCE):
            raise DataError(
                f"`accrual=` lasts {sum(lengths):g}, but the trial closes at `duration=` {self.duration:g}. The "
                "duration runs from the opening, so it includes the accrual."
            )
        return {"accrual": one_or_several(lengths), "accrual_rates": rates or None}

    def _checked_steps(self, name: str, times: str) -> dict[str, object]:
        given, end = getattr(self, name), self.longest_follow_up
        changes = checked_numbers(times, getattr(self, times))
        if callable(given) and name != "event_ratio":
            if changes:
                raise DataError(f"`{times}=` is for a list of rates, but `{name}=` is a function. Leave it out.")
            return {name: RateFunction.of(given, name, end, INTERVALS), times: None}
        values = checked_numbers(name, given)
        if not 1 <= len(values) <= INTERVALS:
            raise DataError(f"`{name}=` has {len(values)} values; it needs from 1 to {INTERVALS:,}.")
        if changes and len(changes) != len(values) - 1:
            raise DataError(
                f"`{times}=` divides follow-up into {len(changes) + 1} steps, but `{name}=` has {len(values)}. Give a "
                "value for each step."
            )
        if (np.diff([0, *changes, end]) <= 0).any():
            raise DataError(
                f"`{times}=` must be increasing times since entry, between 0 and the longest follow-up, {end:g}."
            )
        return {name: one_or_several(values), times: changes or None}

    def _check_limits(self) -> None:
        mean, units = self.largest_mean, "Check that rates and times are in the same unit."
        if mean > MOST_EVENTS or (chance_of_more_than(mean, self.dispersion)[MOST_EVENTS:] > 1e-6).any():
            raise DataError(
                f"`event_rate=` gives {mean:,.4g} events a subject over a follow-up of {self.longest_follow_up:g}. "
                f"With `dispersion=` {self.dispersion:g} some subjects would have over {MOST_EVENTS:,}, which is more "
                f"than a simulated trial has room for. {units}"
            )
        alive = np.exp(-np.stack([hazard.integral(self.dated) for hazard in self.death_hazards]))
        if (share := (alive * self.uncensored).mean(1).min()) < _LEAST_MEAN_FOLLOW_UP:
            raise DataError(
                f"Deaths and dropout leave an arm followed for {share:.1%} of the longest follow-up on average. Under "
                f"{_LEAST_MEAN_FOLLOW_UP:.0%}, times cannot be recorded finely enough. {units} `dropout=` is the share "
                f"who leave by `dropout_time=` {self.dropout_time:g}."
            )

    @property
    def longest_follow_up(self) -> float:
        return min(end for end in (self.follow_up, self.duration) if end is not None)

    @property
    def dated(self) -> np.ndarray:
        """When, on average, what falls in each interval happens."""
        return self.times - self.width / 2

    @property
    def event_hazards(self) -> tuple[Steps, Steps]:
        """For each arm, at frailty 1."""
        control = self.steps("event_rate")
        return control, control.times(self.steps("event_ratio"))

    @property
    def death_hazards(self) -> tuple[Steps, Steps]:
        """For each arm, before any event and at frailty 1."""
        control = self.steps("death_rate")
        return control, control._replace(values=control.values * self.death_ratio)

    @property
    def dropout_hazards(self) -> np.ndarray:
        """For each arm, before any event. The absolute value keeps a hazard of 0 from being -0."""
        return np.abs(np.log1p(-np.broadcast_to(self.dropout, 2))) / self.dropout_time

    @property
    def entry(self) -> Steps:
        """The density of the times of entry. Without accrual its one step has no length."""
        lengths = np.atleast_1d(self.accrual)
        rates = np.atleast_1d(self.accrual_rates or 1.0)
        return Steps(values=rates / (np.dot(rates, lengths) or 1), ends=np.cumsum(lengths))

    @property
    def uncensored(self) -> np.ndarray:
        """(2 arms, intervals): the chance that neither random dropout nor the close has come by the middle of each."""
        stays = np.exp(-self.dropout_hazards[:, None] * self.dated)
        if self.duration is None or not np.any(self.accrual):
            return stays
        return stays * self.entry.integral(self.duration - self.dated)

    @property
    def largest_mean(self) -> float:
        """The mean count of a subject who is followed to the end, in the arm that has more."""
        return max(float(hazard.integral(hazard.ends[-1])) for hazard in self.event_hazards)

    @property
    def frailty_variance(self) -> float:
        """A design's name for the dispersion."""
        return self.dispersion

    @property
    def has_deaths(self) -> bool:
        return bool(self.death_per_event or self.steps("death_rate").values.any())

    @property
    def has_dropout_by_events(self) -> bool:
        return bool(np.any(self.dropout_per_event))

    def without_dropout_by_events(self) -> Self:
        return self.replace(dropout_per_event=0) if self.has_dropout_by_events else self

    @property
    def has_event_effect(self) -> bool:
        return bool(np.any(np.not_equal(self.event_ratio, 1)))

    def without_event_effect(self) -> Self:
        return self.replace(event_ratio=1, effect_change_times=None)

    def without_death_effect(self) -> Self:
        return self.replace(death_ratio=1)

    def parameters(self) -> dict[str, object]:
        """Every field but the name. A function stands as its average in each interval."""
        values = {name: getattr(self, name) for name in self.arguments() if name != "name"}
        if not self.has_dropout_by_events:  # checkpoints from before it was an argument must still agree
            del values["dropout_per_event"]
        return {name: x.averages if isinstance(x, RateFunction) else x for name, x in values.items()}

    def replace(self, **changes: Unpack[ScenarioChanges]) -> Self:
        """A copy with other values for these arguments."""
        return self._replaced(changes)
