"""The bounds of a plan of looks, once the information shares and the test are known."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....base.errors import as_list
from ....base.types import Alternative
from ....inference.spending import crossings, spending_bounds
from .plan import Looks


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
