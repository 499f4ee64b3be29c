"""A job, prepared in the process that computes it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from ..base.errors import warn
from .batches import Batches
from .devices import Hardware, OutOfMemory, Places, explained_exhaustion
from .pace import pace_of

Key = TypeVar("Key", bound=Hashable)  # of an array of results
Block: TypeAlias = tuple[int, int, dict[Key, np.ndarray]]  # the rows of replicates start to stop - 1
_BLOCK_SECONDS = 0.25  # a block is what is scheduled, counted and saved


@dataclass(frozen=True)
class ReadyJob(Generic[Key]):
    """A job with its data on the devices."""

    compute: Callable[[np.ndarray], dict[Key, np.ndarray]]  # from replicate numbers to their rows
    batches: Batches  # the kernel that computes nearly all of them
    chunk_size: int  # the setting behind that, which decides the memory


class Job(Protocol[Key]):
    """Work whose replicate r depends on the job and r alone. It must pickle, to reach a cluster."""

    @property
    def work(self) -> int:
        """That of one replicate, as `pace.py` measures it."""

    @property
    def smaller(self) -> str:
        """How to ask for less, if even one replicate does not fit."""

    def prepare(self, hardware: Hardware, chunk_size: int | None) -> ReadyJob[Key]:
        """Without a `chunk_size`, it takes one by its own estimate of the memory."""


class Appetite(NamedTuple):
    """Where and how a worker takes its replicates."""

    place: Places
    stride: int  # a block is a multiple of this
    block: int  # the most that are worth a block


def fitted(job: Job[Key], hardware: Hardware, chunk_size: int | None) -> ReadyJob[Key]:
    """Unless it is given, a GPU's chunk is then corrected by what the compiler says it needs."""
    ready = job.prepare(hardware, chunk_size)
    if chunk_size is not None or hardware.on_cpu:
        return ready
    corrected = hardware.corrected(ready.chunk_size, ready.batches.working_bytes())
    return ready if corrected == ready.chunk_size else job.prepare(hardware, corrected)


class Worker(Generic[Key]):
    """It prepares the job on first use, once in each process, and again with half the chunk if memory runs out."""

    def __init__(self, job: Job[Key], hardware: Hardware, chunk_size: int | None) -> None:
        self._job, self._hardware, self._chunk_size = job, hardware, chunk_size
        self._lock = threading.Lock()
        self._ready: ReadyJob[Key] | None = None

    def __reduce__(self) -> tuple[type[Worker[Key]], tuple[Job[Key], Hardware, int | None]]:
        # The client, not each worker, tells the user of the wait.
        return Worker, (self._job, replace(self._hardware.by_name(), progress=False), self._chunk_size)

    def one_of(self, processes: int) -> Worker[Key]:
        """A worker for its part of the work."""
        hardware = replace(self._hardware, work=self._hardware.work / max(processes, 1))
        return Worker(self._job, hardware, self._chunk_size)

    def within(self, memory_limit: int | None) -> Worker[Key]:
        """Itself, told the bytes that its process may use."""
        self._hardware = replace(self._hardware, memory_limit=memory_limit)
        return self

    def _prepared(self, failed: ReadyJob[Key] | None = None) -> ReadyJob[Key]:
        with self._lock, explained_exhaustion(self._job.smaller):
            if failed is not None and failed is self._ready:  # or another thread has halved it already
                self._ready, self._chunk_size = None, failed.chunk_size // 2
                warn(f"The device ran out of memory; going on with `chunk_size=` {self._chunk_size}.")
            self._ready = self._ready or fitted(self._job, self._hardware, self._chunk_size)
            return self._ready

    @property
    def appetite(self) -> Appetite:
        hardware, stride = self._hardware, self._prepared().batches.stride
        work_a_second = len(hardware.devices) * pace_of(on_cpu=hardware.on_cpu, cores=1).work_a_second
        strides = int(_BLOCK_SECONDS * work_a_second / (stride * self._job.work))
        return Appetite(place=hardware.place, stride=stride, block=stride * max(strides, 1))

    def rows(self, numbers: np.ndarray) -> dict[Key, np.ndarray]:
        ready = self._prepared()
        while True:
            try:
                with explained_exhaustion(self._job.smaller):
                    return ready.compute(numbers)
            except OutOfMemory:
                if ready.chunk_size == 1:
                    raise
            ready = self._prepared(ready)
