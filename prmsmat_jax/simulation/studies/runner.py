"""A study's checked arguments, and the running of its trials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, cast

import numpy as np

from ...base.errors import DataError, as_list, distinct, not_applied, warn
from ...base.types import Arms, Tau
from ...core.identity import Method
from ...data.grid import names_all
from ...inference.cautions import margin_notes
from ...inference.keywords import StudyOptions
from ...inference.methods import check_methods
from ...inference.resampling.draws import Draws, StoredDraws, from_stored
from ...inference.resampling.old_checkpoints import spot_check
from ...inference.settings import Settings
from ...inference.unused import NOBODY_LEAVES, unused_by, unused_without_deaths
from ...methods.own import NOT_FINITE
from ...runtime.checkpoint import Checkpoint
from ...runtime.scheduler import run
from ..designs.cautions import horizons_cut_short, idle_arguments
from ..designs.truth import anybody_leaves
from ..trials.cuts import Cut
from ..trials.job import TrialJob
from ..trials.sources.designs import DesignOrScenario, DesignSource
from ..trials.sources.source import Source
from ..trials.trial_tests import Needs


def study_settings(
    options: Mapping[str, object],
    *,
    a_d: Arms = 0,
    alternative: str = "two-sided",
    margin: float | None = None,
    confidence_level: float = 0.95,
) -> Settings:
    if "layout" in options:
        raise DataError("'layout' does not apply to simulated trials. Leave it out.")
    return Settings.checked(
        options, StudyOptions, a_d=a_d, alternative=alternative, margin=margin, confidence_level=confidence_level
    )


def _first_cuts(count: int, rows: Draws) -> Draws:
    """Without the kernel's room for more."""
    return {statistic: values[:, :count].copy() for statistic, values in rows.items()}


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
    cuts: tuple[Cut, ...] = ()  # of its designs' trials, if they are looked at

    @property
    def source(self) -> Source:
        """The only one."""
        if len(self.sources) != 1:
            raise DataError("This takes one Design or Scenario, and not a grid of them.")
        return self.sources[0]

    @property
    def designs(self) -> list[DesignOrScenario]:
        return [source.design for source in self.sources if isinstance(source, DesignSource)]

    def cut_at(self, cuts: tuple[Cut, ...]) -> Runner:
        sources = [replace(one, cuts=cuts) if isinstance(one, DesignSource) else one for one in self.sources]
        return replace(self, sources=sources, cuts=cuts)

    def horizons(self, tau: Tau | Literal["duration"] | None, name: str = "tau") -> Horizons:
        """Those of each source. By default all have the same one, so that their rows can be compared."""
        if as_list(tau) == ["duration"]:
            if not self.designs:
                raise DataError(f"`{name}=` 'duration' is for designs. Set it to 'all', or give a time.")
            tau = "all"
        tau = cast(Tau | None, tau)
        if names_all(tau):
            stored = "duration" if as_list(tau) == ["all"] else as_list(tau)
            return Horizons(of_each=[source.check_horizons(tau) for source in self.sources], stored=stored)
        own = [source.check_horizons(tau) for source in self.sources]
        shortest, notes = min(own, key=np.max), tuple[str, ...]()
        if any(horizons.max() > shortest.max() for horizons in own):
            note = (
                f"The designs differ in duration, and all are analysed up to the shortest, {shortest.max():g}. To "
                f"analyse each up to its own, set `{name}=` to 'duration'."
            )
            notes = (warn(note),)
        of_each = [source.check_horizons(shortest) for source in self.sources]
        return Horizons(of_each=of_each, stored=shortest.tolist(), notes=notes)

    def notes(
        self, methods: Sequence[Method], horizons: Sequence[np.ndarray], alternatives: Sequence[str] = ()
    ) -> tuple[str, ...]:
        """The sources' own, those on each one's horizons, and one on each option that has no effect.

        `alternatives` are a study's, which may have several.
        """
        notes = distinct(*(source.notes for source in self.sources), unused_by(methods, self.settings))
        notes += margin_notes(self.settings.margin, alternatives or [self.settings.alternative], methods)
        if not (designs := self.designs):
            return notes
        model = self.settings.model
        with_leaving = model.with_leaving and any(method.can_model_leaving for method in methods)
        if with_leaving and not any(map(anybody_leaves, designs)):
            notes += not_applied(["censoring"], NOBODY_LEAVES)
            with_leaving = False
        if not any(design.has_deaths for design in designs):
            notes += unused_without_deaths([m for m in methods if not (with_leaving and m.can_model_leaving)], model)
        cautions = distinct(idle_arguments(designs), *map(horizons_cut_short, designs, horizons))
        return notes + tuple(map(warn, cautions))

    def job(self, source: Source, tau: np.ndarray, needs: Needs) -> TrialJob:
        """It fits no death model unless a statistic has a use for one, and somebody can die or, if it counts, leave."""
        model = self.settings.model
        check_methods([statistic.method for statistic in needs.statistics], self.settings, source.subjects)
        if not any(statistic.method.reweighted or statistic.method.function for statistic in needs.statistics):
            model = model.without_death_model()
        if not any(statistic.method.can_model_leaving for statistic in needs.statistics):
            model = model.without_leaving()
        if isinstance(source, DesignSource) and not (source.parts.deaths or model.with_leaving):
            model = replace(model, death_model="marginal")  # every weight is 1 under any model, and this is quickest
        if isinstance(source, DesignSource) and source.cuts and model.with_leaving:
            source = source.with_a_step_for_everybody()
        job = TrialJob(
            source=source,
            seed=self.seed,
            tau=tau,
            model=model,
            statistics=needs.statistics,
            varied=needs.varied,
            nested=needs.nested,
            reduce=partial(_first_cuts, len(source.cuts)) if isinstance(source, DesignSource) and source.cuts else None,
        )
        if self.settings.execution.client is None:
            job.check_fits(self.settings.hardware)
        return job

    def saving(self, kind: str, particulars: Mapping[str, object]) -> Runner:
        """With the checkpoint open, if the user named one. The `particulars` are what else it must agree on."""
        model, folder = self.settings.model, self.settings.execution.checkpoint
        if folder is None:
            return self
        identity = {
            "kind": kind,
            "design": [source.identity(model) for source in self.sources],
            "dtype": self.settings.hardware.dtype,
            **{key: as_list(getattr(model, key)) for key in ("death_model", "weight_bounds", "theta", "death_weight")},
            **({"censoring": [model.censoring]} if model.with_leaving else {}),
            "seed": self.seed,
            **({"looks": self.cuts} if self.cuts else {}),  # not the bounds, so other ones can use the same trials
            **particulars,
        }
        return replace(self, checkpoint=Checkpoint(folder, identity))

    def check_stored(self, jobs: Mapping[str, TrialJob], total: int) -> None:
        """Before any of these parts is run, so that a folder that is refused has gained nothing."""
        if self.checkpoint is not None:
            for part, job in jobs.items():
                spot_check(StoredDraws(self.checkpoint, job.methods), part, job, total, self.settings)

    def run(self, job: TrialJob, total: int, *, label: str, part: str) -> Draws:
        store = StoredDraws(self.checkpoint, job.methods) if self.checkpoint else None
        stored = run(job, total, self.settings.hardware, self.settings.execution, label=label, store=store, part=part)
        rows = from_stored(stored).values
        for method in (method for method in job.methods if method.function is not None):
            faults = {method.beta: "is NaN or infinite", method.beta.variance: "has a gradient that is NaN"}
            for statistic, fault in faults.items():
                if not np.isfinite(rows[statistic]).any():
                    raise DataError(
                        f"The statistic {method.name!r} {fault} in every trial. {NOT_FINITE} It is also undefined "
                        "where an arm has only one unit."
                    )
        return rows
