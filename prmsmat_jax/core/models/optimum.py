"""Convex fits, one for each column of weights, differentiable at the optimum.

`minimise` is the safe fit: L-BFGS with a line search, which copes with separation and collinear terms. `refine` is
the quick one, for replicates: Newton's method from a start near the optimum. It gives up on anything awkward, and the
caller then takes the safe fit for that column.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..arrays.linalg import solve_dropping
from ..arrays.products import contract

if TYPE_CHECKING:
    from optax import OptState

Columns = TypeVar("Columns")
MAX_ITERATIONS = 200
_NEWTON_STEPS = 12
_LEAST_PIVOT = 1e-4  # far above the curvature at which the safe fit sees separation or a collinear term


class Optimum(NamedTuple):
    """A fit and how it went. Failure is a value here; the caller turns it into a message or a count."""

    coefficients: Array
    identified: Array  # false for a coefficient that the data cannot tell from the earlier ones; it is held at 0
    separated: Array  # true for one whose likelihood rises for ever; it stops where the rise is below rounding
    converged: Array
    iterations: Array


class Start(NamedTuple):
    """Where the quick fit begins: the estimate's own optimum, or zeros for a simulated trial."""

    coefficients: Array
    identified: Array


def refine(
    derivatives: Callable[[Array, Columns], tuple[Array, Array]], start: Start, columns: Columns, exact: bool
) -> Optimum:
    """`derivatives` gives the gradient (p, ..., batch) and curvature (p, p, ..., batch) of a loss of order 1.

    The last step is taken outside the loop with its curvature held fixed, so its derivative in `columns` is the
    implicit one. The value needs that step to start within about 1e-5 of the optimum; an `exact` derivative, 1e-8.
    """
    fixed, found = lax.stop_gradient(columns), start.coefficients
    tolerance = max(float(jnp.finfo(found.dtype).eps) ** 0.5, 0 if exact else 2e-5)
    inner = tuple(range(found.ndim - 1))

    def solve(slope: Array, curvature: Array) -> tuple[Array, Array]:
        least = _LEAST_PIVOT * (1 + jnp.moveaxis(jnp.diagonal(curvature), -1, 0))
        return solve_dropping(curvature, slope, jnp.where(start.identified, least, jnp.inf))

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        turn, x = state[:2]
        slope, curvature = derivatives(x, fixed)
        step, kept = solve(slope, curvature)
        distance = jnp.sqrt(jnp.abs((step * slope).sum(0)))
        regular, near = (kept == start.identified).all(inner), (distance < tolerance)[None].all(inner)
        moving = regular & ~near
        return turn + 1, jnp.where(moving, x - step / jnp.maximum(distance, 1), x), curvature, moving, regular & near

    everyone = jnp.ones(found.shape[-1], bool)
    state: tuple[Array, ...] = (
        jnp.int32(0),
        found,
        jnp.zeros((len(found), *found.shape), found.dtype),
        everyone,
        everyone,
    )
    turns, found, curvature, _, settled = lax.while_loop(lambda s: (s[0] < _NEWTON_STEPS) & s[3].any(), advance, state)
    found = found - solve(derivatives(found, columns)[0], curvature)[0]
    identified = jnp.broadcast_to(start.identified, found.shape)
    return Optimum(found, identified, jnp.zeros_like(identified), settled, jnp.broadcast_to(turns, settled.shape))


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

    # A direction that is flat at 0 is flat everywhere. The others are scaled to unit curvature.
    start = curvature(zero)
    spread = jnp.diag(start)
    identified = solve_dropping(start, zero, tolerance * (spread + tolerance**0.5))[1]
    scale = jnp.where(identified, lax.rsqrt(jnp.where(identified, spread, 1)), 0)
    found, iterations = _lbfgs(lambda x: loss(x * scale, fixed), zero, tolerance)
    found = found * scale

    hessian = curvature(found) * scale * scale[:, None]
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
    return Optimum(coefficients, identified, identified & ~curved[:, 0], converged, iterations)


def _lbfgs(loss: Callable[[Array], Array], start: Array, tolerance: float) -> tuple[Array, Array]:
    import optax

    solver = optax.lbfgs(linesearch=optax.scale_by_backtracking_linesearch(30, atol=10 * tolerance**2))

    def step(carry: tuple[Array, OptState, Array, Array]) -> tuple[Array, OptState, Array, Array]:
        x, state, _, count = carry
        value, slope = jax.value_and_grad(loss)(x)
        update, state = solver.update(slope, state, x, value=value, grad=slope, value_fn=loss)
        done = jnp.max(jnp.abs(slope)) < tolerance
        return jnp.where(done, x, x + update.astype(x.dtype)), state, done, count + ~done

    carry = (start, solver.init(start), jnp.bool_(False), jnp.int32(0))
    found, _, _, count = lax.while_loop(lambda carry: ~carry[2] & (carry[3] < MAX_ITERATIONS), step, carry)
    return found, count
