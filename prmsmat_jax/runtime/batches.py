"""Run a kernel over replicate numbers, a chunk at a time, sharded over the local devices."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar, cast

import jax
import numpy as np
from jax import Array

from ..core.arrays.loops import map_first
from .compiled.compiler import Aim
from .compiled.kernel import Kernel
from .devices import Hardware, fetched, precision

Static = TypeVar("Static")  # hashable
Data = TypeVar("Data")
Output = TypeVar("Output")  # a pytree of host arrays, each with a row for each replicate


def in_rounds(function: Callable[..., Output], static: object, data: object, rounds: Array, chunks: Array) -> Output:
    """The first `rounds` chunks, in one call.

    They reuse one scratch buffer, whose first touch can cost as much as the work. Their number is traced, so a short
    run has the same code as a long one, and computes no round that it does not need.
    """
    if len(chunks) == 1:
        return function(static, data, chunks[0])
    by_round = map_first(lambda i: function(static, data, chunks[i]), rounds, room=len(chunks))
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
        """A call takes up to that many `rounds` of a chunk on each device."""
        self.kernel = Kernel.for_replicates(in_rounds, function, cast(Hashable, static), hardware=hardware, aim=aim)
        self.stride = chunk_size * len(hardware.devices)  # the rows of one round
        self._room = len(hardware.devices), rounds, chunk_size
        # A GPU gets its next batch before the last is read. On a CPU that would only take up one of XLA's few places.
        self._ahead = 1 if hardware.parallel else 0
        self._code: Callable[..., Output] | None = None
        with precision():
            self.data = jax.device_put(data, self.kernel.place)

    def arguments(self, numbers: np.ndarray | None = None) -> tuple[object, np.int32, np.ndarray]:
        """The kernel's, for whole strides of replicates. Their shapes are the same for any."""
        devices, _, chunk_size = self._room
        used = np.reshape(np.arange(self.stride) if numbers is None else numbers, (devices, -1, chunk_size))
        chunks = np.zeros(self._room, np.uint32)
        chunks[:, : used.shape[1]] = used
        return self.data, np.int32(used.shape[1]), chunks.reshape(-1, chunk_size)

    def working_bytes(self) -> int:
        """Those of one call on each device, by the compiler's own count."""
        return self.kernel.working_bytes(*self.arguments())

    def chunk(self, numbers: np.ndarray) -> Output:
        """Begin one call. Its rows stay on the devices, with those of the rounds that it did not use."""
        arguments = self.arguments(numbers)
        self._code = self._code or self.kernel.compiled(*arguments)
        with precision():
            return self._code(*arguments)

    def _read(self, begun: Output, count: int) -> Output:
        devices, *_ = self._room

        def used(rows: np.ndarray) -> np.ndarray:
            by_device = rows.reshape(devices, len(rows) // devices, *rows.shape[1:])
            return by_device[:, : count // devices].reshape(count, *rows.shape[1:])

        return jax.tree.map(used, fetched(begun))

    def __call__(self, numbers: np.ndarray) -> Output:
        # The last chunk is filled up by repeating the last number.
        filled = np.pad(numbers, (0, -len(numbers) % self.stride), "edge")
        most = int(np.prod(self._room))
        begun, read = deque[tuple[Output, int]](), list[Output]()
        for start in range(0, len(filled), most):
            part = filled[start : start + most]
            begun.append((self.chunk(part), len(part)))
            if len(begun) > self._ahead:
                read.append(self._read(*begun.popleft()))
        read += [self._read(*call) for call in begun]
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(numbers)], *read)
