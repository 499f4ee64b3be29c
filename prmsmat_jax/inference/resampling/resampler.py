"""Bootstrap, jackknife and permutation replicates of any statistics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...core.arrays.random import Key, seed_key
from ...core.identity import Method, Statistic
from ...core.layouts.dense import Dense
from ...core.models.optimum import Start
from ...core.pipeline import Recipe
from ...core.sampling import Replicates, Resampling, Scheme, replicate_kernel
from ...data.padding import pad
from ...data.randomisation import Randomisation
from ...data.units import resampling_units
from ...runtime.batches import Batches
from ...runtime.checkpoint import Checkpoint, digest
from ...runtime.compiled.compiler import Aim
from ...runtime.devices import SMALLER_ANALYSIS, Hardware
from ...runtime.scheduler import run
from ...runtime.worker import ReadyJob
from ..analysis import Analysis
from ..footprint import bytes_per_column, work_of_column
from ..problems import problem_of_cohort
from .draws import (
    Stored,
    StoredDraws,
    StoredKey,
    chunk_to_redo,
    fingerprints,
    from_stored,
    settle,
    stored_names,
    to_stored,
)
from .old_checkpoints import apart_from_older, changes_since_0_4_0, how_to_resume, spot_check

_LONG = 2**21  # bytes of one replicate
_BRIEF = 1e8  # work, as `runtime/pace.py` measures it


@dataclass(frozen=True, eq=False)
class ResamplingJob:
    data: Resampling
    recipe: Recipe
    scheme: Scheme
    aim: Aim = "replicates"  # of the compiler

    smaller = SMALLER_ANALYSIS

    @property
    def work(self) -> int:
        return work_of_column(self.data.problem, self.recipe)

    def batches(self, hardware: Hardware, chunk_size: int | None) -> tuple[Batches[Replicates[np.ndarray]], int]:
        """The kernel, and the chunk size that it takes."""
        problem, recipe = self.data.problem, self.recipe
        streamed = isinstance(problem.layout, Dense) and recipe.death_model != "cox"
        bytes_each = bytes_per_column(problem, recipe, hardware.parallel)
        size = chunk_size or hardware.chunk_size(bytes_each, streamed)
        # A long chunk gains nothing from sharing a call, and a dense one is slower inside a loop.
        rounds = hardware.rounds(size * len(problem.tau) * len(recipe.wanted)) if bytes_each < _LONG else 1
        static = (recipe, self.scheme)
        batches: Batches[Replicates[np.ndarray]] = Batches(
            replicate_kernel, static, self.data, hardware=hardware, chunk_size=size, rounds=rounds, aim=self.aim
        )
        return batches, size

    def prepare(self, hardware: Hardware, chunk_size: int | None) -> ReadyJob[StoredKey]:
        usual, size = self.batches(hardware, chunk_size)

        @cache
        def safe() -> Batches[Replicates[np.ndarray]]:
            job = replace(self, recipe=self.recipe._replace(quick=False))
            return job.batches(hardware, chunk_to_redo(size))[0]

        def compute(numbers: np.ndarray) -> Stored:
            found = usual(numbers)
            settle(found, by_safe_fits=lambda rows: safe()(numbers[rows]))
            return to_stored(found)

        return ReadyJob(compute=compute, batches=usual, chunk_size=size)


def open_checkpoint(analysis: Analysis) -> Checkpoint | None:
    """The folder of the call that this analysis is part of. One from another run is refused."""
    if (folder := analysis.settings.execution.checkpoint) is None:
        return None
    assert analysis.owner is not None
    first, seed, particulars = analysis.owner
    identity = {"kind": "bootstrap", "seed": seed, **first.identity(), **fingerprints(first.methods)}
    return Checkpoint(folder, {**identity, **(particulars or {})}, advice=how_to_resume)


def _part_name(analysis: Analysis, label: str, statistics: Sequence[Statistic], varied: Sequence[Statistic]) -> str:
    """What one pass is called in the checkpoint: it names all that sets it apart from the call's other passes."""
    assert analysis.owner is not None
    first = analysis.owner.analysis.identity()
    marks: list[object] = [stored_names(statistics), stored_names(varied), analysis.tau, str(analysis.model.endpoint)]
    # Any other difference from the first analysis goes last, and only if there is one, so that old names are kept.
    own = analysis.identity()
    differing = {key: own.get(key) for key in {*first, *own} - {"tau", "endpoint"} if own.get(key) != first.get(key)}
    if differing:
        marks.append(differing)
    return f"{label}-{digest(*marks)[:12]}"


@dataclass(frozen=True, eq=False)
class Resampler:
    """A fixed sequence of resamples. Every pass over it sees the same ones, whatever it computes."""

    analysis: Analysis
    replicates: int
    seed: int = 0
    starts: dict[str, Start] | None = None  # None for the safe fits
    leaves_one_out: bool = False  # for the jackknife
    randomisation: Randomisation | None = None  # for a permutation test
    trial_key: Key | None = None  # in place of the seed, to repeat the resamples of a simulated trial

    @property
    def scheme(self) -> Scheme:
        if self.randomisation is not None:
            return "permutation"
        return "jackknife" if self.leaves_one_out else "bootstrap"

    @property
    def methods(self) -> tuple[Method, ...]:
        return self.analysis.methods

    def job(self, statistics: tuple[Statistic, ...], varied: tuple[Statistic, ...] = ()) -> ResamplingJob:
        analysis = self.analysis if self.randomisation is None else self.analysis.in_both_arms()
        cohort = analysis.cohort
        problem = problem_of_cohort(analysis, [statistic.method for statistic in statistics], generous=False)
        n = len(problem.subjects.arm)
        cluster = None
        if cohort.cluster is not None:  # each padding subject is a cluster of its own
            cluster = pad(np.append(cohort.cluster, np.arange(len(cohort), n)), n)
        if self.randomisation is None:
            units = resampling_units(cohort, n, as_listed=self.trial_key is not None)
        else:
            units = self.randomisation.units(n, listed=self.randomisation.is_exhausted_by(self.replicates))
        data = Resampling(
            problem=problem._replace(starts=self.starts),
            units=units,
            cluster=cluster,
            key=seed_key(self.seed) if self.trial_key is None else self.trial_key,
        )
        recipe = Recipe(
            wanted=statistics, death_model=analysis.death_model, varied=varied, quick=self.starts is not None
        )
        job = ResamplingJob(data=data, recipe=recipe, scheme=self.scheme)
        # A short jackknife of sums waits for the compiler alone. A fit by horizon has many steps, and needs quick code.
        is_brief = self.leaves_one_out and self.replicates * job.work < _BRIEF
        has_fits = any(method.traits.by_horizon for method in recipe.methods)
        return replace(job, aim="quickest start") if is_brief and not has_fits else job

    def draw(
        self, statistics: tuple[Statistic, ...], varied: tuple[Statistic, ...] = (), label: str = "bootstrap"
    ) -> Replicates[np.ndarray]:
        """(replicates, horizons) for each statistic, and for the influence variance of those that are `varied`."""
        settings, job = self.analysis.settings, self.job(statistics, varied)
        store, part = None, label
        if (checkpoint := open_checkpoint(self.analysis)) is not None:
            store = StoredDraws(checkpoint, [statistic.method for statistic in statistics])
            changes = changes_since_0_4_0(store.methods, settings.model, has_ties=self.analysis.modelled.has_tie)
            part = apart_from_older(checkpoint, _part_name(self.analysis, label, statistics, varied), changes)
            spot_check(store, part, job, self.replicates, settings.local, settings.execution)
        rows = run(job, self.replicates, settings.hardware, settings.execution, label=label, store=store, part=part)
        drawn = from_stored(rows)
        if self.analysis.cohort.lone_arm is None:
            return drawn
        # That arm is the same in every resample, so their spread would be the other arm's alone.
        return drawn._replace(
            values={statistic: np.full_like(values, np.nan) for statistic, values in drawn.values.items()}
        )
