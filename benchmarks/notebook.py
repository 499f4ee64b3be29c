"""A long notebook: hundreds of different kernels in one process, whose memory maps and memory must stay level."""

from __future__ import annotations

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import jax
import psutil

import prmsmat_jax as pm
from prmsmat_jax.runtime.compiled.budget import KEPT

from .tables import show, verdict

KERNELS, EVERY = 300, 50
LEVEL = 1.1  # the most in the last third of the run, over the most in the middle third


def discounted(curves: pm.Curves, rate: float) -> jax.Array:
    return curves.integral(jax.numpy.exp(-rate * curves.times) * (curves.increments(1, 0) - curves.increments(0, 0)))


def _session(on: dict[str, Any]) -> list[tuple[int, int, int, float]]:
    """After each call: the kernels compiled so far, those kept, the process's memory maps, and its GB."""
    warnings.simplefilter("ignore", pm.DataWarning)
    compiled, found, maps = [], [], Path("/proc/self/maps")
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
    )
    cohort, quiet = pm.simulate(pm.Design(n=300, intervals=50)), {**on, "progress": False}
    while len(compiled) < KERNELS:
        turn = len(found)
        statistic = partial(discounted, rate=turn / 100)
        if turn % 10 == 9:
            pm.calibrate(pm.Design(n=100, intervals=20 + turn), 2, 19, **quiet)
        elif turn % 2:
            pm.bootstrap(cohort, 1, replicates=50, method=statistic, **quiet)
        else:
            pm.estimate(cohort, statistic, 1, **quiet)
        count = maps.read_bytes().count(b"\n") if maps.exists() else 0
        found.append((len(compiled), len(KEPT), count, psutil.Process().memory_info().rss / 1e9))
    return found


def many_kernels(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = pool.submit(_session, on).result()
    shown = [next(row for row in found if row[0] >= count) for count in (1, *range(EVERY, KERNELS + 1, EVERY))]
    rows = [[compiled, kept, f"{maps:,}", f"{memory:.2f}"] for compiled, kept, maps, memory in shown]
    middle, last = ([row for row in found if i * KERNELS < 3 * row[0] <= (i + 1) * KERNELS + 9] for i in (1, 2))
    growth = [max(row[i] for row in last) / max(max(row[i] for row in middle), 1e-9) for i in (2, 3)]
    verdicts = [f"{ratio:.2f}: {verdict(ratio <= LEVEL)}" for ratio in growth]
    rows.append([f"the last third's most over the middle third's; at most {LEVEL}", "", *verdicts])
    show("Different kernels in one process", ["compiled", "kept", "memory maps", "GB"], rows)
