"""The compact layout for a death model that sees only the count of earlier events.

The hazards are then a table over (interval, count). Between two of a subject's events the count is constant, so
the subject's log weight grows by a difference of the table's running sum.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from .death import Additive, CellValue, Moments
from .primitives import add_at, contract, running_sum, segmented_sum, sum_by, take
from .records import Records

if TYPE_CHECKING:
    from jaxtyping import Bool, Int


class Compact(NamedTuple):
    """The table is `cell_interval` broadcast against `cell_count`.

    A cohort lists, in one column, just the cells that some weight uses. A simulated trial, whose layout is built
    on the device, has the whole rectangle: a row for each interval and a column for each count.
    """

    records: Records
    total: Int[Array, " subjects"]  # all of the subject's events
    count_at_exit: Int[Array, " subjects"]  # those before the last interval at risk
    event_rank: Int[Array, " events"]  # how many of the subject's events come before this one
    event_real: Bool[Array, " events"]  # false for padding
    cell_interval: Int[Array, " rows"]
    cell_count: Int[Array, "#rows columns"]
    # The spell that ends in each event, as flat positions in the table: the cell before its first, and its last.
    cell_before: Int[Array, " events"]
    cell_last: Int[Array, " events"]

    def moments(self, weights: Array, at_risk: Array, deaths: Array, parallel: bool) -> Moments:
        records, dtype = self.records, weights.dtype
        total, rank = self.total.astype(dtype)[:, None], self.event_rank.astype(dtype)[:, None]
        at_event = take(weights, records.event_subject) * self.event_real[:, None]

        def backwards(entering: Array, leaving: Array) -> Array:
            # Going back in time, a subject enters with the final count and sheds one event at a time.
            change = add_at(sum_by(entering, records.exit_slot, 2 * len(at_risk)), records.event_slot, -leaving)
            return running_sum(change.reshape(at_risk.shape), parallel, reverse=True)

        y = backwards(weights * total, at_event)
        yy = backwards(weights * total**2, at_event * (2 * rank + 1))
        y_of_deaths = records.sum_deaths(weights * self.count_at_exit.astype(dtype)[:, None])
        if dtype == jnp.float64:
            rounding = 8 * jnp.finfo(dtype).eps * yy
        else:  # what was added and taken away again counts too, once it is no longer far below NO_VARIATION
            rounding = 8 * jnp.finfo(dtype).eps * records.sum_at_risk(weights * total**2, parallel)
        return Moments(at_risk, deaths, y[None], yy[None, None], y_of_deaths[None], rounding[None])

    def accumulate(self, model: Additive, value: CellValue, parallel: bool) -> Array:
        """For each event, the sum of `value` over the intervals that its subject has survived."""
        count = self.cell_count.astype(model.intercept.dtype)
        intercept, slope = take(model.intercept, self.cell_interval), take(model.slope[0], self.cell_interval)
        if intercept.shape[-1] == len(count) == 1:
            # One trial's rectangle. As a matrix product its gradient is one too, not a slow sum over a short axis.
            basis = jnp.concatenate([jnp.ones_like(count), count])
            lines = jnp.concatenate([intercept, slope], axis=-1)
            control, treated = (contract("kc,cy->ky", lines[:, arm], basis) for arm in (0, 1))
        else:
            control, treated = (intercept[:, arm, None] + slope[:, arm, None] * count[..., None] for arm in (0, 1))
        table = running_sum(value(control, treated, parallel), parallel).reshape(-1, intercept.shape[-1])
        spell = take(table, self.cell_last) - take(table, self.cell_before)
        return segmented_sum(spell, self.event_rank > 0, parallel)
