"""Array primitives whose best form depends on the platform. `chosen` picks the form, once for a whole trace.

The sequential form suits a CPU: a `lax.scan` down the first axis, with the replicates contiguous on the last, is
several times faster there than `jnp.cumsum`. The parallel form suits a GPU: no step waits for the one before.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

Result = TypeVar("Result")

# XLA compiles a CPU loop into one kernel only while a step touches about this many numbers. A wider step is
# interpreted, operation by operation, at several times the cost. The loops that JAX derives for a gradient are wider
# than their originals, so the scans here bring their own derivatives.
_NARROW = 16
_choice: ContextVar[bool | None] = ContextVar("parallel", default=None)
_mapped = ContextVar("mapped", default=False)


def prefers_parallel(platform: str) -> bool:
    return platform != "cpu"


@contextlib.contextmanager
def chosen(parallel: bool) -> Iterator[None]:
    """Enter this inside a jitted function, with the choice as a static argument."""
    token = _choice.set(parallel)
    try:
        yield
    finally:
        _choice.reset(token)


def is_parallel() -> bool:
    choice = _choice.get()
    return prefers_parallel(jax.default_backend()) if choice is None else choice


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


def _total(x: Array, axis: int) -> Array:
    """A GPU sums short blocks first. It computes their terms as it goes, where for one long sum it writes them out."""
    if is_parallel():
        blocks = (*x.shape[:axis], -1, math.gcd(x.shape[axis], 16), *x.shape[axis + 1 :])
        x = stored_once(x.reshape(blocks).sum(axis + 1))
    return x.sum(axis)


class FirstRows:
    """Sums of an array's first rows, as many as each of `counts` says. All of its sums share one mask."""

    def __init__(self, counts: Array, rows: int, dtype: DTypeLike) -> None:
        self.counts = counts
        self._by_running_sum = counts.size > 1 and counts.size * rows > 2**20
        self._within = jnp.arange(rows) < counts[..., None]
        self._weights = self._within.astype(dtype)

    def sums(self, arrays: Sequence[Array]) -> list[Array]:
        axis = self.counts.ndim
        if self._by_running_sum:
            sums = take_or_zero(running_sum(jnp.stack(arrays, axis=1)), self.counts - 1)
            return list(jnp.moveaxis(sums, axis, 0))
        few = 16 if is_parallel() else 1
        if self.counts.size <= few:  # unlike a product, this is not spoilt by a NaN further down
            within = jnp.expand_dims(self._within, tuple(range(axis + 1, axis + arrays[0].ndim)))
            return [_total(jnp.where(within, x, 0), axis) for x in arrays]
        return [contract("hk,k...->h...", self._weights, x) for x in arrays]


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


@jax.custom_jvp
def log_quotient(top: Array, bottom: Array) -> Array:
    """log(top / bottom) of positive float64s, within 2e-15 or so, in arithmetic that a CPU vectorises.

    XLA's own float64 logarithm is a scalar library call before JAX 0.12, three times as slow, and it makes every
    loop that it is fused into scalar too. Here a power of two, read off the bits, brings the quotient near 1, and
    the series of 2 artanh((top - bottom) / (top + bottom)) does the rest.
    """
    top_bits, bottom_bits = (lax.bitcast_convert_type(x, jnp.int64) for x in (top, bottom))
    shift = (top_bits - bottom_bits + (1 << 51)) & -(1 << 52)
    scaled = lax.bitcast_convert_type(bottom_bits + shift, jnp.float64)
    s = (top - scaled) / (top + scaled)
    square, series = s * s, jnp.float64(1 / 21)
    for odd in range(19, 0, -2):
        series = series * square + 1 / odd
    power = lax.shift_right_logical(shift, jnp.int64(32)).astype(jnp.int32) >> 20
    return 2 * s * series + power.astype(jnp.float64) * math.log(2)


log_quotient.defjvps(lambda d, _, top, bottom: d * (1 / top), lambda d, _, top, bottom: d * (-1 / bottom))


def log_of_positive(x: Array) -> Array:
    return jnp.log(x) if is_parallel() or x.dtype != jnp.float64 else log_quotient(x, jnp.ones_like(x))


def log_survival_ratio(top: Array, bottom: Array) -> Array:
    """log((1 - top) / (1 - bottom)) for hazards below 1."""
    if is_parallel() or top.dtype != jnp.float64:
        return jnp.log1p((bottom - top) / (1 - bottom))
    return log_quotient(1 - top, 1 - bottom)


@jax.custom_jvp
def log_survival(hazard: Array) -> Array:
    """The sum of log(1 - hazard) over the last axis but one, which is short and a power of two."""
    if hazard.dtype != jnp.float64:
        return jnp.log1p(-hazard).sum(-2)
    product = 1 - hazard  # one logarithm serves them all
    while (half := product.shape[-2] // 2) > 0:
        product = product[..., :half, :] * product[..., half:, :]
    return log_quotient(product[..., 0, :], jnp.float64(1))


log_survival.defjvps(lambda change, _, hazard: (change / (hazard - 1)).sum(-2))


def map_rows(function: Callable[[Array], Result], rows: Array) -> Result:
    """Apply `function` to each leading row: all at once, or one at a time so that each stays in the cache."""
    return lax.map(function, rows) if not is_parallel() else _side_by_side(function, rows)


def _side_by_side(function: Callable[[Array], Result], rows: Array) -> Result:
    token = _mapped.set(True)
    try:
        return jax.vmap(function, axis_name="rows")(rows)
    finally:
        _mapped.reset(token)


def in_any_row(count: Array) -> Array:
    """The largest among the rows that `map_rows` has in hand. A loop that goes by this needs no mask for each row."""
    return lax.pmax(count, "rows") if _mapped.get() else count


def rows_at_once(rows: int, numbers_each: int) -> int:
    """For a loop over many rows of work: a cache's worth at a time, or so many that the loop has at most 16 turns."""
    return -(-rows // 16) if is_parallel() else max(1, min(rows, 2**15 // numbers_each))


def contract(subscripts: str, *operands: Array) -> Array:
    """`einsum` at full precision; a GPU would otherwise round float32 operands to ten bits."""
    return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)


def on_a_grid(intercept: Array, slope: Array, x: Array) -> Array:
    """(rows, len(x), batch): each row's line at each x.

    On a CPU it is a matrix product, so that its gradient is one too, and not a slow sum over a short axis.
    """
    if is_parallel():
        return intercept[:, None] + slope[:, None] * x[:, None]
    return contract("kbc,cy->kyb", jnp.stack([intercept, slope], axis=-1), jnp.stack([jnp.ones_like(x), x]))


def take(x: Array, index: Array) -> Array:
    """Rows of `x`, at indices that are known to be in range."""
    rows = x.reshape(len(x), -1) if x.ndim > 2 else x  # XLA copies flat rows several times faster
    return rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False).reshape(*index.shape, *x.shape[1:])


def masked(x: Array, keep: Array) -> Array:
    """Finite `x`, with 0 where its leading axes are not kept. A CPU vectorises this product, and not a select."""
    return x * jnp.expand_dims(keep, range(keep.ndim, x.ndim)).astype(x.dtype)


def _or_anywhere(index: Array, size: int) -> Array:
    """In place of each negative index, one of its own, so that no address is queued for."""
    spread = lax.rem(lax.iota(index.dtype, index.size), np.asarray(size, index.dtype)).reshape(index.shape)
    return lax.select(index >= 0, index, spread)


def take_or_zero(x: Array, index: Array) -> Array:
    """Rows of `x`, and 0 for a negative index."""
    return masked(take(x, _or_anywhere(index, len(x))), index >= 0)


def add_at(x: Array, index: Array, rows: Array) -> Array:
    """Add `rows` into `x`, but for those with a negative index."""
    return x.at[index].add(rows, mode="drop", wrap_negative_indices=False)


def by_arm(x: Array) -> tuple[Array, Array]:
    """The two halves of (rows, 2, batch). On a CPU the gradient of a split is quicker than that of two slices."""
    control, treated = (x[:, 0], x[:, 1]) if is_parallel() else jnp.split(x.reshape(len(x), -1), 2, axis=1)
    return control, treated


def sum_by(rows: Array, index: Array, size: int) -> Array:
    start = jnp.zeros((), rows.dtype)
    if is_parallel():
        # Still 0, as no index is that low. A GPU would share one array of plain zeros, and copy it for each scatter.
        start = jnp.where(index.ravel()[0] < -(2**30), lax.stop_gradient(rows.ravel()[0]), start)
    return add_at(jnp.full((size, *rows.shape[1:]), start), index, rows)


def sum_in_arms(rows: Array, time: Array, arm: Array, size: int) -> tuple[Array, Array]:
    """Each arm's sums by time, (size, batch). A GPU makes them apart, so that one which is not used is not written."""
    if is_parallel():
        return sum_by(rows, jnp.where(arm == 0, time, -1), size), sum_by(rows, jnp.where(arm == 1, time, -1), size)
    return by_arm(sum_by(rows, jnp.where(time < 0, -1, 2 * time + arm), 2 * size).reshape(size, 2, -1))


def stored_once(x: Array) -> Array:
    """For an array with many readers. A GPU would otherwise write a multiple of it for each."""
    return lax.optimization_barrier(x) if is_parallel() else x


def sum_until(
    rows: Array,
    time: Array,
    arm: Array,
    size: int,
    factor: Array | None = None,
    less: tuple[Array, Array] | None = None,
) -> Array:
    """(size, 2 arms, ...): at each time, the sum of the rows whose own time is no earlier, each times its `factor`.

    `less` holds further rows, with their slots (twice the time, plus the arm), that are subtracted in the same way.
    """
    shape, slot = (size, 2, *rows.shape[1:]), 2 * time + arm
    scaled = rows if factor is None else masked(rows, factor)
    if not is_parallel():
        changes = sum_by(scaled, slot, 2 * size)
        return running_sum(
            (changes if less is None else add_at(changes, less[1], -less[0])).reshape(shape), reverse=True
        )
    # All who are followed to the end share one time. Their additions would queue there, so a product sums them.
    last = (time == time.max())[:, None] & (arm[:, None] == jnp.arange(2))
    final = contract("ia,i...->a...", (last if factor is None else last * factor[:, None]).astype(rows.dtype), rows)
    slot = jnp.where(last.any(1), -1, slot)
    if less is not None:
        scaled, slot = jnp.concatenate([scaled, -less[0]]), jnp.concatenate([slot, less[1]])
    sums = running_sum(sum_by(scaled, slot, 2 * size).reshape(shape), reverse=True)
    return sums + masked(final[None], jnp.arange(size) <= time.max())


# The derivatives below keep one number for each cell, where those that JAX derives would keep several masks.


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1 / x, and 0 where x is not positive."""
    return jnp.where(x > 0, 1 / jnp.where(x > 0, x, 1), 0)


reciprocal.defjvps(lambda change, inverse, _: change * -(inverse * inverse))


def divide(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and 0 with a zero gradient where the bottom is not positive (an empty risk set)."""
    positive = bottom > 0
    return jnp.where(positive, top / jnp.where(positive, bottom, 1), 0)


def _limit(x: Array) -> float:
    return 0.25 * 0.6931 * jnp.finfo(x.dtype).maxexp


@jax.custom_jvp
def bounded_exp(x: Array) -> Array:
    """With the exponent clipped so far out (e^177 in float64) that only overflow, and its NaNs, are prevented."""
    return jnp.exp(jnp.clip(x, -_limit(x), _limit(x)))


bounded_exp.defjvps(lambda change, value, x: change * jnp.where(jnp.abs(x) < _limit(x), value, 0))
