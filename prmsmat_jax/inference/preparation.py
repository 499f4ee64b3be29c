"""The first analysis of a call, from its settings."""

from __future__ import annotations

from dataclasses import replace

from ..base.types import Tau
from .analysis import Analysis, Data
from .cautions import cautions, horizon_notes, margin_notes, one_sided_notes, small_sample_notes
from .methods import Asked, model_for
from .settings import Settings
from .unused import unused_by, unused_in, unused_without_replicates


def prepare(
    data: Data,
    tau: Tau | None,
    settings: Settings,
    *methods: Asked,
    seed: int | None = None,
    remark: str = "",
    is_exact: bool = False,
    judges: bool = False,
) -> Analysis:
    """It owns the checkpoint, and has a note on each option that has no effect.

    A `seed` says that the call draws bootstrap replicates. `remark` is for `unused_by`. A test that `is_exact` needs no
    large sample. A result that `judges` says in words what its tests show, as any does with a margin.
    """
    needed = replace(settings, model=model_for(methods, settings.model))
    analysis = Analysis.of(data, tau, needed).with_methods(*methods)
    analysis = analysis.noting(
        *unused_by(analysis.methods, settings, remark),
        *unused_in(analysis.cohort, analysis.model),
        *margin_notes(settings.margin, [settings.alternative], analysis.methods),
        *cautions(analysis),
        *horizon_notes(analysis),
        *(() if is_exact else small_sample_notes(analysis, takes_variance=seed is None)),
    )
    if (judges or settings.margin is not None) and seed is None and analysis.concludes and not settings.given_alpha:
        analysis = analysis.noting(*one_sided_notes(settings.alternative, settings.alpha, takes_alpha=False))
    if seed is None and settings.variance != "jackknife":
        analysis = analysis.noting(*unused_without_replicates(settings.execution))
    return analysis.owning_checkpoint(seed or 0)
