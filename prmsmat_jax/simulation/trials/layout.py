"""A drawn trial as the layout that `data` would build on the host. No simulated event is in the interval of death."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.arrays.gathers import sum_by, take
from ...core.arrays.scans import running_sum
from ...core.layouts.compact import Compact
from ...core.layouts.records import Records, Steps
from ...core.layouts.spells import Spells
from ..designs.parameters import Parameters
from ..designs.truth import truth
from .generator import Trial


def _rounded(needed: float, least: int) -> int:
    """Up to a multiple of an eighth to a quarter of it, and of 8."""
    step = max(8, 1 << max(int(needed).bit_length() - 3, 0))
    return max(least, -(-int(needed + 1) // step) * step)


class Capacity(NamedTuple):
    """The static sizes of a trial's arrays. A trial that outgrows them is drawn again, unchanged, in larger ones."""

    subjects: int
    per_subject: int  # most events of one subject
    events: int
    steps: int  # intervals with a death, and a spare

    @classmethod
    def of(cls, design: Parameters) -> Capacity:
        """With room to spare, so that small changes of a rate keep the sizes and compile nothing."""
        alive, increments, exceeding = truth(design)
        step, own = max(16, 1 << max(design.n.bit_length() - 3, 0)), ([0, 1], [0, 1])
        subjects = -(-design.n // step) * step
        followed = np.array([[design.n - design.n_treated], [design.n_treated]]) * design.uncensored
        mean = (followed * increments[own]).sum()
        spread = np.sqrt(design.n * ((2 * np.arange(len(exceeding)) + 1) * exceeding).sum())
        steps = abs(np.expm1((followed * np.diff(alive[own])).sum(0)).sum())
        return cls(
            subjects,
            _rounded(int(np.argmax(design.n * exceeding < 2e-4)), 16),
            _rounded(mean + 4.5 * spread, max(2 * subjects, 640)),
            min(_rounded(steps + 4.5 * steps**0.5, 128), design.intervals + 1),
        )

    def holding(self, per_subject: int, events: int, steps: int) -> Capacity:
        def doubled(size: int, needed: int) -> int:
            return size << (max(needed - 1, 0) // size).bit_length()

        return Capacity(self.subjects, *map(doubled, self[1:], (per_subject, events, steps)))


def _listed(counts: Array, size: int) -> tuple[Array, Array, Array]:
    """For a list in which each subject has that many entries: each one's subject and rank, and if it is real."""
    ends, position = running_sum(counts), jnp.arange(size, dtype=jnp.int32)
    real = position < ends[-1]
    # Padding is spread out: adding its zeros to one place would make each addition wait for the last.
    subject = jnp.where(real, running_sum(sum_by(jnp.ones_like(ends), ends, size)), position % len(counts))
    return subject, jnp.where(real, position - take(ends - counts, subject), 0), real


def _steps(trial: Trial, column: Array, columns: int, intervals: int, size: int) -> tuple[Steps, Array, Array]:
    """The steps, the number of them through each (interval, column), and the size that they need."""
    slot = jnp.where(trial.died, columns * trial.exit + column, -1)
    has_death = sum_by(jnp.ones_like(slot), slot, columns * intervals).reshape(intervals, columns) > 0
    through, step = running_sum(has_death.astype(jnp.int32)), jnp.arange(size, dtype=jnp.int32)[:, None]
    interval = jnp.broadcast_to(step % intervals, (size, columns))
    interval = interval.at[jnp.where(has_death, through, size), jnp.arange(columns)].set(
        jnp.arange(intervals, dtype=jnp.int32)[:, None], mode="drop"
    )
    steps = Steps(interval, (step > 0) & (step <= through[-1]))
    return steps, jnp.minimum(through, size - 1), through[-1].max() + 1


def lay_out(trial: Trial, times: Array, capacity: Capacity, cox: bool) -> tuple[Compact | Spells, Array]:
    """The layout, and the sizes that the trial needs, in the order of `Capacity.holding`."""
    total, intervals = jnp.minimum(trial.total, capacity.per_subject), len(times)
    subject, rank, real = _listed(total, capacity.events)
    position = jnp.arange(capacity.events, dtype=jnp.int32)
    interval = jnp.where(
        real, take(trial.event_interval.ravel(), rank * capacity.subjects + subject), position % intervals
    )
    records = Records(times, trial.arm, trial.exit, trial.died, subject, interval, real, real)
    steps, through, needed = _steps(trial, trial.arm * cox, 1 + cox, intervals, capacity.steps)
    sizes = jnp.stack([trial.total.max(), trial.total.sum(dtype=jnp.int32), needed])
    stop = take(through, interval)
    first = jnp.where((rank > 0)[:, None], jnp.roll(stop, 1, axis=0), jnp.where(real[:, None], 0, stop))

    if not cox:
        columns = capacity.per_subject
        cells = (jnp.where(real & (step > 0), step * columns + rank, -1) for step in (first[:, 0], stop[:, 0]))
        counts, exit_step = jnp.arange(columns, dtype=jnp.int32)[None], take(through[:, 0], trial.exit)
        return Compact(records, steps, total, total, exit_step, stop[:, 0], rank, None, counts, *cells), sizes

    owner, count, exists = _listed(total + 1, capacity.events + capacity.subjects)
    final = count == take(total, owner)
    ended = take(trial.event_interval.ravel(), jnp.minimum(count, capacity.per_subject - 1) * capacity.subjects + owner)
    ended = jnp.where(final | ~exists, take(trial.exit, owner), ended)
    last = take(through.ravel(), 2 * ended + take(trial.arm, owner))
    spells = Spells(
        records,
        steps,
        owner,
        count.astype(times.dtype)[:, None],
        jnp.where(count > 0, jnp.roll(last, 1), jnp.where(exists, 0, last)),
        last,
        exists & final & take(trial.died, owner),
        exists & ~final,
        position + subject,
        first,
        stop,
        rank > 0,
        position,
        None,
    )
    return spells, sizes
