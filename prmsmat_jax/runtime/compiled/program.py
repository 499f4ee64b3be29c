"""A traced function as the compiler is given it, and a hash that tells it from every other."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any, TypeAlias

from jax.extend.core import Jaxpr
from jax.interpreters.partial_eval import dce_jaxpr
from jax.stages import Lowered, Traced

# A jaxpr with its constants. That is a `Jaxpr` from JAX 0.11 on, and in 0.10 a wrapper around one.
Closed: TypeAlias = Any


def operations_of(closed: Closed) -> Jaxpr:
    return closed if isinstance(closed, Jaxpr) else closed.jaxpr


def arguments_used(closed: Closed, results: Sequence[bool]) -> list[bool]:
    """Whether those of its results that are marked depend on each argument."""
    return dce_jaxpr(operations_of(closed), results)[1]


def program_hash(traced: Traced, lowered: Lowered) -> str:
    """Of the program's text, and of which arguments it takes: lowering drops those that are not used.

    With `keep_unused` the text alone would do, but JAX 0.12 then never frees the program or its compiled code.
    """
    used = arguments_used(traced.jaxpr, [True] * len(traced.jaxpr.out_avals))
    return hashlib.sha256(lowered.as_text().encode() + bytes(used)).hexdigest()
