"""The notes that depend on where a study's trials come from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....base.errors import distinct, warn
from ....base.options import Model
from ....core.identity import Method
from ....data.grid import horizons_cut_short
from ....inference.preparation import unused_without_deaths, unused_without_leaving
from ....inference.resampling.draws import Draws
from ...designs.notes import idle_arguments
from ...designs.scenario import DesignOrScenario
from .own.sampler import FULL_ROWS
from .own.source import OwnSource
from .source import Source, designs_of

_SAME_MORTALITY = (
    "Both arms were drawn from the control patients, so they have the same mortality: this cannot show a bias from "
    "unequal mortality. The bracket is the check of that."
)


def _on_designs(
    designs: Sequence[DesignOrScenario], horizons: Sequence[np.ndarray], methods: Sequence[Method], model: Model
) -> tuple[str, ...]:
    notes, anybody_dies = tuple[str, ...](), any(design.has_deaths for design in designs)
    with_leaving = [method for method in methods if method.censoring(model.censoring) != "independent"]
    if with_leaving:
        anybody_leaves = any(design.anybody_leaves for design in designs)
        notes += unused_without_leaving(model, anybody_leaves=anybody_leaves, anybody_dies=anybody_dies)
    if not anybody_dies:
        notes += unused_without_deaths([one for one in methods if notes or one not in with_leaving], model)
    cautions = idle_arguments(designs)
    for design, tau in zip(designs, horizons, strict=True):
        if design.is_continuous:
            cautions += horizons_cut_short(design.times, tau, "A shorter `follow_up=` records them more finely.")
    return notes + tuple(map(warn, distinct(cautions)))


def _on_a_generator(source: Source, tau: np.ndarray) -> list[str]:
    if not isinstance(source, OwnSource) or source.follow_up is None:
        return []
    notes = horizons_cut_short(source.grid(tau), tau, "Raise `intervals=` to record them more finely.")
    if tau.max() > (longest := source.follow_up[-1]) * (1 + 1e-6):
        notes.append(
            f"In the first two trials of {source.what} nobody is followed past {longest:.4g}, and `tau=` is "
            f"{tau.max():g}. Check that both are in one unit."
        )
    return notes


def notes_on_study(
    sources: Sequence[Source], horizons: Sequence[np.ndarray], methods: Sequence[Method], model: Model
) -> tuple[str, ...]:
    """On the horizons, and on each option and argument that these trials give nothing to act on."""
    if designs := designs_of(sources):
        return _on_designs(designs, horizons, methods, model)
    return tuple(map(warn, distinct(*map(_on_a_generator, sources, horizons))))


def notes_on_trials(source: Source, rows: Draws) -> tuple[str, ...]:
    """On what its `DrawnTrial.record`s show."""
    if not isinstance(source, OwnSource) or FULL_ROWS not in rows or not (full := rows[FULL_ROWS][:, 0]).any():
        return ()
    return (source.on_full_rows(f"{np.count_nonzero(full):,} of {len(full):,} trials", full.max()),)


def notes_on_calibration(source: Source) -> tuple[str, ...]:
    """On what one cannot show."""
    return () if source.about.patients is None else (warn(_SAME_MORTALITY),)
