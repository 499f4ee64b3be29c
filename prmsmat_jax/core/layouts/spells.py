"""The compact layout for a death model with covariates, and for the Cox model.

A spell is a stretch of one subject's follow-up over which the regressors are constant. Each arm numbers its own
steps, since a step changes only one arm's hazard, and a spell covers the range first < step <= stop of them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..arrays import range_tree
from ..arrays.gathers import masked, sum_by, take, take_or_zero
from ..arrays.linalg import contract, pairs_once
from ..arrays.logarithms import bounded_exp, log_survival
from ..arrays.scans import running_sum, segmented_sum
from ..arrays.sums import sum_until
from .hazards import LARGEST_HAZARD, Additive, Cox, Moments, RiskMoments, breslow, floored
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
        following = take(rows, jnp.roll(jnp.arange(len(rows)), -1))
        return rows - masked(following, self.continued)

    def _backwards(self, rows: Array) -> Array:
        """(steps, 2, ...): the sum of the rows of the spells that stop at each step or later."""
        return sum_until(rows, self.stop, self.arm, len(self.steps.real))

    def _to_events(self, by_used_spell: Array) -> Array:
        """For each event, the sum over its subject's spells up to it."""
        return take_or_zero(segmented_sum(by_used_spell, self.used_continues), self.event_spell)

    # The additive model.

    def moments(self, weights: Array, at_risk: Array, deaths: Array) -> Moments:
        p, size = self.x.shape[1], len(self.steps.real)
        w = take(weights, self.subject)[:, None]

        # The terms to sum are the p regressors, and then each product of two of them, once.
        row, column, position_of_pair = pairs_once(p)
        terms = jnp.concatenate([self.x, self.x[:, row] * self.x[:, column]], axis=1)
        sums = jnp.moveaxis(self._backwards(self._changes(terms)[..., None] * w), 2, 0)

        # The squares that were added, with none taken away again: they bound the rounding error.
        squares = self.x**2 * (self.stop > self.first)[:, None]
        gross = self._backwards(squares[..., None] * w)

        death_slot = jnp.where(self.fatal, 2 * self.stop + self.arm, -1)
        of_deaths = sum_by(self.x[..., None] * w, death_slot, 2 * size).reshape(size, 2, p, -1)
        return Moments(
            at_risk=self.steps.of(at_risk),
            deaths=self.steps.of(deaths),
            x=sums[:p],
            xx=sums[p + position_of_pair],
            x_of_deaths=jnp.moveaxis(of_deaths, 2, 0),
            rounding=32 * jnp.finfo(weights.dtype).eps * jnp.moveaxis(gross, 2, 0),
        )

    def _over_used_steps(self, models: Sequence[Additive], reduce: Callable[..., Array]) -> Array:
        """(used, 2 arms, batch), as `Tiles.sums` gives it."""
        assert self.tiles is not None
        return self.tiles.sums(take(self.x, self.used), self.used_first, self.used_stop, models, reduce)

    def log_ratio(self, model: Additive) -> Array:
        """For each event, the summed log(p[treated] / p[control])."""
        logs = self._over_used_steps([model], lambda hazard: log_survival(floored(hazard)))
        return self._to_events(logs[:, 1] - logs[:, 0])

    def floor_hits(self, model: Additive) -> Array:
        """For each event, the intervals in which either arm's prediction was floored."""
        # For each of the treated arm's steps, the control arm's step in the same interval, or else step 0, which has no
        # hazard. A hit is counted for the treated arm only if there is none in that step, so an interval counts once.
        control, treated = jnp.where(self.steps.real, self.steps.interval, -1).T
        steps = jnp.arange(len(control), dtype=jnp.int32)
        control_step = jnp.zeros(len(self.records.times), jnp.int32)
        control_step = control_step.at[control].set(steps, mode="drop", wrap_negative_indices=False)
        tied = take_or_zero(control_step, treated)

        def already_counted(coefficients: Array) -> Array:
            of_control = coefficients[..., tied, 0, :]
            return jnp.stack([jnp.zeros_like(of_control), of_control], axis=-2)

        def hits(own: Array, counted: Array) -> Array:
            return ((own > LARGEST_HAZARD) & (counted <= LARGEST_HAZARD)).astype(own.dtype).sum(-2)

        counted = Additive(intercept=already_counted(model.intercept), slope=already_counted(model.slope))
        return self._to_events(self._over_used_steps([model, counted], hits).sum(1))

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
            kept_its_digits = total > jnp.finfo(total.dtype).eps ** 0.5 * gross
            return RiskMoments(
                total=total,
                x=self._backwards(self._changes(self.x[..., None] * scores[:, None])),
                exposed_x=contract("aps,sb->apb", x, exposure),
                exposed_xx=contract("cs,sb->cb", products, exposure).reshape(2, p, p, -1),
                accurate=((deaths == 0) | kept_its_digits).all((0, 1)),
            )

        return moments

    def cox_log_ratio(self, model: Cox, safely: bool) -> Array:
        """For each event, the summed log(p[treated] / p[control])."""
        x = take(self.x, self.used)
        summed = range_tree.sums_by_range if safely else _between

        def cumulative_hazard(arm: int) -> Array:
            baseline = summed(model.baseline, self.used_first[:, arm], self.used_stop[:, arm], jnp.int32(arm))
            return baseline * bounded_exp(contract("sp,pb->sb", x, model.coefficients[arm]))

        return self._to_events(cumulative_hazard(0) - cumulative_hazard(1))


def _between(values: Array, first: Array, stop: Array, arm: Array) -> Array:
    """The sum of `values`, which are (steps, 2, batch) and 0 in step 0, over each range."""
    running = running_sum(values).reshape(-1, values.shape[-1])
    through_stop = take(running, 2 * stop + arm)
    through_first = take_or_zero(running, jnp.where(first > 0, 2 * first + arm, -1))
    return through_stop - through_first
