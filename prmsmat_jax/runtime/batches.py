"""Run a kernel over replicate numbers, a chunk at a time, sharded over the local devices."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Generic, TypeVar, cast

import jax
import numpy as np
from jax import Array

from .compiled.compiler import Aim
from .compiled.kernel import Kernel
from .devices import Hardware, precision

Static = TypeVar("Static")  # hashable
Data = TypeVar("Data")
Output = TypeVar("Output")  # a pytree of host arrays, each with a row for each replicate


def in_rounds(function: Callable[..., Output], static: object, rounds: int, data: object, numbers: Array) -> Output:
    """Several chunks in one call. They reuse one scratch buffer, whose first touch can cost as much as the work."""
    if rounds == 1:
        return function(static, data, numbers)
    by_round = jax.lax.map(partial(function, static, data), numbers.reshape(rounds, -1))
    return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:]), by_round)


class Batches(Generic[Output]):
    """`function(static, data, replicate numbers)`, with its data on the devices. Threads may call it at once."""

    def __init__(
        self,
        function: Callable[[Static, Data, Array], object],
        static: Static,
        data: Data,
        *,
        hardware: Hardware,
        chunk_size: int,
        rounds: int = 1,
        aim: Aim = "replicates",
    ) -> None:
        self.kernel = Kernel.for_replicates(
            in_rounds, function, cast(Hashable, static), rounds, hardware=hardware, aim=aim
        )
        self.stride = rounds * chunk_size * len(hardware.devices)
        self._code: Callable[..., Output] | None = None
        with precision():
            self.data = jax.device_put(data, self.kernel.place)

    def chunk(self, numbers: np.ndarray) -> Output:
        """One call, for `stride` replicates. The rows stay on the devices."""
        self._code = self._code or self.kernel.compiled(self.data, numbers)
        with precision():
            return self._code(self.data, numbers)

    def __call__(self, numbers: np.ndarray) -> Output:
        # The last chunk is filled up by repeating the last number.
        filled = np.pad(numbers.astype(np.uint32), (0, -len(numbers) % self.stride), "edge")
        with precision():
            chunks = [jax.tree.map(np.asarray, self.chunk(part)) for part in filled.reshape(-1, self.stride)]
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(numbers)], *chunks)
