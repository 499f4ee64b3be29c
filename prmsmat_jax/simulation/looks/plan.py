"""A plan of looks as the user gives it, and its bounds once the information shares are known."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ...base.errors import DataError, as_list, check_integer, check_number, plural
from ...base.option_checks import LEAST_BOUND
from ...base.types import Alternative, Numbers, Spending
from ...inference.spending import check_shares, check_spending, crossings, spending_bounds
from ..designs.scenario import DesignOrScenario
from ..trials.cuts import Cut

Limits: TypeAlias = Numbers | Sequence[float | None]
MOST_LOOKS = 50


def _in_order(name: str, values: Sequence[float]) -> tuple[float, ...]:
    if len(values) > MOST_LOOKS:
        raise DataError(f"`{name}=` has {len(values):,} looks. Give at most {MOST_LOOKS}.")
    if (np.diff(values) <= 0).any():
        raise DataError(
            f"The looks are out of order: `{name}=` is {list(values)}. Each counts from the opening of the trial, so "
            "it must be larger than the one before."
        )
    return tuple(values)


def _bounds(name: str, given: Limits, none: float) -> tuple[float, ...]:
    """With `none`, an infinity, for a look that has no such bound."""
    return tuple(none if x is None or x == none else check_number(f"`{name}=`", x) for x in as_list(given))


@dataclass(frozen=True, kw_only=True)
class Looks:
    """When a trial is analysed, and when it stops. The last look is the final analysis.

    A bound is on z, turned so that larger is further toward the alternative. So the efficacy bounds are positive, even
    for "less", as rpact and gsDesign print them.

    Parameters
    ----------
    times : calendar times from the opening of the trial.
    events : in place of `times`, numbers of events in both arms together, with the deaths for a test that counts them.
        One number makes an event-driven trial. If the events never come, the look is at the trial's end.
    spending : "obrien-fleming" or "pocock", which gives the efficacy bounds from the call's `alpha`.
    information : each look's share of the final information. By default it is found from the simulated trials.
    efficacy : in place of `spending`, a bound for each look, at or above which the trial stops and rejects.
    futility : a bound for each look but the last, below which the trial stops without rejecting. They do not bind, and
        need a one-sided test. In either list, None is for a look without that bound.

    Examples
    --------
    >>> len(Looks(events=[200, 400, 600], futility=[0, 0.5]))
    3
    """

    times: Numbers | None = None
    events: Numbers | None = None
    spending: Spending = "obrien-fleming"
    information: Numbers | None = None
    efficacy: Limits | None = None
    futility: Limits | None = None

    def __post_init__(self) -> None:
        times = [check_number("`times=`", time, 0, strict=True) for time in as_list(self.times)]
        events = [check_integer("`events=`", count, 1) for count in as_list(self.events)]
        if bool(times) == bool(events):
            raise DataError("Looks are at calendar `times=` or at numbers of `events=`. Give one of the two.")
        self._store("times", _in_order("times", times) or None)
        self._store("events", _in_order("events", events) or None)
        self._store("spending", check_spending(self.spending))
        self._store("information", self._checked_information())
        self._store("efficacy", self._checked_efficacy())
        self._store("futility", self._checked_futility())

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.at)

    @property
    def at(self) -> list[float]:
        """The times, or the numbers of events."""
        return as_list(self.times or self.events)

    def _one_for_each(self, name: str, values: Sequence[float]) -> None:
        if len(values) != len(self):
            raise DataError(
                f"`{name}=` has {plural(len(values), 'value')} for {plural(len(self), 'look')}. Give one for each, "
                "the final analysis included."
            )

    def _checked_information(self) -> tuple[float, ...] | None:
        if self.information is None:
            return None
        shares = check_shares(self.information)
        self._one_for_each("information", shares)
        if not math.isclose(shares[-1], 1):
            raise DataError(
                f"The last look is the final analysis, so `information=` must end in 1, not {shares[-1]:g}."
            )
        return shares

    def _checked_efficacy(self) -> tuple[float, ...] | None:
        if self.efficacy is None:
            return None
        if self.spending != "obrien-fleming":
            raise DataError("`efficacy=` gives the bounds that `spending=` would find. Give one of the two.")
        bounds = _bounds("efficacy", self.efficacy, math.inf)
        self._one_for_each("efficacy", bounds)
        if min(bounds) < LEAST_BOUND:
            raise DataError(
                f"`efficacy=` has a bound of {min(bounds):g}. Give positive z's such as 2.8, and not p-values. They "
                "count toward the alternative, so they are positive for 'less' too."
            )
        if math.isinf(bounds[-1]):
            raise DataError("The last look is the final analysis. Give it a bound in `efficacy=`.")
        return bounds

    def _checked_futility(self) -> tuple[float, ...] | None:
        if self.futility is None:
            return None
        bounds = _bounds("futility", self.futility, -math.inf)
        if len(self) == 1:
            raise DataError("`futility=` is for interim looks, and one look is the final analysis. Leave it out.")
        if len(bounds) not in (len(self) - 1, len(self)):
            raise DataError(
                f"`futility=` has {plural(len(bounds), 'value')} for {plural(len(self) - 1, 'interim look')}. Give "
                "one for each, with None where there is no bound."
            )
        return bounds

    def cuts(self, counted: Iterable[str]) -> tuple[Cut, ...]:
        """Looks by events come at other times for each thing that tests count."""
        if self.times is not None:
            return tuple(Cut(at=time) for time in self.at)
        return tuple(Cut(at=count, counts=counts) for counts in sorted(set(counted)) for count in self.at)

    def ending_at(self, events: int) -> Looks:
        """With the last look at that many events, and the others in proportion."""
        counts = np.ceil(np.array(self.at) * events / self.at[-1] - 1e-9).astype(int)
        return replace(self, events=counts)

    def planned_end(self, design: DesignOrScenario, counts: str) -> float:
        """The time of the last look: as given, or when that many of what the test `counts` are expected."""
        if self.times:
            return min(self.at[-1], design.end)
        from scipy.optimize import brentq

        def excess(time: float) -> float:
            expected = design.expected_counts(time)
            return (
                expected.events.sum() * ("events" in counts)
                + expected.deaths.sum() * ("deaths" in counts)
                - self.at[-1]
            )

        return design.end if excess(design.end) <= 0 else brentq(excess, 0, design.end)


class Bounds(NamedTuple):
    """For z toward the alternative. An infinite one stops nothing."""

    shares: tuple[float, ...]
    efficacy: np.ndarray
    futility: np.ndarray
    alternative: Alternative

    @classmethod
    def of(cls, looks: Looks, shares: Sequence[float], alternative: Alternative, alpha: float) -> Bounds:
        one_sided = alpha / 2 if alternative == "two-sided" else alpha
        efficacy = spending_bounds(shares, one_sided, looks.spending) if looks.efficacy is None else looks.efficacy
        interim = as_list(looks.futility)[: len(looks) - 1]
        futility = np.full(len(looks), -np.inf)
        futility[: len(interim)] = interim
        return cls(shares=tuple(shares), efficacy=np.array(efficacy), futility=futility, alternative=alternative)

    def without_futility(self) -> Bounds:
        return self._replace(futility=np.full_like(self.futility, -np.inf))

    def chance_of_rejecting(self, means: np.ndarray | float = 0.0) -> float:
        """If the z's are normal with these means and the canonical correlation. With means of 0 it is the level."""
        two_sided = self.alternative == "two-sided"
        low = -self.efficacy if two_sided else np.minimum(self.futility, self.efficacy)
        found = crossings(self.shares, low=low - means, high=self.efficacy - means)
        return float(found.above.sum() + two_sided * found.below.sum())

    @property
    def level(self) -> float:
        """The nominal one, which futility bounds do not enter."""
        return self.without_futility().chance_of_rejecting()
