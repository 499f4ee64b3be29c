"""A job, prepared in the process that computes it."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from ..base.errors import warn
from .devices import Hardware, OutOfMemory, explained_exhaustion

Key = TypeVar("Key", bound=Hashable)  # of an array of results
Block: TypeAlias = tuple[int, int, dict[Key, np.ndarray]]  # the rows of replicates start to stop - 1


@dataclass(frozen=True)
class ReadyJob(Generic[Key]):
    """A job with its data on the devices."""

    compute: Callable[[np.ndarray], dict[Key, np.ndarray]]  # from replicate numbers to their rows
    stride: int  # how many it computes at a time
    chunk_size: int  # the setting behind that, which decides the memory


class Job(Protocol[Key]):
    """Work whose replicate r depends on the job and r alone. It must pickle, to reach a cluster."""

    @property
    def bytes_each(self) -> int:
        """Roughly, the working memory of one replicate."""

    @property
    def smaller(self) -> str:
        """How to ask for less, if even one replicate does not fit."""

    def prepare(self, hardware: Hardware, chunk_size: int | None, total: int) -> ReadyJob[Key]:
        """For about `total` replicates. That decides only the size of a batch, unless `chunk_size` does."""


class Worker(Generic[Key]):
    """It prepares the job on first use, once in each process, and again with half the chunk if memory runs out."""

    def __init__(self, job: Job[Key], hardware: Hardware, chunk_size: int | None, total: int) -> None:
        self._job, self._hardware, self._chunk_size, self._total = job, hardware, chunk_size, total
        self._lock = threading.Lock()
        self._ready: ReadyJob[Key] | None = None

    def __reduce__(self) -> tuple[type[Worker[Key]], tuple[Job[Key], Hardware, int | None, int]]:
        # The client, not each worker, tells the user of the wait.
        return Worker, (self._job, replace(self._hardware.by_name(), progress=False), self._chunk_size, self._total)

    def one_of(self, processes: int) -> Worker[Key]:
        """A worker for its part of the replicates."""
        return Worker(self._job, self._hardware, self._chunk_size, math.ceil(self._total / max(processes, 1)))

    def within(self, memory_limit: int | None) -> Worker[Key]:
        """Itself, told the bytes that its process may use."""
        self._hardware = replace(self._hardware, memory_limit=memory_limit)
        return self

    def _prepared(self, failed: ReadyJob[Key] | None = None) -> ReadyJob[Key]:
        with self._lock, explained_exhaustion(self._job.smaller):
            if failed is not None and failed is self._ready:  # or another thread has halved it already
                self._ready, self._chunk_size = None, failed.chunk_size // 2
                warn(f"The device ran out of memory; going on with `chunk_size=` {self._chunk_size}.")
            self._ready = self._ready or self._job.prepare(self._hardware, self._chunk_size, self._total)
            return self._ready

    @property
    def stride(self) -> int:
        return self._prepared().stride

    def __call__(self, start: int, stop: int) -> dict[Key, np.ndarray]:
        return self.rows(np.arange(start, stop))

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
