"""A user's function, as it was when they made the call."""

from __future__ import annotations

import dataclasses
import uuid
from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun

from ...base.errors import DataError
from .program import arguments_used
from .tracing import Trace, trace, tracing

Output = TypeVar("Output")


def name_of(function: object) -> str:
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


class Frozen(Generic[Output]):
    """One computation, traced at the call. Nothing that happens to the Python function afterwards changes it.

    Two are equal if they compute the same, whatever their source or name. A trace cannot be pickled, so in another
    process the function is traced again, and is refused unless its fingerprint is the same.
    """

    def __init__(
        self,
        what: str,
        function: Callable[..., Output],
        shapes: tuple[object, ...],
        fingerprint_in_0_2_0: Callable[[], str],
    ) -> None:
        """`what` names it in a message, as in "the statistic 'direct'"."""
        self.what, self._function, self._shapes = what, function, shapes
        self._fingerprint_in_0_2_0 = fingerprint_in_0_2_0
        self._trace = trace(what, function, shapes)
        self._resized: dict[int, Frozen[Output]] = {}
        self.fingerprint = self._trace.fingerprint
        # What `jax.debug.print` prints is no part of the fingerprint, so code that prints is shared with no other.
        self._identity = self.fingerprint + (uuid.uuid4().hex if self._trace.prints else "")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"Frozen({self.fingerprint})"

    def __deepcopy__(self, memo: object) -> Frozen[Output]:
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_trace"}

    @cached_property
    def _trace(self) -> Trace:
        """Only a copy that was pickled comes here."""
        found = trace(self.what, self._function, self._shapes)
        if found.fingerprint != self.fingerprint:
            raise DataError(
                f"In this process {self.what} computes something other than it did at your call, so it is not run. A "
                "Dask worker imports its own copy of your module, without your changes to its variables: pass such "
                "values with `functools.partial`, and leave them unchanged until you have done with the result. Both "
                "sides also need the same version of JAX."
            )
        return found

    def uses(self, stand_in: object) -> bool:
        """Whether its first result depends on the argument for which this one of its `shapes` stood."""
        jaxpr = self._trace.jaxpr
        used = arguments_used(jaxpr, [position == 0 for position in range(len(jaxpr.out_avals))])
        return any(is_used for x, is_used in zip(jax.tree.leaves(self._shapes), used, strict=True) if x is stand_in)

    def resized(self, old: int, new: int) -> Frozen[Output]:
        """For arguments in which every axis of the old length has the new one.

        The first call for a length runs the Python function, and refuses it unless it still computes the same.
        """
        if new not in self._resized:
            if trace(self.what, self._function, self._shapes).fingerprint != self.fingerprint:
                raise DataError(
                    f"Since your call, {self.what} has come to compute something else, and it is now needed for "
                    "another number of subjects. Pass the values that it uses with `functools.partial`, or call again."
                )

            def with_new_length(x: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
                return jax.ShapeDtypeStruct([new if length == old else length for length in x.shape], x.dtype)

            shapes = jax.tree.map(with_new_length, self._shapes)
            self._resized[new] = Frozen(self.what, self._function, shapes, self._fingerprint_in_0_2_0)
        return self._resized[new]

    @cached_property
    def fingerprint_in_0_2_0(self) -> str:
        """What a checkpoint of that release calls it. This runs the Python function, so ask first during the call."""
        with tracing(self.what):
            return self._fingerprint_in_0_2_0()

    @property
    def output_shapes(self) -> Output:
        """What it returns, with a stand-in for each array."""
        return jax.tree.unflatten(self._trace.structure, self._trace.jaxpr.out_avals)

    @property
    def output_bytes(self) -> int:
        return sum(result.size * result.dtype.itemsize for result in self._trace.jaxpr.out_avals)

    def __call__(self, *arguments: object) -> Output:
        results = jaxpr_as_fun(self._trace.jaxpr)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(self._trace.structure, map(jnp.asarray, results))


def holds_frozen(value: object) -> bool:
    """Whether there is a user's function anywhere in these tuples and dataclasses."""
    if dataclasses.is_dataclass(value):
        return any(holds_frozen(getattr(value, field.name)) for field in dataclasses.fields(value))
    return any(map(holds_frozen, value)) if isinstance(value, tuple) else isinstance(value, Frozen)
