"""Summaries over simulated trials, each with its Monte Carlo standard error."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...base.errors import listing, plural, warn
from ...inference.draws import variance_with_error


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


def truth_notes(names: Iterable[str]) -> tuple[str, ...]:
    """For the methods whose true value is not known."""
    if not (unknown := list(dict.fromkeys(names))):
        return ()
    return (
        warn(
            f"No true value is known for {listing(unknown)}, so bias and coverage are left out. Give one with `truth=`."
        ),
    )


def coverage(low: np.ndarray, high: np.ndarray, beta: np.ndarray, true: float) -> dict[str, float]:
    """Among the trials with a finite beta."""
    covers = ((low <= true) & (true <= high))[np.isfinite(beta) & ~np.isnan(true)]
    return with_error("coverage", proportion(covers))


def variance_ratio(values: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
    """The mean estimated variance over the variance across trials. Its error is by the delta method."""
    true, both = variance_with_error(values)[0], np.isfinite(values) & np.isfinite(variance)
    if not (true > 0 and both.sum() > 1):
        return np.nan, np.nan
    ratio = average(variance)[0] / true
    return ratio, average(variance[both] - ratio * (values[both] - values[both].mean()) ** 2)[1] / true
