"""From a user's statistic to a method. It is frozen here, which also checks it and shows which curves it needs."""

from __future__ import annotations

from functools import partial

import jax
import numpy as np
from numpy.typing import DTypeLike

from ..core.identity import Method
from ..core.own_statistic import (
    ALL_CURVES,
    DEATH_WEIGHT,
    Curve,
    Grid,
    OwnStatistic,
    StatisticFunction,
    value_and_gradient,
)
from ..runtime.compiled.frozen import Frozen, name_of
from .old_fingerprints import of_statistic

NOT_FINITE = (
    "Look for a division by an empty risk set or by 0 events, and for a logarithm or root of 0: use `curves.divide`, "
    "or guard the argument with `jnp.where` before the operation."
)


def own_method(function: StatisticFunction, intervals: int, dtype: DTypeLike, name: str | None = None) -> Method:
    """For a grid of that many intervals, in that precision."""
    name, asked = name or name_of(function), set[Curve]()
    curve = jax.ShapeDtypeStruct((intervals,), dtype)
    number = jax.ShapeDtypeStruct((), dtype)
    grid = Grid(times=curve, tau=number, death_weight=number, reach=jax.ShapeDtypeStruct((), np.int32))  # type: ignore[arg-type]
    computation = Frozen(
        what=f"the statistic {name!r}",
        function=partial(value_and_gradient, function, asked),
        shapes=(dict.fromkeys(ALL_CURVES, curve), grid),
        fingerprint_in_0_2_0=partial(of_statistic, function, intervals),
    )
    own = OwnStatistic(
        computation=computation,
        uses=tuple(sorted(asked - {DEATH_WEIGHT})),
        uses_death_weight=DEATH_WEIGHT in asked,
        intervals=intervals,
        given=function,
    )
    return Method(name, function=own)
