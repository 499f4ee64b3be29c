"""What makes the arrays of a `Panel` valid. The rules run on the host for a message, or while tracing for a flag."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ...base.errors import DataError

AnyArray = TypeVar("AnyArray", Array, np.ndarray)
_TYPES = {"at_risk": bool, "death": bool, "times": float, "covariates": float, "weights": float}


def faults(arrays: Mapping[str, AnyArray]) -> Iterator[tuple[AnyArray, str]]:
    """For each rule, where it is broken (subjects first), and what to say of such a subject."""
    for name in ("at_risk", "death", "arm"):
        yield (arrays[name] != 0) & (arrays[name] != 1), f"has a value other than 0 or 1 in {name}."
    at_risk, death = arrays["at_risk"].astype(bool), arrays["death"].astype(bool)
    yield ~at_risk[:, 0], "is not at risk in the first interval. Delayed entry is not supported."
    yield at_risk[:, 1:] & ~at_risk[:, :-1], "returns to the risk set. Mark a gap as at risk, or end follow-up there."
    yield death & ~at_risk, "dies while not at risk. Mark a death once, in the last interval at risk."
    yield death[:, :-1] & at_risk[:, 1:], "is at risk after death. Set at_risk to 0 from the next interval on."
    for name in (name for name in ("events", "other_events") if name in arrays):
        yield (
            (arrays[name] < 0) | (arrays[name] != arrays[name].astype(np.int32)),
            f"has {name} that are not whole counts.",
        )
        yield (
            (arrays[name] > 0) & ~at_risk,
            f"has {name} while not at risk, that is after death or censoring. Give counts per interval, not totals, "
            "and multiply them by at_risk.",
        )
    if "weights" in arrays:
        yield arrays["weights"] < 0, "has a negative weight."


def _check_shapes(arrays: Mapping[str, AnyArray]) -> None:
    if arrays["at_risk"].ndim != 2 or not arrays["at_risk"].size:
        raise DataError(f"at_risk must be subjects x intervals, not of shape {arrays['at_risk'].shape}.")
    n, k = arrays["at_risk"].shape
    for name, array in arrays.items():
        shape: tuple[int, ...] = {"arm": (n,), "weights": (n,), "cluster": (n,), "times": (k,)}.get(name, (n, k))
        if name == "covariates":
            shape = (n, k, array.shape[-1]) if array.ndim == 3 else (n, array.shape[-1] if array.ndim == 2 else 1)
        if array.shape != shape:
            raise DataError(f"{name} has shape {array.shape}; with {n} subjects and {k} intervals it needs {shape}.")


def _while_tracing(present: Mapping[str, object]) -> dict[str, Array]:
    traced = {name: jnp.asarray(value) for name, value in present.items()}
    _check_shapes(traced)
    traced.setdefault("times", jnp.arange(1.0, traced["at_risk"].shape[1] + 1))
    # Only the floats are converted. Other values keep their type, so that a later check still sees a 2 or a 0.5.
    return {name: x.astype(float) if _TYPES.get(name) is float else x for name, x in traced.items()}


def _on_the_host(present: Mapping[str, object]) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(value) for name, value in present.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise DataError(f"The panel's {name} must hold finite numbers only. Fill unused cells with 0.")
    _check_shapes(arrays)
    times = arrays.setdefault("times", np.arange(1.0, arrays["at_risk"].shape[1] + 1))
    for wrong, problem in faults(arrays):
        if wrong.any():
            raise DataError(f"Subject {np.argwhere(wrong)[0, 0]} of the panel (counting from 0) {problem}")
    if "cluster" in arrays:
        arrays["cluster"] = np.unique(arrays["cluster"], return_inverse=True)[1]
    if times[0] < 0 or (np.diff(times) <= 0).any():
        raise DataError("times must be the intervals' right edges: not negative, and increasing.")
    return {name: array.astype(_TYPES.get(name, np.int32), copy=False) for name, array in arrays.items()}


def checked(given: Mapping[str, object]) -> dict[str, ArrayLike | None]:
    """Each of the arrays in its stored type, or None as it was given. While tracing, only shapes can be checked."""
    present = {name: value for name, value in given.items() if value is not None}
    tracing = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(present))
    arrays: Mapping[str, ArrayLike] = _while_tracing(present) if tracing else _on_the_host(present)
    return {name: arrays.get(name) for name in given}
