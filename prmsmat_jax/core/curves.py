"""What a statistic sees of a cohort."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..base.errors import DataError
from .arrays.division import divide, reciprocal
from .arrays.scans import running_sum
from .arrays.sums import FirstRows
from .layouts.dense import Dense
from .layouts.histories import Histories, histories_of
from .layouts.records import Records
from .layouts.terms import Gaps, Terms
from .subjects import Subjects, subjects_at

Found = TypeVar("Found")


def checked_arm(arm: int) -> int:
    if isinstance(arm, Array) or arm not in (0, 1):
        raise DataError(f"An arm is the plain number 0 (control) or 1 (treated), not {arm!r}.")
    return int(arm)


class ArmSums(NamedTuple):
    """One arm's weighted sums by interval. "Crossed" events carry the weight W for the other arm's mortality.

    In the squares a subject with count 2 is two subjects: the count stays outside the square.
    """

    at_risk: Array
    deaths: Array
    events: Array
    crossed: Array
    death_squares: Array
    event_squares: Array
    crossed_squares: Array
    alive: Array  # Kaplan-Meier at the start of the interval
    factor: Array | None  # on the crossed increments, for a frailty or for coarse times


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """One cohort at one horizon, as a statistic sees it. Each curve has a value for every interval of the time grid.

    A statistic is a plain function from this to one number, written with `jax.numpy`. The curves carry the subjects'
    weights, so the library can differentiate, resample and simulate it. An arm is 0 (control) or 1 (treated). If the
    function returns a pair (estimate, se), that standard error is its `variance="model"`.

    Attributes
    ----------
    times : each interval's right edge.
    tau : the horizon.
    death_weight : the option of that name.
    subjects : each subject's weight, arm, events, follow-up, death, first event and covariates: see `Subjects`.
    numbers, weights, histories, terms, gaps, reach : only for the record of a built-in test. They are the numeric
        options by name, the subjects' weights and courses, any strata and terms, any gaps, and the intervals up to tau.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> def direct(curves: pm.Curves):
    ...     return curves.integral(curves.increments(1, 0) - curves.increments(0, 0))
    >>> bool(pm.estimate(pm.demo_cohort(), direct, tau=12).estimate < 0)
    True
    """

    # The built-in statistics get all replicates at once, and most get all horizons, as further axes that broadcast.
    times: Array
    tau: Array
    numbers: Mapping[str, Array]
    weights: Array
    terms: Terms | None
    gaps: Gaps | None
    _by_horizon: FirstRows  # the intervals that end by it
    _arms: Sequence[ArmSums]
    _layout: Dense | Records
    _baseline: Array | None = None  # the covariates, if a statistic uses them

    @property
    def death_weight(self) -> Array:
        return self.numbers["death_weight"]

    @property
    def reach(self) -> Array:
        return self._by_horizon.counts

    @cached_property
    def histories(self) -> Histories:
        return histories_of(self._layout)

    @property
    def subjects(self) -> Subjects:
        return subjects_at(self.histories, self.weights, self.times[:, 0], self.tau, self.reach)

    def _at_each_horizon(self, function: Callable[[Curves], Found]) -> Found:
        """For what is not a sum up to the horizon, such as a fit. The results gain a first axis for the horizons."""

        def at(horizon: tuple[Array, Array]) -> Found:
            tau, reach = horizon
            return function(replace(self, tau=tau, _by_horizon=FirstRows(reach, len(self.times), self.times.dtype)))

        horizons = self.tau[:, 0], self.reach
        if len(self.tau) == 1:
            return jax.tree.map(lambda x: x[None], at((horizons[0][0], horizons[1][0])))
        return lax.map(at, horizons)

    def _of(self, arm: int) -> ArmSums:
        return self._arms[checked_arm(arm)]

    def at_risk(self, arm: int) -> Array:
        """Those alive and followed at the start of each interval."""
        return self._of(arm).at_risk

    def events(self, arm: int) -> Array:
        """Those in each interval, of the endpoint that is tested."""
        return self._of(arm).events

    def deaths(self, arm: int) -> Array:
        """Those in each interval."""
        return self._of(arm).deaths

    def hazard(self, arm: int) -> Array:
        """The share of those at risk who die in each interval."""
        return self.deaths(arm) * reciprocal(self.at_risk(arm))

    def survival(self, arm: int) -> Array:
        """Kaplan-Meier, at the end of each interval."""
        return self.survival_before(arm) * (1 - self.hazard(arm))

    def survival_before(self, arm: int) -> Array:
        """Kaplan-Meier, at the start of each interval."""
        return self._of(arm).alive

    def _per_event(self, a_y: int, a_d: int) -> Array:
        sums = self._of(a_y)
        scale = sums.alive * reciprocal(sums.at_risk)
        return scale if self._of(a_d) is sums or sums.factor is None else scale * sums.factor

    def increments(self, a_y: int, a_d: int) -> Array:
        """Of the mean number of events, with arm a_y's event process and arm a_d's mortality."""
        return self._per_event(a_y, a_d) * (self.events(a_y) if a_y == a_d else self._of(a_y).crossed)

    def squared_increments(self, a_y: int, a_d: int) -> Array:
        """The sum of the squares of the single events' parts in `increments`."""
        sums = self._of(a_y)
        return self._per_event(a_y, a_d) ** 2 * (sums.event_squares if a_y == a_d else sums.crossed_squares)

    def squared_hazard(self, arm: int) -> Array:
        """The sum of the squares of the single deaths' parts in `hazard`."""
        return self._of(arm).death_squares * reciprocal(self.at_risk(arm)) ** 2

    def integral(self, x: Array) -> Array:
        """The sum of `x` over the intervals that end by tau."""
        return self.integrals(x)[0]

    def integrals(self, *curves: Array) -> tuple[Array, ...]:
        """`integral` of each, in one pass."""
        arrays = [jnp.asarray(x) for x in curves]
        if wrong := [x.shape for x in arrays if (len(x.shape), x.shape[:1]) != (self.times.ndim, self.times.shape[:1])]:
            raise DataError(
                f"`integral` needs a value for each of the {len(self.times)} intervals, not shape {wrong[0]}."
            )
        return tuple(self._sums([x.astype(self.times.dtype) for x in arrays]))

    def _sums(self, arrays: list[Array]) -> list[Array]:
        return self._by_horizon.sums(arrays)

    @staticmethod
    def running(x: Array) -> Array:
        """The sum of `x` up to and including each interval. True counts as 1."""
        return running_sum(x.astype(int) if x.dtype == bool else x)

    @staticmethod
    def divide(top: Array | float, bottom: Array) -> Array:
        """top / bottom, and 0 where the bottom is not positive, as for an empty risk set."""
        return divide(top, bottom)
