"""The compact layout for a death model with covariates, and for the Cox model.

A spell is a stretch of one subject's follow-up over which the regressors are constant. Each arm numbers its own
steps, since a step changes only one arm's hazard, and a spell covers the range first < step <= stop of them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..arrays import range_tree
from ..arrays.gathers import masked, sum_by, take, take_or_zero
from ..arrays.logarithms import bounded_exp, log_survival
from ..arrays.products import contract
from ..arrays.scans import running_sum, segmented_sum
from ..arrays.sums import sum_until
from .hazards import FLOOR, Additive, Cox, breslow, floored
from .moments import Moments, RiskMoments
from .records import Records, Steps
from .tiles import Tiles

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class Spells(NamedTuple):
    """Spells are in order of subject and time."""

    records: Records
    steps: Steps
    subject: Int[Array, " spells"]
    x: Float[Array, "spells p"]
    first: Int[Array, " spells"]  # at risk, in the steps of its own arm
    stop: Int[Array, " spells"]
    fatal: Bool[Array, " spells"]  # its subject dies in step `stop`
    continued: Bool[Array, " spells"]  # the next one belongs to the same subject
    used: Int[Array, " used"]  # the spells up to the last event of each subject who is reweighted
    used_first: Int[Array, "used 2"]  # survived, in the steps of each arm
    used_stop: Int[Array, "used 2"]
    used_continues: Bool[Array, " used"]  # the previous one belongs to the same subject
    event_spell: Int[Array, " events"]  # position in `used` of the spell that ends in each event, or -1
    tiles: Tiles | None  # of the used spells, for the additive model

    @property
    def arm(self) -> Array:
        return take(self.records.arm, self.subject)

    @property
    def _x_by_arm(self) -> Array:
        """(spells, 2, p): the regressors under the spell's own arm, and 0 under the other."""
        return self.x[:, None] * (self.arm[:, None] == jnp.arange(2))[..., None]

    def _changes(self, rows: Array) -> Array:
        """What joins the risk set at each spell's last step, going back in time: the spell, less the one after it."""
        rows = masked(rows, self.stop > self.first)
        return rows - masked(take(rows, jnp.roll(jnp.arange(len(rows)), -1)), self.continued)

    def _backwards(self, rows: Array) -> Array:
        return sum_until(rows, self.stop, self.arm, len(self.steps.real))

    def _to_events(self, by_used_spell: Array) -> Array:
        return take_or_zero(segmented_sum(by_used_spell, self.used_continues), self.event_spell)

    # The additive model.

    def moments(self, weights: Array, at_risk: Array, deaths: Array) -> Moments:
        p, size, w = self.x.shape[1], len(self.steps.real), take(weights, self.subject)[:, None]
        row, column = np.triu_indices(p)  # the moments are symmetric
        pair = np.zeros((p, p), np.int32)
        pair[row, column] = pair[column, row] = p + np.arange(len(row))
        products = jnp.concatenate([self.x, self.x[:, row] * self.x[:, column]], axis=1)
        sums = jnp.moveaxis(self._backwards(self._changes(products)[..., None] * w), 2, 0)
        gross = self._backwards((self.x**2 * (self.stop > self.first)[:, None])[..., None] * w)
        of_deaths = sum_by(self.x[..., None] * w, jnp.where(self.fatal, 2 * self.stop + self.arm, -1), 2 * size)
        return Moments(
            self.steps.of(at_risk),
            self.steps.of(deaths),
            sums[:p],
            sums[pair],
            jnp.moveaxis(of_deaths.reshape(size, 2, p, -1), 2, 0),
            32 * jnp.finfo(weights.dtype).eps * jnp.moveaxis(gross, 2, 0),
        )

    def log_ratio(self, model: Additive) -> Array:
        """For each event, the summed log(p[treated] / p[control])."""
        assert self.tiles is not None
        spells = take(self.x, self.used), self.used_first, self.used_stop
        logs = self.tiles.sums(*spells, [model], lambda hazard: log_survival(floored(hazard)))
        return self._to_events(logs[:, 1] - logs[:, 0])

    def floor_hits(self, model: Additive) -> Array:
        """For each event, the intervals in which either arm's prediction was floored."""
        assert self.tiles is not None
        # So that an interval counts once, the treated arm's steps are set against the control arm's at the same time.
        control, treated = jnp.where(self.steps.real, self.steps.interval, -1).T
        position = (
            jnp.zeros(len(self.records.times), jnp.int32)
            .at[control]
            .set(jnp.arange(len(control), dtype=jnp.int32), mode="drop", wrap_negative_indices=False)
        )
        tied = take_or_zero(position, treated)  # step 0 has no hazard

        def beside(values: Array) -> Array:
            other = values[..., tied, 0, :]
            return jnp.stack([jnp.zeros_like(other), other], axis=-2)

        def hits(own: Array, other: Array) -> Array:
            return ((own > 1 - FLOOR) & (other <= 1 - FLOOR)).astype(own.dtype).sum(-2)

        models = [model, Additive(beside(model.intercept), beside(model.slope))]
        return self._to_events(
            self.tiles.sums(take(self.x, self.used), self.used_first, self.used_stop, models, hits).sum(1)
        )

    # The Cox model.

    def _scores(self, weights: Array, coefficients: Array) -> Array:
        return take(weights, self.subject) * bounded_exp(contract("sap,apb->sb", self._x_by_arm, coefficients))

    def x_of_deaths(self, weights: Array) -> Array:
        return contract("sap,sb->apb", self._x_by_arm * self.fatal[:, None, None], take(weights, self.subject))

    def risk(self, weights: Array, coefficients: Array) -> Array:
        scores = self._scores(weights, coefficients)
        return range_tree.sums_by_step(scores, self.first, self.stop, self.arm, len(self.steps.real))

    def risk_moments(self) -> Callable[[Array, Array, Array], RiskMoments]:
        """By differences of running sums, which are quick but lose digits when the scores are extreme."""
        x, p = self._x_by_arm.transpose(1, 2, 0), self.x.shape[1]
        products = (x[:, :, None] * self.x.T).reshape(2 * p * p, -1)

        def moments(weights: Array, coefficients: Array, deaths: Array) -> RiskMoments:
            scores = self._scores(weights, coefficients)
            total = self._backwards(self._changes(scores))
            gross = self._backwards(masked(scores, self.stop > self.first))
            exposure = scores * _between(breslow(deaths, total), self.first, self.stop, self.arm)
            return RiskMoments(
                total,
                self._backwards(self._changes(self.x[..., None] * scores[:, None])),
                contract("aps,sb->apb", x, exposure),
                contract("cs,sb->cb", products, exposure).reshape(2, p, p, -1),
                ((deaths == 0) | (total > jnp.finfo(total.dtype).eps ** 0.5 * gross)).all((0, 1)),
            )

        return moments

    def cox_log_ratio(self, model: Cox, safely: bool) -> Array:
        """For each event, the summed log(p[treated] / p[control])."""
        x, summed = take(self.x, self.used), range_tree.sums_by_range if safely else _between
        control, treated = (
            summed(model.baseline, self.used_first[:, arm], self.used_stop[:, arm], jnp.int32(arm))
            * bounded_exp(contract("sp,pb->sb", x, model.coefficients[arm]))
            for arm in (0, 1)
        )
        return self._to_events(control - treated)


def _between(values: Array, first: Array, stop: Array, arm: Array) -> Array:
    """The sum of `values`, which are (steps, 2, batch) and 0 in step 0, over each range."""
    running = running_sum(values).reshape(-1, values.shape[-1])
    return take(running, 2 * stop + arm) - take_or_zero(running, jnp.where(first > 0, 2 * first + arm, -1))
