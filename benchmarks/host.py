"""The host's own time in a long run on a GPU, with the device's answer replayed at once. No GPU is needed.

Whole public calls are timed, in the batches and on the threads that an H100 would have. The floor is the time that the
card's memory needs for the bytes that the compiler says the kernel moves.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.runtime import scheduler
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.runtime.compiled.kernel import Shapes
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.runtime.worker import Worker

from .kernels import Card
from .tables import show, verdict
from .timing import seconds

_REAL_ROWS = 64  # which are repeated to fill a batch


class Row(NamedTuple):
    name: str
    run: Callable[[int], object]
    count: int
    floor: float | None = None  # microseconds, as is the next
    must: float | None = None


@contextlib.contextmanager
def replayed() -> Iterator[None]:
    """Replicates go to a card that answers each call at once, with rows that the CPU computed at its first."""
    answers, usual = {}, Batches.chunk

    def chunk(batches: Batches, numbers: np.ndarray) -> object:
        if not batches.kernel.parallel:
            return usual(batches, numbers)
        if (key := (batches.kernel, Shapes.of(*batches.arguments()))) not in answers:
            count = min(len(numbers), _REAL_ROWS)
            real = Batches(*batches.kernel.static, batches.data, hardware=Hardware("cpu:0"), chunk_size=count)
            answers[key] = jax.tree.map(lambda x: x[np.arange(len(numbers)) % count], real(np.arange(count)))
        return answers[key]

    with (
        mock.patch.object(scheduler, "Worker", lambda job, _, chunk_size: Worker(job, Card("cpu:0"), chunk_size)),
        mock.patch.object(Batches, "chunk", chunk),
        mock.patch.object(Batches, "working_bytes", return_value=0),
    ):
        yield


def rows() -> list[Row]:
    design, quiet = pm.Design(), {"progress": False, "device": "cpu:0"}
    scenario = pm.Scenario(event_rate=2, event_ratio=0.87, dispersion=0.5, accrual=1, duration=2)
    looks = {"looks": pm.Looks(times=[1, 1.5, 2]), "alternative": "less", "alpha": 0.025}
    cohort, plan = pm.simulate(design), partial(pm.power, scenario, None, **quiet)
    return [
        Row("a trial of `run_study`", partial(pm.run_study, design, **quiet), 10**6, floor=1.9, must=0.5),
        Row("a trial of `calibrate`, 499 resamples", partial(pm.calibrate, design, **quiet), 10**4, floor=650, must=40),
        Row("the same, with `bca=True`", partial(pm.calibrate, design, bca=True, **quiet), 10**4),
        Row("a trial of `run_study`, three looks", partial(pm.run_study, scenario, **looks, **quiet), 10**6),
        Row("a trial of `power`", plan, 10**6),
        Row("the same, three looks", partial(plan, **looks), 10**6),
        Row("a bootstrap replicate", partial(pm.bootstrap, cohort, 1, 0, **quiet), 4 * 10**6, floor=0.28),
    ]


def own_time(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    table = []
    with replayed():
        for row in rows():
            row.run(row.count)
            each = 1e6 * seconds(partial(row.run, row.count), rounds) / row.count
            target = [row.must, verdict(each <= row.must)] if row.must else ["", ""]
            table.append([row.name, f"{row.count:,}", f"{each:.3g}", row.floor or "", *target])
    show("The host's own time, n = 1,000", ["work", "in a run of", "µs each", "the card's floor", "must", ""], table)
