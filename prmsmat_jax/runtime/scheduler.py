"""Run the replicates of a job: on threads or a cluster, with a checkpoint and a progress bar."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice
from typing import Generic, Protocol

import numpy as np

from ..base.options import Execution
from .cluster import on_cluster
from .devices import Hardware
from .progress import COMPILING, progress_bar
from .worker import Appetite, Block, Job, Key, Worker

_SAVE_SECONDS = 30


class Store(Protocol[Key]):
    """Where finished replicates are kept."""

    def load(self, part: str, total: int) -> Iterator[Block[Key]]:
        """In order of their starts."""

    def save(self, part: str, start: int, stop: int, arrays: dict[Key, np.ndarray]) -> None: ...


def on_threads(worker: Worker[Key], blocks: Iterable[tuple[int, int]], threads: int) -> Generator[Block[Key]]:
    blocks = iter(blocks)
    pool = ThreadPoolExecutor(threads, "prmsmat")
    try:
        running = {pool.submit(worker.rows, np.arange(*block)): block for block in islice(blocks, 2 * threads)}
        while running:
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                running.update({pool.submit(worker.rows, np.arange(*block)): block for block in islice(blocks, 1)})
                yield *running.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def blocks_of(gaps: Sequence[tuple[int, int]], appetite: Appetite, lanes: int) -> Iterator[tuple[int, int]]:
    """Ranges of whole strides that fill the gaps. Each lane gets as many as the others, and at least two if it can."""
    missing = sum(stop - start for start, stop in gaps)
    turns = max(math.ceil(missing / (lanes * appetite.block)), 2)
    size = appetite.stride * math.ceil(missing / (lanes * turns * appetite.stride))
    return ((first, min(first + size, stop)) for start, stop in gaps for first in range(start, stop, size))


def _once_started(blocks: Iterator[Block[Key]], quiet: bool) -> Iterator[Block[Key]]:
    """A cluster's blocks. The wait for the first is mostly for its workers' compilers."""
    with COMPILING.waiting("Waiting for the cluster's workers to start and compile...", quiet):
        first = next(blocks)
    yield first
    yield from blocks


class _Saver(Generic[Key]):
    """Joins neighbouring blocks into one file, until they are a hundredth of the run or half a minute has passed."""

    def __init__(self, store: Store[Key] | None, part: str, results: dict[Key, np.ndarray], total: int) -> None:
        self.store = store
        self.part = part
        self.results = results
        self.least = max(16, total // 100)
        self.waiting: dict[int, int] = {}  # from start to stop
        self.saved_at = time.monotonic()

    def add(self, start: int, stop: int) -> None:
        start = next((first for first, end in self.waiting.items() if end == start), start)
        self.waiting[start] = self.waiting.pop(stop, stop)
        if self.waiting[start] - start >= self.least:
            self._save(start)
        if time.monotonic() - self.saved_at > _SAVE_SECONDS:
            self.close()

    def _save(self, start: int) -> None:
        stop = self.waiting.pop(start)
        if self.store is not None:
            self.store.save(self.part, start, stop, {name: rows[start:stop] for name, rows in self.results.items()})

    def close(self) -> None:
        for start in list(self.waiting):
            self._save(start)
        self.saved_at = time.monotonic()


def run(
    job: Job[Key],
    total: int,
    hardware: Hardware,
    execution: Execution,
    *,
    label: str,
    store: Store[Key] | None,
    part: str,
) -> dict[Key, np.ndarray]:
    """Replicates 0 to total - 1. Beyond the results themselves, memory does not grow with `total`."""
    results: dict[Key, np.ndarray] = {}

    def keep(start: int, stop: int, arrays: dict[Key, np.ndarray]) -> None:
        for name, rows in arrays.items():
            if name not in results:
                # An earlier release may have stored chunks without it, and those rows stay NaN.
                results[name] = np.full((total, *rows.shape[1:]), np.nan if rows.dtype.kind == "f" else 0, rows.dtype)
            results[name][start:stop] = rows[: total - start]

    gaps, reached = [], 0
    for start, stop, arrays in store.load(part, total) if store else ():
        keep(start, stop, arrays)
        hardware.places.names.add("checkpoint")
        if start > reached:
            gaps.append((reached, start))
        reached = max(reached, stop)
    if total > reached:
        gaps.append((reached, total))
    missing = sum(stop - start for start, stop in gaps)
    if not missing:
        return results

    def plan(appetite: Appetite, lanes: int) -> Iterator[tuple[int, int]]:
        hardware.places.add(appetite.place)
        return blocks_of(gaps, appetite, lanes)

    hardware = hardware.for_work(missing * job.work)
    worker = Worker(job, hardware, execution.chunk_size)
    if execution.client is None:
        blocks = on_threads(worker, plan(worker.appetite, hardware.threads), hardware.threads)
    else:
        blocks = on_cluster(execution.client, worker, plan)
    with (
        contextlib.closing(blocks),
        contextlib.closing(_Saver(store, part, results, total)) as saver,
        progress_bar(label, total, total - missing, hardware.progress) as advance,
    ):
        finished = blocks if execution.client is None else _once_started(blocks, hardware.progress is False)
        for start, stop, arrays in finished:
            keep(start, stop, arrays)
            saver.add(start, stop)
            advance(stop - start)
    return results
