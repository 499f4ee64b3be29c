"""A traced function as the compiler is given it, and a hash that tells it from every other."""

from __future__ import annotations

import hashlib

from jax.interpreters.partial_eval import dce_jaxpr
from jax.stages import Lowered, Traced


def program_hash(traced: Traced, lowered: Lowered) -> str:
    """Of the program's text, and of which arguments it takes: lowering drops those that are not used.

    With `keep_unused` the text alone would do, but JAX 0.12 then never frees the program or its compiled code.
    """
    jaxpr = traced.jaxpr.jaxpr
    used = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1]
    return hashlib.sha256(lowered.as_text().encode() + bytes(used)).hexdigest()
