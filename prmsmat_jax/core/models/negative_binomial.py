"""Maximum likelihood for counts with mean t rate[arm] and variance mean + k mean^2, where k >= 0.

Each column of the batch has its own fit. The derivatives are written so that they hold at k = 0, the Poisson model.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..arrays.division import divide, reciprocal
from ..arrays.gathers import take_or_zero
from ..arrays.linalg import contract
from ..arrays.logarithms import log_of_positive
from ..arrays.scans import running_sum

_MOST_STEPS = 100
_BLOCK = 32  # terms of a sum over counts, at a time


class Counts(NamedTuple):
    """Each is (subjects, 1)."""

    events: Array
    exposure: Array
    arm: Array


class CountFit(NamedTuple):
    """NaN throughout where the search did not settle."""

    rate: Array  # (2 arms, batch); 0 for an arm without events
    dispersion: Array
    information: Array  # (2 arms, batch): the expected one, for the log of each rate


class _Point(NamedTuple):
    rate: Array
    dispersion: Array


class _Scores(NamedTuple):
    """Each subject's derivative of the log-likelihood, in the log of the own arm's rate and in the dispersion."""

    rate: Array
    dispersion: Array


class _Curvature(NamedTuple):
    """Minus the second derivatives, summed over each arm."""

    rate: Array
    mixed: Array
    dispersion: Array
    expected_rate: Array


class _Search(NamedTuple):
    steps: Array
    point: _Point
    scores: _Scores
    curvature: _Curvature
    moving: Array


def _by_arm(terms: Array, arm: Array) -> Array:
    """(2 arms, batch): the sum over each arm's subjects."""
    return contract("ia,ib->ab", (arm == jnp.arange(2)).astype(terms.dtype), terms)


def _sums_below(count: Array, k: Array) -> tuple[Array, Array]:
    """For each subject, the sums over r < count of r / (1 + k r), and of its square.

    They stand in for differences of the digamma function, which lose all their digits as k nears 0.
    """
    count = count[:, 0].astype(jnp.int32)

    def add_block(block: Array, sums: Array) -> Array:
        r = (block * _BLOCK + jnp.arange(_BLOCK)).astype(k.dtype)[:, None]
        term = r / (1 + k * r)
        running = running_sum(jnp.concatenate([term, term**2], axis=1))
        return sums + take_or_zero(running, jnp.minimum(count - block * _BLOCK, _BLOCK) - 1)

    blocks = (count.max() + _BLOCK - 1) // _BLOCK
    sums = lax.fori_loop(jnp.int32(0), blocks, add_block, jnp.zeros((len(count), 2 * len(k)), k.dtype))
    return sums[:, : len(k)], sums[:, len(k) :]


def _rest_of_logarithm(u: Array, inverse_of_complement: Array) -> Array:
    """1/3 + u/4 + u^2/5 + ...: what is left of -log(1 - u) after u + u^2/2, over u^3. 1 / (1 - u) is given too."""
    series = jnp.zeros_like(u)
    for power in range(17, 2, -1):
        series = series * u + 1 / power
    return jnp.where(u < 0.1, series, (log_of_positive(inverse_of_complement) - u - u**2 / 2) * reciprocal(u**3))


def _derivatives(data: Counts, weights: Array, point: _Point) -> tuple[_Scores, _Curvature]:
    y, k = data.events, point.dispersion
    mean = data.exposure * jnp.where(data.arm == 1, point.rate[1], point.rate[0])
    inflation = 1 + k * mean  # the variance over the mean
    deflation = 1 / inflation
    m = mean * deflation
    residual = (y - mean) * deflation
    first_sum, second_sum = _sums_below(y, k)
    rest = _rest_of_logarithm(k * m, inflation)
    scores = _Scores(rate=residual, dispersion=first_sum - y * m + m**2 * (0.5 + k * m * rest))
    curvature = _Curvature(
        rate=_by_arm(weights * m * (1 + k * y) * deflation, data.arm),
        mixed=_by_arm(weights * m * residual, data.arm),
        dispersion=_by_arm(weights * (second_sum - y * m**2 + 2 * m**3 * rest), data.arm),
        expected_rate=_by_arm(weights * m, data.arm),
    )
    return scores, curvature


def _newton_step(data: Counts, weights: Array, at: _Search) -> tuple[Array, Array]:
    """The change in the log of each rate, and in the dispersion. That stays at 0 if the likelihood falls from there."""
    curvature, k = at.curvature, at.point.dispersion
    rate_score = _by_arm(weights * at.scores.rate, data.arm)
    # With the rates at their best for each dispersion, the problem has one unknown.
    rate_per_dispersion = divide(curvature.mixed, curvature.rate)
    score = (weights * at.scores.dispersion).sum(0) - (rate_per_dispersion * rate_score).sum(0)
    profile_curvature = (curvature.dispersion - rate_per_dispersion * curvature.mixed).sum(0)

    # Far from the optimum the dispersion goes uphill, by a limited amount: to 0 only once it is small.
    lowest, highest = jnp.where(k > 0.02, -0.7 * k, -k), 2 * k + 0.1
    uphill = jnp.where(score > 0, highest, lowest)
    change = jnp.where(profile_curvature > 0, jnp.clip(divide(score, profile_curvature), lowest, highest), uphill)
    return jnp.clip(divide(rate_score, curvature.rate) - rate_per_dispersion * change, -1, 1), change


def _by_moments(data: Counts, weights: Array) -> _Point:
    rate = divide(_by_arm(weights * data.events, data.arm), _by_arm(weights * data.exposure, data.arm))
    mean = data.exposure * jnp.where(data.arm == 1, rate[1], rate[0])
    excess = (weights * ((data.events - mean) ** 2 - data.events)).sum(0)
    return _Point(rate=rate, dispersion=jnp.maximum(divide(excess, (weights * mean**2).sum(0)), 0))


def fit_negative_binomial(data: Counts, weights: Array) -> CountFit:
    """By Newton's method from the moment estimates. Subjects without exposure are left out."""
    weights = weights * (data.exposure > 0)
    fixed = lax.stop_gradient(weights)
    tolerance = float(jnp.finfo(weights.dtype).eps) ** 0.55

    def moved(search: _Search, weights: Array) -> _Point:
        log_rate_change, change = _newton_step(data, weights, search)
        return _Point(rate=search.point.rate * jnp.exp(log_rate_change), dispersion=search.point.dispersion + change)

    def step(search: _Search) -> _Search:
        scores, curvature = _derivatives(data, fixed, search.point)
        search = search._replace(steps=search.steps + 1, scores=scores, curvature=curvature)
        old, new = search.point, moved(search, fixed)
        moving = (jnp.abs(new.rate - old.rate) > tolerance * old.rate).any(0)
        moving |= jnp.abs(new.dispersion - old.dispersion) > tolerance * (1 + old.dispersion)
        point = _Point(*(jnp.where(moving, after, before) for before, after in zip(old, new, strict=True)))
        return search._replace(point=point, moving=moving)

    start = _by_moments(data, fixed)
    first = _Search(
        steps=jnp.int32(0),
        point=start,
        scores=_Scores(rate=jnp.zeros_like(fixed), dispersion=jnp.zeros_like(fixed)),
        curvature=_Curvature(*[jnp.zeros_like(start.rate)] * 4),
        moving=jnp.ones(fixed.shape[1], bool),
    )
    found = lax.while_loop(lambda search: (search.steps < _MOST_STEPS) & search.moving.any(), step, first)

    # One more step, with the curvature held fixed. Its derivative in the weights is the implicit one.
    optimum = moved(found, weights)
    fit = CountFit(rate=optimum.rate, dispersion=optimum.dispersion, information=found.curvature.expected_rate)
    return CountFit(*(jnp.where(found.moving, jnp.nan, x) for x in fit))
