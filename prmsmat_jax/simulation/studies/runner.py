"""A study's checked arguments, and the running of its trials."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...base.errors import DataError, as_list, distinct, warn
from ...base.options import check_option
from ...base.types import Tau
from ...core.identity import Method
from ...data.grid import names_all
from ...inference.cautions import margin_notes
from ...inference.preparation import unused_by
from ...inference.resampling.draws import Draws, StoredDraws, from_stored
from ...inference.resampling.old_checkpoints import apart_from_older, changes_since_0_4_0, how_to_resume, spot_check
from ...inference.settings import Settings, check_methods
from ...methods.own import BAD_SE, NOT_FINITE
from ...runtime.checkpoint import Checkpoint
from ...runtime.devices import Places
from ...runtime.scheduler import run
from ..designs.scenario import DesignOrScenario
from ..trials.cuts import Cut
from ..trials.job import TrialJob
from ..trials.sources import Origins, kind_of, sources_of
from ..trials.sources.notes import notes_on_study, notes_on_trials
from ..trials.sources.source import About, Source, designs_of
from ..trials.trial_tests import GivenTruth, Needs, TestLike, TrialTest, tests_of, true_betas
from .study import StudyPart


class Horizons(NamedTuple):
    of_each: list[np.ndarray]
    stored: object  # as a checkpoint has them
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Runner:
    """Where the trials come from and how they are run, with the checkpoint once there is one."""

    settings: Settings
    sources: Sequence[Source]
    seed: int
    checkpoint: Checkpoint | None = None

    @classmethod
    def of(cls, origin: Origins, options: Mapping[str, object], *, seed: int, **named: object) -> Runner:
        """From a public function's arguments, as `Settings.checked` takes them."""
        settings = Settings.checked(options, on=kind_of(origin), idle=None, formulas=(), **named)
        return cls(settings=settings, seed=check_option("seed", seed), sources=sources_of(origin, settings))

    @property
    def designs(self) -> list[DesignOrScenario]:
        return designs_of(self.sources)

    @property
    def abouts(self) -> list[About]:
        return [source.about for source in self.sources]

    @property
    def places(self) -> Places:
        return self.settings.hardware.places

    def cut_at(self, cuts: tuple[Cut, ...]) -> Runner:
        return replace(self, sources=[source.cut_at(cuts) for source in self.sources])

    def horizons(self, tau: Tau | None, name: str = "tau", tests: Sequence[TrialTest] = ()) -> Horizons:
        """Those of each source. By default all have the same one, so that their rows can be compared.

        If the `tests` all take all follow-up by default, they do so in real patients too.
        """
        if names_all(tau):
            stored = "duration" if as_list(tau) == ["all"] else as_list(tau)  # a checkpoint's word for it
            return Horizons(of_each=[source.check_horizons(tau) for source in self.sources], stored=stored)
        if tau is None and tests and all(test.main.traits.takes_all_follow_up for test in tests):
            tau = "all"
        own = [source.check_horizons(tau) for source in self.sources]
        shortest, notes = min(own, key=np.max), tuple[str, ...]()
        if any(horizons.max() > shortest.max() for horizons in own):
            note = (
                f"The designs differ in duration, and all are analysed up to the shortest, {shortest.max():g}. To "
                f"analyse each up to its own, set `{name}=` to 'all'."
            )
            notes = (warn(note),)
        of_each = [source.check_horizons(shortest) for source in self.sources]
        return Horizons(of_each=of_each, stored=shortest.tolist(), notes=notes)

    def tests(self, methods: TestLike | Sequence[TestLike]) -> list[list[TrialTest]]:
        """Those of each source. A user's statistic is traced once for all sources that look alike to it."""
        traced = cache(partial(tests_of, methods, self.settings))
        return [traced(source.intervals(self.settings.model), source.covariate_names) for source in self.sources]

    def parts(
        self,
        tests: Sequence[list[TrialTest]],
        horizons: Horizons,
        needs: Callable[[Sequence[TrialTest]], Needs],
        truth: GivenTruth,
    ) -> list[StudyPart]:
        """One for each source, as yet without its rows."""
        parts = []
        for source, tau, own_tests in zip(self.sources, horizons.of_each, tests, strict=True):
            job = self.job(source, tau, needs(own_tests))
            true = true_betas(own_tests, source, truth, tau, self.settings.model)
            parts.append(StudyPart(job=job, tests=own_tests, true=true, rows={}))
        return parts

    def completed(self, parts: Mapping[str, StudyPart], total: int) -> tuple[list[StudyPart], tuple[str, ...]]:
        """With that many trials of each, and the notes on those. The keys name them in a checkpoint."""
        parts = {self.stored_name(name, part.job): part for name, part in parts.items()}
        if self.checkpoint is not None:  # before any part is run, so that a folder that is refused has gained nothing
            for name, part in parts.items():
                store = StoredDraws(self.checkpoint, part.job.methods)
                spot_check(store, name, part.job, total, self.settings.local, self.settings.execution)
        alike = Counter(part.job.work for part in parts.values())  # those of one size share a kernel, and its cost
        done = []
        for name, part in parts.items():
            work = alike[part.job.work] * total * part.job.work
            rows = self.run(part.job, total, label=part.name, part=name, shared=work)
            done.append(replace(part, rows=rows))
        return done, tuple(note for part in done for note in notes_on_trials(part.source, part.rows))

    def notes(self, methods: Sequence[Method], horizons: Sequence[np.ndarray]) -> tuple[str, ...]:
        """The sources' own, those on each one's horizons, and one on each option that has no effect."""
        notes = distinct(*(about.notes for about in self.abouts), unused_by(methods, self.settings))
        notes += margin_notes(self.settings.margin)
        return notes + notes_on_study(self.sources, horizons, methods, self.settings.model)

    def job(self, source: Source, tau: np.ndarray, needs: Needs) -> TrialJob:
        """It fits no death model unless a statistic has a use for one, and somebody can die or, if it counts, leave."""
        model = self.settings.model
        check_methods([statistic.method for statistic in needs.statistics], self.settings, source.subjects)
        if not any(statistic.method.reweighted or statistic.method.function for statistic in needs.statistics):
            model = model.without_death_model()
        if all(statistic.method.censoring(model.censoring) == "independent" for statistic in needs.statistics):
            model = model.without_leaving()
        source, model = source.suited_to(model, tau, [statistic.method for statistic in needs.statistics])
        job = TrialJob(
            source=source,
            seed=self.seed,
            tau=tau,
            model=model,
            statistics=needs.statistics,
            varied=needs.varied,
            nested=needs.nested,
        )
        if self.settings.execution.client is None:
            job.check_fits(self.settings.hardware)
        return job

    def saving(self, kind: str, particulars: Mapping[str, object], methods: Sequence[Method] = ()) -> Runner:
        """With the checkpoint open, if the user named one. The `particulars` are what else it must agree on."""
        model, folder = self.settings.model, self.settings.execution.checkpoint
        if folder is None:
            return self
        stored = [source.stored_as(model, methods) for source in self.sources]
        if stored[0].excludes_gaps:  # a checkpoint has it so, also if that is by default
            model = replace(model, gaps="excluded")
        cuts = self.sources[0].cuts
        identity = {
            "kind": kind,
            "design": [one.identity for one in stored],
            **replace(self.settings, model=model).stored_options(of_a_study=True),
            "seed": self.seed,
            **({"looks": cuts} if cuts else {}),  # not the bounds, so other ones can use the same trials
            **particulars,
        }
        return replace(self, checkpoint=Checkpoint(folder, identity, advice=how_to_resume))

    def stored_name(self, part: str, job: TrialJob, also: Mapping[str, str] | None = None) -> str:
        """Of a part in the checkpoint. `also` has any further changes, as `changes_since_0_4_0` gives them."""
        if self.checkpoint is None:
            return part
        has_ties = job.source.stored_as(job.model, job.methods).may_have_ties
        changes = changes_since_0_4_0(job.methods, job.model, has_ties=has_ties)
        return apart_from_older(self.checkpoint, part, {**changes, **(also or {})})

    def run(self, job: TrialJob, total: int, *, label: str, part: str, shared: float = 0) -> Draws:
        """`shared` is the work of all the runs that have this one's kernel, if there are several."""
        hardware = self.settings.hardware.for_work(shared)
        store = StoredDraws(self.checkpoint, job.methods) if self.checkpoint else None
        stored = run(job, total, hardware, self.settings.execution, label=label, store=store, part=part)
        rows = from_stored(stored).values
        for method in (method for method in job.methods if method.function is not None):
            faults = {method.beta: "is NaN or infinite", method.beta.variance: "has a gradient that is NaN"}
            faults[method.own_variance("model")] = BAD_SE
            for statistic, fault in faults.items():
                if statistic in rows and not np.isfinite(rows[statistic]).any():
                    raise DataError(
                        f"The statistic {method.name!r} {fault} in every trial. {NOT_FINITE} It is also undefined "
                        "where an arm has only one unit."
                    )
        return rows
