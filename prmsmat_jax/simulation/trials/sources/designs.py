"""Trials of a design or a scenario."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from ....base.errors import DataError
from ....base.options import Model
from ....base.types import Tau
from ....core.arrays.random import Key, seed_key
from ....core.counts import Units, units_to_permute
from ....core.identity import Method
from ....core.pipeline import Problem
from ....data.calendar import Calendar
from ....data.cohort import Cohort
from ....data.grid import intervals_by
from ....inference.problems import problem_of
from ....runtime.compiled.kernel import Kernel
from ....runtime.devices import Hardware
from ...designs.scenario import DesignOrScenario
from ..cuts import Cut, Diary, Schedule, started_for_cox
from ..generator import RecordedTrial, draw_trial, trial_key
from ..layout import Capacity, LayoutPlan, sizes_of_events
from ..rates import Parts, Rates
from .source import About, DrawnTrial, InBothArms, Setup, StoredAs, TrialAtLooks

_MOST_CELLS = 2**24  # in the table of events of the subjects who are drawn together for a cohort


def _drawn(trial: RecordedTrial, intervals: int, laid_out: Callable[[RecordedTrial], DrawnTrial]) -> DrawnTrial:
    return laid_out(trial)._replace(with_leaving_as_death=lambda: laid_out(trial.with_leaving_as_death(intervals)))


@dataclass(frozen=True)
class _Sampler:
    plan: LayoutPlan

    @property
    def capacity(self) -> Capacity:
        return self.plan.capacity

    def __call__(self, inputs: tuple[Rates, Array, Problem, Schedule | None], key: Key) -> DrawnTrial | TrialAtLooks:
        rates, times, problem, schedule = inputs
        trial = draw_trial(rates, key, self.capacity.subjects, self.capacity.per_subject, len(times))
        if schedule is None:
            return _drawn(trial, len(times), partial(self._laid_out, rates=rates, times=times, problem=problem))
        diary = Diary.of(trial, self.capacity)

        def at(cut: Array) -> DrawnTrial:
            standing = diary.at(schedule, cut)
            at_horizons = standing.horizons(problem, times)
            record = standing.record(schedule, at_horizons.tau)

            def laid_out(so_far: RecordedTrial) -> DrawnTrial:
                drawn = self._laid_out(so_far, rates, times, at_horizons)
                # The diary needs room for all the events, and not only for those that have come.
                sizes = drawn.sizes.at[:2].set(sizes_of_events(trial))
                return drawn._replace(problem=started_for_cox(drawn.problem), sizes=sizes, record=record)

            return _drawn(standing.trial, len(times), laid_out)

        return TrialAtLooks(at=at, cuts=schedule.length, room=len(schedule.of_events))

    def _laid_out(self, trial: RecordedTrial, rates: Rates, times: Array, problem: Problem) -> DrawnTrial:
        layout, sizes = self.plan.lay_out(trial, times)
        subject = jnp.arange(self.capacity.subjects, dtype=jnp.int32)
        arm_start = jnp.where(trial.arm == 0, 0, rates.n_control)
        arm_size = jnp.where(trial.arm == 0, rates.n_control, rates.n - rates.n_control)
        units = Units(
            of_subject=jnp.where(trial.present, subject, -1),
            stratum_start=jnp.where(trial.present, arm_start, subject),
            stratum_size=jnp.where(trial.present, arm_size, 1),
        )
        counts = trial.present.astype(times.dtype)[:, None]
        return DrawnTrial(
            problem=problem._replace(layout=layout),
            counts=counts,
            units=units,
            cluster=None,
            sizes=sizes,
            in_both_arms=partial(self._in_both_arms, trial, times, problem),
        )

    def _in_both_arms(self, trial: RecordedTrial, times: Array, problem: Problem) -> InBothArms:
        layout, sizes = self.plan.in_both_arms(trial, times)
        subject = jnp.arange(self.capacity.subjects, dtype=jnp.int32)
        stratum = (~trial.present).astype(jnp.int32)  # the padding is one of its own
        return InBothArms(
            problem=problem._replace(layout=layout),
            units=units_to_permute(jnp.where(trial.present, subject, -1), stratum, trial.arm),
            cluster=None,
            sizes=sizes,
        )


def _draw_some(
    subjects: int, most_events: int, intervals: int, rates: Rates, key: Key, number: Array, first: Array
) -> RecordedTrial:
    return draw_trial(rates, trial_key(key, number), subjects, most_events, intervals, first)


@dataclass(frozen=True)
class DesignSource:
    design: DesignOrScenario
    capacity: Capacity
    parts: Parts
    cuts: tuple[Cut, ...] = ()  # at which each trial is analysed, if not as a whole
    covariate_names = ()

    @property
    def about(self) -> About:
        return About(name=self.design.name, design=self.design)

    def stored_as(self, model: Model, methods: Sequence[Method]) -> StoredAs:
        may_have_ties = self.design.is_continuous and self.design.has_deaths  # in whole intervals, death comes first
        return StoredAs(identity=self.design.parameters(), may_have_ties=may_have_ties)

    @property
    def subjects(self) -> int:
        return self.design.n

    @property
    def room(self) -> tuple[int, ...]:
        return self.capacity.room

    @property
    def _rates(self) -> Rates:
        return Rates.of(self.design, self.parts)

    @property
    def smaller(self) -> str:
        return "Lower `n=` or `event_rate=`" + ("." if self.design.is_continuous else ", or `intervals=`.")

    def intervals(self, model: Model) -> int:
        return self.design.intervals

    def check_horizons(self, tau: Tau | None) -> np.ndarray:
        return self.design.check_horizons(tau)

    def setup(self, model: Model, tau: np.ndarray, methods: Sequence[Method], hardware: Hardware) -> Setup:
        times, room = self.design.times, self.capacity
        if room.events >= 2**31:
            raise DataError(f"One trial would have about {room.events:.1e} events, too many to number. {self.smaller}")
        plan = LayoutPlan(capacity=room, cox=model.death_model == "cox")
        tied = self.design.is_continuous and self.parts.deaths  # as for its whole grid, which shares the code
        problem = problem_of(model, None, tau, intervals_by(times, tau), tied=tied or None)
        schedule = Schedule.of(self.cuts, self.design) if self.cuts else None
        return Setup(
            sampler=_Sampler(plan),
            inputs=(self._rates, hardware.cast(times), hardware.cast(problem), schedule),
            bytes_per_column=8 * plan.floats(len(times)),
        )

    def cut_at(self, cuts: tuple[Cut, ...]) -> DesignSource:
        return replace(self, cuts=cuts)

    def suited_to(self, model: Model, tau: np.ndarray, methods: Sequence[Method]) -> tuple[DesignSource, Model]:
        if not (self.parts.deaths or model.with_leaving):  # every weight is 1 under any model, and this is quickest
            return self, replace(model, death_model="marginal")
        if self.cuts and model.with_leaving:  # at a look all who are still followed leave, and each may need a step
            steps = min(self.design.intervals, self.capacity.subjects) + 1
            return replace(self, capacity=self.capacity._replace(steps=steps)), model
        return self, model

    def able_to_draw(self, sizes: list[int], seed: int, trial: int, hardware: Hardware) -> DesignSource:
        return replace(self, capacity=self.capacity.holding(*sizes))

    def _drawn(
        self, seed: int, trial: int, first: int, subjects: int, most_events: int, hardware: Hardware
    ) -> RecordedTrial:
        """That many subjects, from number `first` on."""
        static = subjects, most_events, self.design.intervals
        working_bytes = 8 * subjects * most_events
        kernel = Kernel.for_one_analysis(_draw_some, *static, hardware=hardware, working_bytes=working_bytes)
        drawn = kernel.on_host(self._rates, seed_key(seed), np.uint32(trial), np.int32(first), smaller=self.smaller)
        needed = self.capacity.holding(int(drawn.total.max()), 1, 1).per_subject
        return drawn if needed <= most_events else self._drawn(seed, trial, first, subjects, needed, hardware)

    def cohort(self, seed: int, trial: int, hardware: Hardware, tau: np.ndarray | None = None) -> Cohort:
        design, most_events = self.design, self.capacity.per_subject
        together = min(self.capacity.subjects, max(_MOST_CELLS // most_events, 1))
        blocks = []
        for first in range(0, design.n, together):
            drawn = self._drawn(seed, trial, first, together, most_events, hardware)
            subject, rank = np.nonzero(np.arange(len(drawn.event_interval)) < drawn.total[:, None])
            block = {name: getattr(drawn, name)[: design.n - first] for name in ("arm", "died", "exit", "entry")}
            block["event_subject"] = (first + subject).astype(np.int32)
            block["event_interval"] = np.asarray(drawn.event_interval)[rank, subject]
            blocks.append(block)

        def joined(name: str) -> np.ndarray:
            return np.concatenate([block[name] for block in blocks])

        return Cohort(
            ids=np.arange(1, design.n + 1),
            arm=joined("arm"),
            died=joined("died"),
            exit=joined("exit"),
            times=design.times,
            event_subject=joined("event_subject"),
            event_interval=joined("event_interval"),
            event_kind=np.zeros_like(joined("event_subject")),
            unit=design.unit,
            calendar=Calendar(entry=design.width * joined("entry"), in_whole_intervals=True),
        )


def design_sources(designs: Sequence[DesignOrScenario], *, with_leaving: bool = False) -> list[DesignSource]:
    """Each with a name of its own, and with sizes that hold all designs of its shape, so that a grid compiles once."""
    names = [design.name for design in designs]
    capacities = [Capacity.of(design, with_leaving=with_leaving) for design in designs]
    shapes = [(capacity.subjects, design.intervals) for capacity, design in zip(capacities, designs, strict=True)]
    parts = Parts.of(designs)
    sources = []
    for i, (design, shape) in enumerate(zip(designs, shapes, strict=True)):
        if not design.name or names.count(design.name) > 1:
            design = design.replace(name=f"{design.name or design.kind} {i + 1}")
        alike = [capacity for capacity, other in zip(capacities, shapes, strict=True) if other == shape]
        largest = Capacity.for_all(alike)
        sources.append(DesignSource(design, capacity=largest, parts=parts))
    return sources
