"""A design's true values, by a forward recursion over the number of events among the living."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.types import Numbers
from ...core.identity import PRMSMAT, WHILE_ALIVE, Method, mean
from ...data.grid import intervals_by
from ...inference.result import interleave
from ...inference.stored import Draws, method_name
from .parameters import Parameters

_NODES = 64
_NEGLIGIBLE = 1e-18


class Truth(NamedTuple):
    """The first two axes are a_y and a_d."""

    alive: np.ndarray  # (2, 2, intervals + 1): at the start of each interval, and at the end
    increments: np.ndarray  # (2, 2, intervals): of the mean number of events
    exceeding: np.ndarray  # for each count y, the larger arm's chance of more than y events


class Expected(NamedTuple):
    """What each arm of a whole trial is expected to have in each interval: (2 arms, intervals)."""

    at_risk: np.ndarray
    events: np.ndarray
    deaths: np.ndarray


def _frailties(variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss quadrature for a gamma distribution of mean 1 (Golub and Welsch)."""
    if variance < 1e-12:
        return np.ones(1), np.ones(1)
    shape, i = 1 / variance, np.arange(_NODES)
    # The lower half of the matrix whose eigenvalues are the roots of the Laguerre polynomial.
    jacobi = np.diag(2 * i + shape) + np.diag(np.sqrt(i[1:] * (i[1:] + shape - 1)), -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    kept = vectors[0] ** 2 > _NEGLIGIBLE
    return nodes[kept] / shape, vectors[0, kept] ** 2


@lru_cache(maxsize=64)
def _recursion(design: Parameters) -> Truth:
    frailty, weight = _frailties(design.frailty_variance)
    k = design.intervals
    no_event = np.maximum(1 - design.event_probabilities, 0).T[:, :, None, None, None] ** frailty[:, None]
    dying = design.death_probabilities_by_interval.T
    dying_by_count = design.width * design.death_per_event * np.arange(k + 1)
    living = np.zeros((2, 2, len(frailty), k + 1))  # a_y, a_d, frailty, count
    living[..., 0] = weight
    alive = np.ones((2, 2, k + 1))
    increments = np.zeros((2, 2, k))
    exceeding = np.zeros((2, 2, k + 1))
    top = 1  # counts from this one up have a negligible chance so far
    for interval in range(k):
        survives = np.maximum(1 - dying[interval, :, None, None] - dying_by_count[:top], 0)
        survivors = living[..., :top] * (survives ** frailty[:, None] if design.shared_frailty else survives)
        with_event = survivors * (1 - no_event[interval])
        living[..., :top] = survivors - with_event
        living[..., 1 : top + 1] += with_event
        by_count = with_event.sum(2)
        exceeding[..., :top] += by_count
        alive[..., interval + 1] = survivors.sum((2, 3))
        increments[..., interval] = by_count.sum(2)
        top += int(living[..., top].max() > _NEGLIGIBLE)
    return Truth(alive=alive, increments=increments, exceeding=np.maximum(exceeding[0, 0], exceeding[1, 1]))


def truth(design: Parameters) -> Truth:
    # What does not enter the recursion is set to fixed values, so that more designs share its cached result.
    return _recursion(design.replace(n=4, allocation=0.5, censoring_rate=0, accrual=0, name=""))


def expected_counts(design: Parameters) -> Expected:
    alive, increments, _ = truth(design)
    as_assigned = [0, 1], [0, 1]  # a_y and a_d are both the arm's own
    followed = np.array([[design.n - design.n_treated], [design.n_treated]]) * design.uncensored
    return Expected(
        at_risk=followed * alive[as_assigned][:, :-1],
        events=followed * increments[as_assigned],
        deaths=followed * -np.diff(alive[as_assigned]),
    )


def true_statistics(design: Parameters, tau: np.ndarray, death_weight: float = 0.0) -> Draws:
    """What each of `core`'s statistics estimates, at each horizon."""
    alive, increments, _ = truth(design)
    reach, times, arms = intervals_by(design.times, tau), design.times, [0, 1]

    def integral(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values, axis=-1)[..., reach - 1]

    def contrast(method: Method, by_arm: np.ndarray) -> Draws:
        beta = np.log(by_arm[1] / by_arm[0])
        return {method.score: beta if method.tested == method.beta else by_arm[1] - by_arm[0], method.beta: beta}

    # Each arm as it was assigned: the share alive before an interval, its events, and the share who die in it.
    before = alive[arms, arms, :-1]
    own = increments[arms, arms]
    drop = -np.diff(alive[arms, arms])
    at_risk = expected_counts(design).at_risk
    values = {mean(a_y, a_d): integral(increments[a_y, a_d]) for a_y in arms for a_d in arms}
    with np.errstate(invalid="ignore", divide="ignore"):
        for a_d in arms:
            values |= contrast(PRMSMAT[a_d], integral(at_risk[1] * (at_risk[0] > 0) * increments[:, a_d]))
        h = np.nan_to_num(at_risk.prod(0) / at_risk.sum(0))
        values |= contrast(Method("ghosh_lin"), integral(h * own))
        values |= contrast(Method("nelson_aalen"), integral(h * np.nan_to_num(own / before)))
        dead = integral(drop)
        rate = (integral(own) + death_weight * dead) / (tau * (1 - dead) + integral(times * drop))
        values |= contrast(WHILE_ALIVE, rate) | {WHILE_ALIVE.of_arm("rate", arm): rate[arm] for arm in arms}
        values |= contrast(Method("area_under_mean"), tau * integral(own) - integral(times * own))
        values |= contrast(Method("mortality"), integral(h * np.nan_to_num(drop / before)))
    return values


def true_values(design: Parameters, tau: Numbers | None = None) -> pd.DataFrame:
    """For each horizon, the true counterfactual means and the beta that each test estimates. Nothing is simulated.

    `mean_10` has a_y = 1 and a_d = 0; `beta_prmsmat0` has a_d = 0.

    Parameters
    ----------
    design, tau : a `Design`, and one horizon or several; by default its duration.

    Examples
    --------
    >>> from prmsmat_jax import Design
    >>> round(float(true_values(Design(event_effect=-0.5, death_per_event=0))["beta_prmsmat0"][0]), 4)  # log(0.75)
    -0.2877
    """
    horizons = design.check_horizons(tau)
    values = true_statistics(design, horizons)
    means = {f"mean_{a_y}{a_d}": values[mean(a_y, a_d)] for a_y in (0, 1) for a_d in (0, 1)}
    betas = {f"beta_{method_name(key.method)}": value for key, value in values.items() if key == key.method.beta}
    return interleave([{"tau": horizons, **means, **betas}])
