"""Run a kernel over replicate numbers, a chunk at a time, sharded over the local devices."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Generic, TypeVar, cast

import jax
import numpy as np
from jax import Array

from .compiled.kernel import Kernel
from .devices import Hardware, precision

Key = TypeVar("Key", bound=Hashable)
Static = TypeVar("Static")  # hashable
Data = TypeVar("Data")
Rows = Callable[..., dict[Key, Array]]  # (static, data, replicate numbers) -> arrays with a row for each number


def in_rounds(function: Rows[Key], static: object, rounds: int, data: object, numbers: Array) -> dict[Key, Array]:
    """Several chunks in one call. They reuse one scratch buffer, whose first touch can cost as much as the work."""
    if rounds == 1:
        return function(static, data, numbers)
    rows = jax.lax.map(partial(function, static, data), numbers.reshape(rounds, -1))
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in rows.items()}


class Batches(Generic[Key]):
    """A kernel with its data on the devices. Several threads may call it at once."""

    def __init__(
        self,
        function: Callable[[Static, Data, Array], dict[Key, Array]],
        static: Static,
        data: Data,
        hardware: Hardware,
        chunk_size: int,
        rounds: int = 1,
    ) -> None:
        self.kernel = Kernel.for_replicates(in_rounds, function, cast(Hashable, static), rounds, hardware=hardware)
        self.stride = rounds * chunk_size * len(hardware.devices)
        self._code: Callable[..., dict[Key, Array]] | None = None
        with precision():
            self.data = jax.device_put(data, self.kernel.place)

    def chunk(self, numbers: np.ndarray) -> dict[Key, Array]:
        """One call, for `stride` replicates."""
        self._code = self._code or self.kernel.compiled(self.data, numbers)
        with precision():
            return self._code(self.data, numbers)

    def __call__(self, numbers: np.ndarray) -> dict[Key, np.ndarray]:
        whole = np.pad(numbers.astype(np.uint32), (0, -len(numbers) % self.stride), "edge").reshape(-1, self.stride)
        chunks = [{name: np.asarray(rows) for name, rows in self.chunk(part).items()} for part in whole]
        return {name: np.concatenate([chunk[name] for chunk in chunks])[: len(numbers)] for name in chunks[0]}
