"""The compact layout for a death model with covariates, and for the Cox model.

A spell is a stretch of one subject's follow-up over which the regressors are constant. Only intervals that hold
a death matter to a death model; they are called steps here, and a spell covers a range of them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .death import Additive, CellValue, Cox, Moments, fit_cox
from .primitives import add_at, bounded, contract, running_sum, segmented_sum, sum_by, take
from .records import Records

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

# Spell-by-step cells that the additive model evaluates at once: a cache's worth, or enough to fill a GPU.
_BLOCK_CELLS = {False: 2**16, True: 2**25}


class Spells(NamedTuple):
    records: Records
    step_interval: Int[Array, " steps"]
    step_real: Bool[Array, " steps"]  # false for padding, of which there is at least one
    subject: Int[Array, " spells"]
    x: Float[Array, "spells p"]
    first: Int[Array, " spells"]  # the spell is at risk in steps first <= s < stop
    stop: Int[Array, " spells"]
    fatal: Bool[Array, " spells"]  # its subject dies in step stop - 1
    used: Int[Array, " used"]  # the spells up to each subject's last event, in order: all that a weight needs
    used_continues: Bool[Array, " used"]  # the previous one belongs to the same subject
    event_spell: Int[Array, " events"]  # position in `used` of the spell that ends in each event

    @property
    def arm(self) -> Array:
        return take(self.records.arm, self.subject)

    def _at_steps(self, sums: Array) -> Array:
        return take(sums, self.step_interval) * self.step_real[:, None, None]

    def _by_step(self, rows: Array, step: Array) -> Array:
        steps = len(self.step_interval)
        return sum_by(rows, 2 * step + self.arm, 2 * steps).reshape(steps, 2, *rows.shape[1:])

    def moments(self, weights: Array, at_risk: Array, deaths: Array, parallel: bool) -> Moments:
        p = self.x.shape[1]
        w = (take(weights, self.subject) * (self.stop > self.first)[:, None])[:, None]
        products = jnp.concatenate([self.x, (self.x[:, :, None] * self.x[:, None]).reshape(-1, p * p)], axis=1)
        rows, last = products[..., None] * w, jnp.maximum(self.stop - 1, 0)
        entering = self._by_step(rows, last)
        leaving = self._by_step(rows * (self.first > 0)[:, None, None], jnp.maximum(self.first - 1, 0))
        sums = jnp.moveaxis(running_sum(entering - leaving, parallel, reverse=True), 2, 0)
        squares = jnp.moveaxis(running_sum(entering[:, :, p :: p + 1], parallel, reverse=True), 2, 0)
        of_deaths = self._by_step((self.x * self.fatal[:, None])[..., None] * w, last)
        return Moments(
            self._at_steps(at_risk),
            self._at_steps(deaths),
            sums[:p],
            sums[p:].reshape(p, p, *sums.shape[1:]),
            jnp.moveaxis(of_deaths, 2, 0),
            32 * jnp.finfo(weights.dtype).eps * squares,
        )

    def accumulate(self, model: Additive, value: CellValue, parallel: bool) -> Array:
        """For each event, the sum of `value` over the steps that its subject has survived."""
        steps, _, batch = model.intercept.shape
        size = max(1, min(len(self.used), _BLOCK_CELLS[parallel] // (steps * batch) + 8))
        blocks = jnp.pad(self.used, (0, -len(self.used) % size)).reshape(-1, size)
        step = jnp.arange(steps)
        arms = [(model.intercept[:, arm], model.slope[:, :, arm]) for arm in (0, 1)]

        @jax.checkpoint  # the gradient recomputes each block, so that spells x steps is never held at once
        def block_sum(spell: Array) -> Array:
            control, treated = (base + contract("sp,pkb->skb", self.x[spell], slope) for base, slope in arms)
            survived = (step >= self.first[spell, None]) & (step < (self.stop - self.fatal)[spell, None])
            return jnp.where(survived[..., None], value(control, treated, parallel), 0).sum(1)

        return self._to_events(lax.map(block_sum, blocks).reshape(-1, batch)[: len(self.used)], parallel)

    def _to_events(self, by_used_spell: Array, parallel: bool) -> Array:
        return take(segmented_sum(by_used_spell, self.used_continues, parallel), self.event_spell)

    def fit_cox(self, weights: Array, deaths: Array) -> Cox:
        steps, arm = len(self.step_interval), self.arm
        nodes, ancestors, size = _tree(self.first, self.stop, steps)

        def risk(w: Array, coefficients: Array) -> Array:
            both = contract("sp,apb->asb", self.x, coefficients)
            score = take(w, self.subject) * jnp.exp(bounded(jnp.where(arm[:, None] == 1, both[1], both[0])))
            empty = jnp.zeros((2 * size, score.shape[1]), score.dtype)
            tree = add_at(empty, 2 * nodes + arm, jnp.broadcast_to(score, (len(nodes), *score.shape)))
            return take(tree.reshape(size, 2, -1), ancestors).sum(0)

        of_deaths = (self.x * self.fatal[:, None])[..., None] * take(weights, self.subject)[:, None]
        return fit_cox(risk, weights, self._at_steps(deaths), sum_by(of_deaths, arm, 2))

    def cox_log_ratio(self, model: Cox, parallel: bool) -> Array:
        """For each event, the summed log(p[treated] / p[control])."""
        nodes, ancestors, size = _tree(self.first[self.used], (self.stop - self.fatal)[self.used], len(model.baseline))
        tree = sum_by(
            jnp.broadcast_to(model.baseline, (len(ancestors), *model.baseline.shape)).reshape(
                -1, *model.baseline.shape[1:]
            ),
            ancestors.ravel(),
            size,
        )
        relative = jnp.exp(bounded(contract("sp,apb->sab", self.x[self.used], model.coefficients)))
        hazard = take(tree, nodes).sum(0) * relative
        return self._to_events(hazard[:, 0] - hazard[:, 1], parallel)


def _tree(first: Array, stop: Array, steps: int) -> tuple[Array, Array, int]:
    """A segment tree over the steps: the nodes that tile each range, each step's ancestors, and the node count.

    Cox risk scores can span more digits than a float holds (many events times a positive coefficient), so a sum
    over a range must not be a difference of running sums. The last node is a spare that no step descends from.
    """
    depth = steps.bit_length()
    level = jnp.arange(depth, dtype=jnp.int32)[:, None]
    offset = (2 << depth) - (2 << (depth - level))
    spare = (2 << depth) - 1
    low, high = (first + (1 << level) - 1) >> level, stop >> level
    left = jnp.where((low < high) & (low & 1 == 1), offset + low, spare)
    right = jnp.where((low < high) & (high & 1 == 1), offset + high - 1, spare)
    return jnp.concatenate([left, right]), offset + (jnp.arange(steps, dtype=jnp.int32) >> level), spare + 1
