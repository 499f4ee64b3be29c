"""P-values adjusted for several correlated tests, by the largest of their statistics."""

from __future__ import annotations

import numpy as np

from .normal import extremity, p_value

_DRAWS = 20_000


def maximum_adjusted(z: np.ndarray, correlation: np.ndarray, alternative: str) -> np.ndarray:
    """For each z, the chance that the largest of jointly normal statistics is as extreme.

    The chance of a union is the sum of the m equal chances, times the mean of 1 / (how many occur) given that one
    does. So the answer lies between p and m p, and its relative error, about 0.5%, holds for tiny p too. The draws
    are fixed, so it is reproducible.
    """
    from scipy.special import log_ndtr, ndtri_exp

    count, rng = len(z), np.random.default_rng(0)
    draws = _DRAWS // count * count + count
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    unconditioned = np.einsum("da,ab->db", rng.standard_normal((draws, count)), root)
    # In each draw one statistic, taken in turn, is put beyond the threshold, at an evenly spread share of that tail.
    given = np.arange(draws) % count
    log_share = np.log(rng.permutation(draws) + 0.5) - np.log(draws)
    thresholds, plain = extremity(z, alternative), p_value(z, alternative)
    adjusted = np.empty(count)
    for i, threshold in enumerate(thresholds):
        beyond = -ndtri_exp(log_share + log_ndtr(-threshold))
        shift = beyond - unconditioned[np.arange(draws), given]
        sample = unconditioned + correlation[given] * shift[:, None]
        hits = ((np.abs(sample) if alternative == "two-sided" else sample) >= threshold - 1e-9).sum(1)
        adjusted[i] = min(1, count * plain[i] * np.mean(1 / np.maximum(hits, 1)))
    # A less extreme statistic never gets a smaller p-value, whatever the Monte Carlo error.
    order = np.argsort(-thresholds)
    adjusted[order] = np.maximum.accumulate(adjusted[order])
    return adjusted
