"""Convex fits by L-BFGS, one for each column of weights, differentiable at the optimum."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .linalg import solve_dropping
from .primitives import contract

MAX_ITERATIONS = 200


class Optimum(NamedTuple):
    """A fit and how it went. Failure is a value here; the caller turns it into a message or a count."""

    coefficients: Array
    identified: Array  # false for a coefficient that the data cannot tell from the earlier ones; it is held at 0
    separated: Array  # true for one whose likelihood rises for ever; it stops where the rise is below rounding
    converged: Array
    iterations: Array


def minimise(loss: Callable[[Array, Any], Array], size: int, columns: Any) -> Optimum:
    """Minimise `loss(coefficients, column)` for each column (the last axis of every array in `columns`).

    The loss must be convex and of order 1. Results have the columns on their last axis too.
    """
    return jax.vmap(lambda column: _minimise(loss, size, column), in_axes=-1, out_axes=-1)(columns)


def _minimise(loss: Callable[[Array, Any], Array], size: int, column: Any) -> Optimum:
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

    def step(carry: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
        x, state, _, count = carry
        value, slope = jax.value_and_grad(loss)(x)
        update, state = solver.update(slope, state, x, value=value, grad=slope, value_fn=loss)
        done = jnp.max(jnp.abs(slope)) < tolerance
        return jnp.where(done, x, x + update.astype(x.dtype)), state, done, count + ~done

    carry = (start, solver.init(start), jnp.bool_(False), jnp.int32(0))
    found, _, _, count = lax.while_loop(lambda carry: ~carry[2] & (carry[3] < MAX_ITERATIONS), step, carry)
    return found, count
