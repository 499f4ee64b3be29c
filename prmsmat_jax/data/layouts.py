"""A cohort as the padded arrays of one of the layouts."""

from __future__ import annotations

import numpy as np

from ..core.compact import Compact
from ..core.panel import Panel
from ..core.records import Records
from ..core.spells import Spells
from .cohort import Cohort
from .covariates import keyed
from .history import events_before, spell_starts
from .padding import pad, padded_sizes


def _records(cohort: Cohort, counted: np.ndarray, subjects: int, events: int, intervals: int) -> Records:
    return Records(
        pad(cohort.times, intervals, cohort.times[-1]),
        *(pad(values, subjects) for values in (cohort.arm, cohort.exit, cohort.died)),
        *(pad(values, events) for values in (cohort.event_subject, cohort.event_interval, counted)),
    )


def death_steps(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """The intervals that hold a death, and for each k how many of them come before interval k."""
    has_death = np.bincount(cohort.exit[cohort.died], minlength=len(cohort.times)) > 0
    return np.flatnonzero(has_death), np.append(0, np.cumsum(has_death))


def build_compact(cohort: Cohort, counted: np.ndarray, roomy: bool) -> Compact:
    subject, interval, rank = cohort.event_subject, cohort.event_interval, cohort.event_rank
    steps, steps_before = death_steps(cohort)
    at_exit = interval == cohort.exit[subject]

    # The spell that ends in an event covers steps first <= s < stop at count `rank`. Numbering the cells by count
    # and then step makes each spell a range of numbers, and the table is the union of those ranges.
    first = np.where(rank > 0, steps_before[np.roll(interval, 1) + 1], 0)
    stop = steps_before[interval + 1 - (at_exit & cohort.died[subject])]
    spells = np.flatnonzero(stop > first)
    width = len(steps) + 1
    low, high = rank[spells] * width + first[spells], rank[spells] * width + stop[spells]
    starts, stops = np.sort(low), np.sort(high)
    opens = starts > np.append(-1, stops[:-1])[: len(starts)]
    run_start, run_length = starts[opens], stops[np.roll(opens, -1)] - starts[opens]
    shift = run_start - (np.cumsum(run_length) - run_length)
    cells = np.arange(run_length.sum()) + np.repeat(shift, run_length)
    before, last = np.zeros((2, len(subject)), np.int32)
    before[spells] = low - shift[np.searchsorted(run_start, low, "right") - 1]  # row 0 of the table is a spare
    last[spells] = before[spells] + high - low

    needed = (len(cohort), len(subject), len(cohort.times), len(cells) + 1)
    n, events, intervals, rows = padded_sizes("compact", needed, roomy)
    return Compact(
        _records(cohort, counted, n, events, intervals),
        pad(cohort.event_counts, n),
        pad(np.bincount(subject[~at_exit], minlength=len(cohort)), n),
        pad(rank, events),
        pad(np.ones(len(subject), bool), events),
        pad(np.append(0, steps[cells % width]), rows),
        pad(np.append(0, cells // width)[:, None], rows),
        pad(before, events),
        pad(last, events),
    )


def build_spells(cohort: Cohort, counted: np.ndarray, roomy: bool) -> Spells:
    subject, begins = spell_starts(cohort)
    closes = np.append(np.diff(subject) != 0, True)
    ends = np.where(closes, cohort.exit[subject] + 1, np.roll(begins, -1))

    x = events_before(cohort, cohort.counted(None), subject, begins)[:, None].astype(float)
    if cohort.covariates is not None:
        x = np.hstack([x, cohort.covariates.values[cohort.covariates.rows_at(subject, begins)]])
    events = keyed(cohort.event_subject, cohort.event_interval)
    event_spell = np.searchsorted(keyed(subject, begins), events, "right") - 1
    last_needed = np.full(len(cohort), -1)
    np.maximum.at(last_needed, cohort.event_subject, event_spell)
    used = np.flatnonzero(np.arange(len(subject)) <= last_needed[subject])

    steps, steps_before = death_steps(cohort)
    needed = (len(cohort), len(events), len(cohort.times), len(steps), len(subject), len(used))
    # The additive model costs used spells x steps, so room is only cheap while that product is small.
    sizes = padded_sizes("spells", needed, roomy and len(used) * len(steps) < 200_000)
    n, n_events, intervals, n_steps, spells, n_used = sizes
    return Spells(
        _records(cohort, counted, n, n_events, intervals),
        pad(steps, n_steps),
        pad(np.ones(len(steps), bool), n_steps),
        pad(subject, spells),
        pad(x, spells),
        pad(steps_before[begins], spells),
        pad(steps_before[ends], spells),
        pad(closes & cohort.died[subject], spells),
        pad(used, n_used),
        pad(begins[used] > 0, n_used),
        pad(np.searchsorted(used, event_spell), n_events),
    )


def build_dense(cohort: Cohort, counted: np.ndarray, roomy: bool) -> Panel:
    needed = (len(cohort), len(cohort.times))
    n, intervals = padded_sizes("dense", needed, roomy and needed[0] * needed[1] < 50_000)
    arrays = {"times": pad(cohort.times, intervals, cohort.times[-1])}
    for name, values in cohort.cells(counted).items():
        if name != "times":
            if values.ndim > (2 if name == "covariates" else 1):
                values = pad(values.swapaxes(0, 1), intervals).swapaxes(0, 1)
            arrays[name] = pad(values, n)
    return Panel(**arrays)
