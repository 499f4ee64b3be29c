"""The negative binomial distribution of a subject's count of events."""

from __future__ import annotations

import numpy as np


def chance_of_more_than(mean: float, dispersion: float) -> np.ndarray:
    """For each count from 0, until the chance is negligible. The variance is mean + dispersion * mean^2."""
    count = np.arange(int(mean + 40 * (dispersion * mean + mean**0.5) + 40))
    # The chance of each count over that of the one before, and the chance of none.
    ratio = (1 + dispersion * count) / (count + 1) * mean / (1 + dispersion * mean)
    log_of_none = -np.log1p(dispersion * mean) / dispersion if dispersion else -mean
    chance_from_one = np.exp(log_of_none + np.cumsum(np.log(np.maximum(ratio, 1e-300))))
    return np.cumsum(chance_from_one[::-1])[::-1]
