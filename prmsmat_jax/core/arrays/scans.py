"""Running sums and running products down the first axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .division import reciprocal
from .gathers import by_arm
from .platform import is_parallel

# XLA compiles a CPU loop into one kernel only while a step touches about this many numbers. A wider step is
# interpreted, operation by operation, at several times the cost. The loops that JAX derives for a gradient are wider
# than their originals, so the scans here bring their own derivatives.
_NARROW = 16


def running_sum(x: Array, reverse: bool = False) -> Array:
    """Inclusive cumulative sum down the first axis, or up it."""
    return lax.cumsum(x, axis=0, reverse=reverse) if is_parallel() else _in_place(x, None, reverse)


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def _in_place(x: Array, links: Array | None, reverse: bool) -> Array:
    """Add each row to the next, times the link between them, a narrow piece of a row at a time."""
    row = math.prod(x.shape[1:])
    pieces = x.reshape(-1, row if row <= _NARROW else math.gcd(row, _NARROW))
    lag = row // pieces.shape[1]
    piece = partial(lax.dynamic_slice_in_dim, slice_size=1, allow_negative_indices=False)

    def add(step: Array, pieces: Array) -> Array:
        at, source = (len(pieces) - 1 - step, len(pieces) - 1 - step + lag) if reverse else (step, step - lag)
        carried = piece(pieces, source)
        if links is not None:
            carried = carried * piece(links, lax.div(source if reverse else at, lag))
        return lax.dynamic_update_slice_in_dim(pieces, piece(pieces, at) + carried, at, 0, allow_negative_indices=False)

    return lax.fori_loop(lag, len(pieces), add, pieces).reshape(x.shape)


_in_place.defvjp(
    lambda x, links, reverse: (_in_place(x, links, reverse), links),
    lambda reverse, links, cotangent: (_in_place(cotangent, links, not reverse), None),
)


def segmented_sum(x: Array, continues: Array) -> Array:
    """Cumulative sum of the rows of `x` that starts afresh wherever `continues` is false."""
    keep = continues.astype(x.dtype)[:, None]
    if is_parallel():
        return lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (keep, x))[1]
    return _in_place(x, keep, False)


def _delayed(x: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(x[:1]), x[:-1]])


def running_survival(hazard: Array) -> Array:
    """The product of 1 - hazard over the rows strictly before each row."""
    return survival_by_logs(hazard) if is_parallel() or hazard.dtype != jnp.float64 else _scan_survival(hazard)


def survival_by_arm(hazard: Array) -> Sequence[Array]:
    """From (rows, 2, batch). A GPU would write the halves out if they were split first; a CPU wants narrow rows."""
    return by_arm(running_survival(hazard)) if is_parallel() else list(map(running_survival, by_arm(hazard)))


def survival_by_logs(hazard: Array, summed: Callable[[Array], Array] = running_sum) -> Array:
    """In float32, 1 - hazard would keep few of a small hazard's digits; a sum of log1p keeps them all."""
    certain = hazard >= 1
    return jnp.exp(summed(_delayed(jnp.where(certain, -1e3, jnp.log1p(-jnp.where(certain, 0, hazard))))))


@jax.custom_vjp
def _scan_survival(hazard: Array) -> Array:
    return lax.scan(lambda alive, row: (alive * (1 - row), alive), jnp.ones_like(hazard[0]), hazard)[1]


def _survival_and_residuals(hazard: Array) -> tuple[Array, tuple[Array, Array]]:
    alive = _scan_survival(hazard)
    return alive, (alive, -reciprocal(1 - hazard))


def _survival_pullback(residuals: tuple[Array, Array], cotangent: Array) -> tuple[Array]:
    alive, slope = residuals
    return (slope * (_in_place(alive * cotangent, None, True) - alive * cotangent),)


_scan_survival.defvjp(_survival_and_residuals, _survival_pullback)
