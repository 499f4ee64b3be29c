"""The first analysis of a call, from its settings, and what is said of each option that has no effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..base.errors import joined_by_and, not_applied
from ..base.options import OPTIONS, Execution, Model
from ..base.types import Tau
from ..core.identity import Method
from ..data.cohort import Cohort
from ..data.recoding import leavers
from ..methods.catalogue import takers_of
from ..methods.record import DEATH_MODEL_OPTIONS
from .analysis import Analysis, Data
from .cautions import cautions, horizon_notes, margin_notes, small_sample_notes
from .settings import Asked, Settings, model_for, refuse_or_note

NO_REPLICATES = "there are no replicates to run, as there would be for a bootstrap or the jackknife"


def unused_without_deaths(methods: Sequence[Method], model: Model) -> tuple[str, ...]:
    """The options that these methods would use, in simulated trials in which nobody dies."""
    of_deaths = [name for name in model.changed() if name in (*DEATH_MODEL_OPTIONS, "death_weight")]
    return not_applied([name for name in of_deaths if any(method.takes(name) for method in methods)], "nobody dies")


def unused_without_leaving(model: Model, *, anybody_leaves: bool, anybody_dies: bool) -> tuple[str, ...]:
    """`censoring="frailty"` acts on deaths too."""
    if anybody_leaves or (anybody_dies and model.censoring == "frailty"):
        return ()
    return not_applied(["censoring"], "nobody leaves alive before the last interval")


def unused_by(methods: Sequence[Method], settings: Settings, remark: str = "") -> tuple[str, ...]:
    """Refuse any option that none of these methods takes, and give the notes on those that the call has no use for.

    `remark` says what else would use the death model, whose options then get a note too.
    """
    tests, reasons = joined_by_and(dict.fromkeys(method.name for method in methods)), {}
    given = settings.model.changed() | settings.changed()
    if settings.model.gaps == "followed":  # any test can do that
        del given["gaps"]
    for name in given:
        takers = [method for method in methods if method.takes(name)]
        if (reason := OPTIONS[name].if_not_taken) and not takers:
            reasons[name] = reason.format(tests=tests, takers=takers_of(name))
            reasons[name] += remark if name in DEATH_MODEL_OPTIONS else ""
        elif name in DEATH_MODEL_OPTIONS and all(
            one.censoring(settings.model.censoring) == "frailty" for one in takers
        ):
            reasons[name] = f"with `censoring=` 'frailty' no death model goes into the test{remark}"
    return settings.notes + refuse_or_note(reasons, used_later=DEATH_MODEL_OPTIONS if remark else ())


def unused_in(cohort: Cohort, model: Model) -> tuple[str, ...]:
    """The options that this cohort gives nothing to act on."""
    notes = tuple[str, ...]()
    if model.history == "separate" and len(cohort.endpoints) == 1:
        notes += not_applied(["history"], "the cohort has only one kind of event")
    if model.gaps == "excluded" and cohort.gaps is None:
        notes += not_applied(["gaps"], "the cohort was not read from start-stop rows with gaps between them")
    if model.with_leaving:
        anybody_leaves = bool(leavers(cohort.coarsen(model.intervals)).any())
        notes += unused_without_leaving(model, anybody_leaves=anybody_leaves, anybody_dies=bool(cohort.died.any()))
    return notes


def unused_without_replicates(execution: Execution) -> tuple[str, ...]:
    return not_applied(execution.changed(), NO_REPLICATES)


def prepare(
    data: Data,
    tau: Tau | None,
    settings: Settings,
    *methods: Asked,
    seed: int | None = None,
    remark: str = "",
    is_exact: bool = False,
    has_parts: bool = False,
    beside: Sequence[Method] = (),
) -> Analysis:
    """It owns the checkpoint, and has a note on each option that has no effect.

    A `seed` says that the call draws bootstrap replicates. `remark` is for `unused_by`. A test that `is_exact` needs no
    large sample. One that `has_parts` may need the jackknife in those.
    The call also runs the methods `beside` these, which may use further options.
    """
    needed = replace(settings, model=model_for(methods, settings.model))
    analysis = Analysis.of(data, tau, needed).with_methods(*methods)
    if remark and settings.model.covariates is not None:
        analysis.with_model(settings.model)  # which checks the names of its covariates
    analysis = analysis.noting(
        *unused_by([*analysis.methods, *beside], settings, remark),
        *unused_in(analysis.cohort, analysis.model),
        *margin_notes(settings.margin),
        *cautions(analysis),
        *horizon_notes(analysis),
        *(() if is_exact else small_sample_notes(analysis)),
    )
    if seed is None and analysis.variance != "jackknife" and not has_parts:
        analysis = analysis.noting(*unused_without_replicates(settings.execution))
    return analysis.owning_checkpoint(seed or 0)
