"""Bootstrap replicates of any statistics."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..core.panel import Panel
from ..core.pipeline import Problem, Recipe
from ..core.random import Key, seed_key
from ..core.sampling import Units, evaluate_with_variances, resampling_counts
from ..data.padding import pad
from ..data.units import resampling_units
from ..runtime.batches import Arrays, Batches
from ..runtime.checkpoint import Checkpoint, digest
from ..runtime.devices import Hardware
from ..runtime.scheduler import Execution, run
from .analysis import Analysis, bytes_per_replicate


class Resampling(NamedTuple):
    problem: Problem
    units: Units
    cluster: Any
    key: Key


def replicate_kernel(static: tuple[Recipe, tuple[str, ...]], data: Resampling, numbers: Array) -> dict[str, Array]:
    """Draw the counts and refit everything. A replicate whose fit fails is NaN throughout."""
    recipe, varied = static
    counts = resampling_counts(data.units, data.key, numbers, data.problem.tau.dtype)
    values, fits = evaluate_with_variances(data.problem, counts, recipe, varied, data.cluster)
    if not fits.optima:
        return {name: value.T for name, value in values.items()}
    converged = jnp.stack([optimum.converged for optimum in fits.optima.values()]).all(0)
    separated = jnp.concatenate([optimum.separated for optimum in fits.optima.values()]).any(0)
    return {"separated": separated, **{name: jnp.where(converged, value, jnp.nan).T for name, value in values.items()}}


@dataclass(frozen=True, eq=False)
class BootstrapJob:
    data: Resampling
    statistics: tuple[str, ...]
    varied: tuple[str, ...]
    death_model: str

    def _bytes_each(self, parallel: bool) -> int:
        return bytes_per_replicate(self.data.problem, self.death_model, parallel) * (4 if self.varied else 1)

    @property
    def bytes_each(self) -> int:
        return self._bytes_each(False)

    def open(self, hardware: Hardware, chunk_size: int | None) -> tuple[Batches, int]:
        recipe = Recipe(self.statistics, self.death_model, hardware.parallel)
        size, rounds = self._bytes_each(hardware.parallel), 1
        if chunk_size is None:
            streamed = isinstance(self.data.problem.layout, Panel)
            chunk_size, rounds = hardware.chunk_size(size, streamed), hardware.rounds(size)
        batches = Batches(replicate_kernel, (recipe, self.varied), self.data, hardware, chunk_size, rounds)
        return batches, batches.stride


@dataclass(frozen=True, eq=False)
class Resampler:
    """A fixed sequence of resamples. Every pass over it sees the same ones, whatever it computes."""

    analysis: Analysis
    replicates: int
    seed: int
    execution: Execution

    def job(self, statistics: tuple[str, ...], varied: tuple[str, ...] = ()) -> BootstrapJob:
        cohort, problem = self.analysis.cohort, self.analysis.problem(roomy=False)
        n = len(problem.subjects.arm)
        cluster = None if cohort.cluster is None else pad(cohort.cluster, n, n - 1)  # padding is a cluster of its own
        data = Resampling(problem, resampling_units(cohort, n), cluster, seed_key(self.seed))
        return BootstrapJob(data, statistics, varied, self.analysis.model.death_model)

    def store(self) -> Checkpoint | None:
        return self.execution.store(lambda: {"kind": "bootstrap", "seed": self.seed, **self.analysis.identity()})

    def draw(
        self, statistics: tuple[str, ...], varied: tuple[str, ...] = (), label: str = "bootstrap", **changes: Any
    ) -> Arrays:
        """(replicates, horizons) for each statistic. `changes` replace fields of the analysis for this pass."""
        changed = replace(self, analysis=replace(self.analysis, **changes))
        part = f"{label}-{digest(statistics, varied, changed.analysis.tau, str(changed.analysis.model.endpoint))[:12]}"
        job, hardware = changed.job(statistics, varied), self.analysis.hardware
        return run(job, self.replicates, hardware, self.execution, label, self.store(), part)
