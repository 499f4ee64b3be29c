"""The trials of one source as a job for the scheduler, with those that need it drawn or fitted again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ...base.options import Model
from ...core.arrays.random import seed_key
from ...core.identity import Method, Statistic
from ...core.pipeline import Recipe
from ...core.sampling import Replicates
from ...inference.footprint import bytes_of_tile, floats_by_horizon, work_of_pairs
from ...inference.resampling.draws import Draws, Stored, StoredKey, chunk_to_redo, recompute, settle, to_stored
from ...inference.resampling.jackknife import jackknife_summary
from ...runtime.batches import Batches
from ...runtime.compiled.compiler import Aim
from ...runtime.devices import Hardware
from ...runtime.worker import ReadyJob
from .kernel import NestedResampling, TrialPlan, Trials, trial_kernel
from .sources.source import Setup, Source

_WIDEST = 256  # resamples of one trial at a time


def _outgrown(sizes: np.ndarray, source: Source) -> np.ndarray:
    """Whether each trial needs more of anything than the source has room for."""
    return np.any([needed > room for needed, room in zip(sizes.T, source.room, strict=False)], axis=0)


@dataclass(frozen=True, eq=False)
class TrialJob:
    """`reduce` shrinks each chunk's rows on the host before they are kept."""

    source: Source
    seed: int
    tau: np.ndarray
    model: Model
    statistics: tuple[Statistic, ...]
    varied: tuple[Statistic, ...] = ()
    nested: tuple[NestedResampling, ...] = ()
    reduce: Callable[[Draws], Draws] | None = None
    of_jackknife: Callable[[Method, np.ndarray, np.ndarray], Draws] = jackknife_summary
    aim: Aim = "replicates"  # of the compiler

    @property
    def methods(self) -> list[Method]:
        return list(dict.fromkeys(statistic.method for statistic in self.statistics))

    @property
    def smaller(self) -> str:
        return self.source.smaller

    def _resamples(self, units: int) -> int:
        """Of each trial. The jackknife has one for each unit."""
        return sum(nested.replicates or units for nested in self.nested)

    @cached_property
    def work(self) -> int:
        setup = self.source.setup(self.model, self.tau, self.methods, Hardware(primitives="sequential"))
        pairs = work_of_pairs(self.methods, self.source.subjects, len(self.tau))
        passes = 1 + len(self.varied) * len(self.tau) + self._resamples(self.source.subjects)
        return (self._column_bytes(setup, parallel=False) * passes + pairs) * max(len(self.source.cuts), 1)

    def _column_bytes(self, setup: Setup, parallel: bool) -> int:
        subjects, intervals = self.source.subjects, self.source.intervals(self.model)
        of_fits = 8 * floats_by_horizon(self.methods, subjects, intervals, len(self.tau))
        listings = 2 if any(nested.scheme == "permutation" for nested in self.nested) else 1  # of each subject
        return listings * (setup.bytes_per_column + of_fits) + bytes_of_tile(self.methods, subjects, parallel)

    def _chunk_size(self, column_bytes: int, hardware: Hardware) -> int:
        if hardware.parallel:
            return hardware.chunk_size(column_bytes)
        # A CPU runs the trials one after another, so that each stays in its cache.
        return min(8, hardware.chunk_size(4 * column_bytes)) if self.nested else 1

    def batches(
        self, hardware: Hardware, chunk_size: int | None, quick: bool = True
    ) -> tuple[Batches[Trials[np.ndarray]], int]:
        """The kernel and its chunk size, which counts the analyses in hand: trials, times the resamples of each."""
        setup = self.source.setup(self.model, self.tau, self.methods, hardware)
        most = chunk_size or self._chunk_size(self._column_bytes(setup, hardware.parallel), hardware)
        width = min(most, _WIDEST) if self.nested else 1
        trials = most // width
        # A fixed number of units stands for the real one, so that trials of several sizes can share their code.
        rounds = hardware.rounds(trials * len(self.tau) * len(self.statistics) * (1 + self._resamples(units=1000)))
        recipe = Recipe(wanted=self.statistics, death_model=self.model.death_model, varied=self.varied, quick=quick)
        plan = TrialPlan(
            sampler=setup.sampler, recipe=recipe, nested=self.nested, width=width, censoring=self.model.censoring
        )
        data = (setup.inputs, seed_key(self.seed))
        batches: Batches[Trials[np.ndarray]] = Batches(
            trial_kernel, plan, data, hardware=hardware, chunk_size=trials, rounds=rounds, aim=self.aim
        )
        return batches, trials * width

    def check_fits(self, hardware: Hardware) -> None:
        """That one trial does. The estimate is generous, so where that does not fit, the compiler is asked."""
        setup = self.source.setup(self.model, self.tau, self.methods, hardware)
        if self._column_bytes(setup, hardware.parallel) < hardware.memory:
            return
        one, _ = self.batches(hardware, chunk_size=1)
        hardware.check_holds(one.working_bytes(), f"One trial of {self.source.subjects:,} subjects", self.smaller)

    def _summarised(self, trials: Trials[np.ndarray]) -> Replicates[np.ndarray]:
        """With each trial's leave-one-out values, whose number can differ, replaced by what is needed of them."""
        values: Draws = {}
        for statistic, rows in trials.analysed.values.items():
            if statistic.within == "jackknife":
                assert trials.strata is not None
                values |= self.of_jackknife(statistic.method, rows, trials.strata)
            else:
                values[statistic] = rows
        return trials.analysed._replace(values=values)

    def _kept(self, rows: Draws) -> Draws:
        if cuts := len(self.source.cuts):  # the kernel has room for more
            rows = {statistic: values[:, :cuts].copy() for statistic, values in rows.items()}
        return rows if self.reduce is None else self.reduce(rows)

    def prepare(self, hardware: Hardware, chunk_size: int | None) -> ReadyJob[StoredKey]:
        usual, size = self.batches(hardware, chunk_size)
        smaller = max(chunk_to_redo(size), min(size, 8) if self.nested else 1)  # resamples keep a width for a CPU

        @cache
        def batches_of(source: Source, quick: bool) -> Batches[Trials[np.ndarray]]:
            return replace(self, source=source).batches(hardware, smaller, quick=quick)[0]

        def compute(numbers: np.ndarray) -> Stored:
            trials = usual(numbers)
            needs = trials.sizes

            def able_to_draw(source: Source, rows: np.ndarray) -> Source:
                for row in rows[_outgrown(needs[rows], source)]:
                    source = source.able_to_draw(needs[row].tolist(), self.seed, int(numbers[row]), hardware)
                return source

            def again(rows: np.ndarray, quick: bool) -> Replicates[np.ndarray]:
                """All in one batch. Arrays that were too small can hide that another is, so sizes are checked anew."""
                larger = able_to_draw(self.source, rows)
                while True:
                    source, redone = larger, batches_of(larger, quick)(numbers[rows])
                    needs[rows] = redone.sizes
                    if (larger := able_to_draw(source, rows)) is source:
                        return self._summarised(redone)

            found = self._summarised(trials)
            recompute(found, _outgrown(needs, self.source), partial(again, quick=True))
            settle(found, by_safe_fits=partial(again, quick=False))
            return to_stored(found._replace(values=self._kept(found.values)))

        return ReadyJob(compute=compute, batches=usual, chunk_size=size)
