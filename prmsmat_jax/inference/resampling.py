"""Bootstrap and jackknife replicates of any statistics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..core.arrays.random import seed_key
from ..core.identity import UNSETTLED, Method, Statistic
from ..core.layouts.panel import Panel
from ..core.models.optimum import Start
from ..core.pipeline import Recipe
from ..core.sampling import Resampling, Scheme, replicate_kernel
from ..data.padding import pad
from ..data.units import resampling_units
from ..runtime.batches import Batches
from ..runtime.checkpoint import Checkpoint, digest
from ..runtime.devices import Hardware
from ..runtime.scheduler import Execution, run
from ..runtime.worker import ReadyJob
from .analysis import Analysis
from .footprint import bytes_per_column
from .spot_check import spot_check
from .stored import Draws, StoredDraws, fingerprints, stored_names


@dataclass(frozen=True, eq=False)
class ResamplingJob:
    data: Resampling
    recipe: Recipe
    scheme: Scheme

    @property
    def bytes_each(self) -> int:
        return bytes_per_column(self.data.problem, self.recipe, False)

    def batches(self, recipe: Recipe, hardware: Hardware, chunk_size: int | None) -> tuple[Batches[Statistic], int]:
        size, rounds = bytes_per_column(self.data.problem, recipe, hardware.parallel), 1
        if chunk_size is None:
            streamed = isinstance(self.data.problem.layout, Panel) and recipe.death_model != "cox"
            chunk_size, rounds = hardware.chunk_size(size, streamed), hardware.rounds(size)
        return Batches(replicate_kernel, (recipe, self.scheme), self.data, hardware, chunk_size, rounds), chunk_size

    def prepare(self, hardware: Hardware, chunk_size: int | None) -> ReadyJob[Statistic]:
        usual, size = self.batches(self.recipe, hardware, chunk_size)

        @cache
        def safe() -> Batches[Statistic]:  # most runs never need it, and do not compile it
            return self.batches(self.recipe._replace(quick=False), hardware, max(1, size // 8))[0]

        def compute(numbers: np.ndarray) -> Draws:
            rows = usual(numbers)
            if (unsettled := rows.pop(UNSETTLED, np.False_)).any():
                for statistic, values in safe()(numbers[unsettled]).items():
                    rows[statistic][unsettled] = values
            return rows

        return ReadyJob(compute, usual.stride, size)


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
    ) -> Draws:
        """(replicates, horizons) for each statistic. `analysis` gives this pass other horizons or another endpoint."""
        analysis, checkpoint = analysis or self.analysis, self.checkpoint()
        mark = digest(stored_names(statistics), stored_names(varied), analysis.tau, str(analysis.model.endpoint))
        job = replace(self, analysis=analysis).job(statistics, varied)
        part, store = f"{label}-{mark[:12]}", None
        if checkpoint:
            store = StoredDraws(checkpoint, [statistic.method for statistic in statistics])
            spot_check(store, part, job, self.replicates, analysis.hardware, self.execution)
        return run(job, self.replicates, analysis.hardware, self.execution, label, store, part)
