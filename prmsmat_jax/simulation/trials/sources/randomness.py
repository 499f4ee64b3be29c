"""Find a generator that draws with NumPy or `random`. It is traced once, so one such draw would serve every trial."""

from __future__ import annotations

import contextlib
import inspect
import pickle
import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from ....base.errors import DataError
from ....runtime.compiled.frozen import Frozen

Function = TypeVar("Function", bound=Callable[..., object])
Output = TypeVar("Output")
_MOST_TRACES = 6  # another thread may draw during one trace, but hardly during each of so many


def _within_reach(function: object) -> Iterator[object]:
    """The values that a function has at hand: its bound arguments, attributes, defaults, closure and globals."""
    while isinstance(function, partial):
        yield from (*function.args, *function.keywords.values())
        function = function.func
    yield from getattr(getattr(function, "__self__", function), "__dict__", {}).values()
    function = getattr(function, "__wrapped__", getattr(function, "__func__", function))  # under a `jit`, or a method
    if inspect.isfunction(function):
        yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
        yield from list(function.__globals__.values())
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents


def _random_state(function: object) -> bytes:
    """That of NumPy's and Python's global streams, and of any other stream within the function's reach."""
    streams = (np.random.Generator, np.random.RandomState, random.Random)
    own = [x for x in _within_reach(function) if type(x) in streams]
    return pickle.dumps([np.random.get_state(legacy=False), random.getstate(), own])  # noqa: NPY002


def frozen_if_repeatable(generator: Function, freeze: Callable[[Function], Frozen[Output]]) -> Frozen[Output]:
    """It is refused if two traces differ, or if each trace moves a random stream: two coins may well fall alike."""
    first = freeze(generator)
    for _ in range(_MOST_TRACES - 1):
        before = _random_state(generator)
        if freeze(generator).fingerprint != first.fingerprint:
            break
        if _random_state(generator) == before:
            return first
    raise DataError(
        f"In {first.what}: it draws with NumPy or `random`, or in some other way changes from call to call. It is run "
        "only once, to be compiled, so that one draw would serve every trial. Draw from the key instead, as in "
        "`jax.random.gamma(key, ...)`, with `jax.random.split(key)` for several draws. If the values are meant to be "
        "fixed, draw them outside the function."
    )
