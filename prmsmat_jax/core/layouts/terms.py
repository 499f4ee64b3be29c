"""What an analysis plan adds to a layout: each subject's stratum and terms, and any gaps in the time at risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..arrays.gathers import sum_by, take
from ..arrays.sums import sum_in_groups, sum_until

if TYPE_CHECKING:
    from jaxtyping import Float, Int


class Terms(NamedTuple):
    """Those of `stratify_by=` and `adjust_for=`. There may be just one stratum, or no term."""

    stratum: Int[Array, " subjects"]
    strata: Int[Array, " strata"]  # 0, 1, 2, ...
    x: Float[Array, "subjects p"]  # standardised

    @property
    def is_stratified(self) -> bool:
        return len(self.strata) > 1

    @property
    def with_strata(self) -> Array:
        """An indicator of each stratum but the first, and then `x`."""
        indicators = self.stratum[:, None] == self.strata[1:]
        return jnp.concatenate([indicators.astype(self.x.dtype), self.x], axis=1)

    def sizes(self, weights: Array, arm: Array) -> Float[Array, "strata 2 batch"]:
        """The summed weights of each arm in each stratum."""
        return sum_in_groups(weights, 2 * self.stratum + arm, 2 * len(self.strata)).reshape(len(self.strata), 2, -1)


class Gaps(NamedTuple):
    """A row for each stretch of follow-up in which its subject is not at risk of an event. Padding has no length."""

    subject: Int[Array, " gaps"]
    start: Float[Array, " gaps"]
    stop: Float[Array, " gaps"]
    before: Int[Array, " gaps"]  # the last interval at risk before it, or -1
    last: Int[Array, " gaps"]  # the last that it covers

    def lengths(self, tau: Array, subjects: int) -> Array:
        """Each subject's time in gaps, up to the horizon."""
        return sum_by(jnp.minimum(self.stop, tau) - jnp.minimum(self.start, tau), self.subject, subjects)

    def sum_absent(self, weights: Array, arm: Array, intervals: int) -> Float[Array, "intervals 2 batch"]:
        """The summed weights of those who are in a gap."""
        weight, arm = take(weights, self.subject), take(arm, self.subject)
        back_at_risk = jnp.where(self.before < 0, -1, 2 * self.before + arm)
        return sum_until(weight, self.last, arm, intervals, less=(weight, back_at_risk))
