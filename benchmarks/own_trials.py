"""A user's trials of the paper's size against the R peer, with the cost of drawing them alone."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.core.arrays.loops import map_rows
from prmsmat_jax.core.arrays.platform import computed_once
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.runtime.devices import Hardware

from .cohorts import adjusted, own_generator, timed_generator
from .speed import Work, compare

N = 1000


def _drawn(generator: Callable, _: tuple, numbers: jax.Array) -> jax.Array:
    def one_trial(number: jax.Array) -> jax.Array:
        """Every array is written out. One cell of each is read, which the compiler cannot foresee."""
        key = jax.random.fold_in(jax.random.key(0), number)
        arrays = computed_once(lambda: jax.tree.leaves(generator(key)), always=number < 2**31)
        return sum(x.ravel()[number % x.size].astype(float) for x in arrays)

    return map_rows(one_trial, numbers)


def drawing_alone(generator: Callable, hardware: Hardware) -> Callable[[int], object]:
    """On the threads that a study has."""
    batches = Batches(_drawn, generator, (), hardware=hardware, chunk_size=1, rounds=512)

    def run(count: int) -> object:
        with ThreadPoolExecutor(hardware.threads) as pool:
            return list(pool.map(batches, np.array_split(np.arange(count), hardware.threads)))

    return run


def against_peer(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    def study(origin: Any, count: int, **options: Any) -> object:
        return pm.run_study(origin, count, tau=1, variance="influence", progress=False, **options, **on)

    forms = {
        "event times, 1,000 intervals": (partial(timed_generator, N), 3000, 50, 80),
        "a `Panel` of 100 intervals": (partial(own_generator, N, 100), 3000, 30, 45),
        "a `Panel` of 1,000 intervals": (partial(own_generator, N, 1000), 512, 6, 10),
    }
    works = [Work("a built-in trial", partial(study, pm.Design()), 3000)]
    for name, (generator, count, must, toward) in forms.items():
        works += [
            Work(name, partial(study, generator()), count, must, toward),
            Work("the same, drawing alone", drawing_alone(generator(), Hardware(**on)), count),
            Work("the same, one covariate in the death model", partial(study, generator(covariate=True)), count // 2),
        ]
    timed, covariate, fresh = timed_generator(N), timed_generator(N, covariate=True), itertools.count()

    def sweep(count: int) -> object:
        return study(timed.grid(rate=1.5 + 0.05 * np.arange(10) + 1e-6 * next(fresh)), count // 10)

    def calibration(count: int, **options: Any) -> object:
        return pm.calibrate(timed, count // 199, 199, tau=1, progress=False, **options, **on)

    works += [
        Work("event times, in a sweep of 10 new rates", sweep, 5000),
        Work("event times, one covariate, `cox`", partial(study, covariate, death_model="cox"), 1000),
        Work("event times, a user's adjusted test alone", partial(study, covariate, methods=adjusted), 1500),
        Work("event times, a resample inside `calibrate`", calibration, 199 * 32),
        Work("the same, with `bca=True`", partial(calibration, bca=True), 199 * 32),
    ]
    compare("A user's trial of the paper's size", works, folder, rounds)
