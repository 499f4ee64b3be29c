"""Draw one trial on the device.

Between two of a subject's events the chances of death and of an event depend on nothing random, so the waiting
time to each is drawn directly. That is the per-interval model exactly, at one step for each event.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..base.errors import check_integer
from ..core.compact import Compact
from ..core.primitives import running_sum, sum_by, take
from ..core.random import Key, draw, exponential, seed_key, unit_gamma
from ..core.records import Records
from ..core.spells import Spells
from ..data.cohort import Cohort
from ..data.padding import pad
from ..inference.options import check_seed
from ..runtime.devices import precision
from .design import Design
from .truth import truth

_CERTAIN = 1e200  # the hazard of a probability of 1
# Streams of the seed's key, and of one trial's. Waiting times take all from _WAITING_STREAMS on.
_TRIAL_STREAM = 2
_FRAILTY_STREAM, _CENSORING_STREAM, BOOTSTRAP_STREAM, _WAITING_STREAMS = range(4)


class Capacity(NamedTuple):
    """The static sizes of a trial's arrays. A trial that outgrows them is drawn again, unchanged, in larger ones."""

    subjects: int
    per_subject: int  # most events of one subject
    events: int

    @classmethod
    def of(cls, design: Design) -> Capacity:
        """With room to spare, so that most changes of a rate keep the sizes and compile nothing."""
        step = max(16, 1 << max(design.n.bit_length() - 3, 0))
        expected = truth(design)
        most = int(np.argmax(design.n * expected.exceeding < 5e-3))
        mean = max(expected.increments[arm, arm].sum() for arm in (0, 1))
        subjects = -(-design.n // step) * step
        return cls(subjects, 16, 4 * subjects).holding(most, int(design.n * mean * (1 + 4 / design.n**0.5)))

    def holding(self, per_subject: int, events: int) -> Capacity:
        def doubled(size: int, needed: int) -> int:
            return size << (max(needed - 1, 0) // size).bit_length()

        return Capacity(self.subjects, doubled(self.per_subject, per_subject), doubled(self.events, events))


class Rates(NamedTuple):
    """A design as traced arrays. The event rate's steps are padded to the number of intervals."""

    n: Any
    n_control: Any
    steps: Any
    step_end: Any
    step_hazard: Any  # (steps, 2 arms): -log(1 - P(event))
    death: Any  # (2 arms): P(death) before any event
    death_per_event: Any
    frailty_variance: Any
    shared_frailty: Any
    censoring: Any  # hazard in one interval

    @classmethod
    def of(cls, design: Design) -> Rates:
        chance = design.event_probabilities.T
        ends = np.flatnonzero(np.append(np.diff(chance, axis=0).any(1), True)) + 1
        with np.errstate(divide="ignore"):
            hazard = np.minimum(-np.log1p(-np.minimum(chance[ends - 1], 1)), _CERTAIN)
        return cls(
            np.int32(design.n),
            np.int32(design.n - design.n_treated),
            np.int32(len(ends)),
            pad(ends.astype(float), design.intervals),
            pad(hazard, design.intervals),
            design.death_probabilities,
            np.float64(design.width * design.death_per_event),
            np.float64(design.frailty_variance),
            np.bool_(design.shared_frailty),
            np.float64(design.width * design.censoring_rate),
        )


class Trial(NamedTuple):
    present: Array  # false for padding
    arm: Array
    exit: Array
    died: Array
    total: Array
    event_interval: Array  # (per_subject, subjects): the interval of each subject's first, second, ... event


def trial_key(key: Key, number: Array) -> Key:
    return draw(draw(key, _TRIAL_STREAM), number)


def draw_trial(rates: Rates, key: Key, capacity: Capacity) -> Trial:
    """Always in float64, so that the draws do not depend on the precision of the analysis."""
    intervals = len(rates.step_end)
    subject = jnp.arange(capacity.subjects, dtype=jnp.int32)
    present, treated = subject < rates.n, subject >= rates.n_control
    frailty = jnp.maximum(unit_gamma(draw(key, _FRAILTY_STREAM), rates.frailty_variance, capacity.subjects), 1e-150)
    event_scale, death_scale = 1 / frailty, jnp.where(rates.shared_frailty, 1 / frailty, 1)
    followed = jnp.minimum(
        jnp.floor(exponential(draw(draw(key, _CENSORING_STREAM), subject)) / rates.censoring), intervals - 1
    )

    def next_event(start: Array, budget: Array) -> Array:
        """The first interval from `start` by which the summed hazard passes the budget; `intervals` if none does."""

        def spend(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            at, left = state
            hazard = jnp.where(treated, rates.step_hazard[step, 1], rates.step_hazard[step, 0])
            room = jnp.where(left > 0, jnp.maximum(rates.step_end[step] - at, 0), 0)
            return (
                at + jnp.where(room * hazard >= left, jnp.floor(left / hazard), room) * (left > 0),
                left - room * hazard,
            )

        return lax.fori_loop(0, rates.steps, spend, (start, budget))[0]

    def turn(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Everybody still followed has had `count` events; find what happens to each next."""
        count, start, total, died, events = state
        to_death, to_event = (exponential(draw(draw(key, _WAITING_STREAMS + 2 * count + i), subject)) for i in (0, 1))
        chance = rates.death + rates.death_per_event * count
        hazard = jnp.where(chance < 1, -jnp.log1p(-chance), _CERTAIN)
        death = start + jnp.floor(to_death * death_scale / jnp.where(treated, hazard[1], hazard[0]))
        event = next_event(start, to_event * event_scale)
        active = present & (total == count)
        dies = active & (death <= jnp.minimum(event, followed))
        recurs = active & ~dies & (event <= followed)
        events = events.at[count].set(jnp.minimum(event, intervals).astype(jnp.int32), mode="drop")
        return (
            count + 1,
            jnp.where(dies, death, jnp.where(recurs, event + 1, start)),
            total + recurs,
            died | dies,
            events,
        )

    state: tuple[Array, ...] = (
        jnp.int32(0),
        jnp.zeros(capacity.subjects),
        jnp.zeros(capacity.subjects, jnp.int32),
        jnp.zeros(capacity.subjects, bool),
        jnp.zeros((capacity.per_subject, capacity.subjects), jnp.int32),
    )
    _, last, total, died, events = lax.while_loop(lambda state: state[2].max() == state[0], turn, state)
    return Trial(
        present, treated.astype(jnp.int32), jnp.where(died, last, followed).astype(jnp.int32), died, total, events
    )


def lay_out(trial: Trial, times: Array, capacity: Capacity, death_model: str, parallel: bool) -> Compact | Spells:
    """The layout that `data` would build on the host. No simulated event is in its subject's interval of death."""
    total = jnp.minimum(trial.total, capacity.per_subject)
    ends = running_sum(total, parallel)
    position = jnp.arange(capacity.events, dtype=jnp.int32)
    real = position < ends[-1]
    passed = sum_by(jnp.ones_like(ends), jnp.minimum(ends, capacity.events), capacity.events + 1)
    # Padding is spread out: adding its zeros to one place would make each addition wait for the last.
    subject = jnp.where(real, running_sum(passed[:-1], parallel), position % capacity.subjects)
    rank = jnp.where(real, position - take(ends - total, subject), 0)
    interval = jnp.where(
        real, take(trial.event_interval.ravel(), rank * capacity.subjects + subject), position % len(times)
    )
    first = jnp.where(rank > 0, jnp.roll(interval, 1) + 1, jnp.where(real, 0, interval + 1))
    records = Records(times, trial.arm, trial.exit, trial.died, subject, interval, real)
    step = jnp.arange(len(times) + 1, dtype=jnp.int32)

    if death_model != "cox":
        columns = capacity.per_subject
        counts = jnp.arange(columns, dtype=jnp.int32)[None]
        cells = (first * columns + rank, (interval + 1) * columns + rank)
        return Compact(records, total, total, rank, real, jnp.maximum(step - 1, 0), counts, *cells)
    everybody = jnp.arange(capacity.subjects, dtype=jnp.int32)
    last_first = jnp.where(total > 0, trial.event_interval[jnp.maximum(total - 1, 0), everybody] + 1, 0)
    return Spells(
        records,
        jnp.minimum(step, len(times) - 1),
        step < len(times),
        jnp.concatenate([subject, everybody]),
        jnp.concatenate([rank, total]).astype(times.dtype)[:, None],
        jnp.concatenate([first, last_first]),
        jnp.concatenate([interval + 1, trial.exit + 1]),
        jnp.concatenate([jnp.zeros_like(real), trial.died]),
        position,
        rank > 0,
        position,
    )


@partial(jax.jit, static_argnums=3)
def _draw_one(rates: Rates, key: Key, number: Array, capacity: Capacity) -> Trial:
    return draw_trial(rates, trial_key(key, number), capacity)


def simulate(design: Design, seed: int = 0, trial: int = 0) -> Cohort:
    """One synthetic trial: the very one that `run_study` analyses as number `trial` with this seed.

    Each event, death and censoring is dated at the end of its interval.

    Examples
    --------
    >>> len(simulate(Design(n=200), seed=1))
    200
    """
    arguments = (Rates.of(design), seed_key(check_seed(seed)), np.uint32(check_integer("`trial=`", trial, 0)))
    capacity = Capacity.of(design)._replace(events=1)
    with precision():
        drawn = jax.device_get(_draw_one(*arguments, capacity))
        if drawn.total.max() > capacity.per_subject:
            drawn = jax.device_get(_draw_one(*arguments, capacity.holding(int(drawn.total.max()), 1)))
    subject, rank = np.nonzero(np.arange(len(drawn.event_interval)) < drawn.total[:, None])
    return Cohort(
        ids=np.arange(1, design.n + 1),
        **{name: getattr(drawn, name)[: design.n] for name in ("arm", "died", "exit")},
        times=design.times,
        event_subject=subject.astype(np.int32),
        event_interval=drawn.event_interval[rank, subject],
        event_kind=np.zeros(len(subject), np.int32),
    )
