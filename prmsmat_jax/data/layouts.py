"""A cohort as the padded arrays of one of the layouts.

`counted` marks the events that are tested, and `reweighted` the subjects whose events need a weight W. `generous` says
how much padding to allow, as `padded_sizes` describes.
"""

from __future__ import annotations

import numpy as np
from jax import Array

from ..core.layouts.compact import Compact
from ..core.layouts.dense import Dense, Group, SplitDense
from ..core.layouts.records import Records, Steps
from ..core.layouts.spells import Spells
from ..core.layouts.terms import Gaps
from ..core.layouts.tiles import BLOCK, STRIP, Tiles
from .cohort import Cohort
from .covariates import keyed
from .padding import pad, pad_index, padded_sizes, traced
from .recoding import events_before, spell_starts


def _records(cohort: Cohort, counted: np.ndarray, subjects: int, events: int, intervals: int) -> Records:
    return Records(
        times=pad(cohort.times, intervals, cohort.times[-1]),
        arm=pad(cohort.arm, subjects),
        exit=pad_index(cohort.exit, subjects, int(cohort.exit.max()) + 1),
        died=pad(cohort.died, subjects),
        event_subject=pad_index(cohort.event_subject, events, len(cohort)),
        event_interval=pad_index(cohort.event_interval, events, len(cohort.times)),
        event_counted=pad(counted, events),
        event_real=pad(np.ones(len(counted), bool), events),
    )


def _steps_before(cohort: Cohort, dying: np.ndarray) -> np.ndarray:
    """For each k, how many of the intervals before interval k hold one of these deaths."""
    has_death = np.bincount(cohort.exit[dying], minlength=len(cohort.times)) > 0
    return np.append(0, np.cumsum(has_death, dtype=np.int64))


def _steps(columns: list[np.ndarray], size: int) -> Steps:
    """From each column's `_steps_before`."""
    step, intervals, real = np.arange(size), [], []
    for before in columns:
        with_death = np.flatnonzero(np.diff(before))
        intervals.append(pad_index(np.append(0, with_death), size, len(before) - 1))
        real.append((step > 0) & (step <= len(with_death)))
    return Steps(interval=traced(np.stack(intervals, axis=1)), real=traced(np.stack(real, axis=1)))


def _union(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers that lie in any range from low to high - 1, in order, and where each low is among them."""
    starts, stops = np.sort(low), np.sort(high)
    # Ranges that overlap or touch make one run. A run opens where a start is past all the earlier stops.
    opens = starts > np.append(-1, stops[:-1])[: len(starts)]
    closes = np.roll(opens, -1)
    run_start = starts[opens]
    run_length = stops[closes] - run_start
    skipped = run_start - (np.cumsum(run_length) - run_length)  # the numbers before each run that are in none
    numbers = np.arange(run_length.sum()) + np.repeat(skipped, run_length)
    run = np.searchsorted(run_start, low, "right") - 1
    return numbers, low - skipped[run]


def build_compact(cohort: Cohort, counted: np.ndarray, reweighted: np.ndarray, generous: bool) -> Compact:
    subject, interval, rank = cohort.event_subject, cohort.event_interval, cohort.event_rank
    steps_before = _steps_before(cohort, cohort.died)
    at_exit = interval == cohort.exit[subject]
    tied_with_death = at_exit & cohort.died[subject]

    # The spell that ends in an event covers steps first < s <= stop at count `rank`. Numbering the cells by count
    # and then step makes each spell a range of numbers, and the table is the union of those ranges.
    previous_interval = np.roll(interval, 1)
    first = np.where(rank > 0, steps_before[previous_interval + 1], 0)
    stop = steps_before[interval + 1 - tied_with_death]
    spells = np.flatnonzero((stop > first) & reweighted[subject])
    width = int(steps_before[-1]) + 1
    low = rank[spells] * width + first[spells]
    high = rank[spells] * width + stop[spells]
    cells, first_cell = _union(low, high)
    cell_before, cell_last = np.full((2, len(subject)), -1, np.int32)
    cell_before[spells] = first_cell - 1
    cell_last[spells] = cell_before[spells] + high - low

    needed = (len(cohort), len(subject), len(cohort.times), width, len(cells))
    n, events, intervals, steps, rows = padded_sizes("compact", needed, generous)
    return Compact(
        records=_records(cohort, counted, n, events, intervals),
        steps=_steps([steps_before], steps),
        total=pad(cohort.event_counts, n),
        count_at_exit=pad(np.bincount(subject[~at_exit], minlength=len(cohort)), n),
        exit_step=pad_index(steps_before[cohort.exit + 1], n, width),
        event_step=pad(steps_before[interval + 1], events),
        event_rank=pad(rank, events),
        cell_step=pad_index(cells % width + 1, rows, width),
        cell_count=pad((cells // width)[:, None], rows),
        cell_before=pad(cell_before, events, -1),
        cell_last=pad(cell_last, events, -1),
    )


def _alike_together(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The spells that cover any step, in an order in which neighbours begin and end at about the same steps.

    They fall into bands by their beginnings. A band is in order of the ends, upward and downward in turn.
    """
    begin, end = first.sum(1), stop.sum(1)
    covering = np.flatnonzero(end > begin)
    bands = int(np.sqrt(len(covering) / BLOCK) + 1)
    band = begin[covering] * bands // (end.max(initial=0) + 1)
    band = np.where(begin[covering] > 0, band + 1, 0)  # those that begin at entry are a band of their own
    direction = np.where(band % 2, -1, 1)
    return covering[np.lexsort((direction * end[covering], band))]


def _tiles(first: np.ndarray, stop: np.ndarray, size: int, generous: bool) -> Tiles:
    """For spells that cover first < step <= stop in each arm, and are padded to `size` with some that cover none."""
    order = _alike_together(first, stop)
    # Each block has, in each arm, a tile for every strip from its earliest step to its latest.
    block_starts = np.arange(0, len(order), BLOCK)
    first_strip = (np.minimum.reduceat(first[order], block_starts) + 1) // STRIP
    last_strip = np.maximum.reduceat(stop[order], block_starts) // STRIP
    strips = np.maximum(last_strip + 1 - first_strip, 0).ravel()
    slot = np.repeat(np.arange(len(strips)), strips)  # of each tile: twice the block, plus the arm
    position_in_slot = np.arange(len(slot)) - (np.cumsum(strips) - strips)[slot]
    strip = first_strip.ravel()[slot] + position_in_slot

    blocks = size // BLOCK + 2
    (tiles,) = padded_sizes("tiles", (len(slot),), generous and len(slot) < 2000)
    place = np.full(size, blocks * BLOCK - 1)
    place[order] = np.arange(len(order))
    return Tiles(
        block=pad(order, blocks * BLOCK, size - 1).reshape(blocks, BLOCK),
        place=pad(place, size),
        tile_block=pad(slot // 2, tiles, blocks - 1),
        tile_strip=pad(2 * strip + slot % 2, tiles),
    )


def build_spells(cohort: Cohort, counted: np.ndarray, reweighted: np.ndarray, generous: bool, additive: bool) -> Spells:
    # A spell holds the intervals from `begins` to `ends` - 1.
    subject, begins = spell_starts(cohort)
    is_last = np.append(np.diff(subject) != 0, True)
    ends = np.where(is_last, cohort.exit[subject] + 1, np.roll(begins, -1))
    fatal = is_last & cohort.died[subject]
    of_any_kind = np.ones(len(cohort.event_subject), bool)
    x = events_before(cohort, of_any_kind, subject, begins)[:, None].astype(float)
    if cohort.covariates is not None:
        x = np.hstack([x, cohort.covariates.values[cohort.covariates.rows_at(subject, begins)]])

    # The weights need only the spells up to the last event of each subject who is reweighted.
    events = keyed(cohort.event_subject, cohort.event_interval)
    event_spell = np.searchsorted(keyed(subject, begins), events, "right") - 1
    last_needed = np.full(len(cohort), -1)
    np.maximum.at(last_needed, cohort.event_subject, event_spell)
    used = np.flatnonzero((np.arange(len(subject)) <= last_needed[subject]) & reweighted[subject])
    event_spell_among_used = np.where(reweighted[cohort.event_subject], np.searchsorted(used, event_spell), -1)

    columns = [_steps_before(cohort, cohort.died & (cohort.arm == arm)) for arm in (0, 1)]
    steps_before = np.stack(columns, axis=1)
    step_count = int(steps_before[-1].max()) + 1
    used_first = steps_before[begins[used]]
    used_stop = steps_before[(ends - fatal)[used]]  # the interval of death is not survived

    needed = (len(cohort), len(events), len(cohort.times), step_count, len(subject), len(used))
    sizes = padded_sizes("spells", needed, generous and len(subject) < 10_000)
    n, n_events, intervals, steps, spells, n_used = sizes
    arm = cohort.arm[subject]
    padding_step = np.arange(spells - len(subject)) % step_count  # as both first and stop, so it covers no step
    return Spells(
        records=_records(cohort, counted, n, n_events, intervals),
        steps=_steps(columns, steps),
        subject=pad_index(subject, spells, len(cohort)),
        x=pad(x, spells),
        first=pad(np.append(steps_before[begins, arm], padding_step), spells),
        stop=pad(np.append(steps_before[ends, arm], padding_step), spells),
        fatal=pad(fatal, spells),
        continued=pad(~is_last, spells),
        used=pad(used, n_used),
        used_first=pad(used_first, n_used),
        used_stop=pad(used_stop, n_used),
        used_continues=pad(begins[used] > 0, n_used),
        event_spell=pad(event_spell_among_used, n_events, -1),
        tiles=_tiles(used_first, used_stop, n_used, generous) if additive else None,
    )


def build_gaps(cohort: Cohort, counts_deaths: bool, generous: bool) -> Gaps | None:
    """Whoever has an event in an interval is at risk in it. So is one who dies, if the test `counts_deaths`."""
    if cohort.gaps is None:
        return None
    gaps = cohort.gaps.within(cohort.follow_up)
    before, last = gaps.intervals(cohort.times)
    ends_in_an_event = np.isin(keyed(gaps.subject, last), keyed(cohort.event_subject, cohort.event_interval))
    ends_in_death = counts_deaths & cohort.died[gaps.subject] & (last == cohort.exit[gaps.subject])
    last = np.maximum(last - (ends_in_an_event | ends_in_death), before)
    (size,) = padded_sizes("gaps", (len(last),), generous)
    covers = last > before  # one that covers no interval is put at interval 0, since -1 is none
    return Gaps(
        subject=pad_index(gaps.subject, size, len(cohort)),
        start=pad(gaps.start, size),
        stop=pad(gaps.stop, size),
        before=pad_index(before * covers, size, len(cohort.times)),
        last=pad_index(last * covers, size, len(cohort.times)),
    )


def build_dense(cohort: Cohort, counted: np.ndarray, generous: bool) -> Dense:
    n, intervals = padded_sizes("dense", cohort.shape, generous and len(cohort) * len(cohort.times) < 50_000)
    arrays = cohort.cells(counted)
    times = pad(arrays.pop("times"), intervals, cohort.times[-1])

    def padded(name: str, values: np.ndarray) -> Array:
        by_interval = values.ndim == (3 if name == "covariates" else 2)
        if not by_interval:
            return pad(values, n)
        return pad(pad(values.swapaxes(0, 1), intervals).swapaxes(0, 1), n)

    whole = {name: padded(name, values) for name, values in arrays.items()}
    if generous:  # for one analysis, splitting the arms would take longer than it saves
        return Dense(times=times, **whole)
    in_arms = [np.flatnonzero(cohort.arm == arm) for arm in (0, 1)]
    sizes = padded_sizes("arms", tuple(map(len, in_arms)), generous)
    control, treated = (pad(own, size, -1) for own, size in zip(in_arms, sizes, strict=True))
    groups = _group(whole, control, arm=0), _group(whole, treated, arm=1)
    return SplitDense(times=times, **whole, groups=groups, subjects=(control, treated))


def _group(whole: dict[str, Array], subjects: Array, arm: int) -> Group:
    """One arm's cells. A padding subject, -1, gets those of the panel's last row, which is padding too."""
    own = {name: np.asarray(values)[subjects] for name, values in whole.items()}
    of_any_kind = own["events"] + own.get("other_events", 0)
    x = (np.cumsum(of_any_kind, axis=1) - of_any_kind)[..., None].astype(float)
    if (covariates := own.get("covariates")) is not None:
        by_interval = covariates if covariates.ndim == 3 else np.repeat(covariates[:, None], x.shape[1], axis=1)
        x = np.concatenate([x, by_interval], axis=2)

    def intervals_first(cells: np.ndarray) -> Array:
        return traced(np.ascontiguousarray(np.moveaxis(cells, 0, -1)))

    return Group(
        arm=traced(np.array([arm], np.int32)),
        members=traced(np.ones((len(subjects), 1), bool)),
        at_risk=intervals_first(own["at_risk"]),
        death=intervals_first(own["death"]),
        events=intervals_first(own["events"]),
        x=intervals_first(x * own["at_risk"][..., None]),
    )
