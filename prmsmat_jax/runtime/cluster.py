"""Blocks of a job on the workers of a Dask cluster."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Generator, Iterable
from itertools import islice
from typing import Any

from ..core.errors import DataError, warn
from .batches import Arrays


def connect(address: str) -> Any:
    """A client of the scheduler at that address."""
    try:
        from distributed import Client
    except ImportError:
        raise DataError("A cluster needs Dask (the 'dask' extra). Run: pip install \"dask[distributed]\"") from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {address} ({error}). Check `scheduler=`.") from None


def _hold(worker: Any) -> Any:
    return worker


def _stride(worker: Any) -> int:
    return worker.stride


def _compute(worker: Any, start: int, stop: int) -> tuple[int, int, Arrays]:
    return start, stop, worker(start, stop)


def on_cluster(
    client: Any, worker: Any, plan: Callable[[int, int], Iterable[tuple[int, int]]]
) -> Generator[tuple[int, int, Arrays]]:
    """Yield the blocks of `plan(stride, lanes)` as they finish."""
    from distributed import as_completed

    # The job is a task's result, so each worker fetches it once. Unlike scattered data, the scheduler can make it
    # again, so the run outlives the loss of every worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        held = client.submit(_hold, worker, pure=False)
    if not client.nthreads():
        warn("The cluster has no workers yet; the run waits for one.")
    stride = client.submit(_stride, held, pure=False).result()
    blocks = iter(plan(stride, max(1, sum(client.nthreads().values()))))
    running: set[Any] = set()
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        for start, stop in islice(blocks, max(0, 4 * sum(client.nthreads().values()) + 4 - len(running))):
            future = client.submit(_compute, held, start, stop, pure=False)
            running.add(future)
            finished.add(future)

    try:
        top_up()
        for future in finished:
            yield future.result()
            running.discard(future)
            top_up()
    finally:
        client.cancel([held, *running])
