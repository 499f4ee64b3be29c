"""What a design's arms are expected to do, from which each test's record takes its true value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..data.grid import intervals_by

TrueValues: TypeAlias = dict[str, np.ndarray | tuple[np.ndarray, ...]]  # named as the formula's quantities are


@dataclass(frozen=True, kw_only=True, eq=False)
class Expectation:
    """Shares of an arm as it was assigned, without any censoring, unless said. Most are (2 arms, intervals)."""

    tau: np.ndarray
    numbers: Mapping[str, float]  # the numeric options, as a formula has them
    edges: np.ndarray  # each interval's right one
    times: np.ndarray  # when, on average, what falls in each interval happens
    is_continuous: bool  # or else time moves in whole intervals
    has_deaths: bool
    shares_frailty: bool  # between events and death

    alive: np.ndarray  # at the start of each interval, and at the end
    untouched: np.ndarray  # the same, for those without an event
    living: np.ndarray  # the time alive in each interval, as a share of its width
    increments: np.ndarray  # of the mean number of events
    by_pathway: np.ndarray  # (a_y, a_d, intervals): the increments under each arm's mortality, and any modelled leaving
    rates: np.ndarray  # the mean number of events of a subject who cannot die

    sizes: np.ndarray  # the subjects of each arm
    uncensored: np.ndarray  # the chance that neither random dropout nor the close has come
    at_risk: np.ndarray  # the number of subjects, after all kinds of dropout

    @property
    def death_weight(self) -> float:
        return self.numbers["death_weight"]

    @property
    def dying(self) -> np.ndarray:
        return -np.diff(self.alive)

    @property
    def followed(self) -> np.ndarray:
        """How many subjects would be, if nobody died."""
        return self.sizes[:, None] * self.uncensored

    def integral(self, values: np.ndarray, tau: np.ndarray | None = None) -> np.ndarray:
        """The sum over the last axis, up to each horizon."""
        tau = self.tau if tau is None else tau
        reach = intervals_by(self.edges, tau)
        # In continuous time, a horizon inside an interval takes a share of it.
        share_of_next = np.maximum(tau / self.edges[0] - reach, 0) * self.is_continuous
        in_next = values[..., np.minimum(reach, len(self.edges) - 1)]
        return np.cumsum(values, axis=-1)[..., reach - 1] + share_of_next * in_next

    def log_rank_type(self, increments: np.ndarray) -> TrueValues:
        """Of a test that weights each arm's increments as the log-rank test does."""
        h = np.nan_to_num(self.at_risk.prod(0) / self.at_risk.sum(0))
        return true_score(self.integral(h * np.nan_to_num(increments)))

    def proportional_rates(self, events: np.ndarray, at_risk: np.ndarray) -> TrueValues:
        """Of that model, by bisection on its equation with these expected numbers."""

        def root(horizon: np.ndarray) -> float:
            low, high = -40.0, 40.0
            for _ in range(56):
                beta = (low + high) / 2
                control, treated = at_risk[0], at_risk[1] * np.exp(beta)  # the risk sets, weighted by their rates
                both = np.maximum(control + treated, 1e-300)
                # The equation: the treated arm's events times the controls' share, less the reverse, sum to 0.
                terms = np.stack([events[1] * control, events[0] * treated]) / both
                observed, expected = self.integral(terms, horizon)[:, 0]
                if not (observed > 0 and expected > 0):
                    return np.inf if observed > 0 else -np.inf if expected > 0 else np.nan
                low, high = (beta, high) if observed > expected else (low, beta)
            return round(beta, 13) + 0.0

        return {"beta": np.array([root(horizon) for horizon in self.tau[:, None]])}

    def zero_if_alike(self, *also: np.ndarray) -> TrueValues:
        """A beta of 0 if the arms have the same events and survival, and the same of any further curves."""
        curves = (self.increments, self.alive, *also)
        alike = all(np.allclose(control, treated, rtol=1e-12, atol=0) for control, treated in curves)
        return {"beta": np.zeros(len(self.tau))} if alike else {}


def true_ratio(by_arm: np.ndarray) -> TrueValues:
    return {"beta": np.log(by_arm[1] / by_arm[0])}


def true_score(integrals: np.ndarray) -> TrueValues:
    return {"score": integrals[1] - integrals[0], **true_ratio(integrals)}
