"""A user's generator, traced with as many of its parameters as can be left open."""

from __future__ import annotations

import contextlib
import inspect
import pickle
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .....base.errors import DataError
from .....core.arrays.random import Key, draw
from .....core.layouts.panel import Panel
from .....core.layouts.panel_checks import checked
from .....inference.resampling.old_checkpoints import of_generator
from .....runtime.compiled.frozen import Frozen, name_of
from .....runtime.compiled.tracing import tracing
from .generator import Draw, Generator, OwnTrial, numbers_in
from .times import Trial

Function = TypeVar("Function", bound=Callable[..., object])
Output = TypeVar("Output")
Values: TypeAlias = dict[str, np.ndarray]  # of the parameters that are traced
_MOST_TRACES = 6  # another thread may draw during one trace, but hardly during each of so many
_USER_STREAM = 0
_KEY = jax.ShapeDtypeStruct((), np.uint64)
_EXACT = 2**53  # a float holds every whole number up to this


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
    """A generator that draws with NumPy or `random` is refused: it is traced once, so one draw would serve all trials.

    It is found if two traces differ, or if each trace moves a random stream, since two coins may well fall alike.
    """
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


def _arrays(function: Draw, key: Key, values: Values | None = None) -> dict[str, Array] | Trial:
    """Call it with a key of `jax.random`, and check the shapes. A panel becomes a dict, as its fingerprint has it."""
    bits = draw(key, _USER_STREAM)
    words = jnp.stack([bits >> np.uint64(32), bits]).astype(jnp.uint32)
    drawn = function(jax.random.wrap_key_data(words, impl="threefry2x32"), **(values or {}))
    if isinstance(drawn, Trial):
        return jax.tree.map(jnp.asarray, drawn)
    if not isinstance(drawn, Panel):
        raise DataError(
            f"it returns {type(drawn).__name__}, not a Panel or a Trial. Wrap its arrays with `Trial.from_times` or "
            "`Panel.from_arrays`."
        )
    return {name: jnp.asarray(values) for name, values in checked(vars(drawn)).items() if values is not None}


def _forms(value: object) -> list[np.ndarray]:
    """Those in which a parameter might be traced. A whole number is a float first, so that 1 and 0.8 share code."""
    if (numbers := numbers_in(value)) is None:
        return []
    if numbers.dtype.kind in "bf":
        return [numbers.astype(float) if numbers.dtype.kind == "f" else numbers]
    return [numbers.astype(float), numbers] if (abs(numbers) < _EXACT).all() else [numbers]


def _with_the_others_fixed(generator: Generator, traced: Values) -> Draw:
    fixed = {name: value for name, value in generator.parameters.items() if name not in traced}
    return partial(generator.draw, **fixed) if fixed else generator.draw


def _shapes(values: Values) -> dict[str, jax.ShapeDtypeStruct]:
    return {name: jax.ShapeDtypeStruct(x.shape, x.dtype) for name, x in values.items()}


def _can_be_traced(generator: Generator, values: Values) -> bool:
    with contextlib.suppress(DataError), tracing("a generator"):
        jax.eval_shape(partial(_arrays, _with_the_others_fixed(generator, values)), _KEY, _shapes(values))
        return True
    return False


def _traceable(generator: Generator) -> Values:
    """All the numbers if the function takes them so, and else each in turn that it does."""
    forms = {name: forms for name, value in generator.parameters.items() if (forms := _forms(value))}
    values = {name: own[0] for name, own in forms.items()}
    if not values or _can_be_traced(generator, values):
        return values
    values = {}
    for name, own in forms.items():
        values = next((more for form in own if _can_be_traced(generator, more := {**values, name: form})), values)
    return values


def _is_the_same(one: object, other: object) -> bool:
    return one is other or (isinstance(one, int | float | str) and type(one) is type(other) and one == other)


@dataclass(frozen=True)
class TracedGenerator:
    """From a trial's key and the traced parameters to the trial. Two are equal if they compute the same."""

    frozen: Frozen[dict[str, Array] | Trial]
    _generator: Generator = field(compare=False)  # the first that it serves
    _shapes: Mapping[str, jax.ShapeDtypeStruct] = field(compare=False)

    @classmethod
    def of(cls, generator: Generator) -> TracedGenerator:
        values = _traceable(generator.complete())

        def freeze(function: Draw) -> Frozen[dict[str, Array] | Trial]:
            arrays = partial(_arrays, function)
            return Frozen(
                what=f"the generator {name_of(generator.draw)!r}",
                function=arrays,
                shapes=(_KEY, _shapes(values)),
                fingerprint_in_0_2_0=str if values else partial(of_generator, arrays),
            )

        frozen = frozen_if_repeatable(_with_the_others_fixed(generator, values), freeze)
        return cls(frozen=frozen, _generator=generator, _shapes=_shapes(values))

    def values_of(self, generator: Generator) -> Values | None:
        """What it is passed to draw that generator's trials, or None if it cannot draw them."""
        own, values = self._generator.parameters, Values()
        if generator.draw != self._generator.draw or generator.parameters.keys() != own.keys():
            return None
        for name, value in generator.parameters.items():
            if name in self._shapes:
                fitting = [x for x in _forms(value) if jax.ShapeDtypeStruct(x.shape, x.dtype) == self._shapes[name]]
                if not fitting:
                    return None
                values[name] = fitting[0]
            elif not _is_the_same(value, own[name]):
                return None
        return values

    def __call__(self, key: Key, values: Values) -> OwnTrial:
        drawn = self.frozen(key, values)
        return drawn if isinstance(drawn, Trial) else Panel(**drawn)

    def checked(self, drawn: OwnTrial) -> OwnTrial:
        """A trial that it gave, on the host. Equal ones share their code, so the covariates' names are set here."""
        if isinstance(drawn, Panel):
            return Panel.from_arrays(**vars(drawn))
        shapes = self.frozen.output_shapes
        assert isinstance(shapes, Trial)
        return replace(drawn, covariate_names=shapes.covariate_names).checked()
