"""Blocks of a job on the workers of a Dask cluster."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import Any

from ..base.errors import DataError, warn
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


def _plugin(name: str) -> Any:
    from distributed import get_worker

    return get_worker().plugins[name]


def _stride(name: str) -> int:
    return _plugin(name).worker.stride


def _compute(name: str, start: int, stop: int) -> tuple[int, int, Arrays]:
    return start, stop, _plugin(name).worker(start, stop)


@contextlib.contextmanager
def _on_every_worker(client: Any, worker: Any) -> Iterator[str]:
    """Hand the job to each worker once, to later ones too, and give the name that it has there.

    It is a plugin because Dask may drop an idle worker's copy of a task's input, and then sends it again.
    """
    from distributed import WorkerPlugin

    plugin, name = WorkerPlugin(), f"prmsmat-{uuid.uuid4().hex}"
    plugin.worker = worker
    try:
        with contextlib.suppress(OSError):  # a worker that has just died cannot answer, and needs nothing
            client.register_plugin(plugin, name=name)
        yield name
    finally:
        with contextlib.suppress(OSError, ValueError):
            client.unregister_worker_plugin(name)


def on_cluster(
    client: Any, worker: Any, plan: Callable[[int, int], Iterable[tuple[int, int]]]
) -> Generator[tuple[int, int, Arrays]]:
    """Yield the blocks of `plan(stride, lanes)` as they finish."""
    with _on_every_worker(client, worker) as name:
        yield from _blocks(client, name, plan)


def _blocks(
    client: Any, name: str, plan: Callable[[int, int], Iterable[tuple[int, int]]]
) -> Generator[tuple[int, int, Arrays]]:
    from distributed import as_completed

    if not client.nthreads():
        warn("The cluster has no workers yet; the run waits for one.")
    stride = client.submit(_stride, name, pure=False).result()
    blocks = iter(plan(stride, max(1, sum(client.nthreads().values()))))
    running: set[Any] = set()
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        for start, stop in islice(blocks, max(0, 4 * sum(client.nthreads().values()) + 4 - len(running))):
            future = client.submit(_compute, name, start, stop, pure=False)
            running.add(future)
            finished.add(future)

    try:
        top_up()
        for future in finished:
            yield future.result()
            running.discard(future)
            top_up()
    finally:
        client.cancel(list(running))
