"""The choice between a CPU's and a GPU's form of each operation. `chosen` makes it once for a whole trace.

The sequential form suits a CPU: a `lax.scan` down the first axis, with the replicates contiguous on the last, is
several times faster there than `jnp.cumsum`. The parallel form suits a GPU: no step waits for the one before.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Arrays = TypeVar("Arrays")  # one, or a pytree of them
_choice: ContextVar[bool | None] = ContextVar("parallel", default=None)
_often = ContextVar("often", default=False)


def prefers_parallel(platform: str) -> bool:
    return platform != "cpu"


@contextlib.contextmanager
def chosen(parallel: bool, often: bool = False) -> Iterator[None]:
    """Within this block, take a GPU's forms or a CPU's. Enter it inside the function that is traced.

    Code that runs `often` also takes those that are quicker to run but slower to compile.
    """
    tokens = _choice.set(parallel), _often.set(often)
    try:
        yield
    finally:
        _choice.reset(tokens[0])
        _often.reset(tokens[1])


def runs_often() -> bool:
    return _often.get()


def is_parallel() -> bool:
    choice = _choice.get()
    return prefers_parallel(jax.default_backend()) if choice is None else choice


def stored_once(x: Arrays) -> Arrays:
    """`x` itself, written to memory once. A GPU would otherwise write a multiple of it for each of its readers."""
    return lax.optimization_barrier(x) if is_parallel() else x


def computed_once(compute: Callable[[], Arrays], always: Array) -> Arrays:
    """What `compute` gives, for several readers, each of which would otherwise repeat the work.

    A CPU's compiler sees through a barrier, but not into a branch. `always` is true, in a way that it cannot tell.
    """
    if is_parallel():
        return stored_once(compute())
    return lax.cond(always, compute, lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(compute)))
