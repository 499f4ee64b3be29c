"""Trials of a design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....base.types import Numbers
from ....core.arrays.random import Key, seed_key
from ....core.identity import Method
from ....core.pipeline import Problem
from ....core.sampling import Units
from ....data.cohort import Cohort
from ....data.grid import intervals_by
from ....data.padding import traced
from ....inference.options import Model
from ....inference.stored import Draws
from ....runtime.compiled.kernel import Kernel
from ....runtime.devices import Hardware
from ...designs.design import Design
from ...designs.truth import true_statistics
from ..generator import Rates, Trial, draw_trial, trial_key
from ..layout import Capacity, lay_out
from .source import DrawnTrial, Setup


@dataclass(frozen=True)
class _Sampler:
    capacity: Capacity
    cox: bool

    def __call__(self, inputs: tuple, key: Key) -> DrawnTrial:
        rates, (times, tau, reach, (death_weight, bounds, theta)) = inputs
        trial = draw_trial(rates, key, self.capacity.subjects, self.capacity.per_subject, len(times))
        layout, sizes = lay_out(trial, times, self.capacity, self.cox)
        subject, control = jnp.arange(self.capacity.subjects, dtype=jnp.int32), trial.arm == 0
        units = Units(
            jnp.where(trial.present, subject, -1),
            jnp.where(trial.present, jnp.where(control, 0, rates.n_control), subject),
            jnp.where(trial.present, jnp.where(control, rates.n_control, rates.n - rates.n_control), 1),
        )
        problem = Problem(layout, tau, reach, death_weight, bounds=bounds, theta=theta)
        return DrawnTrial(problem, trial.present.astype(times.dtype)[:, None], units, None, sizes)


def _draw_one(subjects: int, most_events: int, intervals: int, rates: Rates, key: Key, number: Array) -> Trial:
    return draw_trial(rates, trial_key(key, number), subjects, most_events, intervals)


@dataclass(frozen=True)
class DesignSource:
    design: Design
    capacity: Capacity
    frail: bool = False  # whether it shares its code with a design that has a frailty
    kind = "synthetic trial"

    @property
    def name(self) -> str:
        return self.design.name

    def intervals(self, model: Model) -> int:
        return self.design.intervals

    def identity(self, model: Model) -> object:
        return self.design.parameters()

    def check_horizons(self, tau: Numbers | None) -> np.ndarray:
        return self.design.check_horizons(tau)

    def truth(self, methods: Sequence[Method], tau: np.ndarray, death_weight: float) -> Draws:
        return true_statistics(self.design, tau, death_weight)

    def setup(self, model: Model, tau: np.ndarray, methods: Sequence[Method], hardware: Hardware) -> Setup:
        times, cox, (subjects, per_subject, events, steps) = (
            self.design.times,
            model.death_model == "cox",
            self.capacity,
        )
        inputs = (
            Rates.of(self.design, self.frail),
            hardware.cast((times, tau, traced(intervals_by(times, tau)), model.traced())),
        )
        floats = per_subject * (2 * steps + subjects) + (30 if cox else 8) * events + 16 * (len(times) + subjects)
        return Setup(_Sampler(self.capacity, cox), inputs, 8 * floats)

    def able_to_draw(self, sizes: list[int], seed: int, trial: int) -> DesignSource:
        needed = self.capacity.holding(*sizes)
        return self if needed == self.capacity else replace(self, capacity=needed)

    def _drawn(self, seed: int, trial: int, most_events: int) -> Trial:
        subjects = self.capacity.subjects
        kernel = Kernel.for_one_analysis(
            _draw_one,
            subjects,
            most_events,
            self.design.intervals,
            hardware=Hardware(),
            working_bytes=8 * subjects * most_events,
        )
        return jax.device_get(kernel(Rates.of(self.design, self.frail), seed_key(seed), np.uint32(trial)))

    def cohort(self, seed: int, trial: int) -> Cohort:
        design, drawn = self.design, self._drawn(seed, trial, self.capacity.per_subject)
        if (most := int(drawn.total.max())) > self.capacity.per_subject:
            drawn = self._drawn(seed, trial, self.capacity.holding(most, 1, 1).per_subject)
        subject, rank = np.nonzero(np.arange(len(drawn.event_interval)) < drawn.total[:, None])
        return Cohort(
            ids=np.arange(1, design.n + 1),
            **{name: getattr(drawn, name)[: design.n] for name in ("arm", "died", "exit")},
            times=design.times,
            event_subject=subject.astype(np.int32),
            event_interval=np.asarray(drawn.event_interval)[rank, subject],
            event_kind=np.zeros(len(subject), np.int32),
        )


def design_sources(designs: Sequence[Design]) -> list[DesignSource]:
    """Each with a name of its own, and with sizes that hold all designs of its shape, so that a grid compiles once."""
    names, own = [design.name for design in designs], [Capacity.of(design) for design in designs]
    shapes = [(capacity.subjects, design.intervals) for capacity, design in zip(own, designs, strict=True)]
    sources, frail = [], any(design.frailty_variance for design in designs)
    for i, (design, shape) in enumerate(zip(designs, shapes, strict=True)):
        if not design.name or names.count(design.name) > 1:
            design = design.replace(name=f"{design.name or 'design'} {i + 1}")
        alike = [capacity for capacity, other in zip(own, shapes, strict=True) if other == shape]
        sources.append(DesignSource(design, Capacity(*np.max(alike, 0).tolist()), frail))
    return sources
