"""The dense layout: sums over subjects-by-intervals tensors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ..arrays.gathers import by_arm, take_or_zero
from ..arrays.linalg import contract, pairs_once
from ..arrays.logarithms import bounded_exp
from ..arrays.running_product import Cells, sum_crossed
from ..arrays.scans import running_sum
from ..arrays.table import CellValue
from .hazards import (
    LARGEST_HAZARD,
    Additive,
    Cox,
    EventsHeld,
    Moments,
    RiskMoments,
    breslow,
    floor_hit,
    log_ratio,
)
from .panel import Panel

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class Group(NamedTuple):
    """The cells of both arms' subjects, or of one arm's, with the intervals first."""

    arm: Int[Array, " #subjects"]
    members: Bool[Array, "subjects arms"]  # a column for each arm that the group holds
    at_risk: Bool[Array, "intervals subjects"]
    death: Bool[Array, "intervals subjects"]
    events: Int[Array, "intervals subjects"]
    x: Float[Array, "intervals p subjects"]  # the regressors, and 0 for one who is not at risk


def _by_arm(weights: Array, members: Array) -> Array:
    """(subjects, arms, batch): each subject's weights, in the column of their own arm."""
    return weights[:, None] * members[..., None]


def _sum(cells: Array, weights: Array, members: Array) -> Array:
    """Weighted sums over each arm's subjects, from (..., subjects) to (..., arms, batch): one matrix product."""
    return contract("...i,iab->...ab", cells.astype(weights.dtype), _by_arm(weights, members))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Dense(Panel):
    """A panel with the pipeline's sums. Weights are (subjects, batch), and time is a result's first axis."""

    @classmethod
    def of(cls, panel: Panel) -> Dense:
        return cls(**vars(panel))

    def _all_events(self) -> Array:
        events = jnp.asarray(self.events, jnp.int32).T
        return events if self.other_events is None else events + jnp.asarray(self.other_events, jnp.int32).T

    def _regressors(self, dtype: DTypeLike) -> Array:
        """(p, intervals, subjects): the history, then the covariates."""
        history = self.history.T.astype(dtype)[None]
        if self.covariates is None:
            return history
        given = jnp.asarray(self.covariates, dtype).T
        given = given if given.ndim == 3 else given[:, None]
        return jnp.concatenate([history, jnp.broadcast_to(given, (len(given), *history.shape[1:]))])

    def _groups(self, weights: Array) -> list[tuple[Group, Array]]:
        """All subjects, in groups that each come with their own weights."""
        everybody = Group(
            arm=self.arm,
            members=self._members,
            at_risk=self.at_risk.T,
            death=self.death.T,
            events=self.events.T,
            x=(self._regressors(weights.dtype) * self.at_risk.T).swapaxes(0, 1),
        )
        return [(everybody, weights)]

    def _sum_of(self, cells: Callable[[Group], Array], weights: Array) -> Array:
        """Each arm's weighted sums of the cells that this function picks from a group."""
        sums = [_sum(cells(group), own, group.members) for group, own in self._groups(weights)]
        return jnp.concatenate(sums, axis=-2)

    def has_tie(self, weights: Array) -> Array:
        """Whether anybody with a weight has an event, of any kind, in the interval of their own death."""
        return (jnp.logical_and(self.death.T, self._all_events() > 0) & (weights[:, 0] > 0)).any()

    def sum_at_risk(self, weights: Array) -> Array:
        return self._sum_of(lambda group: group.at_risk, weights)

    def sum_deaths(self, weights: Array) -> Array:
        return self._sum_of(lambda group: group.death, weights)

    def sum_events(self, weights: Array, factor: Array | None = None) -> Array:
        if factor is None:
            return self._sum_of(lambda group: group.events, weights)
        return contract("kib,iab->kab", self.events.T[..., None] * factor, _by_arm(weights, self._members))

    def events_by_arm(self, weights: Array, factor: Array | None = None) -> tuple[Array, Array]:
        return by_arm(self.sum_events(weights, factor))

    def moments(self, weights: Array, at_risk: Array, deaths: Array) -> Moments:
        def summed(cells: Callable[[Group], Array]) -> Array:
            return self._sum_of(cells, weights).swapaxes(0, 1)

        x = summed(lambda group: group.x)
        row, column, position = pairs_once(len(x))
        xx = summed(lambda group: group.x[:, row] * group.x[:, column])[position]
        return Moments(
            at_risk=at_risk,
            deaths=deaths,
            x=x,
            xx=xx,
            x_of_deaths=summed(lambda group: group.x * group.death[:, None]),
            rounding=32 * jnp.finfo(weights.dtype).eps * jnp.moveaxis(jnp.diagonal(xx), -1, 0),
        )

    def _scores(self, weights: Array, coefficients: Array) -> Array:
        x = self._regressors(weights.dtype)
        of_own_arm = coefficients[self.arm].swapaxes(0, 1)
        linear = sum(term[..., None] * coefficient for term, coefficient in zip(x, of_own_arm, strict=True))
        return bounded_exp(jnp.asarray(linear)) * self.at_risk.T[..., None] * weights

    @property
    def _members(self) -> Array:
        return self.arm[:, None] == jnp.arange(2)

    def x_of_deaths(self, weights: Array) -> Array:
        at_death = (self._regressors(weights.dtype) * self.death.T).sum(1)
        return contract("pi,iab->apb", at_death, _by_arm(weights, self._members))

    def risk(self, weights: Array, coefficients: Array) -> Array:
        return contract("kib,ia->kab", self._scores(weights, coefficients), self._members.astype(weights.dtype))

    def risk_moments(self) -> Callable[[Array, Array, Array], RiskMoments]:
        def moments(weights: Array, coefficients: Array, deaths: Array) -> RiskMoments:
            x = self._regressors(weights.dtype)
            x_by_arm = x[..., None] * self._members
            scores = self._scores(weights, coefficients)
            total = self.risk(weights, coefficients)
            exposure = scores * breslow(deaths, total)[:, self.arm]
            return RiskMoments(
                total=total,
                x=contract("pkia,kib->kapb", x_by_arm, scores),
                exposed_x=contract("pkia,kib->apb", x_by_arm, exposure),
                exposed_xx=contract("pqkia,kib->apqb", x_by_arm[:, None] * x[..., None], exposure),
                accurate=jnp.ones(weights.shape[1], bool),
            )

        return moments

    def events_before_death(self, weights: Array, hazard: Array) -> tuple[Array, Array]:
        """The earlier events of those who die, and as many as those at risk beside them had: each (batch,)."""
        y = self.history.T * self.at_risk.T
        observed = _sum(y * self.death.T, weights, self._members)
        expected = hazard * _sum(y, weights, self._members)
        return observed.sum((0, 1)), expected.sum((0, 1))

    def events_held(self, weights: Array) -> EventsHeld:
        events = self._all_events()
        is_last = jnp.arange(1, len(events) + 1)[:, None] == self.at_risk.sum(1)
        lost = is_last * events.sum(0)
        return EventsHeld(gained=_sum(events, weights, self._members), lost=_sum(lost, weights, self._members))

    def at_events(self, by_interval: Array) -> Array:
        """From (intervals, batch), in the shape that `weight` takes."""
        return by_interval[:, None]

    def hazards(self, model: Additive | Cox) -> Array:
        """(2, intervals, subjects, batch): everybody's fitted increment under each arm's model."""
        at_zero = model.baseline if isinstance(model, Cox) else model.intercept
        x = self._regressors(at_zero.dtype)
        level = jnp.moveaxis(at_zero, 1, 0)[:, :, None]
        if isinstance(model, Cox):
            return level * bounded_exp(contract("pki,apb->akib", x, model.coefficients))
        return level + contract("pki,pkab->akib", x, model.slope)

    @property
    def _survived(self) -> Array:
        return jnp.logical_and(self.at_risk, jnp.logical_not(self.death)).T

    def _running(self, cells: Array) -> Array:
        return running_sum(jnp.where(self._survived[..., None], cells, 0))

    def log_ratio(self, model: Additive) -> Array:
        """For each cell, log(p[treated] / p[control]) summed over the intervals that its subject has survived."""
        return self._running(log_ratio(*self.hazards(model)))

    def floor_hits(self, model: Additive) -> Array:
        return self._running(floor_hit(*self.hazards(model)))

    def accumulate_marginal(self, hazard: Array, value: CellValue) -> Array:
        return self._running(value(hazard[:, 0], hazard[:, 1])[:, None])

    def cox_log_ratio(self, model: Cox, safely: bool) -> Array:
        control, treated = self.hazards(model)
        return self._running(control - treated)

    def weight(self, log_ratio: Array) -> Array:
        """Each cell's W under the other arm's mortality, from its summed log(p[treated] / p[control])."""
        return bounded_exp(jnp.where(self.arm[:, None] == 1, -log_ratio, log_ratio))

    def sum_crossed(self, model: Additive, weights: Array, bounds: Array | None) -> list[Array]:
        """Each arm's sums of weight * W * events, without ever holding W for every cell."""
        groups, sums = self._groups(weights), list[Array]()
        has_death = jnp.stack([group.death.any(1) for group, _ in groups]).any(0)
        for group, own in groups:
            cells = Cells(
                events=group.events,
                x=group.x,
                survived=jnp.logical_and(group.at_risk, jnp.logical_not(group.death)),
                has_death=has_death,
                intercept=model.intercept,
                slope=model.slope.swapaxes(0, 1),
            )
            sums += jnp.unstack(sum_crossed(cells, group.arm, group.members, own, bounds, LARGEST_HAZARD), axis=1)
        return sums


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SplitDense(Dense):
    """A panel whose arms were known on the host, and are listed apart too.

    No product then multiplies the other arm's zeros, and an arm that needs no weight W is not walked through at all.
    """

    groups: tuple[Group, Group]
    subjects: tuple[Int[Array, " controls"], Int[Array, " treated"]]  # of each group; -1 for padding

    def _groups(self, weights: Array) -> list[tuple[Group, Array]]:
        return [(group, take_or_zero(weights, own)) for group, own in zip(self.groups, self.subjects, strict=True)]
