"""How large a drawn trial's arrays are, and the trial as the layout that `data` would build on the host."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays.gathers import sum_by, take
from ...core.arrays.scans import running_sum
from ...core.layouts.compact import Compact
from ...core.layouts.records import Records, Steps
from ...core.layouts.spells import Spells
from ...core.layouts.tiles import BLOCK, STRIP, Tiles
from ...data.cohort import Cohort
from ...data.layouts import build_spells
from ..designs.scenario import DesignOrScenario
from .generator import RecordedTrial


def _rounded(needed: float, least: int) -> int:
    """Above what is needed, at a multiple of an eighth to a quarter of it, and of 8."""
    step = max(8, 1 << max(int(needed).bit_length() - 3, 0))
    return max(least, math.ceil(int(needed + 1) / step) * step)


def _room_for_events(events: float, subjects: int) -> int:
    """Trials with few share one size."""
    return _rounded(events, max(2 * subjects, min(4 * subjects, 640)))


def _room_for_steps(expected: float, subjects: int, intervals: int) -> int:
    """There is a spare step, and at most one for each interval and for each subject."""
    return min(_rounded(expected + 4.5 * expected**0.5, 128), subjects + 8, intervals + 1)


def _doubled_until(size: int, needed: int) -> int:
    while size < needed:
        size *= 2
    return size


class Capacity(NamedTuple):
    """The static sizes of a trial's arrays. A trial that outgrows them is drawn again, unchanged, in larger ones."""

    subjects: int
    per_subject: int  # most events of one subject
    events: int
    steps: int  # intervals with a death, and a spare
    tiles: int = 0  # of an additive model with covariates

    @classmethod
    def of(cls, design: DesignOrScenario, trials: int = 0, *, with_leaving: bool = False) -> Capacity:
        """With room to spare, so that small changes of a rate keep the sizes and compile nothing.

        Given the number of `trials` to be run, it leaves enough that all of them are likely to fit. `with_leaving`
        says that the death model has a step wherever somebody leaves, too.
        """
        counts, exceeding = design.expected_counts(), design.without_dropout_by_events().course().exceeding
        step = max(16, 1 << max(design.n.bit_length() - 3, 0))
        subjects = math.ceil(design.n / step) * step
        # A count that hardly one trial in 5,000 exceeds, or in ten times the number to be run.
        per_subject = int(np.argmax(design.n * exceeding < 1 / max(5000, 10 * trials)))
        # The mean square of a subject's count bounds its variance, and so gives a spread for the total.
        mean_square = ((2 * np.arange(len(exceeding)) + 1) * exceeding).sum()
        events = counts.events.sum() + 4.5 * np.sqrt(design.n * mean_square)
        # An interval with d deaths expected has at least one with a chance of 1 - exp(-d).
        deaths = -np.diff(counts.at_risk.sum(0)) if with_leaving else counts.deaths.sum(0)
        steps = abs(np.expm1(-deaths).sum())
        return cls(
            subjects=subjects,
            per_subject=_rounded(per_subject, 16),
            events=_room_for_events(events, subjects),
            steps=_room_for_steps(steps, subjects, design.intervals),
        )

    @classmethod
    def seen_in(cls, pilots: Sequence[Cohort], subjects: int, intervals: int, tiled: Sequence[int]) -> Capacity:
        """Where there is no formula: the most that these trials need, with room to spare."""

        def largest(size: Callable[[Cohort], float]) -> float:
            return max(map(size, pilots), default=0)

        def tiles_of(cohort: Cohort) -> int:
            spells = build_spells(cohort, cohort.counted(None), np.isin(cohort.arm, tiled), False, additive=True)
            assert spells.tiles is not None
            return len(spells.tiles.tile_block)

        # The root of the sum of the subjects' squared counts bounds the spread of their total.
        events = largest(lambda cohort: len(cohort.event_subject) + 4.5 * np.sqrt((cohort.event_counts**2).sum()))
        steps = largest(lambda cohort: len(np.unique(cohort.exit[cohort.died])))
        return cls(
            subjects=subjects,
            per_subject=_rounded(1.5 * largest(lambda cohort: cohort.event_counts.max()), 16),
            events=_room_for_events(events, subjects),
            steps=_room_for_steps(steps, subjects, intervals),
            tiles=_rounded(1.15 * largest(tiles_of) + 16, 32) if tiled else 0,
        )

    @classmethod
    def for_all(cls, capacities: Sequence[Capacity]) -> Capacity:
        """The smallest that holds each of these."""
        return cls._make(np.max(capacities, axis=0).tolist())

    @property
    def room(self) -> tuple[int, ...]:
        """The sizes that a trial can outgrow, as `holding` takes them."""
        return self.per_subject, self.events, self.steps, self.tiles

    def holding(self, per_subject: int, events: int, steps: int, tiles: int = 0) -> Capacity:
        return self._replace(
            per_subject=_doubled_until(self.per_subject, per_subject),
            events=_doubled_until(self.events, events),
            steps=_doubled_until(self.steps, steps),
            tiles=_doubled_until(self.tiles, tiles),
        )


class Listed(NamedTuple):
    """A list of fixed length in which each subject has some entries, and the rest is padding."""

    subject: Array
    rank: Array  # how many of the subject's entries come before it
    real: Array


def listed(counts: Array, size: int) -> Listed:
    ends = running_sum(counts)
    position = jnp.arange(size, dtype=jnp.int32)
    real = position < ends[-1]
    # An entry's subject is the number of subjects whose entries end before it. Padding takes each subject in turn:
    # adding its zeros to one place would make each addition wait for the last.
    ended = running_sum(sum_by(jnp.ones_like(ends), ends, size))
    subject = jnp.where(real, ended, position % len(counts))
    rank = jnp.where(real, position - take(ends - counts, subject), 0)
    return Listed(subject=subject, rank=rank, real=real)


def _steps(trial: RecordedTrial, by_arm: bool, intervals: int, size: int) -> tuple[Steps, Array, Array]:
    """The steps, the number of them before each (edge of an interval, column), and the size that they need."""
    columns = 2 if by_arm else 1
    slot = jnp.where(trial.died, columns * trial.exit + trial.arm * by_arm, -1)
    has_death = sum_by(jnp.ones_like(slot), slot, columns * intervals).reshape(intervals, columns) > 0
    through = running_sum(has_death.astype(jnp.int32))

    # Each interval with a death writes its own number at its step. A padding step keeps any interval.
    step = jnp.arange(size, dtype=jnp.int32)[:, None]
    own_number = jnp.arange(intervals, dtype=jnp.int32)[:, None]
    own_step = jnp.where(has_death, through, size)
    interval = jnp.broadcast_to(step % intervals, (size, columns))
    interval = interval.at[own_step, jnp.arange(columns)].set(own_number, mode="drop")
    steps = Steps(interval=interval, real=(step > 0) & (step <= through[-1]))
    before = jnp.pad(jnp.minimum(through, size - 1), ((1, 0), (0, 0)))
    return steps, before, through[-1].max() + 1


def sizes_of_events(trial: RecordedTrial) -> Array:
    """The most of one subject, and those of all."""
    return jnp.stack([trial.total.max(), trial.total.sum(dtype=jnp.int32)])


def _tiles(first: Array, stop: Array, size: int) -> tuple[Tiles, Array]:
    """As `data.layouts` makes them on the host, and how many are needed."""
    begin, end = first.sum(1), stop.sum(1)
    covers, span = end > begin, end.max() + 1
    bands = jnp.sqrt(covers.sum() / BLOCK).astype(int) + 1
    band = jnp.where(begin > 0, begin * bands // span + 1, 0)
    # The spells are sorted by band, and within one by their ends, upward and downward in turn. Those that cover no step
    # go last. Each number also holds its spell's position, since sorting plain numbers is several times quicker.
    ranking = jnp.where(covers, band * span + jnp.where(band % 2, span - 1 - end, end), (bands + 1) * span)
    position = jnp.arange(len(begin), dtype=jnp.int32)
    order = (lax.sort(ranking * len(begin) + position, is_stable=False) % len(begin)).astype(jnp.int32)

    blocks = len(order) // BLOCK + 2
    block = jnp.pad(order, (0, blocks * BLOCK - len(order))).reshape(blocks, BLOCK)
    is_covering = (jnp.arange(blocks * BLOCK) < covers.sum()).reshape(blocks, BLOCK, 1)
    first_strip = (jnp.where(is_covering, take(first, block), span).min(1) + 1) // STRIP
    last_strip = jnp.where(is_covering, take(stop, block), -1).max(1) // STRIP
    strips = jnp.maximum(last_strip + 1 - first_strip, 0).ravel().astype(jnp.int32)
    slot, rank, real = listed(strips, size)  # a slot is twice the block, plus the arm
    strip = take(first_strip.ravel(), slot).astype(jnp.int32) + rank
    tiles = Tiles(
        block=block,
        place=jnp.zeros_like(order).at[order].set(position, unique_indices=True),
        tile_block=jnp.where(real, slot // 2, blocks - 1),
        tile_strip=jnp.where(real, 2 * strip + slot % 2, 0),
    )
    return tiles, strips.sum(dtype=jnp.int32)


class LayoutPlan(NamedTuple):
    """The static part of a trial's layout."""

    capacity: Capacity
    cox: bool
    tiled: tuple[int, ...] = ()  # the arms that an additive model with covariates reweights

    def floats(self, intervals: int, regressors: int = 1) -> int:
        """Roughly, those of one analysis without its variance."""
        room, p = self.capacity, regressors
        tables = room.per_subject * (2 * room.steps + room.subjects) + room.tiles * BLOCK * STRIP // 8
        by_event = 30 + 2 * (p * p - 1) if self.cox or p > 1 else 8
        return tables + by_event * room.events + 16 * (intervals + room.subjects)

    def lay_out(self, trial: RecordedTrial, times: Array) -> tuple[Compact | Spells, Array]:
        """The layout, and the sizes that the trial needs, in the order of `Capacity.holding`."""
        return _lay_out(trial, times, self)

    def in_both_arms(self, trial: RecordedTrial, times: Array) -> tuple[Compact | Spells, Array]:
        """The same with each subject in both arms, which takes twice the room. The sizes are for half of it."""
        room = self.capacity
        # Each arm then has a step for the deaths of both, so there are twice the spells by twice the steps.
        room = room._replace(subjects=2 * room.subjects, events=2 * room.events, tiles=4 * room.tiles)
        layout, sizes = _lay_out(trial.in_both_arms(), times, self._replace(capacity=room))
        return layout, sizes.at[:2].set(sizes_of_events(trial)).at[3:].set((sizes[3:] + 3) // 4)


def _lay_out(trial: RecordedTrial, times: Array, plan: LayoutPlan) -> tuple[Compact | Spells, Array]:
    capacity, by_spells = plan.capacity, plan.cox or trial.covariates is not None
    total = jnp.minimum(trial.total, capacity.per_subject)
    position = jnp.arange(capacity.events, dtype=jnp.int32)

    def of_event(table: Array, subject: Array, rank: Array) -> Array:
        return take(table.ravel(), rank * capacity.subjects + subject)

    interval_of_event = partial(of_event, trial.event_interval)
    events = listed(total, capacity.events)
    interval = jnp.where(events.real, interval_of_event(events.subject, events.rank), position % len(times))
    counted = events.real
    if trial.event_counted is not None:
        counted &= of_event(trial.event_counted, events.subject, events.rank)
    records = Records(
        times=times,
        arm=trial.arm,
        exit=trial.exit,
        died=trial.died,
        event_subject=events.subject,
        event_interval=interval,
        event_counted=counted,
        event_real=events.real,
    )
    steps, steps_before, steps_needed = _steps(trial, by_spells, len(times), capacity.steps)
    sizes = jnp.append(sizes_of_events(trial), steps_needed)

    # An event in the interval of its subject's death came first. That interval is not survived, and the death model
    # sees the count from before it.
    tied_with_death = events.real & (interval == take(jnp.where(trial.died, trial.exit, -1), events.subject))
    tied_subject = jnp.where(tied_with_death, events.subject, -1)
    count_at_death = total - sum_by(jnp.ones_like(tied_subject), tied_subject, capacity.subjects)

    # The spell that ends in an event covers first < step <= stop: from the event before, or from entry. Padding
    # covers none.
    stop = take(steps_before, interval + 1 - tied_with_death)
    from_entry = jnp.where(events.real[:, None], 0, stop)
    first = jnp.where((events.rank > 0)[:, None], jnp.roll(stop, 1, axis=0), from_entry)

    if not by_spells:
        compact = Compact(
            records=records,
            steps=steps,
            total=total,
            count_at_exit=count_at_death,
            exit_step=take(steps_before[:, 0], trial.exit + 1),
            event_step=jnp.minimum(stop[:, 0] + tied_with_death, capacity.steps - 1),
            event_rank=events.rank,
            cell_step=None,
            cell_count=jnp.arange(capacity.per_subject, dtype=jnp.int32)[None],
            cell_before=first[:, 0],
            cell_last=stop[:, 0],
        )
        return compact, sizes

    # A subject has a spell that ends in each event, and a last one that ends at the exit.
    spells = listed(total + 1, capacity.events + capacity.subjects)
    is_last = spells.rank == take(total, spells.subject)
    at_event = interval_of_event(spells.subject, jnp.minimum(spells.rank, len(trial.event_interval) - 1))
    end = jnp.where(is_last | ~spells.real, take(trial.exit, spells.subject), at_event)
    own_stop = take(steps_before.ravel(), 2 * (end + 1) + take(trial.arm, spells.subject))
    own_first = jnp.where(spells.rank > 0, jnp.roll(own_stop, 1), jnp.where(spells.real, 0, own_stop))
    x, tiles = spells.rank.astype(times.dtype)[:, None], None
    if trial.covariates is not None:
        x = jnp.concatenate([x, take(trial.covariates.T, spells.subject)], axis=1)
    if plan.tiled:  # the events of any other arm need no weight, so their spells cover nothing
        first = jnp.where(jnp.isin(records.event_arm, np.array(plan.tiled))[:, None], first, stop)
        tiles, tiles_needed = _tiles(first, stop, capacity.tiles)
        sizes = jnp.append(sizes, tiles_needed)
    layout = Spells(
        records=records,
        steps=steps,
        subject=spells.subject,
        x=x,
        first=own_first,
        stop=own_stop,
        fatal=spells.real & (spells.rank == take(jnp.where(trial.died, count_at_death, -1), spells.subject)),
        continued=spells.real & ~is_last,
        used=position + events.subject,  # each earlier subject has one spell more than events
        used_first=first,
        used_stop=stop,
        used_continues=events.rank > 0,
        event_spell=position,
        tiles=tiles,
    )
    return layout, sizes
