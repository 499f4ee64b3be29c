"""Summaries over simulated trials, each with its Monte Carlo standard error."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...base.errors import listing, plural, warn
from ...inference.resampling.summaries import variance_with_error

_OF_BETA = "bias, spread and coverage"


def proportion(hits: np.ndarray) -> tuple[float, float]:
    if not len(hits):
        return np.nan, np.nan
    share = float(hits.mean())
    return share, (share * (1 - share) / len(hits)) ** 0.5


def average(values: np.ndarray) -> tuple[float, float]:
    """Of the finite values."""
    values = values[np.isfinite(values)].astype(float, copy=False)
    if len(values) < 2:
        return np.nan, np.nan
    return values.mean(), values.std(ddof=1) / len(values) ** 0.5


def with_error(name: str, pair: tuple[float, float]) -> dict[str, float]:
    return {name: pair[0], f"{name}_mc_se": pair[1]}


class Undefined(NamedTuple):
    """How many of one test's trials fall short, by kind."""

    untested: int  # there is no p-value
    without_beta: int = 0  # there is one, but beta is infinite
    of_those_rejected: int = 0
    without_interval: int = 0  # beta is finite, but it has no interval

    @classmethod
    def among(cls, test: np.ndarray, rejects: np.ndarray, beta: np.ndarray, low: np.ndarray) -> Undefined:
        """From each trial's z or p-value, decision, beta and lower limit."""
        without_beta = ~np.isnan(test) & ~np.isfinite(beta)
        return cls(
            untested=int(np.isnan(test).sum()),
            without_beta=int(without_beta.sum()),
            of_those_rejected=int((without_beta & rejects).sum()),
            without_interval=int((np.isfinite(beta) & np.isnan(low)).sum()),
        )


def undefined_notes(rows: Sequence[Undefined], trials: int, with_beta: bool = True) -> tuple[str, ...]:
    """What became of each kind, in the row that has the most. `with_beta` says that beta is summarised too."""
    notes, total = [], plural(trials, "trial")
    up_to = "up to " if len(rows) > 1 else ""
    if untested := max(row.untested for row in rows):
        note = (
            f"In {up_to}{untested:,} of {total} the test has an undefined statistic (too few events, an arm with one "
            "unit, a variance of 0, or a fit that failed). These count as not rejecting."
        )
        notes.append(f"{note} Where beta is not finite either, it is left out of {_OF_BETA}." if with_beta else note)
    worst = max(rows, key=lambda row: (row.without_beta, row.of_those_rejected))
    if worst.without_beta:
        notes.append(
            f"In {up_to}{worst.without_beta:,} of {total} an arm has no events, so beta is infinite, but the score "
            f"test is valid. These count in the rejection rate as usual ({worst.of_those_rejected:,} of them reject), "
            f"and are left out of {_OF_BETA}."
        )
    if without_interval := max(row.without_interval for row in rows):
        notes.append(
            f"In {up_to}{without_interval:,} of {total} beta is finite but has no interval, as when the jackknife "
            "leaves out an arm's only events. These count as not covering."
        )
    return tuple(map(warn, notes))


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
    true, _ = variance_with_error(values)
    both = np.isfinite(values) & np.isfinite(variance)
    if not (true > 0 and both.sum() > 1):
        return np.nan, np.nan
    ratio = average(variance)[0] / true
    squares = (values[both] - values[both].mean()) ** 2
    _, error = average(variance[both] - ratio * squares)
    return ratio, error / true
