"""Rates that change over time: as steps, or as a user's function."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from ...base.errors import DataError
from ...base.types import Numbers

Rate: TypeAlias = Numbers | Callable[[float], float]


class Steps(NamedTuple):
    """A function of time that is constant up to each of the `ends`, from time 0."""

    values: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, rate: Rate, change_times: Numbers | None, end: float) -> Steps:
        """Without change times the steps are of equal length."""
        values = np.array(rate.averages if isinstance(rate, RateFunction) else rate, float, ndmin=1)
        if change_times is None or not np.size(change_times):
            return cls(values=values, ends=np.linspace(0, end, len(values) + 1)[1:])
        return cls(values=values, ends=np.append(change_times, end))

    def in_steps_to(self, ends: np.ndarray) -> np.ndarray:
        """Its value in each of other steps, whose ends include its own."""
        return self.values[np.searchsorted(self.ends, ends)]

    def times(self, other: Steps) -> Steps:
        ends = np.union1d(self.ends, other.ends)
        return Steps(values=self.in_steps_to(ends) * other.in_steps_to(ends), ends=ends)

    def integral(self, times: np.ndarray) -> np.ndarray:
        """From 0 to each time."""
        edges = np.append(0, self.ends)
        return np.interp(times, edges, np.append(0, np.cumsum(self.values * np.diff(edges))))


def _value(function: Callable[[float], float], time: float, name: str) -> float:
    try:
        value = function(time)
    except Exception as error:
        raise DataError(
            f"The function in `{name}=` failed at time {time:g} ({type(error).__name__}: {error}). It must take one "
            "time and return the rate then."
        ) from error
    if getattr(value, "shape", None) == ():  # a number of NumPy or JAX
        value = float(value)
    if not (isinstance(value, numbers.Real) and math.isfinite(value) and float(value) >= 0):
        raise DataError(f"The function in `{name}=` gives {value!r} at time {time:g}. A rate is a number, at least 0.")
    return float(value)


def _averages(function: Callable[[float], float], name: str, end: float, intervals: int) -> tuple[float, ...]:
    """Over each interval. The function is never asked for time 0, where a Weibull hazard can be infinite."""
    from scipy.integrate import IntegrationWarning, quad

    width = end / intervals
    nodes, weights = np.polynomial.legendre.leggauss(3)
    times = width * (np.arange(1, intervals)[:, None] + (nodes + 1) / 2)
    later = np.array([[_value(function, time, name) for time in row] for row in times.tolist()]) @ weights / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IntegrationWarning)  # the error that it estimates is judged below
        first, error = quad(lambda time: _value(function, time, name), 0, width)
    if not 0 <= error <= 1e-4 * (first + width * later.sum()) or first < 0:
        raise DataError(f"The function in `{name}=` has no finite integral from time 0. Give a rate that has one.")
    return (first / width, *later.tolist())


@dataclass(frozen=True)
class RateFunction:
    """A user's function of time, with its averages over equal intervals.

    They are taken once. So a lambda made in a loop keeps the meaning that it had, whatever its variables become.
    """

    function: Callable[[float], float] = field(compare=False)
    end: float
    averages: tuple[float, ...]

    @classmethod
    def of(cls, rate: Callable[[float], float], name: str, end: float, intervals: int) -> RateFunction:
        if isinstance(rate, RateFunction):
            if rate.end == end:
                return rate
            if _averages(rate.function, name, rate.end, intervals) != rate.averages:
                raise DataError(
                    f"The function in `{name}=` no longer gives the rates that it gave when the scenario was made, so "
                    f"the length of follow-up cannot be changed. Give `{name}=` again."
                )
            rate = rate.function
        return cls(function=rate, end=end, averages=_averages(rate, name, end, intervals))

    def __call__(self, time: float) -> float:
        return self.function(time)

    def __repr__(self) -> str:
        return f"function {getattr(self.function, '__name__', type(self.function).__name__)}"
