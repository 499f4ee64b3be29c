"""Blocks of a job on the workers of a Dask cluster."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ..base.errors import DataError, warn
from ..base.version import __version__
from .worker import Appetite, Block, Key, Worker

if TYPE_CHECKING:
    from distributed import Client
else:
    Client = object

Plan = Callable[[Appetite, int], Iterable[tuple[int, int]]]  # from a worker's, and the number of lanes, to the blocks
_INSTALL = f"Install prmsmat-jax {__version__} there, and restart it."


def connect(address: str) -> Client:
    """A client of the scheduler at that address."""
    try:
        from distributed import Client
    except ImportError:
        raise DataError("A cluster needs Dask (the 'dask' extra). Run: pip install \"dask[distributed]\"") from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"No Dask scheduler answers at {address} ({error}). Check `scheduler=`.") from None


def _check_installations(client: Client) -> None:
    def installed() -> str | None:  # nested, so that it travels by value and needs no package where it arrives
        try:
            return __import__("prmsmat_jax").__version__
        except ImportError:
            return None

    if client.run_on_scheduler(installed) is None:
        raise DataError(f"The Dask scheduler cannot import prmsmat_jax, which it needs to hand out tasks. {_INSTALL}")
    for address, version in client.run(installed, on_error="ignore").items():
        if version != __version__:
            has = "cannot import prmsmat_jax" if version is None else f"has version {version} of prmsmat-jax"
            raise DataError(f"The Dask worker {address} {has}. {_INSTALL}")


def _worker(name: str, version: str) -> Worker:
    from distributed import get_worker

    if version != __version__:  # one that joined after the run began
        raise DataError(f"A Dask worker has version {__version__} of prmsmat-jax, not {version}. Install the same.")
    process = get_worker()
    return process.plugins[name].worker.within(process.memory_manager.memory_limit)


def _appetite(name: str, version: str) -> Appetite:
    return _worker(name, version).appetite


def _compute(name: str, version: str, start: int, stop: int) -> Block:
    return start, stop, _worker(name, version).rows(np.arange(start, stop))


@contextlib.contextmanager
def _on_every_worker(client: Client, worker: Worker) -> Iterator[str]:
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
        with contextlib.suppress(OSError, ValueError, KeyError):
            client.unregister_worker_plugin(name)


def on_cluster(client: Client, worker: Worker[Key], plan: Plan) -> Generator[Block[Key]]:
    """Yield the blocks of the plan as they finish."""
    _check_installations(client)
    try:
        with _on_every_worker(client, worker.one_of(len(client.nthreads()))) as name:
            yield from _blocks(client, name, plan)
    except DataError:
        raise
    except Exception as error:
        _check_installations(client)  # a worker may have joined since
        if isinstance(error, ImportError):
            raise DataError(
                f"A Dask worker cannot load your function ({error}). Install its module there, or define the function "
                "in the script or notebook itself."
            ) from error
        raise


def _blocks(client: Client, name: str, plan: Plan) -> Generator[Block]:
    from distributed import Future, as_completed

    if not client.nthreads():
        warn("The cluster has no workers yet; the run waits for one.")
    appetite = client.submit(_appetite, name, __version__, pure=False).result()
    blocks = iter(plan(appetite, max(1, sum(client.nthreads().values()))))
    running: set[Future] = set()
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        for start, stop in islice(blocks, max(0, 4 * sum(client.nthreads().values()) + 4 - len(running))):
            future = client.submit(_compute, name, __version__, start, stop, pure=False)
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
