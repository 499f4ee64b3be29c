"""Summaries over simulated trials, each with its Monte Carlo standard error."""

from __future__ import annotations

import numpy as np

from ..base.errors import plural, warn


def proportion(hits: np.ndarray) -> tuple[float, float]:
    if not len(hits):
        return np.nan, np.nan
    share = float(hits.mean())
    return share, (share * (1 - share) / len(hits)) ** 0.5


def average(values: np.ndarray) -> tuple[float, float]:
    """Of the finite values."""
    values = values[np.isfinite(values)].astype(float)
    return (values.mean(), values.std(ddof=1) / len(values) ** 0.5) if len(values) > 1 else (np.nan, np.nan)


def with_error(name: str, pair: tuple[float, float]) -> dict[str, float]:
    return {name: pair[0], f"{name}_mc_se": pair[1]}


def undefined_notes(undefined: int, trials: int) -> tuple[str, ...]:
    if not undefined:
        return ()
    message = (
        f"Up to {undefined:,} of {plural(trials, 'trial')} had an undefined statistic (an arm without events, a"
        " variance of 0, or a fit that failed). A test that is undefined counts as not rejecting; a beta that is not"
        " finite is left out of bias, spread and coverage."
    )
    return (warn(message),)
