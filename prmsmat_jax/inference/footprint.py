"""Roughly how much memory one column of counts keeps alive. `make gpu-check` holds these against the compiler's."""

from __future__ import annotations

from ..core.layouts.compact import Compact
from ..core.layouts.panel import Panel
from ..core.layouts.tiles import BLOCK, STRIP
from ..core.pipeline import Problem, Recipe


def bytes_per_column(problem: Problem, recipe: Recipe, parallel: bool) -> int:
    layout, subjects, intervals = problem.layout, len(problem.subjects.arm), len(problem.subjects.times)
    if isinstance(layout, Panel):
        p = 1 if layout.covariates is None else 1 + layout.covariates.shape[-1]
        streamed = recipe.death_model == "aalen" and not recipe.varied
        floats = (
            subjects * intervals // (4 if parallel else 1) if streamed else 6 * subjects * intervals
        ) + 6 * p * p * intervals
    elif isinstance(layout, Compact):
        cells = len(layout.steps.real if layout.cell_step is None else layout.cell_step) * layout.cell_count.shape[1]
        floats = 2 * subjects + 3 * len(layout.event_rank) + 16 * intervals + 2 * cells
    else:
        (spells, p), steps = layout.x.shape, len(layout.steps.real)
        if layout.tiles is not None:
            tiles = len(layout.tiles.tile_block) * BLOCK * STRIP // 8 if parallel else 0
            floats = spells * (p * p + 16) + 8 * p * p * steps + tiles
        else:
            floats = spells * (2 * p + 8 if recipe.quick else 64) + 4 * p * p * steps
        floats += 16 * intervals
    # A variance keeps what the forward pass computed, and up to two reverse passes are under way at once.
    passes = 2 + 2 * min(len(recipe.varied), 2) if recipe.varied else 1
    return floats * problem.tau.dtype.itemsize * passes
