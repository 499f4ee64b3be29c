"""What the two compact layouts share: one entry for each subject and one for each event."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..arrays.gathers import masked, sum_by, take, take_or_zero
from ..arrays.logarithms import bounded_exp
from ..arrays.scans import running_sum
from ..arrays.sums import sum_in_arms, sum_until
from ..arrays.table import CellValue
from .hazards import EventsHeld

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
    event_real: Bool[Array, " events"]  # false for padding

    @property
    def event_arm(self) -> Array:
        return take(self.arm, self.event_subject)

    @property
    def _event_exit(self) -> Array:
        return take(self.exit, self.event_subject)

    @property
    def _tied_with_death(self) -> Array:
        return take(self.died, self.event_subject) & (self.event_interval == self._event_exit)

    def has_tie(self, weights: Array) -> Array:
        """Whether anybody with a weight has an event, of any kind, in the interval of their own death."""
        return (self._tied_with_death & self.event_real & (take(weights[:, 0], self.event_subject) > 0)).any()

    def sum_at_risk(self, weights: Array) -> Array:
        """It is summed from the last interval back, with only positive terms, so an empty risk set is exactly 0."""
        return sum_until(weights, self.exit, self.arm, len(self.times))

    def sum_deaths(self, weights: Array) -> Array:
        slot = jnp.where(self.died, 2 * self.exit + self.arm, -1)
        return sum_by(weights, slot, 2 * len(self.times)).reshape(len(self.times), 2, -1)

    def events_by_arm(self, weights: Array, factor: Array | float = 1.0) -> tuple[Array, Array]:
        interval = jnp.where(self.event_counted, self.event_interval, -1)
        event_weight = take(weights, self.event_subject) * factor
        return sum_in_arms(event_weight, interval, self.event_arm, len(self.times))

    def weight(self, log_ratio: Array) -> Array:
        """Each event's W under the other arm's mortality, from its summed log(p[treated] / p[control])."""
        sign = 1 - 2 * self.event_arm[:, None]  # the treated arm's weight is the inverse
        return bounded_exp(log_ratio * sign.astype(log_ratio.dtype))

    def accumulate_marginal(self, hazard: Array, value: CellValue) -> Array:
        """For each event, the sum of `value` over the intervals that its subject has survived."""
        running = running_sum(value(hazard[:, 0], hazard[:, 1]))
        return take_or_zero(running, self.event_interval - self._tied_with_death)

    def events_before_death(self, weights: Array, hazard: Array) -> tuple[Array, Array]:
        """The earlier events of those who die, and as many as those at risk beside them had: each (batch,)."""
        event_weight = take(weights, self.event_subject) * self.event_real[:, None]
        precedes_death = take(self.died, self.event_subject) & (self.event_interval < self._event_exit)
        observed = (event_weight * precedes_death[:, None]).sum(0)

        # An event adds to the expected number the arm's hazard, summed from after the event to its subject's exit.
        cumulative = running_sum(hazard).reshape(-1, hazard.shape[-1])
        at_exit = take(cumulative, 2 * self._event_exit + self.event_arm)
        at_event = take(cumulative, 2 * self.event_interval + self.event_arm)
        ahead = at_exit - at_event
        above_rounding = ahead > 16 * jnp.finfo(ahead.dtype).eps * at_exit
        expected = (event_weight * jnp.where(above_rounding, ahead, 0)).sum(0)
        return observed, expected

    def events_held(self, weights: Array) -> EventsHeld:
        event_weight = take(weights, self.event_subject)
        size = len(self.times)

        def by_interval(interval: Array) -> Array:
            slot = jnp.where(self.event_real, 2 * interval + self.event_arm, -1)
            return sum_by(event_weight, slot, 2 * size).reshape(size, 2, -1)

        return EventsHeld(gained=by_interval(self.event_interval), lost=by_interval(self._event_exit))

    def at_events(self, by_interval: Array) -> Array:
        """From (intervals, batch), in the shape that `weight` takes."""
        return take(by_interval, self.event_interval)


class Steps(NamedTuple):
    """The intervals that hold a death, which are all that a death model needs. Step 0 is a spare, before the first.

    There is one column of them for both arms, or one for each.
    """

    interval: Int[Array, "steps arms"]
    real: Bool[Array, "steps arms"]

    def of(self, sums: Array) -> Array:
        """From (intervals, 2, batch) to (steps, 2, batch)."""
        slot = 2 * self.interval + jnp.arange(2, dtype=self.interval.dtype)
        return masked(take(sums.reshape(-1, sums.shape[-1]), slot), self.real)
