"""Power by the normal approximation, from one large trial: the start of a search, and its corrections."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

from ...base.types import Alternative
from ...inference.normal import quantile

MAX_SAMPLE_SIZE = 1_000_000
UNATTAINABLE = 10.0 * MAX_SAMPLE_SIZE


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
        critical = quantile(1 - self.alpha / len(tails))
        return sum(NormalDist().cdf(sign * self.drift * math.sqrt(n) - critical) for sign in tails)

    def size_for(self, target: float) -> float:
        return least_with(target, self.power, low=0, high=UNATTAINABLE, steps=60)

    def rescale(self, n: float, power: float, target: float) -> float:
        """The n with the target power, given the power at n: z's mean grows as the root of n."""
        unit = Approximation(drift=1, alternative=self.alternative, alpha=self.alpha)
        return n * unit.size_for(target) / unit.size_for(power)
