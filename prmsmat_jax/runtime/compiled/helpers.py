"""A user's function may pass a helper to `lax.scan`, `lax.cond` or `jit`, and JAX then remembers the helper's trace.

It would answer with that one later, whatever the helper's globals have become.
"""

from __future__ import annotations

import contextlib
import gc
import os
import uuid
from collections.abc import Collection
from pathlib import Path
from types import FunctionType

import jax
from jax._src import config as jax_settings

from ...base.errors import DataError

_OWN_CODE = (f"{Path(jax.__file__).parent}{os.sep}", f"{Path(__file__).parents[2]}{os.sep}")  # JAX's and this package's


def any_may_be_stale(helpers: Collection[str]) -> bool:
    """Whether one of these helpers, each described as "name at file:line", is the user's and outlives a trace.

    One that is defined inside their function is new each time, so JAX cannot have seen it.
    """
    places = {helper.partition(" at ")[2] for helper in helpers}
    if not (places := {place for place in places if not place.startswith(_OWN_CODE)}):
        return False
    living = (value.__code__ for value in gc.get_objects() if type(value) is FunctionType)
    return "" in places or any(f"{code.co_filename}:{code.co_firstlineno}" in places for code in living)


def forgetting_earlier_traces() -> contextlib.AbstractContextManager[object]:
    """Within this block and thread, JAX traces even a function that it has seen before. It clears nothing.

    JAX keys its traces by its settings, so one that changes no computation gets a new value: a pattern for shortening
    file names, which matches none. The public way, `jax.make_user_context`, would have all of the user's own functions
    compiled again. JAX keeps these traces too, about 0.3 MB of them, so this is only for where it is needed.
    """
    setting = getattr(jax_settings, "hlo_source_file_canonicalization_regex", None)
    if setting is None:
        raise DataError(
            f"it passes a helper to `jit`, `lax.scan` or the like, and JAX {jax.__version__} cannot be kept from using "
            "an earlier trace of that. Define the helper inside your function."
        )
    return setting(uuid.uuid4().hex)
