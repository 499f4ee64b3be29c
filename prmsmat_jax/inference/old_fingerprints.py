"""The fingerprints of release 0.2.0, which only recognise its checkpoints. They are a stored format: change nothing.

Different computations could share one, so the replicates in such a checkpoint are checked as well.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.curves import Curves
from ..core.own_statistic import StatisticFunction
from ..runtime.checkpoint import digest

_CURVES = "at_risk events deaths hazard survival survival_before squared_hazard increments squared_increments"


def _fingerprint(function: jax.stages.Wrapped, *shapes: object) -> str:
    return digest(function.trace(*shapes).lower(lowering_platforms=("cpu",)).as_text())[:24]


def _probe(table: Array, times: Array, tau: Array, death_weight: Array) -> Curves:
    def curve(position: int, name: str) -> object:
        def of_arm(self: Curves, arm: int) -> Array:
            return table[position, int(arm), 0]

        def of_pathway(self: Curves, a_y: int, a_d: int) -> Array:
            return table[position, int(a_y), int(a_d)]

        return of_pathway if name.endswith("increments") else of_arm

    members = {name: curve(position, name) for position, name in enumerate(_CURVES.split())}
    members["_sums"] = lambda _, arrays: [jnp.where(times <= tau, x, 0).sum() for x in arrays]
    members["running"] = staticmethod(jnp.cumsum)
    members["divide"] = staticmethod(jnp.divide)
    unused = dict.fromkeys(("_by_horizon", "_arms", "_layout", "_weights"))
    return type("Curves", (Curves,), members)(times=times, tau=tau, death_weight=death_weight, **unused)


def of_statistic(function: StatisticFunction, intervals: int) -> str:
    def statistic(table: Array, times: Array, tau: Array, death_weight: Array) -> Array:
        return jnp.asarray(function(_probe(table, times, tau, death_weight)), float)

    shapes = ((len(_CURVES.split()), 2, 2, intervals), (intervals,), (), ())
    jitted = jax.jit(jax.value_and_grad(statistic), keep_unused=True)
    return _fingerprint(jitted, *(jax.ShapeDtypeStruct(shape, float) for shape in shapes))


def of_generator(arrays: Callable[[Array], object]) -> str:
    """`arrays` gives a trial's arrays from its key."""
    return _fingerprint(jax.jit(lambda key: arrays(key)), np.uint64(0))
