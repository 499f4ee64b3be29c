"""Power by the normal approximation, from large trials: the start of a search, and its corrections.

For a plan with looks, those trials are cut several times.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...base.errors import as_list
from ...base.types import Alternative
from ...inference.normal import critical_z
from ...inference.resampling.draws import Draws
from ..designs.scenario import DesignOrScenario
from ..looks.monitoring import counted, mean_information
from ..looks.plan import Bounds, Looks
from ..trials.cuts import Cut
from ..trials.trial_tests import TrialTest

MAX_SAMPLE_SIZE = 1_000_000
UNATTAINABLE = 10.0 * MAX_SAMPLE_SIZE
_FEWEST_EVENTS = 200  # at a cut of a large trial, for its information to be of use
_SIZES = np.geomspace(4, MAX_SAMPLE_SIZE, 50)


def least_with(target: float, power: Callable[[float], float], low: float, high: float, steps: int) -> float:
    """Where a rising power reaches the target, by bisection."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if power(middle) < target else (low, middle)
    return high


@dataclass(frozen=True)
class Approximation:
    """For a trial that is analysed once."""

    drift: float  # the mean of z toward the alternative, over the root of n
    alternative: Alternative
    alpha: float

    def power(self, n: float) -> float:
        tails = (1, -1) if self.alternative == "two-sided" else (1,)
        critical = critical_z(self.alpha, self.alternative)
        return sum(NormalDist().cdf(sign * self.drift * math.sqrt(n) - critical) for sign in tails)

    def size_for(self, target: float) -> float:
        return least_with(target, self.power, low=0, high=UNATTAINABLE, steps=60)

    def rescale(self, n: float, power: float, target: float) -> float:
        """The n with the target power, given the power at n: z's mean grows as the root of n."""
        unit = Approximation(drift=1, alternative=self.alternative, alpha=self.alpha)
        return n * unit.size_for(target) / unit.size_for(power)


def probes(looks: Looks, design: DesignOrScenario) -> tuple[Cut, ...]:
    """The large trials' cuts: at the looks or, since those by events move with n, all along. Then at the end."""
    times = looks.at if looks.times else design.end * np.geomspace(1 / 32, 1, 8)[:-1]
    return tuple(Cut(at=float(time)) for time in (*times, design.end))


class Growth(NamedTuple):
    """At some calendar times: the events and the information for each subject, and beta less the null's."""

    events: np.ndarray
    information: np.ndarray
    effect: np.ndarray

    @classmethod
    def of(cls, rows: Draws, test: TrialTest, *, n: int, beta: float, by_events: bool) -> Growth:
        """From (trials, probes). The whole trial's beta stands for that at a probe, unless they clearly differ."""
        found = test.evidence(rows, "influence")
        events, information = counted(rows, test).mean(0), mean_information(found)
        with np.errstate(invalid="ignore"):
            then = found.beta.mean(0)
            differs = np.abs(then - beta) * np.sqrt(information * len(found.beta)) > 3
        effect = np.where(differs & np.isfinite(then), then, beta) - np.log(test.margin or 1)
        is_last = np.arange(len(events)) == len(events) - 1
        used = (events >= _FEWEST_EVENTS) | is_last if by_events else ~is_last
        return cls(events=events[used] / n, information=information[used] / n, effect=effect[used])

    def when(self, events: np.ndarray) -> Growth:
        """At the times when there are that many events for each subject, or else at the end."""
        events = np.minimum(events, self.events[-1])

        def interpolated(values: np.ndarray) -> np.ndarray:
            return np.interp(np.log(events), np.log(self.events), values)

        information = events * interpolated(self.information / self.events)
        return Growth(events=events, information=information, effect=interpolated(self.effect))


def _rising_shares(information: np.ndarray) -> list[float]:
    """Each at least a hundredth below the next, so that there are bounds at any n that a search may try."""
    shares = np.maximum(information / max(information[-1], 1e-300), 1e-3 * np.arange(1, len(information) + 1))
    shares[-1] = 1
    for k in reversed(range(len(shares) - 1)):
        shares[k] = min(shares[k], shares[k + 1] - 0.01)
    return shares.tolist()


@dataclass(frozen=True)
class ApproximationWithLooks:
    """A size is a number of subjects or, if there is a `fixed_n` of those, of events at the last look."""

    looks: Looks
    growth: Growth
    alternative: Alternative
    alpha: float
    fixed_n: int | None = None
    scale: float = 1.0  # of the effect

    def power(self, size: float) -> float:
        n, events = size, np.array(self.looks.at, float)
        if self.fixed_n is not None:
            n, events = self.fixed_n, events * size / events[-1]
        at_looks = self.growth if self.looks.times else self.growth.when(events / n)
        shares = as_list(self.looks.information) or _rising_shares(at_looks.information)
        sign = -1 if self.alternative == "less" else 1
        means = sign * self.scale * at_looks.effect * np.sqrt(n * at_looks.information)
        return Bounds.of(self.looks, shares, self.alternative, self.alpha).chance_of_rejecting(means)

    def size_for(self, target: float) -> float:
        """The smallest. With looks by events the power levels off, and it can fall if the effect is delayed."""
        for smaller, size in zip([1, *_SIZES[:-1]], _SIZES, strict=True):
            if self.power(size) >= target:
                return least_with(target, self.power, low=smaller, high=size, steps=20)
        return UNATTAINABLE

    def rescale(self, size: float, power: float, target: float) -> float:
        """The size with the target power, if the effect is so large as to give this power at this size."""
        scale = least_with(power, lambda scale: replace(self, scale=scale).power(size), low=0, high=8, steps=20)
        return replace(self, scale=scale).size_for(target)

    def shortfall(self, target: float) -> str:
        """Why no size has the target power, for looks by events."""
        if self.fixed_n is not None:
            most = self.power(UNATTAINABLE)
            simulated = ", but less in simulation" if most >= target else ""
            return (
                f"With {self.fixed_n:,} subjects the trial seems short of {100 * target:g}% power even if it waits for "
                f"all its events, about {self.fixed_n * self.growth.events[-1]:,.0f}. They give {most:.1%} by the "
                f"normal approximation{simulated}. Raise `n=`, or lengthen the trial."
            )
        events, most = self.looks.at[-1], min(max(map(self.power, _SIZES)), target)
        once = Approximation(drift=1, alternative=self.alternative, alpha=self.alpha)
        needed = once.rescale(events, max(most, 1.2 * self.alpha), target)
        return (
            f"With the last look at {events:,} events, the power levels off short of {100 * target:g}%, near "
            f"{most:.0%} by the normal approximation: more subjects only bring the events sooner. Raise the events "
            f"to over {needed:,.0f}, or look at calendar times."
        )
