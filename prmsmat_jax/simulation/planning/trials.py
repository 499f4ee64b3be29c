"""The trials that a plan simulates of one design, at any size, and the names under which a checkpoint keeps them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from ...base.types import Variance
from ...core.identity import Statistic
from ...inference.few_units import of_arms
from ...inference.resampling.draws import Draws
from ...runtime.checkpoint import digest
from ..designs.scenario import DesignOrScenario
from ..studies.large_trials import LARGE_STREAM, seed_of_stream
from ..studies.runner import Runner
from ..trials.cuts import Cut
from ..trials.job import TrialJob
from ..trials.layout import Capacity
from ..trials.rates import Parts
from ..trials.sources.designs import DesignSource
from ..trials.summaries import average
from ..trials.trial_tests import Needs, TrialTest, needs_of
from .rooms import Rooms, Run

Variances: TypeAlias = Mapping[TrialTest, Variance | None]  # some tests, each with its variance, or else the default
_BY_DEFAULT = {"jackknife": "with the influence variance, which `variance=` 'influence' resumes, and not the jackknife"}


def variance_in(design: DesignOrScenario, asked: Variance | None) -> Variance:
    """By default, the one that the analysis of such a trial will have."""
    return asked or of_arms(design.arm_sizes.tolist(), design.n).name


@dataclass(frozen=True, eq=False)
class PlanTrials:
    """All the tests of a call share them, where they can."""

    runner: Runner
    tau: np.ndarray  # one horizon
    tests: Variances  # all that the call asks about
    position: int  # of its design in the call's grid
    rooms: Rooms  # those of the whole call
    _kept: dict[str, Draws] = field(default_factory=dict)  # those that were run for several tests at once

    def reserve(self, runs: Iterable[Run]) -> None:
        """Settle the sizes for runs that are coming, of any of the call's designs."""
        self.rooms.reserve(runs, self.runner.settings.local)

    def _needs(self, design: DesignOrScenario, count: int) -> Capacity:
        return Capacity.of(design, count, with_leaving=self.runner.settings.model.with_leaving)

    def coming(
        self,
        design: DesignOrScenario,
        tests: Variances,
        *,
        count: int,
        cuts: int,
        times: int = 1,
        is_large: bool = False,
    ) -> Run:
        """A run of these trials, to be made that many `times`, as the rooms know it."""
        return Run(
            kind=(
                tuple((test, variance_in(design, asked)) for test, asked in tests.items()),
                Parts.of([design]),
                design.intervals,
                is_large,
            ),
            needs=self._needs(design, count),
            analyses=times * count * max(cuts, 1),
            compares_pairs=any(test.main.traits.compares_pairs for test in tests),
        )

    def job(
        self,
        design: DesignOrScenario,
        tests: Variances,
        *,
        count: int,
        capacity: Capacity | None = None,
        cuts: tuple[Cut, ...] = (),
    ) -> TrialJob:
        """A trial that is too large is refused."""
        settings, capacity = self.runner.settings, capacity or self._needs(design, count)
        source = DesignSource(design, capacity=capacity, parts=Parts.of([design]), cuts=cuts)
        with_intervals = settings.margin is not None or bool(cuts)
        variances = dict.fromkeys(variance_in(design, asked) for asked in tests.values())
        needs = needs_of(list(tests), list(variances), with_intervals=with_intervals)
        return self.runner.job(source, self.tau, needs)

    def mean_of(
        self,
        design: DesignOrScenario,
        statistics: tuple[Statistic, ...],
        *,
        count: int,
        stream: int,
        cuts: tuple[Cut, ...],
    ) -> dict[Statistic, float]:
        """Of further quantities, at the end or at the last cut. They are not kept in a checkpoint."""
        source = DesignSource(design, capacity=Capacity.of(design, count), parts=Parts.of([design]), cuts=cuts[-1:])
        runner = replace(self.runner, checkpoint=None)
        job = runner.job(source, self.tau, Needs(statistics=statistics))
        rows = runner.run(
            replace(job, seed=seed_of_stream(job.seed, stream)), count, label=f"n = {design.n:,}", part=""
        )
        return {statistic: average(rows[statistic].ravel())[0] for statistic in statistics}

    def _name(self, design: DesignOrScenario, tests: Variances, count: int, stream: int, cuts: tuple[Cut, ...]) -> str:
        """Of their part of a checkpoint. It is a stored format."""
        parts = [f"design{self.position}"] if self.position else []
        parts += [f"n{design.n}", f"stream{stream}"]
        # With several tests or a margin, one size and stream can serve several purposes.
        if len(self.tests) > 1 or self.runner.settings.margin is not None:
            parts.append(digest([test.name for test in tests], design.parameters(), count)[:12])
        if cuts:
            parts.append(digest(cuts)[:12])
        return "-".join(parts)

    def run(
        self,
        design: DesignOrScenario,
        tests: Variances,
        *,
        count: int,
        stream: int,
        cuts: tuple[Cut, ...] = (),
    ) -> Draws:
        """(trials,) or (trials, cuts) of each statistic. Each `stream` has trials of its own."""
        name = self._name(design, tests, count, stream, cuts)
        if name in self._kept:
            return self._kept[name]
        is_large = stream == LARGE_STREAM
        run = self.coming(design, tests, count=count, cuts=len(cuts), is_large=is_large)
        room = self.rooms.room_for(run, self.runner.settings.local)
        job = self.job(design, tests, count=count, capacity=room.capacity, cuts=cuts)
        job = replace(job, seed=seed_of_stream(job.seed, stream))
        if is_large:  # these are so few that the wait is for the compiler
            job = replace(job, aim="quickest start" if count == 1 and not cuts else "quick start")
        has_new_default = None in tests.values() and variance_in(design, None) == "jackknife"
        part = self.runner.stored_name(name, job, _BY_DEFAULT if has_new_default else None)
        by_horizon = self.runner.run(job, count, label=f"n = {design.n:,}", part=part, shared=room.work)
        rows = {statistic: values[..., 0] for statistic, values in by_horizon.items()}
        if len(tests) > 1:
            self._kept[name] = rows
        return rows
