"""The compact layout for a death model that sees only the count of earlier events.

The hazards are then a table over (step, count). Between two of a subject's events the count is constant, so the
subject's log weight grows by a difference of the table's running sum.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..arrays.gathers import sum_by, take, take_or_zero
from ..arrays.platform import stored_once
from ..arrays.products import on_a_grid
from ..arrays.scans import running_sum, segmented_sum
from ..arrays.sums import sum_until
from .hazards import Additive, CellValue, floor_hit, log_ratio
from .moments import Moments
from .records import Records, Steps

if TYPE_CHECKING:
    from jaxtyping import Int


class Compact(NamedTuple):
    """The table is `cell_step` broadcast against `cell_count`.

    A cohort lists, in one column, just the cells that some weight uses. A simulated trial, whose layout is built
    on the device, has the whole rectangle and no `cell_step`: a row for each step and a column for each count.
    """

    records: Records
    steps: Steps
    total: Int[Array, " subjects"]  # all of the subject's events
    count_at_exit: Int[Array, " subjects"]  # those before the last interval at risk
    exit_step: Int[Array, " subjects"]  # the last step at risk
    event_step: Int[Array, " events"]  # the last step that is not after the event
    event_rank: Int[Array, " events"]  # how many of the subject's events come before this one
    cell_step: Int[Array, " rows"] | None
    cell_count: Int[Array, "#rows columns"]
    # The spell that ends in each event, as flat positions in the table: the cell before its first, and its last.
    # -1 stands for none.
    cell_before: Int[Array, " events"]
    cell_last: Int[Array, " events"]

    def moments(self, weights: Array, at_risk: Array, deaths: Array) -> Moments:
        records, dtype, size = self.records, weights.dtype, len(self.steps.real)
        total, rank = self.total.astype(dtype), self.event_rank.astype(dtype)[:, None]
        at_event = take(weights, records.event_subject)
        event_slot = jnp.where(records.event_real, 2 * self.event_step + records.event_arm, -1)

        # Going back in time, a subject enters with the final count and sheds one event at a time.
        at_steps = partial(sum_until, weights, self.exit_step, records.arm, size)
        y = at_steps(total, less=(at_event, event_slot))
        yy = at_steps(total**2, less=(at_event * (2 * rank + 1), event_slot))
        death_slot = jnp.where(records.died, 2 * self.exit_step + records.arm, -1)
        y_of_deaths = sum_by(weights * self.count_at_exit.astype(dtype)[:, None], death_slot, 2 * size).reshape(y.shape)
        # In float32, what was added and taken away again counts too: it is no longer far below NO_VARIATION.
        gross = yy if dtype == jnp.float64 else at_steps(total**2)
        rounding = 8 * jnp.finfo(dtype).eps * gross
        sums = self.steps.of(at_risk), self.steps.of(deaths)
        return Moments(*sums, y[None], yy[None, None], y_of_deaths[None], rounding[None])

    def _accumulate(self, model: Additive, value: CellValue) -> Array:
        """For each event, the sum of `value` over the steps that its subject has survived."""
        count, intercept, slope = self.cell_count.astype(model.intercept.dtype), model.intercept, model.slope[0]
        if self.cell_step is None:
            control, treated = (on_a_grid(intercept[:, arm], slope[:, arm], count[0]) for arm in (0, 1))
        else:
            intercept, slope = (stored_once(x.reshape(-1, x.shape[-1])) for x in (intercept, slope))
            slots = 2 * self.cell_step, 2 * self.cell_step + 1
            control, treated = (take(intercept, slot) + take(slope, slot) * count for slot in slots)
        table = running_sum(value(control, treated)).reshape(-1, intercept.shape[-1])
        last, before = take_or_zero(table, jnp.stack([self.cell_last, self.cell_before]))
        return segmented_sum(last - before, self.event_rank > 0)

    def log_ratio(self, model: Additive) -> Array:
        """For each event, the summed log(p[treated] / p[control])."""
        return self._accumulate(model, log_ratio)

    def floor_hits(self, model: Additive) -> Array:
        return self._accumulate(model, floor_hit)
