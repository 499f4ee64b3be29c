"""The first analysis of a call, from its settings."""

from __future__ import annotations

from dataclasses import replace

from ..base.types import Tau
from .analysis import Analysis, Data
from .horizons import horizon_notes
from .margins import margin_notes
from .methods import MethodLike, model_for
from .settings import Settings
from .unused import unused_by, unused_in, unused_without_replicates


def prepare(
    data: Data,
    tau: Tau | None,
    settings: Settings,
    *methods: MethodLike,
    seed: int | None = None,
    remark: str = "",
) -> Analysis:
    """It owns the checkpoint, and has a note on each option that has no effect.

    A `seed` says that the call draws bootstrap replicates. `remark` is for `unused_by`.
    """
    needed = replace(settings, model=model_for(methods, settings.model))
    analysis = Analysis.of(data, tau, needed).with_methods(*methods)
    analysis = analysis.noting(
        *unused_by(analysis.methods, settings, remark),
        *unused_in(analysis.cohort, analysis.model),
        *margin_notes(settings.margin),
        *horizon_notes(analysis),
    )
    if seed is None and settings.variance != "jackknife":
        analysis = analysis.noting(*unused_without_replicates(settings.execution))
    return analysis.owning_checkpoint(seed or 0)
