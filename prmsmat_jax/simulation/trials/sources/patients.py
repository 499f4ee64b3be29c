"""Trials in which both arms are drawn from a cohort's control patients: a true null with real histories.

The control arm is listed twice, once under each arm, and a trial is a column of counts on that fixed cohort.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from ....base.errors import DataError, as_list, warn
from ....base.options import Model
from ....base.types import Numbers, Tau
from ....core.arrays.gathers import sum_by, take
from ....core.arrays.random import Key, below, draw, seed_key
from ....core.counts import Assignment, Units, units_to_permute
from ....core.identity import Method
from ....core.pipeline import Problem, Recipe
from ....data.cohort import Cohort
from ....data.padding import pad, traced
from ....data.recoding import in_both_arms
from ....data.units import resampling_units
from ....inference.analysis import Analysis, Data, as_cohort, leaves_out_gaps
from ....inference.footprint import bytes_per_column
from ....inference.preparation import unused_in
from ....inference.problems import problem_of_cohort
from ....inference.settings import Settings
from ....methods.catalogue import FOR_COUNTS, MAIN
from ....runtime.compiled.kernel import Kernel
from ....runtime.devices import Hardware
from ..generator import trial_key
from .source import About, DrawnTrial, InBothArms, Setup, StoredAs, WithoutDesign

_PATIENT_STREAM = 0
_NO_CLUSTERS = "Patients are drawn one by one, so these trials have no clusters or pairs, and say nothing about them."
_NO_TIMES = (
    "The events were counted by period, and each is dated at the end of its own. Both arms are drawn from the same "
    f"patients, so these trials cannot show the bias from that. Use {FOR_COUNTS.in_prose}, with `tau=` 'all'."
)


def _chosen(key: Key, slots: int, patients: Array) -> Array:
    """The patient in each slot of a trial."""
    return below(draw(draw(key, _PATIENT_STREAM), jnp.arange(slots, dtype=jnp.int32)), patients)


def _chosen_in(slots: int, key: Key, number: Array, patients: Array) -> Array:
    return _chosen(trial_key(key, number), slots, patients)


def _sample(inputs: tuple[Problem, Problem | None, Units, Array], key: Key) -> DrawnTrial:
    problem, recoded, units, patients = inputs
    slot = jnp.arange(len(units.stratum_start), dtype=jnp.int32)
    chosen = _chosen(key, len(slot), patients)
    is_treated = units.stratum_start > 0  # such a slot takes the patient's second listing
    units = units._replace(of_slot=chosen + patients * is_treated)
    counts = units.counts(slot[:, None], problem.tau.dtype)

    to_permute = units._replace(
        stratum_start=jnp.zeros_like(slot),
        stratum_size=jnp.full_like(slot, len(slot)),
        of_slot=jnp.concatenate([chosen, chosen + patients]),
        assignment=Assignment(arm=is_treated.astype(jnp.int32)),
    )
    if problem.terms is not None and problem.terms.is_stratified:
        stratum_of_unit = sum_by(problem.terms.stratum, units.of_subject, len(units.of_subject))
        within = units_to_permute(slot, take(stratum_of_unit, chosen), is_treated.astype(jnp.int32))
        assert within.of_slot is not None and to_permute.of_slot is not None
        to_permute = within._replace(of_subject=units.of_subject, of_slot=take(to_permute.of_slot, within.of_slot))

    def drawn(own: Problem) -> DrawnTrial:
        sizes = jnp.zeros(1, jnp.int32)
        both = InBothArms(problem=own, units=to_permute, cluster=None, sizes=sizes)
        return DrawnTrial(problem=own, counts=counts, units=units, cluster=None, sizes=sizes, in_both_arms=lambda: both)

    return drawn(problem)._replace(with_leaving_as_death=None if recoded is None else partial(drawn, recoded))


@dataclass(frozen=True, eq=False)
class PatientSource(WithoutDesign):
    doubled: Cohort
    sizes: tuple[int, int]
    room = (0,)  # no trial can outgrow its arrays
    default_horizon: float
    grid: Numbers | None  # the option `intervals`
    notes: tuple[str, ...]
    smaller = "Take a coarser grid with `intervals=`, or fewer horizons or covariates."

    @classmethod
    def of(cls, data: Data, model: Model, n: Numbers | None) -> PatientSource:
        cohort = as_cohort(data)
        sizes = np.bincount(cohort.arm).tolist() if n is None else list(map(int, as_list(n)))
        if len(sizes) == 1:
            treated = round(sizes[0] * float(cohort.arm.mean()))
            sizes = [sizes[0] - treated, treated]
        if len(sizes) != 2 or min(sizes) < 2:
            raise DataError(f"`n=` must be a total, or (control, treated), with 2 or more in each arm, not {n!r}.")
        notes: tuple[str, ...] = () if cohort.cluster is None else (warn(_NO_CLUSTERS),)
        notes += () if cohort.has_event_times else (warn(_NO_TIMES),)
        controls = cohort.subset(cohort.arm == 0)
        if not len(controls.event_subject):
            raise DataError("The control arm has no events, so there is nothing to draw trials from.")
        return cls(
            doubled=in_both_arms(replace(controls, cluster=None)),
            sizes=(sizes[0], sizes[1]),
            default_horizon=cohort.default_horizon,
            grid=model.intervals,
            notes=notes + unused_in(cohort, model),
        )

    @property
    def about(self) -> About:
        return About(name="control patients", patients=self.sizes, notes=self.notes)

    def stored_as(self, model: Model, methods: Sequence[Method]) -> StoredAs:
        if excludes_gaps := leaves_out_gaps(self.doubled, model, methods):  # also if that is by default
            model = replace(model, gaps="excluded")
        analysis = self._analysis(model, 0, Hardware())
        identity = {**analysis.identity(), "sizes": self.sizes}
        return StoredAs(identity=identity, may_have_ties=analysis.modelled.has_tie, excludes_gaps=excludes_gaps)

    @property
    def subjects(self) -> int:
        return len(self.doubled)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return self.doubled.covariate_columns

    def suited_to(self, model: Model, tau: np.ndarray, methods: Sequence[Method]) -> tuple[PatientSource, Model]:
        return self, model

    def _analysis(self, model: Model, tau: Numbers, hardware: Hardware) -> Analysis:
        return Analysis.of(self.doubled, tau, Settings(model=model, hardware=hardware))

    def intervals(self, model: Model) -> int:
        return len(self.doubled.coarsen(model.intervals).times)

    def check_horizons(self, tau: Tau | None) -> np.ndarray:
        return self.doubled.check_horizons(self.default_horizon if tau is None else tau)

    def setup(self, model: Model, tau: np.ndarray, methods: Sequence[Method], hardware: Hardware) -> Setup:
        analysis = self._analysis(model, tau, hardware)
        problem, recoded = problem_of_cohort(analysis, methods, generous=False), None
        if any(method.censoring(model.censoring) == "history" for method in methods):
            by_history = analysis.with_model(replace(model, censoring="history")).with_methods(MAIN)
            recoded = problem_of_cohort(by_history, methods, generous=False)
        slots = sum(self.sizes)
        units = Units(
            of_subject=resampling_units(self.doubled, len(problem.subjects.arm)).of_subject,
            stratum_start=pad(np.repeat([0, self.sizes[0]], self.sizes), slots),
            stratum_size=pad(np.repeat(self.sizes, self.sizes), slots),
        )
        recipe = Recipe(wanted=(), death_model=model.death_model)
        return Setup(
            sampler=_sample,
            inputs=(problem, recoded, units, traced(np.int32(len(self.doubled) // 2))),
            bytes_per_column=bytes_per_column(recoded or problem, recipe, hardware.parallel) + 16 * slots,
        )

    def able_to_draw(self, sizes: list[int], seed: int, trial: int, hardware: Hardware) -> PatientSource:
        return self

    def cohort(self, seed: int, trial: int, hardware: Hardware, tau: np.ndarray | None = None) -> Cohort:
        patients, slots = len(self.doubled) // 2, sum(self.sizes)
        kernel = Kernel.for_one_analysis(_chosen_in, slots, hardware=hardware, working_bytes=8 * slots)
        chosen = np.asarray(kernel.on_host(seed_key(seed), np.uint32(trial), np.int32(patients)))
        subject_of_unit = np.argsort(resampling_units(self.doubled, self.subjects).of_subject)
        units = chosen + patients * np.repeat([0, 1], self.sizes)
        return self.doubled.coarsen(self.grid).listed_as(subject_of_unit[units])
