"""A user's statistic: traced once to check it, to see which weights it needs, and to fingerprint its computation."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from ..base.errors import DataError
from ..core.curves import ArmSums, Curves
from ..core.identity import Method, StatisticFunction
from ..runtime.checkpoint import digest
from ..runtime.devices import precision

NOT_FINITE = (
    "Look for a division by an empty risk set or by 0 events, and for a logarithm or root of 0: use `curves.divide`, "
    "or guard the argument with `jnp.where` before the operation."
)
_CURVES = "at_risk events deaths hazard survival survival_before squared_hazard increments squared_increments"


def name_of(function: object) -> str:
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


@contextlib.contextmanager
def tracing(what: str) -> Iterator[None]:
    """Turn a failure to trace a user's function into advice."""
    try:
        with precision():
            yield
    except DataError as error:
        raise DataError(f"In {what}: {error}") from error
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise DataError(
            f"JAX cannot trace {what} ({type(error).__name__}). Use jax.numpy in place of NumPy and math, and "
            "`jnp.where` in place of `if`, `float()` or indexing by a condition."
        ) from error
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise DataError(
            f"JAX cannot trace {what} ({reason}). Correct it, using only jax.numpy's operations."
        ) from error


def fingerprint(function: jax.stages.Wrapped, *shapes: object) -> str:
    """A hash of the computation, with every constant that it closes over, and not of its source or its name."""
    return digest(function.trace(*shapes).lower(lowering_platforms=("cpu",)).as_text())[:24]


def _probe(table: Array, times: Array, tau: Array, death_weight: Array, crossed: set[int]) -> Curves:
    """Curves that are plain inputs, so that a fingerprint does not depend on how this release computes them."""

    def curve(position: int, name: str) -> object:
        def of_arm(self: Curves, arm: int) -> Array:
            self._of(arm)
            return table[position, int(arm), 0]

        def of_pathway(self: Curves, a_y: int, a_d: int) -> Array:
            crossed.update([int(a_y)] * (self._of(a_y) is not self._of(a_d)))
            return table[position, int(a_y), int(a_d)]

        return of_pathway if name.endswith("increments") else of_arm

    members = {name: curve(position, name) for position, name in enumerate(_CURVES.split())}
    members["_sums"] = lambda _, arrays: [jnp.where(times <= tau, x, 0).sum() for x in arrays]
    members["running"] = staticmethod(jnp.cumsum)
    members["divide"] = staticmethod(jnp.divide)
    arms = cast(list[ArmSums], [object(), object()])
    return type("Curves", (Curves,), members)(times, tau, death_weight, tau, arms)


def own_method(function: StatisticFunction, intervals: int, name: str | None = None) -> Method:
    name, crossed = name or name_of(function), set[int]()

    def statistic(table: Array, times: Array, tau: Array, death_weight: Array) -> Array:
        value = function(_probe(table, times, tau, death_weight, crossed))
        if isinstance(value, tuple | list | dict | str | None) or jnp.ndim(value):
            what = f"an array of shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
            raise DataError(f"it returns {what}, not one number. Sum a curve up to the horizon with `curves.integral`.")
        return jnp.asarray(value, float)

    with tracing(f"the statistic {name!r}"):
        shapes = [
            jax.ShapeDtypeStruct(shape, float)
            for shape in ((len(_CURVES.split()), 2, 2, intervals), (intervals,), (), ())
        ]
        mark = fingerprint(jax.jit(jax.value_and_grad(statistic), keep_unused=True), *shapes)
    return Method(name, fingerprint=mark, intervals=intervals, function=function, crossed_arms=tuple(sorted(crossed)))
