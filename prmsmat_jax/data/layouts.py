"""A cohort as the padded arrays of one of the layouts.

`counted` marks the events that are tested, and `reweighted` the subjects whose events need a weight W.
"""

from __future__ import annotations

import numpy as np

from ..core.layouts.compact import Compact
from ..core.layouts.panel import Panel
from ..core.layouts.records import Records, Steps
from ..core.layouts.spells import Spells
from ..core.layouts.tiles import BLOCK, STRIP, Tiles
from .cohort import Cohort
from .covariates import keyed
from .history import events_before, spell_starts
from .padding import pad, pad_index, padded_sizes, traced


def _records(cohort: Cohort, counted: np.ndarray, subjects: int, events: int, intervals: int) -> Records:
    return Records(
        pad(cohort.times, intervals, cohort.times[-1]),
        pad(cohort.arm, subjects),
        pad_index(cohort.exit, subjects, int(cohort.exit.max()) + 1),
        pad(cohort.died, subjects),
        pad_index(cohort.event_subject, events, len(cohort)),
        pad_index(cohort.event_interval, events, len(cohort.times)),
        pad(counted, events),
        pad(np.ones(len(counted), bool), events),
    )


def _steps_before(cohort: Cohort, dying: np.ndarray) -> np.ndarray:
    """For each k, how many of the intervals before interval k hold one of these deaths."""
    return np.append(0, np.cumsum(np.bincount(cohort.exit[dying], minlength=len(cohort.times)) > 0, dtype=np.int32))


def _steps(columns: list[np.ndarray], size: int) -> Steps:
    """From each column's `_steps_before`."""
    intervals = [np.append(0, np.flatnonzero(np.diff(before))) for before in columns]
    real = [(np.arange(size) > 0) & (np.arange(size) < len(column)) for column in intervals]
    padded = [pad_index(column, size, len(columns[0]) - 1) for column in intervals]
    return Steps(traced(np.stack(padded, axis=1)), traced(np.stack(real, axis=1)))


def build_compact(cohort: Cohort, counted: np.ndarray, reweighted: np.ndarray, roomy: bool) -> Compact:
    subject, interval, rank = cohort.event_subject, cohort.event_interval, cohort.event_rank
    steps_before = _steps_before(cohort, cohort.died)
    at_exit = interval == cohort.exit[subject]

    # The spell that ends in an event covers steps first < s <= stop at count `rank`. Numbering the cells by count
    # and then step makes each spell a range of numbers, and the table is the union of those ranges.
    first = np.where(rank > 0, steps_before[np.roll(interval, 1) + 1], 0)
    stop = steps_before[interval + 1 - (at_exit & cohort.died[subject])]
    spells = np.flatnonzero((stop > first) & reweighted[subject])
    width = int(steps_before[-1]) + 1
    low, high = rank[spells] * width + first[spells], rank[spells] * width + stop[spells]
    starts, stops = np.sort(low), np.sort(high)
    opens = starts > np.append(-1, stops[:-1])[: len(starts)]
    run_start, run_length = starts[opens], stops[np.roll(opens, -1)] - starts[opens]
    shift = run_start - (np.cumsum(run_length) - run_length)
    cells = np.arange(run_length.sum()) + np.repeat(shift, run_length)
    before, last = np.full((2, len(subject)), -1, np.int32)
    before[spells] = low - shift[np.searchsorted(run_start, low, "right") - 1] - 1
    last[spells] = before[spells] + high - low

    needed = (len(cohort), len(subject), len(cohort.times), width, len(cells))
    n, events, intervals, steps, rows = padded_sizes("compact", needed, roomy)
    return Compact(
        _records(cohort, counted, n, events, intervals),
        _steps([steps_before], steps),
        pad(cohort.event_counts, n),
        pad(np.bincount(subject[~at_exit], minlength=len(cohort)), n),
        pad_index(steps_before[cohort.exit + 1], n, width),
        pad(steps_before[interval + 1], events),
        pad(rank, events),
        pad_index(cells % width + 1, rows, width),
        pad((cells // width)[:, None], rows),
        pad(before, events, -1),
        pad(last, events, -1),
    )


def _tiles(first: np.ndarray, stop: np.ndarray, size: int, roomy: bool) -> Tiles:
    """For spells that cover first < step <= stop in each arm, and are padded to `size` with some that cover none."""
    begin, end = first.sum(1), stop.sum(1)
    covering = np.flatnonzero(end > begin)
    # Bands of about equal beginnings, each in order of the ends, make blocks that are tight on both sides.
    band = begin[covering] * int(np.sqrt(len(covering) / BLOCK) + 1) // (end.max(initial=0) + 1)
    band = np.where(begin[covering] > 0, band + 1, 0)
    order = covering[np.lexsort((np.where(band % 2, -1, 1) * end[covering], band))]
    edges = np.arange(0, len(order), BLOCK)
    low = (np.minimum.reduceat(first[order], edges) + 1) // STRIP
    lengths = np.maximum(np.maximum.reduceat(stop[order], edges) // STRIP + 1 - low, 0).ravel()
    slot = np.repeat(np.arange(len(lengths)), lengths)  # twice the block, plus the arm
    strip = low.ravel()[slot] + np.arange(len(slot)) - (np.cumsum(lengths) - lengths)[slot]

    blocks, (tiles,) = size // BLOCK + 2, padded_sizes("tiles", (len(slot),), roomy and len(slot) < 2000)
    place = np.full(size, blocks * BLOCK - 1)
    place[order] = np.arange(len(order))
    block = pad(order, blocks * BLOCK, size - 1).reshape(blocks, BLOCK)
    return Tiles(block, pad(place, size), pad(slot // 2, tiles, blocks - 1), pad(2 * strip + slot % 2, tiles))


def build_spells(cohort: Cohort, counted: np.ndarray, reweighted: np.ndarray, roomy: bool, additive: bool) -> Spells:
    subject, begins = spell_starts(cohort)
    closes = np.append(np.diff(subject) != 0, True)
    ends, fatal = np.where(closes, cohort.exit[subject] + 1, np.roll(begins, -1)), closes & cohort.died[subject]

    x = events_before(cohort, cohort.counted(None), subject, begins)[:, None].astype(float)
    if cohort.covariates is not None:
        x = np.hstack([x, cohort.covariates.values[cohort.covariates.rows_at(subject, begins)]])
    events = keyed(cohort.event_subject, cohort.event_interval)
    event_spell = np.searchsorted(keyed(subject, begins), events, "right") - 1
    last_needed = np.full(len(cohort), -1)
    np.maximum.at(last_needed, cohort.event_subject, event_spell)
    used = np.flatnonzero((np.arange(len(subject)) <= last_needed[subject]) & reweighted[subject])

    columns = [_steps_before(cohort, cohort.died & (cohort.arm == arm)) for arm in (0, 1)]
    before, arm = np.stack(columns, axis=1), cohort.arm[subject]
    first, stop = before[begins[used]], before[(ends - fatal)[used]]
    needed = (len(cohort), len(events), len(cohort.times), int(before[-1].max()) + 1, len(subject), len(used))
    n, n_events, intervals, steps, spells, n_used = padded_sizes("spells", needed, roomy and len(subject) < 10_000)
    nowhere = np.arange(spells - len(subject)) % needed[3]  # a padding spell covers no step
    return Spells(
        _records(cohort, counted, n, n_events, intervals),
        _steps(columns, steps),
        pad_index(subject, spells, len(cohort)),
        pad(x, spells),
        pad(np.append(before[begins, arm], nowhere), spells),
        pad(np.append(before[ends, arm], nowhere), spells),
        pad(fatal, spells),
        pad(~closes, spells),
        pad(used, n_used),
        pad(first, n_used),
        pad(stop, n_used),
        pad(begins[used] > 0, n_used),
        pad(np.where(reweighted[cohort.event_subject], np.searchsorted(used, event_spell), -1), n_events, -1),
        _tiles(first, stop, n_used, roomy) if additive else None,
    )


def build_dense(cohort: Cohort, counted: np.ndarray, roomy: bool) -> Panel:
    n, intervals = padded_sizes("dense", cohort.shape, roomy and len(cohort) * len(cohort.times) < 50_000)
    arrays = {"times": pad(cohort.times, intervals, cohort.times[-1])}
    for name, values in cohort.cells(counted).items():
        by_interval = values.ndim > (2 if name == "covariates" else 1)
        if name != "times":
            arrays[name] = pad(pad(values.swapaxes(0, 1), intervals).swapaxes(0, 1) if by_interval else values, n)
    return Panel(**arrays)
