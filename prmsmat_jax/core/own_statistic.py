"""A user's statistic as a computation on plain arrays, which can be traced once and then used in any kernel."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from ..base.errors import DataError
from .curves import ArmSums, Curves, checked_arm
from .subjects import Subjects, subjects_at

StatisticFunction: TypeAlias = Callable[[Curves], ArrayLike | tuple[ArrayLike, ArrayLike]]
Outcome: TypeAlias = Array | tuple[Array, Array]  # the value, alone or with the statistic's own standard error


class Curve(NamedTuple):
    """A method of `Curves` with its arguments: one arm, or a_y and a_d."""

    name: str
    arms: tuple[int, ...]


_OF_ONE_ARM = ("at_risk", "events", "deaths", "hazard", "survival", "survival_before", "squared_hazard")
_OF_A_PATHWAY = ("increments", "squared_increments")
ALL_CURVES = (
    *(Curve(name, (arm,)) for name in _OF_ONE_ARM for arm in (0, 1)),
    *(Curve(name, (a_y, a_d)) for name in _OF_A_PATHWAY for a_y in (0, 1) for a_d in (0, 1)),
)
DEATH_WEIGHT = Curve("death_weight", ())  # no curve, but its use is recorded as theirs is
WEIGHT = Curve("weight", ())  # that of `Curves.subjects`, which depends on the counts as the curves do
COVARIATES = Curve("covariates", ())
STANDARD_ERROR = Curve("se", ())  # recorded if the statistic returns one
ANY_SUBJECTS = 10_000_019  # the number for which a statistic is first traced; no grid has as many intervals
Table: TypeAlias = Mapping[Curve, Array]


class Grid(NamedTuple):
    """What a statistic sees besides the curves. None of it depends on the subjects' counts."""

    times: Array
    tau: Array
    death_weight: Array
    reach: Array
    subjects: Subjects | None = None  # only for a statistic that uses them, and without their weights
    covariates: Array | None = None  # only for one that uses them


def _only_for_a_record(name: str) -> Any:
    def refused(_: Curves) -> None:
        raise DataError(
            f"it reads `curves.{name}`, which only a built-in test has. Use `curves.subjects`, `curves.integral` and "
            "`curves.death_weight`."
        )

    return property(refused)


class _Tabulated(Curves):
    """Curves that are looked up and not computed, so a trace holds the user's arithmetic and none of the pipeline's."""

    numbers, weights, histories, terms, gaps, reach = map(
        _only_for_a_record, ("numbers", "weights", "histories", "terms", "gaps", "reach")
    )

    def __init__(self, table: Table, grid: Grid, names: tuple[str, ...], asked: set[Curve]) -> None:
        self._table, self._grid, self._names, self._asked = table, grid, names, asked

    @property
    def times(self) -> Array:
        return self._grid.times

    @property
    def tau(self) -> Array:
        return self._grid.tau

    @property
    def death_weight(self) -> Array:
        self._asked.add(DEATH_WEIGHT)
        return self._grid.death_weight

    @property
    def subjects(self) -> Subjects:
        self._asked.add(WEIGHT)
        if self._grid.subjects is None:
            raise DataError("it is traced again, with the subjects.")
        subjects = self._grid.subjects._replace(weight=self._table[WEIGHT])
        if not self._names:
            return subjects

        class WithCovariates(Subjects):
            covariate_names = self._names
            covariates = property(lambda _: self._covariates())

        return WithCovariates(*subjects)

    def _covariates(self) -> Array:
        self._asked.add(COVARIATES)
        if self._grid.covariates is None:
            raise DataError("it is traced again, with the covariates.")
        return self._grid.covariates

    def _look_up(self, name: str, *arms: int) -> Array:
        curve = Curve(name, tuple(map(checked_arm, arms)))
        self._asked.add(curve)
        return self._table[curve]

    def at_risk(self, arm: int) -> Array:
        return self._look_up("at_risk", arm)

    def events(self, arm: int) -> Array:
        return self._look_up("events", arm)

    def deaths(self, arm: int) -> Array:
        return self._look_up("deaths", arm)

    def hazard(self, arm: int) -> Array:
        return self._look_up("hazard", arm)

    def survival(self, arm: int) -> Array:
        return self._look_up("survival", arm)

    def survival_before(self, arm: int) -> Array:
        return self._look_up("survival_before", arm)

    def squared_hazard(self, arm: int) -> Array:
        return self._look_up("squared_hazard", arm)

    def increments(self, a_y: int, a_d: int) -> Array:
        return self._look_up("increments", a_y, a_d)

    def squared_increments(self, a_y: int, a_d: int) -> Array:
        return self._look_up("squared_increments", a_y, a_d)

    # These two take one form on every platform, so that a fingerprint does too.

    def _sums(self, arrays: list[Array]) -> list[Array]:
        within = jnp.arange(len(self.times)) < self._grid.reach
        return [jnp.where(within, x, 0).sum() for x in arrays]

    @staticmethod
    def running(x: Array) -> Array:
        return jnp.cumsum(x, axis=0)


def _one_number(value: ArrayLike, dtype: DTypeLike) -> Array:
    if isinstance(value, tuple | list | dict | str | None) or jnp.ndim(value):
        what = f"an array of shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
        raise DataError(
            f"it returns {what}, not one number or a pair (estimate, se). Sum a curve up to the horizon with "
            "`curves.integral`."
        )
    return jnp.asarray(value).astype(dtype)


def value_and_gradient(
    function: StatisticFunction, names: tuple[str, ...], asked: set[Curve], table: Table, grid: Grid
) -> tuple[Outcome, Table]:
    """The statistic of one cohort at one horizon, and its gradient in each curve.

    `names` are those of the covariates. All that the statistic uses joins `asked`.
    """

    def statistic(table: Table) -> tuple[Array, Array | None]:
        found = function(_Tabulated(table, grid, names, asked))
        if not (isinstance(found, tuple) and len(found) == 2):
            return _one_number(cast(ArrayLike, found), grid.times.dtype), None
        asked.add(STANDARD_ERROR)
        value, se = (_one_number(part, grid.times.dtype) for part in found)
        return value, se

    (value, se), gradient = jax.value_and_grad(statistic, has_aux=True)(table)
    return value if se is None else (value, se), gradient


@jax.custom_vjp
def _shielded(x: Array, empty: Array) -> Array:
    """A user's 0 / 0 in an interval with an empty risk set leaves the integral up to tau alone, and so its gradient."""
    return x


_shielded.defvjp(
    lambda x, empty: (x, empty),
    lambda empty, cotangent: (jnp.where(empty & ~jnp.isfinite(cotangent), 0, cotangent), None),
)


class Computation(Protocol):
    """`value_and_gradient` of the user's function, frozen."""

    def __call__(self, table: Table, grid: Grid, /) -> tuple[Outcome, Table]: ...

    def resized(self, old: int, new: int) -> Computation: ...


@dataclass(frozen=True)
class OwnStatistic:
    """No Python of the user's runs after it is made, but to trace it for each number of subjects, if it uses them."""

    computation: Computation
    uses: tuple[Curve, ...]
    uses_subjects: bool
    uses_covariates: bool
    intervals: int  # how many it sees, so that it sees no padding
    given: StatisticFunction = field(compare=False, repr=False)  # only so that `truth=` can name it

    @property
    def reweighted(self) -> tuple[int, ...]:
        """The arms whose events it gives the other arm's mortality."""
        return tuple(sorted({curve.arms[0] for curve in self.uses if len(set(curve.arms)) == 2}))

    def for_subjects(self, subjects: int) -> Computation:
        return self.computation.resized(ANY_SUBJECTS, subjects) if self.uses_subjects else self.computation

    def __call__(self, curves: Curves) -> Outcome:
        """(horizons, batch). The computation takes one replicate and horizon at a time."""
        times = curves.times[: self.intervals, 0]
        arms: Sequence[ArmSums] = jax.tree.map(lambda x: x[: self.intervals], curves._arms)
        empty = (arms[0].at_risk <= 0) | (arms[1].at_risk <= 0)
        shielded = replace(curves, _arms=jax.tree.map(lambda x: _shielded(x, empty), arms))
        table = {curve: getattr(shielded, curve.name)(*curve.arms) for curve in self.uses}
        if self.uses_subjects:
            table[WEIGHT] = curves.weights
        histories = curves.histories if self.uses_subjects else None

        def at_horizon(tau: Array, reach: Array) -> Outcome:
            grid = Grid(times=times, tau=tau, death_weight=curves.death_weight, reach=reach)
            if histories is not None:
                subjects = subjects_at(histories, curves.weights, curves.times[:, 0], tau, reach)
                columns = Subjects(*(x[:, 0] for x in subjects))
                grid = grid._replace(subjects=columns._replace(weight=jnp.zeros_like(columns.weight)))
            if self.uses_covariates:
                grid = grid._replace(covariates=curves._baseline)
            return jax.vmap(self._of_one, in_axes=(-1, None), axis_size=empty.shape[-1])(table, grid)

        return jax.vmap(at_horizon)(curves.tau[:, 0], curves.reach)

    def _of_one(self, table: Table, grid: Grid) -> Outcome:
        """Its derivative comes from the frozen gradient, since a user's `custom_jvp` is Python too."""

        def computed(table: Table, grid: Grid) -> tuple[Outcome, Table]:
            unused = dict.fromkeys(ALL_CURVES, jnp.zeros_like(grid.times))
            return self.for_subjects(len(table.get(WEIGHT, ())))({**unused, **table}, grid)

        @jax.custom_jvp
        def outcome(table: Table, grid: Grid) -> Outcome:
            return computed(table, grid)[0]

        @outcome.defjvp
        def _(arguments: tuple[Table, Grid], changes: tuple[Table, Grid]) -> tuple[Outcome, Outcome]:
            found, gradient = computed(*arguments)
            zero = jnp.zeros((), grid.times.dtype)
            change = sum(((gradient[curve] * of_curve).sum() for curve, of_curve in changes[0].items()), zero)
            return found, (change, zero) if isinstance(found, tuple) else change  # nothing differentiates an se

        return cast(Outcome, outcome(table, grid))
