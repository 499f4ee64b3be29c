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


def _round_up(size: int, roomy: bool) -> int:
    if roomy and size < 30_000:
        quarter = (1 << (size + size // 4).bit_length()) // 4  # 256, 384, 512, 768, ...
        return max(256, 3 * quarter if size + size // 4 < 3 * quarter else 4 * quarter)
    step = max(16, 1 << max(size.bit_length() - 5, 0))
    return (size + size // 50) // step * step + step


def padded_sizes(layout: str, needed: tuple[int, ...], roomy: bool) -> tuple[int, ...]:
    """Sizes above those needed: ones already in use if they fit well enough, else new ones.

    A single analysis takes `roomy` sizes, because compiling costs far more than the padding. A bootstrap pays for
    padding in every replicate and takes tight ones. Results do not depend on the choice.
    """
    with _lock:
        for sizes in _used[layout]:
            limits = [_round_up(need, roomy) * (2 if roomy and need < 30_000 else 1.25) + 64 for need in needed]
            if all(need < size <= limit for need, size, limit in zip(needed, sizes, limits, strict=True)):
                return sizes
        _used[layout].append(tuple(_round_up(need, roomy) for need in needed))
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
    """Indices below `limit`. The padding is spread out: its additions to one place would each wait for the last."""
    return traced(np.concatenate([values, np.arange(size - len(values)) % limit], dtype=np.int32, casting="unsafe"))
