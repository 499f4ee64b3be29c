"""Trace a user's function to JAX's list of its operations (a jaxpr), with its own copy of every constant."""

from __future__ import annotations

import contextlib
import hashlib
import uuid
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax._src import config as jax_settings
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var
from jax.tree_util import PyTreeDef

from ...base.errors import DataError
from ..devices import precision


class Trace(NamedTuple):
    jaxpr: ClosedJaxpr
    structure: PyTreeDef  # of what the function returns
    fingerprint: str  # a hash of the operations and the constants, and not of the source or the name
    prints: bool  # whether it calls anything of `jax.debug`


@contextlib.contextmanager
def tracing(what: str) -> Iterator[None]:
    """Turn a failure to trace a user's function into advice."""
    try:
        with precision(), jax.disable_jit(False):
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


def _forgetting_earlier_traces() -> contextlib.AbstractContextManager[object]:
    """Within this block and thread, JAX traces even a function that it has seen before. It clears nothing.

    A user's function may pass a helper to `lax.scan` or `jit`, and JAX would answer with the helper's first trace,
    whatever its globals are now. JAX keys its traces by its settings, so one that changes no computation gets a new
    value: a pattern for shortening file names, which matches none. The public way, `jax.make_user_context`, would
    have all of the user's own functions compiled again.
    """
    setting = getattr(jax_settings, "hlo_source_file_canonicalization_regex", None)
    return contextlib.nullcontext() if setting is None else setting(uuid.uuid4().hex)


class _Copier:
    """Copies a jaxpr, whose constants are the user's own arrays. It notes their values and the operations' names."""

    def __init__(self) -> None:
        self.constants = hashlib.sha256()
        self.operations: set[str] = set()

    def closed(self, closed: ClosedJaxpr) -> ClosedJaxpr:
        return ClosedJaxpr(self._jaxpr(closed.jaxpr), [self._constant(value) for value in closed.consts])

    def _jaxpr(self, jaxpr: Jaxpr) -> Jaxpr:
        steps = []
        for step in jaxpr.eqns:
            self.operations.add(step.primitive.name)
            settings = {name: self._setting(value) for name, value in step.params.items()}
            steps.append(step.replace(invars=[self._operand(x) for x in step.invars], params=settings))
        return jaxpr.replace(eqns=steps, outvars=[self._operand(x) for x in jaxpr.outvars])

    def _setting(self, value: object) -> object:
        """The body of a loop, the branches of a choice and an inner `jit` are jaxprs among a step's settings."""
        if isinstance(value, ClosedJaxpr):
            return self.closed(value)
        if isinstance(value, Jaxpr):
            return self._jaxpr(value)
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

    def own(*arguments: object) -> object:  # new each time, and always under this name
        with _forgetting_earlier_traces():
            return function(*arguments)

    with tracing(what):
        traced, copier = jax.jit(own, keep_unused=True).trace(*shapes), _Copier()
        jaxpr = copier.closed(traced.jaxpr)
        debugging = {name for name in copier.operations if name.startswith("debug_")}
        if callbacks := sorted(name for name in copier.operations - debugging if name.endswith("callback")):
            raise DataError(
                f"it calls Python through `{callbacks[0]}`, and what that computes can change unseen. Write that step "
                "with jax.numpy or jax.scipy."
            )
        # Some versions of JAX leave large constants out of the text, so they are hashed beside it.
        text = traced.lower(lowering_platforms=("cpu",)).as_text()
    fingerprint = hashlib.sha256(text.encode() + copier.constants.digest()).hexdigest()[:32]
    return Trace(jaxpr, jax.tree.structure(traced.out_info), fingerprint, prints=bool(debugging))
