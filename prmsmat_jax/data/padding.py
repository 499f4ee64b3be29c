"""Array sizes rounded up, so that cohorts of similar size share one compilation."""

from __future__ import annotations

import threading
from collections import defaultdict
from typing import cast

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

_used: dict[str, list[tuple[int, ...]]] = defaultdict(list)
_lock = threading.Lock()
_MOST_PADDED_GENEROUSLY = 30_000


def _round_up(size: int, generous: bool) -> int:
    if generous and size < _MOST_PADDED_GENEROUSLY:
        # The first of 256, 384, 512, 768, 1024, ... that leaves a quarter to spare.
        wanted = size + size // 4
        power_of_two = 1 << wanted.bit_length()
        three_quarters = 3 * (power_of_two // 4)
        return max(256, three_quarters if wanted < three_quarters else power_of_two)
    # The first multiple of a step, itself 3 to 6% of the size, that leaves 2% to spare.
    step = max(16, 1 << max(size.bit_length() - 5, 0))
    return (size + size // 50) // step * step + step


def _largest_reusable(size: int, generous: bool) -> float:
    """The most padding that is worth its cost, to use code that is compiled already."""
    factor = 2 if generous and size < _MOST_PADDED_GENEROUSLY else 1.25
    return _round_up(size, generous) * factor + 64


def _fit_well_enough(sizes: tuple[int, ...], needed: tuple[int, ...], generous: bool) -> bool:
    """Small arrays are judged together, so that one of them may be several times too long."""
    if any(size <= need for size, need in zip(sizes, needed, strict=True)):
        return False
    limits = [_largest_reusable(need, generous) for need in needed]
    if generous and max(sizes) < _MOST_PADDED_GENEROUSLY:
        return sum(sizes) <= sum(limits)
    return all(size <= limit for size, limit in zip(sizes, limits, strict=True))


def padded_sizes(layout: str, needed: tuple[int, ...], generous: bool) -> tuple[int, ...]:
    """Sizes above those needed: ones already in use if they fit well enough, else new ones.

    A single analysis takes `generous` sizes, because compiling costs far more than the padding. A bootstrap pays for
    padding in every replicate and takes tight ones. Results do not depend on the choice.
    """
    with _lock:
        for sizes in _used[layout]:
            if _fit_well_enough(sizes, needed, generous):
                return sizes
        _used[layout].append(tuple(_round_up(need, generous) for need in needed))
        return _used[layout][-1]


def traced(values: ArrayLike) -> Array:
    """Host values in the place of a JAX array, which they become when the pytree goes to a device."""
    return cast(Array, np.asarray(values))


def pad(values: ArrayLike, size: int, fill: float = 0) -> Array:
    """`values` with rows of `fill` added. Integers become int32."""
    values = np.asarray(values)
    result = np.full((size, *values.shape[1:]), fill, np.int32 if values.dtype.kind == "i" else values.dtype)
    result[: len(values)] = values
    return traced(result)


def pad_index(values: np.ndarray, size: int, limit: int) -> Array:
    """Indices, padded with 0, 1, 2, ... below `limit`. Additions to one place would each wait for the last."""
    padding = np.arange(size - len(values)) % limit
    return traced(np.concatenate([values, padding], dtype=np.int32, casting="unsafe"))
