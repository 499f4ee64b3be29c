"""Run a kernel over a range of replicate numbers, a chunk at a time, sharded over the local devices."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .devices import Hardware, precision

Arrays = dict[str, np.ndarray]
# kernel(static, data, replicate numbers) -> a dict of arrays with a leading row for each number
Kernel = Callable[[Any, Any, jax.Array], dict[str, jax.Array]]


def in_rounds(kernel: Kernel, static: Hashable, rounds: int, data: Any, numbers: jax.Array) -> dict[str, jax.Array]:
    """Several chunks in one call. They reuse one scratch buffer, whose first touch can cost as much as the work."""
    if rounds == 1:
        return kernel(static, data, numbers)
    rows = jax.lax.map(partial(kernel, static, data), numbers.reshape(rounds, -1))
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in rows.items()}


@lru_cache(maxsize=64)
def _compiled(kernel: Kernel, static: Hashable, rounds: int, devices: tuple[Any, ...]) -> tuple[Any, Any]:
    """The jitted kernel, and where its data belong."""
    function = partial(in_rounds, kernel, static, rounds)
    if len(devices) == 1:
        return jax.jit(function), devices[0]
    mesh, whole, split = Mesh(np.array(devices), ("replicates",)), PartitionSpec(), PartitionSpec("replicates")
    sharded = jax.shard_map(function, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    return jax.jit(sharded), NamedSharding(mesh, whole)


_compiling = threading.Lock()


class Batches:
    """A kernel with its data on the devices. Several threads may call it at once."""

    def __init__(
        self, kernel: Kernel, static: Hashable, data: Any, hardware: Hardware, chunk_size: int, rounds: int = 1
    ) -> None:
        self.function, place = _compiled(kernel, static, rounds, hardware.devices)
        self.stride = rounds * chunk_size * len(hardware.devices)
        self._called = False
        with precision():
            self.data = jax.device_put(data, place)

    def chunk(self, first: int) -> dict[str, jax.Array]:
        """One call, for `stride` replicates."""
        numbers = np.arange(first, first + self.stride, dtype=np.uint32)
        with precision():
            if not self._called:
                with _compiling:  # or each thread would compile its own copy
                    result = self.function(self.data, numbers)
                self._called = True
                return result
            return self.function(self.data, numbers)

    def __call__(self, start: int, stop: int) -> Arrays:
        chunks = [
            {name: np.asarray(rows) for name, rows in self.chunk(first).items()}
            for first in range(start, stop, self.stride)
        ]
        return {name: np.concatenate([chunk[name] for chunk in chunks])[: stop - start] for name in chunks[0]}
