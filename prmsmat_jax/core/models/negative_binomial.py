"""Maximum likelihood for counts with mean t rate[arm] exp(slopes . x) and variance mean + k mean^2, where k >= 0.

Each column of the batch has its own fit. The derivatives are written so that they hold at k = 0, the Poisson model.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..arrays.division import divide, reciprocal
from ..arrays.gathers import take_or_zero
from ..arrays.linalg import contract, solve_dropping, sums_of_products
from ..arrays.logarithms import bounded_exp, log_of_positive, log_of_ratio
from ..arrays.scans import running_sum
from .optimum import at_their_limits, flat, runaway, shortening

_MOST_STEPS = 100
_BLOCK = 32  # terms of a sum over counts, at a time


class Counts(NamedTuple):
    """Each is (subjects, 1), but for the further terms, of which there may be none."""

    events: Array
    exposure: Array
    arm: Array
    x: Array  # (subjects, p)

    @property
    def design(self) -> Array:
        """An indicator of each arm, and then the terms."""
        return jnp.concatenate([(self.arm == jnp.arange(2)).astype(self.x.dtype), self.x], axis=1)


class CountFit(NamedTuple):
    """NaN throughout where the search did not settle."""

    coefficients: Array  # (1 + p, batch): beta and the slopes, as `at_their_limits` gives them
    variances: Array  # theirs, from the expected information at this dispersion
    rate: Array  # (2 arms, batch): the subjects' mean, if all were in that arm; 0 without events, NaN if it runs away
    dispersion: Array


class _Point(NamedTuple):
    rate: Array  # (2 arms, batch), where every term is 0
    slopes: Array
    dispersion: Array


class _Scores(NamedTuple):
    """Each subject's derivative of the log-likelihood, in the log of the mean and in the dispersion."""

    mean: Array
    dispersion: Array


class _Curvature(NamedTuple):
    """Minus the second derivatives, summed over the subjects. The mean has a row for each column of the design."""

    mean: Array
    mixed: Array
    dispersion: Array


class _Search(NamedTuple):
    steps: Array
    point: _Point
    scores: _Scores
    curvature: _Curvature
    moving: Array


def _by_column(data: Counts, values: Array) -> Array:
    """(columns of the design, batch): the sum over the subjects of each column times the values."""
    return contract("ip,ib->pb", data.design, values)


def _by_terms(data: Counts, point: _Point) -> Array:
    """The factor on each subject's rate."""
    return bounded_exp(contract("ip,pb->ib", data.x, point.slopes)) if data.x.shape[1] else jnp.ones_like(data.exposure)


def _mean(data: Counts, point: _Point) -> Array:
    return data.exposure * jnp.where(data.arm == 1, point.rate[1], point.rate[0]) * _by_terms(data, point)


def _solve(curvature: Array, right: Array) -> tuple[Array, Array]:
    """For the coefficients of the mean, and which of them are curved. An arm's is, unless it has no events."""
    diagonal = jnp.moveaxis(jnp.diagonal(curvature), -1, 0)
    least = flat(curvature.dtype) * (diagonal + diagonal[:2].sum(0))
    return solve_dropping(curvature, right, least.at[:2].set(0))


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
    mean = _mean(data, point)
    inflation = 1 + k * mean  # the variance over the mean
    deflation = 1 / inflation
    m = mean * deflation
    residual = (y - mean) * deflation
    first_sum, second_sum = _sums_below(y, k)
    rest = _rest_of_logarithm(k * m, inflation)
    scores = _Scores(mean=residual, dispersion=first_sum - y * m + m**2 * (0.5 + k * m * rest))
    curvature = _Curvature(
        mean=sums_of_products(data.design, weights * m * (1 + k * y) * deflation),
        mixed=_by_column(data, weights * m * residual),
        dispersion=_by_column(data, weights * (second_sum - y * m**2 + 2 * m**3 * rest))[:2].sum(0),
    )
    return scores, curvature


def _moved(data: Counts, weights: Array, at: _Search) -> _Point:
    """By one step of Newton's method. The dispersion stays at 0 if the likelihood falls from there."""
    curvature, k = at.curvature, at.point.dispersion
    mean_score = _by_column(data, weights * at.scores.mean)
    # With the mean at its best for each dispersion, the problem has one unknown.
    mean_per_dispersion, _ = _solve(curvature.mean, curvature.mixed)
    score = (weights * at.scores.dispersion).sum(0) - (mean_per_dispersion * mean_score).sum(0)
    profile_curvature = curvature.dispersion - (mean_per_dispersion * curvature.mixed).sum(0)

    # Far from the optimum the dispersion goes uphill, by a limited amount: to 0 only once it is small.
    lowest, highest = jnp.where(k > 0.02, -0.7 * k, -k), 2 * k + 0.1
    uphill = jnp.where(score > 0, highest, lowest)
    change = jnp.where(profile_curvature > 0, jnp.clip(divide(score, profile_curvature), lowest, highest), uphill)
    step = _solve(curvature.mean, mean_score)[0] - mean_per_dispersion * change
    if data.x.shape[1]:  # the terms' steps make up for the rates', so all are cut alike
        level, rise = (contract("ip,pb->ib", data.x, slopes) for slopes in (at.point.slopes, step[2:]))
        step *= lax.stop_gradient(shortening(level, rise, counts=weights, has_events=data.events > 0))
        step /= lax.stop_gradient(jnp.abs(step[:2]).max(0, initial=1))
    rate = at.point.rate * jnp.exp(jnp.clip(step[:2], -1, 1))
    return _Point(rate=rate, slopes=at.point.slopes + step[2:], dispersion=k + change)


def _by_moments(data: Counts, weights: Array) -> _Point:
    """As if the terms had no effect."""
    rate = divide(_by_column(data, weights * data.events)[:2], _by_column(data, weights * data.exposure)[:2])
    mean = data.exposure * jnp.where(data.arm == 1, rate[1], rate[0])
    excess = (weights * ((data.events - mean) ** 2 - data.events)).sum(0)
    dispersion = jnp.maximum(divide(excess, (weights * mean**2).sum(0)), 0)
    return _Point(rate=rate, slopes=jnp.zeros((data.x.shape[1], len(dispersion)), rate.dtype), dispersion=dispersion)


def _model_variances(data: Counts, weights: Array, point: _Point) -> Array:
    """Of beta and each slope: c' I^-1 c, where c picks it out of the coefficients."""
    mean = _mean(data, point)
    information = sums_of_products(data.design, weights * mean / (1 + point.dispersion * mean))
    size, batch = information.shape[1:]
    picks = jnp.eye(size, dtype=mean.dtype)[:, 1:].at[0, 0].set(-1)
    picks = jnp.broadcast_to(picks[..., None], (size, size - 1, batch))
    solved, _ = _solve(jnp.broadcast_to(information[:, :, None], (size, *picks.shape)), picks)
    return (picks * solved).sum(0)


def _at_their_limits(
    data: Counts, weights: Array, found: _Search, coefficients: Array, rate: Array
) -> tuple[Array, Array]:
    """Where terms separate. An arm's mean rate is NaN if that of any subject, in that arm, has no finite fit."""
    curvature = found.curvature.mean
    is_curved = _solve(curvature, found.curvature.mixed)[1].at[:2].set(True)
    slopes = jnp.pad(found.point.slopes, ((2, 0), (0, 0)))
    gone = runaway(slopes, is_curved, curvature, lambda right: _solve(curvature, right)[0])
    highest = jnp.where(weights > 0, contract("ip,pb->ib", data.x, gone[2:]), -jnp.inf).max(0)
    of_coefficients = gone[1:].at[0].add(-gone[0])  # beta is the treated arm's less the control arm's
    return (
        at_their_limits(coefficients, is_curved[1:], of_coefficients, data.design[:, 1:]),
        jnp.where(gone[:2] + highest > 1, jnp.nan, rate),
    )


def fit_negative_binomial(data: Counts, weights: Array) -> CountFit:
    """By Newton's method from the moment estimates. Subjects without exposure are left out."""
    weights = weights * (data.exposure > 0)
    fixed = lax.stop_gradient(weights)
    tolerance = float(jnp.finfo(weights.dtype).eps) ** 0.55

    def step(search: _Search) -> _Search:
        scores, curvature = _derivatives(data, fixed, search.point)
        search = search._replace(steps=search.steps + 1, scores=scores, curvature=curvature)
        old, new = search.point, _moved(data, fixed, search)
        moving = (jnp.abs(new.rate - old.rate) > tolerance * old.rate).any(0)
        moving |= (jnp.abs(new.slopes - old.slopes) > tolerance).any(0)
        moving |= jnp.abs(new.dispersion - old.dispersion) > tolerance * (1 + old.dispersion)
        point = _Point(*(jnp.where(moving, after, before) for before, after in zip(old, new, strict=True)))
        return search._replace(point=point, moving=moving)

    start = _by_moments(data, fixed)
    scores, curvature = jax.tree.map(jnp.zeros_like, jax.eval_shape(_derivatives, data, fixed, start))
    everyone = jnp.ones(fixed.shape[1], bool)
    first = _Search(steps=jnp.int32(0), point=start, scores=scores, curvature=curvature, moving=everyone)
    found = lax.while_loop(lambda search: (search.steps < _MOST_STEPS) & search.moving.any(), step, first)

    # One more step, with the curvature held fixed. Its derivative in the weights is the implicit one.
    optimum = _moved(data, weights, found)
    beta = log_of_ratio(optimum.rate[1], optimum.rate[0])
    rate = optimum.rate * divide((weights * _by_terms(data, optimum)).sum(0), weights.sum(0))
    coefficients = jnp.concatenate([beta[None], optimum.slopes])
    if data.x.shape[1]:
        coefficients, rate = _at_their_limits(data, fixed, found, coefficients, rate)
    fit = CountFit(
        coefficients=coefficients,
        variances=jnp.where(jnp.isfinite(coefficients), _model_variances(data, fixed, found.point), jnp.nan),
        rate=rate,
        dispersion=optimum.dispersion,
    )
    return CountFit(*(jnp.where(found.moving, jnp.nan, x) for x in fit))
