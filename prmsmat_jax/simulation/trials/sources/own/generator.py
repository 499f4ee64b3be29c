"""A user's function with its parameters."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Hashable, Mapping
from types import MappingProxyType
from typing import TypeAlias

import jax
import numpy as np
from jax import Array

from .....base.errors import DataError, listing, shown
from .....core.layouts.panel import Panel
from .....runtime.compiled.frozen import name_of
from ....designs.blueprint import combinations, relabelled
from .times import Trial

OwnTrial: TypeAlias = Panel | Trial
Draw: TypeAlias = Callable[..., OwnTrial]  # of a key, and of any parameters by name


def numbers_in(value: object) -> np.ndarray | None:
    """A number, or an array or list of numbers, as an array. None for anything else, and for a plain True or False."""
    if isinstance(value, bool) or not isinstance(value, int | float | list | tuple | np.ndarray):
        return None
    try:
        array = np.asarray(value)
    except ValueError:  # lists of unequal lengths
        return None
    return array if array.dtype.kind in "biuf" else None


def _own_copy(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not jax.dtypes.issubdtype(
        value.dtype, jax.dtypes.prng_key
    ):
        return np.array(value) if value.ndim else value.item()
    return copy.deepcopy(value) if isinstance(value, list) else value


def _as_typed(values: object) -> object:
    """JAX's arrays are float32 by default, and their 0.7 would label a row as 0.699999988."""
    return np.asarray(values).astype(str).astype(float) if getattr(values, "dtype", None) == np.float32 else values


def _as_cell(value: object) -> Hashable:
    if (numbers := numbers_in(value)) is not None and numbers.ndim:
        return tuple(numbers.ravel().tolist())
    return value if isinstance(value, int | float | str | None) else name_of(value) if callable(value) else shown(value)


class Generator:
    """Your own trials, with parameters to vary. A study takes one, or a grid of them, in place of a design.

    Numbers and arrays reach `draw` as traced values, so a whole sweep compiles once. A parameter that cannot be traced,
    as one that sets a shape, is passed as it is, and each of its values compiles. So is all that is no number.

    Parameters
    ----------
    draw : a JAX function `draw(key, **parameters)` that returns a `Trial` or a `Panel`.
    name : the label of its rows. By default it is the function's name or, in a grid, the values that vary.
    **parameters : the values of the function's other arguments.

    Examples
    --------
    >>> import jax, jax.numpy as jnp
    >>> def draw(key, n, ratio):
    ...     arm = jnp.arange(n) % 2
    ...     times = jax.random.exponential(key, (n, 20)).cumsum(1) / (2 * ratio ** arm[:, None])
    ...     return Trial.from_times(arm, jnp.ones(n), jnp.zeros(n), jnp.where(times <= 1, times, jnp.inf))
    >>> [one.name for one in Generator(draw, n=200, ratio=1).grid(ratio=[1, 0.8])]
    ['ratio=1', 'ratio=0.8']
    """

    def __init__(self, draw: Draw, /, *, name: str = "", **parameters: object) -> None:
        if isinstance(draw, Generator):
            name, parameters = name or draw.name, {**draw.parameters, **parameters}
            draw = draw.draw
        if not callable(draw):
            raise DataError(f"A Generator takes a function of a key and your parameters, not {type(draw).__name__}.")
        self.draw: Draw = draw
        self.name: str = str(name)
        self._parameters = {key: _own_copy(value) for key, value in parameters.items()}
        self._check_arguments(are_all=False)
        for key, value in self._parameters.items():
            if (numbers := numbers_in(value)) is not None and np.isnan(numbers).any():
                raise DataError(f"The generator's parameter {key!r} holds NaN. Give it a number, or None.")

    @property
    def parameters(self) -> Mapping[str, object]:
        """As they are passed to the function. To change one, use `replace`."""
        return MappingProxyType(self._parameters)

    def _check_arguments(self, *, are_all: bool) -> None:
        try:
            signature = inspect.signature(self.draw)
        except ValueError:  # it does not say what it takes
            return
        try:
            (signature.bind if are_all else signature.bind_partial)(None, **self._parameters)
        except TypeError as error:
            raise DataError(
                f"The generator {name_of(self.draw)!r} does not fit its parameters ({error}). After the key it takes "
                f"{listing(list(signature.parameters)[1:], 20) or 'nothing'}. Give their values by name, as in "
                "`Generator(draw, ratio=0.8)`."
            ) from None

    def complete(self) -> Generator:
        """Itself, if every argument of its function has a value."""
        self._check_arguments(are_all=True)
        return self

    def __call__(self, key: Array) -> OwnTrial:
        return self.draw(key, **self._parameters)

    def __repr__(self) -> str:
        values = "".join(f", {name}={shown(value)}" for name, value in self._parameters.items())
        return f"Generator({name_of(self.draw)}{values})"

    def cells(self) -> dict[str, Hashable]:
        """Each parameter, as a table shows it."""
        return {name: _as_cell(value) for name, value in self._parameters.items()}

    def replace(self, **changes: object) -> Generator:
        """A copy with other values for these parameters."""
        name = changes.pop("name", relabelled(self.name, changes))
        return Generator(self.draw, name=str(name), **{**self._parameters, **changes})

    def grid(self, **values: object) -> list[Generator]:
        """A copy for each combination of the values listed, such as `grid(n=[200, 500], ratio=[1, 0.8])`."""
        values = {name: _as_typed(choices) for name, choices in values.items()}
        return [self.replace(**changes) for changes in combinations(values, self.name)]
