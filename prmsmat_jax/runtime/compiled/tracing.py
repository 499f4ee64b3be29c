"""Trace a user's function to JAX's list of its operations (a jaxpr), with its own copy of every constant."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal, Var
from jax.stages import Traced
from jax.tree_util import PyTreeDef

from ...base.errors import DataError
from ..devices import precision
from .helpers import any_may_be_stale, forgetting_earlier_traces
from .program import Closed, operations_of, program_hash


class Trace(NamedTuple):
    jaxpr: Closed
    structure: PyTreeDef  # of what the function returns
    fingerprint: str  # a hash of the operations and the constants, and not of the source or the name
    prints: bool  # whether it calls anything of `jax.debug`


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
        if "mesh" in reason:
            raise DataError(
                f"JAX cannot trace {what}: it uses an array that belongs to a mesh, and the library shards by its own. "
                "Give it that array as NumPy's, with `numpy.asarray`."
            ) from error
        raise DataError(
            f"JAX cannot trace {what} ({reason}). Correct it, using only jax.numpy's operations."
        ) from error


class _Copier:
    """Copies a jaxpr, whose constants are the user's own arrays. It notes what it meets on the way."""

    def __init__(self) -> None:
        self.constants = hashlib.sha256()
        self.operations: set[str] = set()
        self.helpers: set[str] = set()  # the inner functions, each as "name at file:line"

    def copy(self, closed: Closed) -> Closed:
        jaxpr, steps = operations_of(closed), []
        for step in jaxpr.eqns:
            self.operations.add(step.primitive.name)
            settings = {name: self._setting(value) for name, value in step.params.items()}
            steps.append(step.replace(invars=[self._operand(x) for x in step.invars], params=settings))
        copied = jaxpr.replace(eqns=steps, outvars=[self._operand(x) for x in jaxpr.outvars])
        constants = [self._constant(value) for value in getattr(closed, "consts", ())]
        if jaxpr is not closed:  # JAX 0.10's wrapper
            return closed.replace(jaxpr=copied, consts=constants)
        return copied.replace(consts=constants) if constants else copied

    def _setting(self, value: object) -> object:
        """The body of a loop, the branches of a choice and an inner `jit` are jaxprs among a step's settings."""
        if hasattr(value, "eqns"):
            self.helpers.add(operations_of(value).debug_info.func_src_info)
            return self.copy(value)
        return tuple(map(self._setting, value)) if type(value) is tuple else value

    def _operand(self, operand: Var | Literal) -> Var | Literal:
        return Literal(self._constant(operand.val), operand.aval) if isinstance(operand, Literal) else operand

    def _constant(self, value: object) -> object:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            self._constant(jax.random.key_data(value))
            return value
        array = np.array(value)
        self.constants.update(f"{array.dtype} {array.shape}".encode() + array.tobytes())
        return value if isinstance(value, int | float | complex) else array


def trace(what: str, function: Callable[..., object], shapes: tuple[object, ...]) -> Trace:
    """`shapes` stand for the arguments. `what` names the function in a message."""

    def once(context: contextlib.AbstractContextManager[object]) -> tuple[Traced, Closed, _Copier]:
        def own(*arguments: object) -> object:  # new each time, and always under this name
            with context:
                return function(*arguments)

        traced, copier = jax.jit(own).trace(*shapes), _Copier()
        return traced, copier.copy(traced.jaxpr), copier

    with tracing(what):
        traced, jaxpr, copier = once(contextlib.nullcontext())
        if any_may_be_stale(copier.helpers):
            traced, jaxpr, copier = once(forgetting_earlier_traces())
        debugging = {name for name in copier.operations if name.startswith("debug_")}
        if callbacks := sorted(name for name in copier.operations - debugging if name.endswith("callback")):
            raise DataError(
                f"it calls Python through `{callbacks[0]}`, and what that computes can change unseen. Write that step "
                "with jax.numpy or jax.scipy."
            )
        # Some versions of JAX leave large constants out of the program, so they are hashed beside it.
        program = program_hash(traced, traced.lower(lowering_platforms=("cpu",)))
    fingerprint = hashlib.sha256(program.encode() + copier.constants.digest()).hexdigest()[:32]
    return Trace(jaxpr, jax.tree.structure(traced.out_info), fingerprint, prints=bool(debugging))
