"""Bootstrap and jackknife replicates of any statistics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..core.arrays.random import seed_key
from ..core.identity import Method, Statistic
from ..core.layouts.panel import Panel
from ..core.models.optimum import Start
from ..core.pipeline import Recipe
from ..core.sampling import Replicates, Resampling, Scheme, replicate_kernel
from ..data.padding import pad
from ..data.units import resampling_units
from ..runtime.batches import Batches
from ..runtime.checkpoint import Checkpoint, digest
from ..runtime.devices import Hardware
from ..runtime.scheduler import Execution, run
from ..runtime.worker import ReadyJob
from .analysis import Analysis
from .footprint import bytes_per_column
from .retry import settle
from .spot_check import spot_check
from .stored import Stored, StoredDraws, StoredKey, fingerprints, from_stored, stored_names, to_stored


@dataclass(frozen=True, eq=False)
class ResamplingJob:
    data: Resampling
    recipe: Recipe
    scheme: Scheme

    @property
    def bytes_each(self) -> int:
        return bytes_per_column(self.data.problem, self.recipe, False)

    def batches(self, hardware: Hardware, chunk_size: int | None) -> tuple[Batches[Replicates[np.ndarray]], int]:
        """The kernel, and the chunk size that it takes."""
        recipe, rounds = self.recipe, 1
        if chunk_size is None:
            size = bytes_per_column(self.data.problem, recipe, hardware.parallel)
            streamed = isinstance(self.data.problem.layout, Panel) and recipe.death_model != "cox"
            chunk_size, rounds = hardware.chunk_size(size, streamed), hardware.rounds(size)
        static = (recipe, self.scheme)
        return Batches(
            replicate_kernel, static, self.data, hardware=hardware, chunk_size=chunk_size, rounds=rounds
        ), chunk_size

    def prepare(self, hardware: Hardware, chunk_size: int | None) -> ReadyJob[StoredKey]:
        usual, size = self.batches(hardware, chunk_size)

        @cache
        def safe() -> Batches[Replicates[np.ndarray]]:
            job = replace(self, recipe=self.recipe._replace(quick=False))
            return job.batches(hardware, max(1, size // 8))[0]

        def compute(numbers: np.ndarray) -> Stored:
            found = usual(numbers)
            settle(found, numbers, by_safe_fits=lambda unsettled: safe()(unsettled))
            return to_stored(found)

        return ReadyJob(compute=compute, stride=usual.stride, chunk_size=size)


@dataclass(frozen=True, eq=False)
class Resampler:
    """A fixed sequence of resamples. Every pass over it sees the same ones, whatever it computes."""

    analysis: Analysis
    replicates: int
    seed: int
    execution: Execution
    methods: Sequence[Method] = ()  # those whose computation a checkpoint must agree on
    starts: dict[str, Start] | None = None  # None for the safe fits
    scheme: Scheme = "bootstrap"

    def job(self, statistics: tuple[Statistic, ...], varied: tuple[Statistic, ...] = ()) -> ResamplingJob:
        analysis, cohort = self.analysis, self.analysis.cohort
        problem = analysis.problem(False, (statistic.method for statistic in statistics))._replace(starts=self.starts)
        n = len(problem.subjects.arm)
        # Each padding subject is a cluster of its own.
        cluster = None if cohort.cluster is None else pad(np.append(cohort.cluster, np.arange(len(cohort), n)), n)
        data = Resampling(problem, resampling_units(cohort, n), cluster, seed_key(self.seed))
        return ResamplingJob(
            data, Recipe(statistics, analysis.model.death_model, varied, self.starts is not None), self.scheme
        )

    def checkpoint(self) -> Checkpoint | None:
        if self.execution.checkpoint is None:
            return None
        identity = {"kind": "bootstrap", "seed": self.seed, **self.analysis.identity(), **fingerprints(self.methods)}
        return Checkpoint(self.execution.checkpoint, identity)

    def draw(
        self,
        statistics: tuple[Statistic, ...],
        varied: tuple[Statistic, ...] = (),
        label: str = "bootstrap",
        analysis: Analysis | None = None,
    ) -> Replicates[np.ndarray]:
        """(replicates, horizons) for each statistic. `analysis` gives this pass other horizons or another endpoint."""
        analysis, checkpoint = analysis or self.analysis, self.checkpoint()
        mark = digest(stored_names(statistics), stored_names(varied), analysis.tau, str(analysis.model.endpoint))
        job = replace(self, analysis=analysis).job(statistics, varied)
        part, store = f"{label}-{mark[:12]}", None
        if checkpoint:
            store = StoredDraws(checkpoint, [statistic.method for statistic in statistics])
            spot_check(store, part, job, self.replicates, analysis.hardware, self.execution)
        return from_stored(
            run(job, self.replicates, analysis.hardware, self.execution, label=label, store=store, part=part)
        )
