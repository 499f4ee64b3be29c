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
from ..arrays.scans import running_sum, segmented_sum
from ..arrays.sums import sum_until
from ..arrays.table import CellValue, Line, Ranges, sums_over
from .hazards import Additive, Moments, floor_hit, log_ratio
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
    # The spell that ends in each event, as rows of the table: the cell before its first, and its last. In a list -1
    # stands for none. In the rectangle the spare step does, and their column is the event's rank.
    cell_before: Int[Array, " events"]
    cell_last: Int[Array, " events"]

    def moments(self, weights: Array, at_risk: Array, deaths: Array) -> Moments:
        records, dtype, size = self.records, weights.dtype, len(self.steps.real)
        total = self.total.astype(dtype)
        rank = self.event_rank.astype(dtype)[:, None]
        event_weight = take(weights, records.event_subject)
        event_slot = jnp.where(records.event_real, 2 * self.event_step + records.event_arm, -1)

        # The sums of y and y^2 over each risk set, where y counts earlier events. Going back in time, a subject enters
        # with the final count, and each event then takes 1 off y and (rank + 1)^2 - rank^2 off y^2.
        over_risk_sets = partial(sum_until, weights, self.exit_step, records.arm, size)
        y = over_risk_sets(total, less=(event_weight, event_slot))
        yy = over_risk_sets(total**2, less=(event_weight * (2 * rank + 1), event_slot))

        death_slot = jnp.where(records.died, 2 * self.exit_step + records.arm, -1)
        y_at_exit = weights * self.count_at_exit.astype(dtype)[:, None]
        y_of_deaths = sum_by(y_at_exit, death_slot, 2 * size).reshape(y.shape)

        # The size of the terms in yy, which bounds its rounding error. In float32 that includes what was added and
        # taken away again, since its error is no longer far below NO_VARIATION.
        gross = yy if dtype == jnp.float64 else over_risk_sets(total**2)
        return Moments(
            at_risk=self.steps.of(at_risk),
            deaths=self.steps.of(deaths),
            x=y[None],
            xx=yy[None, None],
            x_of_deaths=y_of_deaths[None],
            rounding=8 * jnp.finfo(dtype).eps * gross[None],
        )

    def _over_spells(self, model: Additive, value: CellValue) -> Array:
        """The sum of `value` over the spell that ends in each event."""
        intercept, slope = model.intercept, model.slope[0]
        if self.cell_step is None:
            control, treated = (Line(intercept[:, arm], slope[:, arm]) for arm in (0, 1))
            spells = Ranges(self.cell_before, self.cell_last, column=self.event_rank, highest=self.total.max() - 1)
            return sums_over(value, self.cell_count.shape[1], (control, treated), spells)
        batch = intercept.shape[-1]
        intercept, slope = (stored_once(x.reshape(-1, batch)) for x in (intercept, slope))
        slots, count = (2 * self.cell_step, 2 * self.cell_step + 1), self.cell_count.astype(intercept.dtype)
        running = running_sum(value(*(take(intercept, slot) + take(slope, slot) * count for slot in slots)))
        last, before = take_or_zero(running, jnp.stack([self.cell_last, self.cell_before]))
        return last - before

    def _accumulate(self, model: Additive, value: CellValue) -> Array:
        """For each event, the sum of `value` over the steps that its subject has survived."""
        return segmented_sum(self._over_spells(model, value), continues=self.event_rank > 0)

    def log_ratio(self, model: Additive) -> Array:
        """For each event, the summed log(p[treated] / p[control])."""
        return self._accumulate(model, log_ratio)

    def floor_hits(self, model: Additive) -> Array:
        return self._accumulate(model, floor_hit)
