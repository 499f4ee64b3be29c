"""A trial in whole intervals, as the paper simulates it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import ClassVar, Self, Unpack, cast

import numpy as np

from ...base.display import format_value as number
from ...base.errors import DataError, as_list, check_choice, check_integer, check_number, joined_by_and
from ...base.types import ROLES, TIME_TOLERANCE, Label, Numbers, Unset
from ...inference.analysis import Data, as_cohort
from .blueprint import Blueprint, checked_numbers, one_or_several, percent
from .course import AS_ASSIGNED, Course, Expected, by_recursion, frailties
from .pilot import PILOT_INTERVALS, Fit, Link, checked_length, fit_pilot, steps_until, without_deaths
from .presets import BASELINES, PAPER_MORTALITY, PRESETS, Changes
from .steps import Steps

_MOST_VARIANCE_LOST = 0.02


@dataclass(frozen=True)
class Design(Blueprint):
    """A two-arm trial on `intervals` intervals of width d. The defaults are the paper's constant-rate null.

    In each interval death is drawn first, and a survivor then has at most one event. With A = 1 for treated and y
    earlier events::

        P(death) = d * ((death_rate + death_effect * A) * death_ratio**A + death_per_event * y)
        P(event) = d * (event_rate + event_effect * A) * event_ratio**A

    The paper states no `death_rate` or `death_per_event`; 1 and 0.5 are this package's choice. This mortality is in
    force unless it is changed; `death_rate=0` alone means that nobody dies. To plan a trial, use a `Scenario`.

    Parameters
    ----------
    n, allocation : the number of subjects, and the share of them who are treated.
    intervals, duration : the grid, and the longest follow-up.
    event_rate, event_change_times, death_rate, death_change_times : one rate, or steps; they are of equal length
        unless the times are given.
    event_effect, event_ratio, death_effect, death_ratio, death_per_event : as in the formulas above.
    frailty_variance : of a gamma frailty f with mean 1, which turns P(event) into 1 - (1 - P)**f.
    shared_frailty : whether it acts on P(death) too.
    censoring_rate : of exponential censoring.
    accrual : subjects enter uniformly over this length of time, and all follow-up closes `duration` after the first
        entry.
    name : a label for tables and figures.

    Examples
    --------
    >>> Design.preset("decreasing", n=200).event_rate
    (3.0, 2.5, 2.0, 1.5, 1.0)
    """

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
    unit = None
    is_continuous = False
    _frailty_argument = "frailty_variance"
    _not_in_the_course: ClassVar[Mapping[str, float]] = {"censoring_rate": 0, "accrual": 0}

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

        self._check_probabilities("event", self.event_chances)
        self._check_probabilities("death", self.death_chances)

    @classmethod
    def preset(cls, preset: str, /, **changes: Unpack[Changes]) -> Design:
        """One of the paper's designs, listed in `PRESETS`, with any changes."""
        return cls(name=preset).replace(**PRESETS[check_choice("`preset=`", preset, PRESETS)]).replace(**changes)

    @classmethod
    def from_cohort(
        cls,
        pilot: Data,
        link: Link = "events",
        steps: int = 5,
        endpoint: Label | None = None,
        **changes: Unpack[Changes],
    ) -> Design:
        """The design that best resembles a pilot: its rates, frailty, link to death, censoring and effects.

        Parameters
        ----------
        pilot : a cohort, as for any analysis. The design keeps its unit of time.
        link : why those who die have had more events: "events" raise mortality (`death_per_event`), or a "frailty" is
            shared. Data can hardly tell, so plan under both.
        steps : the most that each rate has. They hold equal numbers of events, or of deaths.
        endpoint : the kind of event to model. The default pools them.
        **changes : any arguments of `Design`, which replace the fitted ones, as in `event_ratio=0.8`. A shorter
            `duration` cuts the fitted steps and accrual.

        Examples
        --------
        >>> import prmsmat_jax as pm
        >>> design = pm.Design.from_cohort(pm.demo_cohort(), event_ratio=0.8)
        >>> design.n, design.event_rate[0] > design.event_rate[-1]
        (2102, True)
        """
        cls.check_arguments(changes)
        fitted = fit_pilot(as_cohort(pilot), link, steps, endpoint, as_wanted=cls._of_fit)
        duration = checked_length("duration", changes.get("duration", fitted.duration))
        cut = steps_until(fitted, changes, duration) | {"accrual": min(fitted.accrual, duration)}
        return cls(**cast(Changes, {**asdict(fitted), **cut, **without_deaths(changes), **changes}))

    @classmethod
    def _of_fit(cls, fit: Fit) -> Design:
        return cls(**fit._asdict(), intervals=PILOT_INTERVALS, death_effect=0.0, name="pilot")

    def _unset_mortality(self) -> dict[str, float]:
        """What the user did not give is the paper's, except that `death_rate=0` alone means that nobody dies."""
        unset = [name for name in PAPER_MORTALITY if isinstance(getattr(self, name), Unset)]
        nobody_dies = "death_effect" in unset and not any(as_list(self.death_rate))
        kinds = {name: type(getattr(self, name)) for name in unset}
        return {name: kind(0.0 if nobody_dies else PAPER_MORTALITY[name]) for name, kind in kinds.items()}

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
                    f"{names} the {ROLES[arm]} arm a probability of {value:.4g} in one interval, outside [0, 1]. {mend}"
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
    def event_chances(self) -> np.ndarray:
        """(2 arms, intervals), for frailty 1."""
        return self._probabilities(self.event_rate, self.event_change_times, self.event_effect, self.event_ratio)

    @property
    def death_chances(self) -> np.ndarray:
        """(2 arms, intervals), before any event and for frailty 1."""
        return self._probabilities(self.death_rate, self.death_change_times, self.death_effect, self.death_ratio)

    @property
    def uncensored(self) -> np.ndarray:
        """The chance of not having been censored by the start of each interval."""
        start = self.times - self.width
        still_open = np.minimum((self.duration - start) / self.accrual, 1) if self.accrual else 1
        return np.exp(-self.censoring_rate * start) * still_open

    @property
    def has_deaths(self) -> bool:
        return bool(self.death_per_event or self.death_chances.any())

    @property
    def has_event_effect(self) -> bool:
        return bool(np.ptp(self.event_chances, axis=0).any())

    # What the generator and the true values take.

    @property
    def chances_or_hazards(self) -> tuple[np.ndarray, np.ndarray]:
        """Of an event and of death."""
        return self.event_chances, self.death_chances

    @property
    def dropout_hazards(self) -> np.ndarray:
        """For each arm."""
        return np.full(2, self.censoring_rate)

    @property
    def entry(self) -> Steps:
        """The times of entry, which are uniform."""
        return Steps(values=np.ones(1), ends=np.array([self.accrual]))

    def expected_rates(self) -> np.ndarray:
        return self.course().increments[AS_ASSIGNED]

    def stated_rates(self) -> np.ndarray:
        return np.array(self.chances_or_hazards) / self.width

    def _computed_course(self) -> Course:
        return by_recursion(
            event_chances=self.event_chances,
            death_chances=self.death_chances,
            death_per_event=self.width * self.death_per_event,
            variance=self.frailty_variance,
            shared=self.shared_frailty,
        )

    def _dropouts(self, counts: Expected) -> np.ndarray:
        """Death comes first in an interval."""
        return (counts.at_risk - counts.deaths).sum(1) * abs(np.expm1(-self.censoring_rate * self.width))

    def dropout_in_words(self) -> str:
        if not (rate := self.censoring_rate):
            return ""
        share = percent(-np.expm1(-rate * self.duration))
        return f"The hazard of dropout is {number(rate)}, which takes {share} by time {number(self.duration)}."

    def check_for_planning(self) -> None:
        is_unsaid = self.death_ratio == 1 and all(type(getattr(self, name)) is Unset for name in PAPER_MORTALITY)
        if is_unsaid and self.event_rate not in BASELINES.values():
            raise DataError(
                "This design has your own event rate and no death settings, so it would bring the paper's mortality, "
                "which can change the answer many times over. Set `death_rate=` (0 means that nobody dies), or plan "
                "with a Scenario (prmsmat plan), which assumes nothing unasked."
            )

    def own_cautions(self) -> list[str]:
        return _paper_mortality(self) + _coarse_grid(self)

    @property
    def _has_death_rate(self) -> bool:
        return bool(super()._has_death_rate or self.death_effect)

    # Copies.

    def without_event_effect(self) -> Self:
        return self.replace(event_effect=0, event_ratio=1)

    def without_death_effect(self) -> Self:
        return self.replace(death_effect=0, death_ratio=1) if self.has_deaths else self

    def parameters(self) -> dict[str, object]:
        """Every field but the name. Those that release 0.1.0 lacked appear only if they are set."""
        fields = asdict(self)
        return {k: v for k, v in fields.items() if k != "name" and (v or k not in ("death_change_times", "accrual"))}

    def replace(self, **changes: Unpack[Changes]) -> Self:
        """A copy with other values for these arguments."""
        return self._replaced(changes)


def _paper_mortality(design: Design) -> list[str]:
    values = {name: getattr(design, name) for name in PAPER_MORTALITY}
    in_force = [f"`{name}=` {value:g}" for name, value in values.items() if isinstance(value, Unset) and value]
    same_deaths = (design.death_rate, design.death_ratio) == (1, 1)
    as_in_the_paper = design.event_rate in BASELINES.values() and design.duration == 1 and same_deaths
    if as_in_the_paper or not in_force:
        return []
    how_much = "The paper's mortality" if len(in_force) == len(values) else "Part of the paper's mortality"
    return [
        f"{how_much} is still in force, though the rates or the duration are your own: {joined_by_and(in_force)}. It "
        "can change the answer many times over. Set your own (`death_rate=` 0 alone means that nobody dies), or plan "
        "with a Scenario (prmsmat plan), which assumes nothing unasked."
    ]


def variance_lost(design: Design) -> float:
    """The share of the variance of a survivor's count that one event an interval takes off, in the worse arm."""
    frailty, weight = frailties(design.frailty_variance)
    lost = [0.0]
    for chances in design.event_chances[design.event_chances.any(1)]:
        distinct, repeats = np.unique(chances, return_counts=True)
        chance = 1 - np.maximum(1 - distinct, 0) ** frailty[:, None]
        mean, spread = chance @ repeats, (chance * (1 - chance)) @ repeats  # given each frailty
        variance = weight @ (spread + (mean - weight @ mean) ** 2)
        in_continuous_time = chances.sum() + design.frailty_variance * chances.sum() ** 2
        lost.append(1 - variance / in_continuous_time)
    return max(lost)


def _coarse_grid(design: Design) -> list[str]:
    if (lost := variance_lost(design)) <= _MOST_VARIANCE_LOST + 1e-9:
        return []
    return [
        f"With `intervals=` {design.intervals:,}, at most one event an interval takes {lost:.1%} off the variance of "
        "the counts, so the trial may look more powerful than it is. Raise `intervals=`, or plan with a Scenario "
        "(prmsmat plan), which is in continuous time."
    ]
