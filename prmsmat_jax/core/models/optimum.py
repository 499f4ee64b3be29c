"""Convex fits, one for each column of weights, differentiable at the optimum.

`minimise` is the safe fit: L-BFGS with a line search, which copes with separation and collinear terms. `refine` is
the quick one, for replicates: Newton's method from a start near the optimum. It gives up on anything awkward, and the
caller then takes the safe fit for that column. A regression that limits its steps by `shortening` needs no second fit:
`refine` then goes on through anything awkward.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from ..arrays.linalg import contract, solve_dropping

if TYPE_CHECKING:
    from optax import OptState

Columns = TypeVar("Columns")
MAX_ITERATIONS = 200
_NEWTON_STEPS, _PATIENT_STEPS = 12, 100
_LONGEST_STEP = 3  # in the log of a subject's rate. Newton's method cannot then overshoot for ever.
_LEAST_PIVOT = 1e-4  # far above the curvature at which the safe fit sees separation or a collinear term


class Optimum(NamedTuple):
    """A fit and how it went. Failure is a value here; the caller turns it into a message or a count."""

    coefficients: Array
    identified: Array  # false for a coefficient that the data cannot tell from the earlier ones; it is held at 0
    separated: Array  # true for one whose likelihood rises for ever; it stops where the rise is below rounding
    converged: Array
    iterations: Array
    gone: Array | None = None  # a patient fit's `runaway`


class Start(NamedTuple):
    """Where the quick fit begins: the estimate's own optimum, or mostly zeros for a simulated trial."""

    coefficients: Array
    identified: Array


class _Newton(NamedTuple):
    """The state of the quick fit. The flags have one value for each column."""

    turn: Array
    coefficients: Array
    curvature: Array
    moving: Array
    settled: Array


def shortening(level: Array, change: Array, *, counts: Array, has_events: Array) -> Array:
    """The factor, at most 1, that makes safe a `change` in each subject's log rate, which is `level` above the usual.

    Only a rise, or a fall of somebody with events, can overshoot; and only once it is past the usual level. So the rate
    of an outlier without events may fall without limit, and does not hold up the others.
    """
    room = _LONGEST_STEP + jnp.maximum(jnp.where(change > 0, -level, level), 0)
    is_limited = (counts > 0) & ((change > 0) | has_events)
    return 1 / jnp.where(is_limited, jnp.abs(change) / room, 0).max(0, initial=1)


def flat(dtype: DTypeLike) -> float:
    """The curvature, for each event, below which a regression's term is collinear or has reached its limit."""
    return float(jnp.finfo(dtype).eps) ** 0.55


def runaway(coefficients: Array, is_curved: Array, curvature: Array, solve: Callable[[Array], Array]) -> Array:
    """How far each coefficient has gone in the direction in which the likelihood has no peak. It is 0 if there is none.

    A term that moved and then went flat shows separation. The terms that make up for it take part, and no others.
    """
    of_flat_terms = jnp.where(is_curved, 0, coefficients)
    return of_flat_terms - solve(contract("pqb,qb->pb", curvature, of_flat_terms))


def at_their_limits(coefficients: Array, is_curved: Array, gone: Array, x: Array) -> Array:
    """Those of the terms `x`: NaN for one that is left out, and infinite for one that has `gone` on a `runaway`.

    A collinear term is flat from the start, and never moves from 0.
    """
    ranges = jnp.ptp(x, axis=0)[:, None]
    is_left_out = ~is_curved & (coefficients == 0)
    moved_far = jnp.abs(coefficients) * ranges > -0.5 * math.log(flat(coefficients.dtype))
    limit = jnp.where(coefficients > 0, jnp.inf, -jnp.inf).astype(coefficients.dtype)
    return jnp.where(is_left_out, jnp.nan, jnp.where(moved_far & (jnp.abs(gone) * ranges > 1), limit, coefficients))


def refine(
    derivatives: Callable[[Array, Columns], tuple[Array, Array]],
    start: Start,
    columns: Columns,
    exact: bool,
    shortened: Callable[[Array, Array], Array] | None = None,
) -> Optimum:
    """`derivatives` gives the gradient (p, ..., batch) and curvature (p, p, ..., batch) of a loss of order 1.

    The last step is taken outside the loop with its curvature held fixed, so its derivative in `columns` is the
    implicit one. The value needs that step to start within about 1e-5 of the optimum; an `exact` derivative, 1e-8.
    With `shortened`, from the coefficients and a step to a safe step, it is patient: a term that goes flat is held
    where it is, and is not `identified` in the result.
    """
    fixed = lax.stop_gradient(columns)
    shape, dtype = start.coefficients.shape, start.coefficients.dtype
    tolerance = max(float(jnp.finfo(dtype).eps) ** 0.5, 0 if exact else 2e-5)
    is_patient = shortened is not None
    most_steps, least_pivot = (_PATIENT_STEPS, flat(dtype)) if is_patient else (_NEWTON_STEPS, _LEAST_PIVOT)
    all_but_batch = tuple(range(len(shape) - 1))

    def newton_step(slope: Array, curvature: Array) -> tuple[Array, Array]:
        least = least_pivot * (1 + jnp.moveaxis(jnp.diagonal(curvature), -1, 0))
        return solve_dropping(curvature, slope, jnp.where(start.identified, least, jnp.inf))

    def advance(state: _Newton) -> _Newton:
        slope, curvature = derivatives(state.coefficients, fixed)
        step, kept = newton_step(slope, curvature)
        distance = jnp.sqrt(jnp.abs((step * slope).sum(0)))  # to the optimum, on the scale of the curvature
        regular = (kept == start.identified).all(all_but_batch) | is_patient  # no direction has become flat
        near = (distance < tolerance)[None].all(all_but_batch)
        moving = regular & ~near
        # A long step is cut to length 1, or to what is safe.
        step = step / jnp.maximum(distance, 1) if shortened is None else shortened(state.coefficients, step)
        return _Newton(
            turn=state.turn + 1,
            coefficients=jnp.where(moving, state.coefficients - step, state.coefficients),
            curvature=curvature,
            moving=moving,
            settled=regular & near,
        )

    def goes_on(state: _Newton) -> Array:
        return (state.turn < most_steps) & state.moving.any()

    everyone = jnp.ones(shape[-1], bool)
    first = _Newton(
        turn=jnp.int32(0),
        coefficients=start.coefficients,
        curvature=jnp.zeros((shape[0], *shape), dtype),
        moving=everyone,
        settled=everyone,
    )
    found = lax.while_loop(goes_on, advance, first)
    slope, _ = derivatives(found.coefficients, columns)
    last_step, identified = newton_step(slope, found.curvature)
    gone = None
    if is_patient:
        gone = runaway(found.coefficients, identified, found.curvature, lambda x: newton_step(x, found.curvature)[0])
    return Optimum(
        coefficients=found.coefficients - last_step,
        identified=identified,
        separated=jnp.zeros_like(identified),
        converged=found.settled,
        iterations=jnp.broadcast_to(found.turn, found.settled.shape),
        gone=gone,
    )


def minimise(loss: Callable[[Array, Columns], Array], size: int, columns: Columns) -> Optimum:
    """Minimise `loss(coefficients, column)` for each column (the last axis of every array in `columns`).

    The loss must be convex and of order 1. Results have the columns on their last axis too.
    """
    return jax.vmap(lambda column: _minimise(loss, size, column), in_axes=-1, out_axes=-1)(columns)


def _minimise(loss: Callable[[Array, Columns], Array], size: int, column: Columns) -> Optimum:
    fixed = lax.stop_gradient(column)
    zero = jnp.zeros(size, jax.tree.leaves(column)[0].dtype)
    tolerance = float(jnp.finfo(zero.dtype).eps) ** 0.5
    gradient = jax.grad(loss)

    def curvature(at: Array) -> Array:
        product = jax.linearize(lambda x: gradient(x, fixed), at)[1]
        return lax.map(product, jnp.eye(size, dtype=zero.dtype))  # a row at a time, to bound the memory

    # The coefficients that can be told apart at 0, scaled to unit curvature. One that is flat at 0 is flat everywhere.
    start = curvature(zero)
    spread = jnp.diag(start)
    identified = solve_dropping(start, zero, tolerance * (spread + tolerance**0.5))[1]
    scale = jnp.where(identified, lax.rsqrt(jnp.where(identified, spread, 1)), 0)
    found, iterations = _lbfgs(lambda x: loss(x * scale, fixed), zero, tolerance)
    found = found * scale

    hessian = curvature(found) * scale * scale[:, None]
    # The inverse of the curvature, by solving for each column of the identity.
    inverse, curved = solve_dropping(
        jnp.broadcast_to(hessian[..., None], (size,) * 3),
        jnp.eye(size, dtype=zero.dtype),
        jnp.full((size, size), 30 * tolerance, zero.dtype),
    )
    # One Newton step with the curvature held fixed. Its value polishes the optimum to rounding, and its derivative
    # in the weights is that of the implicit function theorem, so nothing is differentiated through L-BFGS.
    slope = gradient(found, column) * scale
    coefficients = found - scale * contract("pq,q->p", inverse, slope)
    converged = jnp.max(jnp.abs(slope)) < 30 * tolerance
    return Optimum(
        coefficients=coefficients,
        identified=identified,
        separated=identified & ~curved[:, 0],  # curved at 0, and flat where the search stopped
        converged=converged,
        iterations=iterations,
    )


class _Search(NamedTuple):
    """The state of the safe fit."""

    point: Array
    solver: OptState
    done: Array
    iterations: Array


def _lbfgs(loss: Callable[[Array], Array], start: Array, tolerance: float) -> tuple[Array, Array]:
    import optax

    solver = optax.lbfgs(linesearch=optax.scale_by_backtracking_linesearch(30, atol=10 * tolerance**2))

    def step(state: _Search) -> _Search:
        x = state.point
        value, slope = jax.value_and_grad(loss)(x)
        update, memory = solver.update(slope, state.solver, x, value=value, grad=slope, value_fn=loss)
        done = jnp.max(jnp.abs(slope)) < tolerance
        point = jnp.where(done, x, x + update.astype(x.dtype))
        return _Search(point=point, solver=memory, done=done, iterations=state.iterations + ~done)

    first = _Search(point=start, solver=solver.init(start), done=jnp.bool_(False), iterations=jnp.int32(0))
    found = lax.while_loop(lambda state: ~state.done & (state.iterations < MAX_ITERATIONS), step, first)
    return found.point, found.iterations
