"""The record of a user's statistic. It is frozen here, which also checks it and shows which curves it needs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from ..base.errors import DataError
from ..core.curves import Curves
from ..core.identity import SUMMED, Method, Quantities
from ..core.own_statistic import (
    ALL_CURVES,
    ANY_SUBJECTS,
    DEATH_WEIGHT,
    WEIGHT,
    Curve,
    Grid,
    OwnStatistic,
    StatisticFunction,
    Table,
    value_and_gradient,
)
from ..core.statistics import of_beta
from ..core.subjects import Subjects
from ..runtime.compiled.frozen import Frozen, name_of
from .record import DEATH_MODEL_OPTIONS, plain_record

NOT_FINITE = (
    "Look for a division by an empty risk set or by 0 events, and for a logarithm or root of 0: use `curves.divide`, "
    "or guard the argument with `jnp.where` before the operation."
)


def _shapes(intervals: int, dtype: DTypeLike, with_subjects: bool) -> tuple[Table, Grid]:
    def stand_in(kind: DTypeLike, *shape: int) -> Array:
        return cast(Array, jax.ShapeDtypeStruct(shape, kind))

    curve, number, column = stand_in(dtype, intervals), stand_in(dtype), stand_in(dtype, ANY_SUBJECTS)
    table = dict.fromkeys(ALL_CURVES, curve)
    grid = Grid(times=curve, tau=number, death_weight=number, reach=stand_in(np.int32))
    if not with_subjects:
        return table, grid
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
    return of_beta(statistic(curves))


def own_method(
    function: StatisticFunction,
    intervals: int,
    dtype: DTypeLike,
    name: str | None = None,
    old_fingerprint: Callable[[], str] = str,
) -> Method:
    """For a grid of that many intervals, in that precision. `old_fingerprint` gives that of release 0.2.0."""
    name, asked = name or name_of(function), set[Curve]()
    frozen = partial(Frozen, what=f"the statistic {name!r}", function=partial(value_and_gradient, function, asked))
    try:  # first without the subjects, so that a statistic which has no use for them never depends on them
        computation = frozen(
            shapes=_shapes(intervals, dtype, with_subjects=False),
            fingerprint_in_0_2_0=old_fingerprint,
        )
    except DataError:
        if WEIGHT not in asked:
            raise
    if uses_subjects := WEIGHT in asked:
        shapes = _shapes(intervals, dtype, with_subjects=True)
        computation = frozen(shapes=shapes, fingerprint_in_0_2_0=str)  # that release had no such statistic
        if not computation.uses(shapes[0][WEIGHT]):
            raise DataError(
                f"The statistic {name!r} uses `curves.subjects` without their `weight`, so it would count padding and "
                "have no variance. Multiply by it in each sum, as in `jnp.average(s.events, weights=s.weight)`."
            )
    own = OwnStatistic(
        computation=computation,
        uses=tuple(sorted(asked - {DEATH_WEIGHT, WEIGHT})),
        uses_subjects=uses_subjects,
        intervals=intervals,
        given=function,
    )
    options = ["endpoint"]
    if own.reweighted:
        options += DEATH_MODEL_OPTIONS
    if DEATH_WEIGHT in asked:
        options.append("death_weight")
    traits = SUMMED._replace(tests_beta=True, stops_with_follow_up=False)
    record = plain_record(name, formula=partial(_formula, own), traits=traits, options=tuple(options))
    return Method(name, function=own, definition=record)
