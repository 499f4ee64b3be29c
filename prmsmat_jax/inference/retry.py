"""Compute again the few replicates or trials that a first pass could not finish."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..core.sampling import Replicates

Compute: TypeAlias = Callable[[np.ndarray], Replicates[np.ndarray]]  # from replicate numbers to their rows


def recompute(found: Replicates[np.ndarray], numbers: np.ndarray, chosen: np.ndarray, compute: Compute) -> None:
    """Replace the chosen rows of `found`, whose replicates have these numbers."""
    if not chosen.any():
        return
    again = compute(numbers[chosen])
    for statistic, rows in again.values.items():
        found.values[statistic][chosen] = rows
    for flags, new in ((found.separated, again.separated), (found.unsettled, again.unsettled)):
        if flags is not None:
            flags[chosen] = False if new is None else new


def settle(found: Replicates[np.ndarray], numbers: np.ndarray, by_safe_fits: Compute) -> None:
    """Replace each row whose quick fit gave up. Most runs have none, and never compile the safe fits."""
    if found.unsettled is not None:
        recompute(found, numbers, found.unsettled.copy(), by_safe_fits)
