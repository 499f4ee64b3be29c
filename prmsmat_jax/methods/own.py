"""The record of a user's statistic. It is frozen here, which also checks it and shows which curves it needs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from ..base.errors import DataError
from ..core.curves import Curves
from ..core.identity import SUMMED, Method, Quantities
from ..core.own_statistic import (
    ALL_CURVES,
    ANY_SUBJECTS,
    COVARIATES,
    DEATH_WEIGHT,
    STANDARD_ERROR,
    WEIGHT,
    Curve,
    Grid,
    Outcome,
    OwnStatistic,
    StatisticFunction,
    Table,
    value_and_gradient,
)
from ..core.statistics import of_beta
from ..core.subjects import Subjects
from ..runtime.compiled.frozen import Frozen, name_of
from .record import DEATH_MODEL_OPTIONS, plain_record

BAD_SE = "returns a standard error that is negative, NaN or infinite"
NOT_FINITE = (
    "Look for a division by an empty risk set or by 0 events, and for a logarithm or root of 0: use `curves.divide`, "
    "or guard the argument with `jnp.where` before the operation."
)


def _shapes(intervals: int, dtype: DTypeLike, columns: int, asked: set[Curve]) -> tuple[Table, Grid]:
    """With the subjects, and that many columns of covariates, only if they were asked for."""

    def stand_in(kind: DTypeLike, *shape: int) -> Array:
        return cast(Array, jax.ShapeDtypeStruct(shape, kind))

    curve, number, column = stand_in(dtype, intervals), stand_in(dtype), stand_in(dtype, ANY_SUBJECTS)
    table = dict.fromkeys(ALL_CURVES, curve)
    grid = Grid(times=curve, tau=number, death_weight=number, reach=stand_in(np.int32))
    if WEIGHT not in asked:
        return table, grid
    if COVARIATES in asked:
        grid = grid._replace(covariates=stand_in(dtype, ANY_SUBJECTS, columns))
    subjects = Subjects(
        weight=column,
        arm=stand_in(np.int32, ANY_SUBJECTS),
        events=column,
        follow_up=column,
        died=stand_in(bool, ANY_SUBJECTS),
        first_event=column,
    )
    return table | {WEIGHT: stand_in(dtype, ANY_SUBJECTS)}, grid._replace(subjects=subjects)


def _formula(statistic: OwnStatistic, curves: Curves) -> Quantities:
    found = statistic(curves)
    if not isinstance(found, tuple):
        return of_beta(found)
    value, se = found
    return {**of_beta(value), "var_model": jnp.where(se < 0, jnp.nan, se**2)}


def own_method(
    function: StatisticFunction,
    intervals: int,
    dtype: DTypeLike,
    name: str | None = None,
    old_fingerprint: Callable[[], str] = str,
    covariates: tuple[str, ...] = (),
) -> Method:
    """For a grid of that many intervals, that precision and those covariates. `old_fingerprint` gives 0.2.0's."""
    name, asked = name or name_of(function), set[Curve]()
    traced = partial(value_and_gradient, function, covariates, asked)

    def frozen() -> tuple[Frozen[tuple[Outcome, Table]], Table]:
        """It is given the subjects, and then their covariates, once it asks. So it depends on no more than it uses."""
        given, shapes = asked & {WEIGHT, COVARIATES}, _shapes(intervals, dtype, len(covariates), asked)
        as_in_0_2_0 = str if given else old_fingerprint  # that release had no statistic of the subjects
        try:
            return Frozen(f"the statistic {name!r}", traced, shapes, as_in_0_2_0), shapes[0]
        except DataError:
            if given == asked & {WEIGHT, COVARIATES}:
                raise
        return frozen()

    computation, table = frozen()
    if WEIGHT in table and not computation.uses(table[WEIGHT]):
        raise DataError(
            f"The statistic {name!r} uses `curves.subjects` without their `weight`, so it would count padding and "
            "have no variance. Multiply by it in each sum, as in `jnp.average(s.events, weights=s.weight)`."
        )
    own = OwnStatistic(
        computation=computation,
        uses=tuple(sorted(asked & set(ALL_CURVES))),
        uses_subjects=WEIGHT in table,
        uses_covariates=COVARIATES in asked,
        intervals=intervals,
        given=function,
    )
    options = ["endpoint"]
    if own.reweighted:
        options += DEATH_MODEL_OPTIONS
    if DEATH_WEIGHT in asked:
        options.append("death_weight")
    traits = SUMMED._replace(tests_beta=True, stops_with_follow_up=False)
    if STANDARD_ERROR in asked:
        traits = traits._replace(variances=("model",))
    record = plain_record(name, formula=partial(_formula, own), traits=traits, options=tuple(options))
    return Method(name, function=own, definition=record)
