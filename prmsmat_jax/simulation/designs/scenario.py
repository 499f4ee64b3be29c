"""A trial in continuous time, in a protocol's words."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Self, TypeAlias, TypedDict, Unpack, cast

import numpy as np

from ...base.display import format_value as number
from ...base.errors import DataError, as_list, check_number, joined_by_and, shown, warn
from ...base.text import name_key
from ...base.types import TIME_TOLERANCE, Label, Numbers
from ...inference.analysis import Data, as_cohort
from .blueprint import CHANGE_TIMES, SHARES, Blueprint, as_share, checked_numbers, one_or_several, percent
from .course import Course, Expected, chance_of_more_than, in_closed_form
from .design import Design
from .pilot import Fit, Link, checked_length, fit_pilot, steps_until, without_deaths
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
    unit: str | None


def _checked_unit(unit: object) -> str | None:
    """In the plural, if it is a usual one."""
    if unit is None:
        return None
    if not isinstance(unit, str) or not unit.strip() or unit.strip()[0].isdigit():
        raise DataError(f"`unit=` is the name of the unit of time, such as 'years', not {shown(unit)}.")
    plural = name_key(unit).removesuffix("s") + "s"
    return plural if plural in ("hours", "days", "weeks", "months", "years") else unit.strip()


def unsaid_steps(ratios: Sequence[float]) -> DataError:
    return DataError(
        f"`event_ratio=` has the values {joined_by_and(f'{ratio:g}' for ratio in ratios)}, and no change time. If the "
        "effect changes during follow-up, say when with `effect_change_times=`. Otherwise give one ratio, treated over "
        "control. To compare several, use `.grid()`, or --vary in the command."
    )


@dataclass(frozen=True, kw_only=True)
class Scenario(Blueprint):
    """A two-arm trial in continuous time, in which nothing happens unless it is asked for.

    With a gamma frailty f of mean 1, A = 1 for treated, y earlier events, and t the time since a subject's entry::

        hazard of an event = f * event_rate(t) * event_ratio(t)**A
        hazard of death    = death_rate(t) * death_ratio**A + death_per_event * y
        hazard of dropout  = -log(1 - dropout) / dropout_time + dropout_per_event * y

    All rates and times are in one unit, which is yours to choose.

    Parameters
    ----------
    n, allocation : the number of subjects, and the share of them who are treated.
    event_rate, death_rate : the control arm's, per subject and unit of time. Each is a number, a list of steps in time,
        or a function from one time to the rate then.
    event_ratio : the treated arm's rate over the control arm's: a number, or steps for an effect that is delayed or
        wanes.
    event_change_times, effect_change_times, death_change_times : when the steps of `event_rate`, `event_ratio` and
        `death_rate` change. By default they divide the longest follow-up equally. Two ratios need their change time,
        or `()` for equal halves.
    dispersion : the variance of f. Counts of mean m are negative binomial, with variance m + dispersion * m**2. It is
        1 / theta of R's `glm.nb`.
    death_ratio, death_per_event : as in the formula above.
    shared_frailty : whether f multiplies the hazard of death too.
    dropout, dropout_time : the share who would drop out by that time, at a constant hazard; or (control, treated).
    dropout_per_event : as in the formula above, or (control, treated). It biases the tests; `censoring="history"` is
        PR-MSMaT's answer to it.
    accrual, accrual_rates : subjects enter uniformly over this length of time, or in steps of these lengths at these
        relative rates.
    follow_up, duration : a subject is followed for `follow_up`, or until the trial closes `duration` after its opening,
        whichever is first. Give one or both.
    name : a label for tables and figures.
    unit : the name of the unit of time, such as "years", for what is printed and drawn. It changes no number.

    Examples
    --------
    >>> scenario = Scenario(event_rate=1.4, event_ratio=0.75, dispersion=0.5, follow_up=1)
    >>> scenario.describe()["events"].round().tolist()
    [700.0, 525.0]
    """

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
    unit: str | None = None

    kind = "scenario"
    intervals = INTERVALS
    is_continuous = True
    _frailty_argument = "dispersion"

    def __post_init__(self) -> None:
        self._check_shared_arguments()
        self._store({
            "unit": _checked_unit(self.unit),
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

    @classmethod
    def from_cohort(
        cls,
        pilot: Data,
        link: Link = "events",
        steps: int = 5,
        endpoint: Label | None = None,
        **changes: Unpack[ScenarioChanges],
    ) -> Scenario:
        """The scenario that best resembles a pilot, in its unit of time, but with an allocation of 1:1.

        Parameters
        ----------
        pilot, link, steps, endpoint : as for `Design.from_cohort`.
        **changes : any arguments of `Scenario`, which replace the fitted ones. A shorter `duration` cuts the fitted
            steps and accrual. `follow_up` without `duration` replaces the pilot's accrual and close.

        Examples
        --------
        >>> import prmsmat_jax as pm
        >>> scenario = pm.Scenario.from_cohort(pm.demo_cohort(), event_ratio=0.8, follow_up=6)
        >>> scenario.allocation, scenario.duration
        (0.5, None)
        """
        cls.check_arguments(changes)
        fitted = fit_pilot(as_cohort(pilot), link, steps, endpoint, as_wanted=cls._of_fit)
        follow_up = checked_length("follow_up", changes.get("follow_up"))
        own_timing = follow_up < math.inf and "duration" not in changes
        duration = math.inf if own_timing else checked_length("duration", changes.get("duration", fitted.duration))
        end, pilot_end = min(follow_up, duration), fitted.longest_follow_up
        if pilot_end * (1 + TIME_TOLERANCE) < end < math.inf:
            warn(f"The pilot's follow-up ends at {pilot_end:g}. Its last rates are carried on to {end:g}.")

        defaults = (
            steps_until(fitted, changes, end)
            | without_deaths(changes)
            | {"allocation": 0.5, "unit": as_cohort(pilot).unit}
        )
        if duration == math.inf:
            defaults |= {"duration": None, "accrual": 0.0}
        else:
            defaults["accrual"] = min(sum(as_list(fitted.accrual)), duration)
        if "dropout" in changes:
            defaults["dropout_time"] = 1.0
        return cls(**cast(ScenarioChanges, {**asdict(fitted), **defaults, **changes}))

    @classmethod
    def _of_fit(cls, fit: Fit) -> Scenario:
        """With the same hazards, in continuous time."""
        alike = {name: value for name, value in fit._asdict().items() if name in cls.arguments()}
        dropout_time = min(fit.duration, 1.0)
        dropout = -math.expm1(-fit.censoring_rate * dropout_time)
        return cls(**alike, dispersion=fit.frailty_variance, dropout=dropout, dropout_time=dropout_time, name="pilot")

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
        if name == "event_ratio" and len(values) == 2 and not changes:
            if self.effect_change_times is None:
                raise unsaid_steps(values)
            return {name: values, times: ()}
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
    def has_event_effect(self) -> bool:
        return bool(np.any(np.not_equal(self.event_ratio, 1)))

    # What the generator and the true values take.

    @property
    def chances_or_hazards(self) -> tuple[tuple[Steps, Steps], tuple[Steps, Steps]]:
        """Of an event and of death."""
        return self.event_hazards, self.death_hazards

    @property
    def dropout_hazards_per_event(self) -> np.ndarray:
        return np.broadcast_to(self.dropout_per_event, 2)

    def _summed(self, hazards: tuple[Steps, Steps]) -> np.ndarray:
        """Each arm's, up to the start and up to the end of each interval."""
        return np.stack([hazard.integral(np.append(0, self.times)) for hazard in hazards])

    def expected_rates(self) -> np.ndarray:
        return np.diff(self._summed(self.event_hazards))

    def stated_rates(self) -> np.ndarray:
        return np.diff([self._summed(hazards) for hazards in self.chances_or_hazards]) / self.width

    def _computed_course(self) -> Course:
        return in_closed_form(
            summed_events=self._summed(self.event_hazards),
            deaths=self._summed(self.death_hazards),
            death_per_event=self.width * self.death_per_event,
            dropout_per_event=self.width * self.dropout_hazards_per_event,
            variance=self.dispersion,
            shared=self.shared_frailty,
            largest_mean=self.largest_mean,
        )

    def _dropouts(self, counts: Expected) -> np.ndarray:
        return self.width * counts.at_risk.sum(1) * self.dropout_hazards + counts.dropouts_by_events.sum(1)

    def dropout_in_words(self) -> str:
        sentences = []
        if np.any(self.dropout):
            shares = [percent(share) for share in as_list(self.dropout)]
            who = shares[0] if len(shares) == 1 else f"{shares[0]} of controls and {shares[1]} of the treated"
            sentences.append(f"Dropout takes {who} by {self.when(self.dropout_time)}, at a constant hazard.")
        if self.has_dropout_by_events:
            hazards = [number(hazard) for hazard in as_list(self.dropout_per_event)]
            added = hazards[0] if len(hazards) == 1 else f"{hazards[0]} for controls and {hazards[1]} for the treated"
            sentences.append(f"Each earlier event adds to the hazard of dropout{self.per_unit}: {added}.")
        return " ".join(sentences)

    def dependent_arguments(self) -> dict[str, str | None]:
        reasons = super().dependent_arguments()
        if self.dropout_time != 1:
            reasons["dropout_time"] = None if np.any(self.dropout) else "`dropout=` is 0"
        return reasons

    # Copies.

    def without_dropout_by_events(self) -> Self:
        return self.replace(dropout_per_event=0) if self.has_dropout_by_events else self

    def without_event_effect(self) -> Self:
        return self.replace(event_ratio=1, effect_change_times=None)

    def without_death_effect(self) -> Self:
        return self.replace(death_ratio=1)

    def parameters(self) -> dict[str, object]:
        """Every field but the labels. A function stands as its average in each interval."""
        values = {name: getattr(self, name) for name in self.arguments() if name not in ("name", "unit")}
        values["effect_change_times"] = self.effect_change_times or None
        if not self.has_dropout_by_events:  # checkpoints from before it was an argument must still agree
            del values["dropout_per_event"]
        return {name: x.averages if isinstance(x, RateFunction) else x for name, x in values.items()}

    def replace(self, **changes: Unpack[ScenarioChanges]) -> Self:
        """A copy with other values for these arguments."""
        return self._replaced(changes)


DesignOrScenario: TypeAlias = Design | Scenario


def scenario_of(values: Mapping[str, object]) -> Scenario:
    """From a file or flags, where an argument may be misspelt or missing."""
    Scenario.check_arguments(values)
    if "event_rate" not in values:
        raise DataError("A scenario needs `event_rate=`: the control arm's events per subject and unit of time.")
    return Scenario(**cast(ScenarioChanges, values))
