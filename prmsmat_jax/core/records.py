"""What the two compact layouts share: one entry for each subject and one for each event."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from .primitives import bounded, running_sum, sum_by, take

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class Records(NamedTuple):
    """Subjects, and their events in order of subject and then time. Padding subjects get weight 0."""

    times: Float[Array, " intervals"]
    arm: Int[Array, " subjects"]
    exit: Int[Array, " subjects"]  # the last interval at risk
    died: Bool[Array, " subjects"]
    event_subject: Int[Array, " events"]
    event_interval: Int[Array, " events"]
    event_counted: Bool[Array, " events"]  # false for padding and for events of another endpoint

    @property
    def event_arm(self) -> Array:
        return take(self.arm, self.event_subject)

    @property
    def exit_slot(self) -> Array:
        return 2 * self.exit + self.arm

    @property
    def event_slot(self) -> Array:
        return 2 * self.event_interval + self.event_arm

    def by_slot(self, rows: Array, slot: Array) -> Array:
        """Sum rows into (intervals, 2, batch)."""
        return sum_by(rows, slot, 2 * len(self.times)).reshape(len(self.times), 2, -1)

    def sum_at_risk(self, weights: Array, parallel: bool) -> Array:
        # Summing from the last interval back adds only positive terms, so an empty risk set is exactly 0.
        return running_sum(self.by_slot(weights, self.exit_slot), parallel, reverse=True)

    def sum_deaths(self, weights: Array) -> Array:
        return self.by_slot(weights * self.died[:, None], self.exit_slot)

    def sum_events(self, weights: Array, factor: Array | float = 1.0) -> Array:
        return self.by_slot(take(weights, self.event_subject) * self.event_counted[:, None] * factor, self.event_slot)

    def weight(self, log_ratio: Array) -> Array:
        """Each event's W under the other arm's mortality, from its summed log(p[treated] / p[control])."""
        return jnp.exp(bounded(jnp.where(self.event_arm[:, None] == 1, -log_ratio, log_ratio)))
