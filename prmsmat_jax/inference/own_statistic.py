"""From a user's statistic to a method. It is frozen here, which also checks it and shows which curves it needs."""

from __future__ import annotations

from functools import partial
from typing import cast

import jax
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from ..base.errors import DataError
from ..core.identity import Method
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
from ..core.subjects import Subjects
from ..runtime.compiled.frozen import Frozen, name_of
from .resampling.old_checkpoints import of_statistic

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


def own_method(function: StatisticFunction, intervals: int, dtype: DTypeLike, name: str | None = None) -> Method:
    """For a grid of that many intervals, in that precision."""
    name, asked = name or name_of(function), set[Curve]()
    frozen = partial(Frozen, what=f"the statistic {name!r}", function=partial(value_and_gradient, function, asked))
    try:  # first without the subjects, so that a statistic which has no use for them never depends on them
        computation = frozen(
            shapes=_shapes(intervals, dtype, with_subjects=False),
            fingerprint_in_0_2_0=partial(of_statistic, function, intervals),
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
        uses_death_weight=DEATH_WEIGHT in asked,
        uses_subjects=uses_subjects,
        intervals=intervals,
        given=function,
    )
    return Method(name, function=own)
