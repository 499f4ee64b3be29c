"""Roughly how much memory one column of counts keeps alive. It also measures the work, for `runtime/pace.py`."""

from __future__ import annotations

from collections.abc import Iterable

from ..core.arrays.loops import side_of_tile
from ..core.identity import Method
from ..core.layouts.compact import Compact
from ..core.layouts.dense import Dense
from ..core.layouts.spells import Spells
from ..core.layouts.tiles import BLOCK, STRIP
from ..core.pipeline import Problem, Recipe
from ..data.terms import MOST_TERMS


def _dense(layout: Dense, recipe: Recipe, parallel: bool) -> int:
    subjects, intervals = len(layout.arm), len(layout.times)
    p = 1 if layout.covariates is None else 1 + layout.covariates.shape[-1]
    moments = 6 * p * p * intervals
    if recipe.death_model == "aalen" and not recipe.varied:  # W is a running product, and never held for every cell
        return moments + subjects * intervals // (4 if parallel else 1)
    return moments + 6 * subjects * intervals


def _compact(layout: Compact) -> int:
    rows = len(layout.steps.real if layout.cell_step is None else layout.cell_step)
    cells = rows * layout.cell_count.shape[1]
    return 2 * len(layout.records.arm) + 3 * len(layout.event_rank) + 16 * len(layout.records.times) + 2 * cells


def _spells(layout: Spells, recipe: Recipe, parallel: bool) -> int:
    spells, p = layout.x.shape
    steps, curves = len(layout.steps.real), 16 * len(layout.records.times)
    if layout.tiles is None:  # the Cox model
        return curves + spells * (2 * p + 8 if recipe.quick else 64) + 4 * p * p * steps
    tiles = len(layout.tiles.tile_block) * BLOCK * STRIP // 8 if parallel else 0
    return curves + spells * (p * p + 16) + 8 * p * p * steps + tiles


def floats_by_horizon(methods: Iterable[Method], subjects: int, intervals: int, horizons: int) -> int:
    """What the tests that go by horizon add."""
    count = sum(method.traits.by_horizon for method in methods)
    return count * (8 * subjects + horizons * 2 * (subjects + intervals))


def floats_of_terms(subjects: int, terms: int, strata: int) -> int:
    """What a fit with strata and terms adds. No fit has more strata than that as terms."""
    return subjects * (12 + 3 * terms + min(strata, MOST_TERMS))


def bytes_of_tile(methods: Iterable[Method], subjects: int, parallel: bool) -> int:
    """Of pairs. All columns of one cohort share it."""
    return 8 * side_of_tile(subjects, parallel) ** 2 * any(method.traits.compares_pairs for method in methods)


def work_of_pairs(methods: Iterable[Method], subjects: int, horizons: int) -> int:
    """Pairs take little memory, a tile at a time, but each takes as long as 16 bytes of other work."""
    return 16 * (subjects // 2) ** 2 * horizons * any(method.traits.compares_pairs for method in methods)


def work_of_column(problem: Problem, recipe: Recipe) -> int:
    pairs = work_of_pairs(recipe.methods, len(problem.subjects.arm), len(problem.tau))
    return bytes_per_column(problem, recipe, parallel=False) + pairs


def bytes_per_column(problem: Problem, recipe: Recipe, parallel: bool) -> int:
    layout = problem.layout
    if isinstance(layout, Dense):
        floats = _dense(layout, recipe, parallel)
    elif isinstance(layout, Compact):
        floats = _compact(layout)
    else:
        floats = _spells(layout, recipe, parallel)
    floats += floats_by_horizon(
        recipe.methods, len(problem.subjects.arm), len(problem.subjects.times), len(problem.tau)
    )
    if problem.terms is not None:
        rows = len(problem.subjects.arm) + (0 if problem.gaps is None else 2 * len(problem.gaps.subject))
        floats += floats_of_terms(rows, problem.terms.x.shape[1], len(problem.terms.strata))
    # A variance keeps what the forward pass computed, and up to two reverse passes are under way at once.
    passes = 2 + 2 * min(len(recipe.varied), 2) if recipe.varied else 1
    return floats * problem.tau.dtype.itemsize * passes
