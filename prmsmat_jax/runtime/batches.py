"""Run a kernel over replicate numbers, a chunk at a time, sharded over the local devices."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Generic, TypeVar, cast

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Wrapped

from ..core.primitives import chosen
from .devices import Hardware, precision

Key = TypeVar("Key", bound=Hashable)
Static = TypeVar("Static")  # hashable
Data = TypeVar("Data")
Kernel = Callable[..., dict[Key, Array]]  # (static, data, replicate numbers) -> arrays with a row for each number


def in_rounds(
    kernel: Kernel[Key], static: object, rounds: int, parallel: bool, data: object, numbers: Array
) -> dict[Key, Array]:
    """Several chunks in one call. They reuse one scratch buffer, whose first touch can cost as much as the work."""
    with chosen(parallel):
        if rounds == 1:
            return kernel(static, data, numbers)
        rows = jax.lax.map(partial(kernel, static, data), numbers.reshape(rounds, -1))
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in rows.items()}


@lru_cache(maxsize=64)
def _compiled(
    kernel: Kernel[Key], static: Hashable, rounds: int, parallel: bool, devices: tuple[jax.Device, ...]
) -> tuple[Wrapped, jax.Device | NamedSharding]:
    """The jitted kernel, and where its data belong."""
    function = partial(in_rounds, kernel, static, rounds, parallel)
    if len(devices) == 1:
        return jax.jit(function), devices[0]
    mesh, whole, split = Mesh(np.array(devices), ("replicates",)), PartitionSpec(), PartitionSpec("replicates")
    sharded = jax.shard_map(function, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    return jax.jit(sharded), NamedSharding(mesh, whole)


_compiling = threading.Lock()


class Batches(Generic[Key]):
    """A kernel with its data on the devices. Several threads may call it at once."""

    def __init__(
        self,
        kernel: Callable[[Static, Data, Array], dict[Key, Array]],
        static: Static,
        data: Data,
        hardware: Hardware,
        chunk_size: int,
        rounds: int = 1,
    ) -> None:
        self.function, place = _compiled(kernel, cast(Hashable, static), rounds, hardware.parallel, hardware.devices)
        self.stride = rounds * chunk_size * len(hardware.devices)
        self._called = False
        with precision():
            self.data = jax.device_put(data, place)

    def chunk(self, numbers: np.ndarray) -> dict[Key, Array]:
        """One call, for `stride` replicates."""
        with precision():
            if not self._called:
                with _compiling:  # or each thread would compile its own copy
                    result = self.function(self.data, numbers)
                self._called = True
                return result
            return self.function(self.data, numbers)

    def __call__(self, numbers: np.ndarray) -> dict[Key, np.ndarray]:
        whole = np.pad(numbers.astype(np.uint32), (0, -len(numbers) % self.stride), "edge").reshape(-1, self.stride)
        chunks = [{name: np.asarray(rows) for name, rows in self.chunk(part).items()} for part in whole]
        return {name: np.concatenate([chunk[name] for chunk in chunks])[: len(numbers)] for name in chunks[0]}
