"""A user's trial on the device: checked, recorded by intervals, and laid out as a design's is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from .....base.types import TIME_TOLERANCE
from .....core.arrays.division import divide
from .....core.arrays.gathers import sum_by, take
from .....core.arrays.platform import computed_once
from .....core.arrays.random import Key
from .....core.arrays.scans import running_sum
from .....core.counts import Units, units_to_permute
from .....core.identity import DRAWN
from .....core.layouts.dense import Dense
from .....core.layouts.panel import Panel
from .....core.layouts.panel_checks import faults
from .....core.layouts.terms import Terms
from .....core.models.propensity import Propensity
from .....core.pipeline import Layout, Problem
from .....data.recoding import as_deaths, leaves_early, listed_twice
from .....data.units import each_in_one_arm
from ...generator import RecordedTrial
from ...layout import Capacity, LayoutPlan, listed
from ..source import DrawnTrial, InBothArms
from .generator import OwnTrial
from .times import Trial
from .tracing import TracedGenerator, Values

FULL_ROWS = DRAWN["full_rows"]  # the subjects of a trial whose last place for an event is taken
_PADDING = 2  # in place of a stratum, for a slot that holds no cluster
_WIDTHS = range(32, 15, -1)  # of a block of a panel's cells. The compiler sums up to 32 in one pass.


class _Inputs(NamedTuple):
    times: Array  # the grid, in the precision of the analysis
    problem: Problem
    trim: Array
    end: Array  # of the grid, in float64
    values: Values


def _standardised(values: Array) -> Array:
    """Each covariate, which is the last axis."""
    others = tuple(range(values.ndim - 1))
    centred = values - values.mean(others)
    varies = values.max(others) > values.min(others)
    spread = jnp.sqrt((centred**2).mean(others))
    return centred * divide(1.0, spread * varies)


def _units(arm: Array, cluster: Array | None, slots: int) -> Units:
    """As `data.units` numbers them on the host, in the order given."""
    slot = jnp.arange(slots, dtype=jnp.int32)
    stratum = arm
    if cluster is not None:
        size, treated = (sum_by(x, cluster, slots) for x in (jnp.ones_like(arm), arm))
        stratum = jnp.where(size == 0, _PADDING, (treated > 0) & each_in_one_arm(size, treated)).astype(jnp.int32)
    order = jnp.argsort(stratum, stable=True).astype(jnp.int32)
    stratum_of_slot = take(stratum, order)
    sizes = (stratum[:, None] == jnp.arange(2)).sum(0, dtype=jnp.int32)
    return Units(
        of_subject=slot if cluster is None else cluster,
        stratum_start=jnp.where(stratum_of_slot == _PADDING, slot, stratum_of_slot * sizes[0]),
        stratum_size=jnp.append(sizes, 1)[stratum_of_slot].astype(jnp.int32),
        of_slot=order,
    )


def _with_leaving_as_death(panel: Dense) -> Dense:
    """A covariate keeps its last value in the interval that is added."""
    exit, died = panel.at_risk.sum(1, dtype=jnp.int32) - 1, panel.death.any(1)
    leaves = leaves_early(exit, died, len(panel.times))
    new_exit, _ = as_deaths(exit, died, leaves)
    added = leaves[:, None] & (jnp.arange(len(panel.times)) == new_exit[:, None])
    assert panel.covariates is not None  # only those that vary in time make a trial dense
    covariates = jnp.where(added[..., None], jnp.roll(panel.covariates, 1, axis=1), panel.covariates)
    return replace(panel, at_risk=panel.at_risk | added, death=panel.death | added, covariates=covariates)


def _units_to_permute(arm: Array, cluster: Array | None, terms: Terms | None) -> Units:
    """Whole clusters if each lies in one arm, and else the subjects within each: as `data.randomisation` has it."""
    subject = jnp.arange(len(arm), dtype=jnp.int32)
    stratum, strata = (jnp.zeros_like(arm), 1) if terms is None else (terms.stratum, len(terms.strata))
    if cluster is None:
        return units_to_permute(subject, stratum, arm)
    size, treated = (sum_by(x, cluster, len(arm)) for x in (jnp.ones_like(arm), arm))
    whole = each_in_one_arm(size, treated)
    stratum_of_cluster = jnp.where(size == 0, strata, jnp.zeros_like(arm).at[cluster].max(stratum))
    return units_to_permute(
        of_subject=jnp.where(whole, cluster, subject),
        stratum=jnp.where(whole, stratum_of_cluster, cluster * strata + stratum),
        arm=jnp.where(whole, treated > 0, arm),
    )


def _is_faulty(drawn: OwnTrial, times: Array) -> Array:
    """Whether a trial breaks a rule, or is a panel with other times than these."""
    if isinstance(drawn, Trial):
        wrong = [where for where, _ in drawn.faults()]
    else:
        arrays = {name: x for name, x in vars(drawn).items() if x is not None}
        wrong = [where for where, _ in faults(arrays)]
        wrong += [~jnp.isfinite(x) for x in arrays.values() if jnp.issubdtype(x.dtype, np.floating)]
        wrong += [~jnp.isclose(drawn.times.astype(times.dtype), times, rtol=1e-6, atol=0)]
    # The rules of one shape are joined before they are searched, so that they take one pass and not one each.
    by_shape: dict[tuple[int, ...], Array] = {}
    for where in wrong:
        by_shape[where.shape] = where | by_shape.get(where.shape, False)
    return jnp.stack([where.any() for where in by_shape.values()]).any()


def _from_times(trial: Trial, end: Array, intervals: int) -> RecordedTrial:
    """On equal intervals up to `end`, where all follow-up is cut."""

    def interval_of(times: Array) -> Array:
        """It is `intervals` for any time past the end."""
        in_widths = times * (intervals * (1 - TIME_TOLERANCE) / end)
        return jnp.clip(jnp.ceil(in_widths) - 1, 0, intervals).astype(jnp.int32)

    exit, event_interval = interval_of(trial.follow_up), interval_of(trial.event_times).T
    return RecordedTrial(
        present=jnp.ones(len(exit), bool),
        arm=trial.arm.astype(jnp.int32),
        exit=jnp.minimum(exit, intervals - 1),
        died=trial.died.astype(bool) & (exit < intervals),
        total=(event_interval < intervals).sum(0, dtype=jnp.int32),
        event_interval=event_interval,
        entry=jnp.zeros(len(exit)),
    )


def _in_blocks(cells: Array) -> Array:
    """(subjects, blocks, width). The width is the one that needs the least padding."""
    subjects, intervals = cells.shape
    width = min(_WIDTHS, key=lambda width: -intervals % width)
    return jnp.pad(cells, ((0, 0), (0, -intervals % width))).reshape(subjects, -1, width)


def _last_at_risk(at_risk: Array) -> Array:
    """Nobody returns to the risk set, so the blocks' first cells say in which block to look."""
    blocks = _in_blocks(at_risk)
    block = blocks[:, 1:, 0].sum(1, dtype=jnp.int32)
    own_cells = blocks[jnp.arange(len(blocks)), block]
    return blocks.shape[2] * block + own_cells.sum(1, dtype=jnp.int32) - 1


def _from_cells(panel: Panel, capacity: Capacity) -> RecordedTrial:
    """One pass sums the events in short blocks of each subject's cells. Each event is then found within its block."""
    tested = panel.events.astype(jnp.int32)
    counts = _in_blocks(tested if panel.other_events is None else tested + panel.other_events.astype(jnp.int32))
    subjects, blocks, width = counts.shape
    # The floor changes no valid count. Without it the compiler would take each later sum from the cells again.
    in_block = jnp.maximum(counts.sum(2, dtype=jnp.int32), 0)
    total = in_block.sum(1, dtype=jnp.int32)

    block, rank_in_block, real = listed(in_block.ravel(), capacity.events)
    own_cells = take(counts.reshape(-1, width), block).T  # (width, events)
    is_earlier = running_sum(own_cells) <= rank_in_block  # the cells that come before the event's own
    subject, block_of_subject = jnp.divmod(block, blocks)
    interval = width * block_of_subject + is_earlier.sum(0, dtype=jnp.int32)
    rank = jnp.arange(capacity.events, dtype=jnp.int32) - take(running_sum(total) - total, subject)

    def table(of_events: Array) -> Array:
        empty = jnp.zeros((capacity.per_subject, subjects), of_events.dtype)
        return empty.at[jnp.where(real, rank, capacity.per_subject), subject].set(of_events, mode="drop")

    counted = None
    if panel.other_events is not None:  # within a cell, the tested events come first
        rank_in_cell = rank_in_block - (own_cells * is_earlier).sum(0)
        counted = table(rank_in_cell < tested[subject, interval])
    exit = _last_at_risk(panel.at_risk)
    return RecordedTrial(
        present=jnp.ones(subjects, bool),
        arm=panel.arm.astype(jnp.int32),
        exit=exit,
        died=panel.death[jnp.arange(subjects), exit].astype(bool),
        total=total,
        event_interval=table(interval),
        entry=jnp.zeros(subjects),
        event_counted=counted,
    )


class _Layouts(NamedTuple):
    """A trial as it is analysed, and as it is permuted. Each comes with the sizes that it needs."""

    once: tuple[Layout, Array]
    twice: Callable[[], tuple[Layout, Array]]


def _dense(panel: Panel, covariates: Array, times: Array, with_leaving: bool) -> _Layouts:
    layout = Dense(
        at_risk=panel.at_risk.astype(bool),
        death=panel.death.astype(bool),
        events=panel.events.astype(jnp.int32),
        arm=panel.arm.astype(jnp.int32),
        times=times,
        covariates=covariates,
        other_events=panel.other_events,
    )
    layout, no_sizes = _with_leaving_as_death(layout) if with_leaving else layout, jnp.zeros(3, jnp.int32)

    def twice() -> tuple[Layout, Array]:
        arm, both = listed_twice(layout.arm, layout)
        return replace(both, times=times, arm=arm), no_sizes

    return _Layouts(once=(layout, no_sizes), twice=twice)


@dataclass(frozen=True)
class OwnSampler:
    generator: TracedGenerator
    plan: LayoutPlan
    modelled: tuple[int, ...]  # the covariates in the death model
    weighted: tuple[int, ...]  # those in the propensity model
    stratified: tuple[int, ...]  # those of `stratify_by=`
    adjusted: tuple[int, ...]  # those of `adjust_for=`
    strata: int  # room for them
    with_baseline: bool  # whether a statistic uses the covariates
    slots: int  # room for the subjects, or for the clusters if there are any

    def _layouts(self, drawn: OwnTrial, inputs: _Inputs) -> Callable[[bool], _Layouts]:
        """From whether leaving is taken as death. Only covariates that vary in time need the dense layout."""
        times, covariates = inputs.times, None
        if self.modelled:
            assert drawn.covariates is not None
            covariates = _standardised(drawn.covariates[..., np.array(self.modelled)]).astype(times.dtype)
        if isinstance(drawn, Trial):
            recorded = _from_times(drawn, inputs.end, len(times))
        elif covariates is not None and covariates.ndim == 3:
            return partial(_dense, drawn, covariates, times)
        else:
            recorded = _from_cells(drawn, self.plan.capacity)
        recorded = recorded._replace(covariates=None if covariates is None else covariates.T)

        def laid_out(with_leaving: bool) -> _Layouts:
            trial = recorded.with_leaving_as_death(len(times)) if with_leaving else recorded
            return _Layouts(once=self.plan.lay_out(trial, times), twice=partial(self.plan.in_both_arms, trial, times))

        return laid_out

    def _terms(self, baseline: Array, dtype: DTypeLike) -> Terms:
        stratum = jnp.zeros(len(baseline), jnp.int32)
        if self.stratified:
            columns = baseline[:, np.array(self.stratified)]
            stratum = jnp.unique(columns, axis=0, return_inverse=True, size=len(columns))[1].ravel().astype(jnp.int32)
        x = _standardised(baseline[:, np.array(self.adjusted, int)]).astype(dtype)
        return Terms(stratum=stratum, strata=jnp.arange(self.strata, dtype=jnp.int32), x=x)

    def _problem(self, drawn: OwnTrial, inputs: _Inputs) -> Problem:
        """With all that it takes from the trial but the layout."""
        problem, dtype = inputs.problem, inputs.times.dtype
        if drawn.weights is not None:
            problem = problem._replace(weights=drawn.weights.astype(dtype))
        if drawn.covariates is None:
            return problem
        baseline = drawn.covariates[:, 0] if drawn.covariates.ndim == 3 else drawn.covariates
        if self.weighted:
            design = jnp.insert(_standardised(baseline[:, np.array(self.weighted)]), 0, 1, axis=1)
            problem = problem._replace(propensity=Propensity(design=design.astype(dtype), trim=inputs.trim))
        if self.stratified or self.adjusted:
            problem = problem._replace(terms=self._terms(baseline, dtype))
        return problem._replace(baseline=baseline.astype(dtype)) if self.with_baseline else problem

    def __call__(self, arrays: tuple, key: Key) -> DrawnTrial:
        """Its `sizes` are whether it is faulty, the slots and strata that it needs, and then those of a `Capacity`."""
        inputs = _Inputs(*arrays)
        drawn = computed_once(partial(self.generator, key, inputs.values), always=inputs.end >= 0)
        arm, cluster, record = drawn.arm.astype(jnp.int32), None, None
        if drawn.cluster is not None:
            cluster = jnp.unique(drawn.cluster, return_inverse=True, size=len(arm))[1].astype(jnp.int32)
        if isinstance(drawn, Trial):
            full_rows = (drawn.event_times[:, -1] <= inputs.end).sum(dtype=jnp.int32)
            record = {FULL_ROWS: jnp.broadcast_to(full_rows, inputs.problem.tau.shape)}
        slots_needed = len(arm) if cluster is None else cluster.max() + 1
        problem, layouts = self._problem(drawn, inputs), self._layouts(drawn, inputs)
        terms = problem.terms
        strata_needed = 1 if terms is None else terms.stratum.max() + 1
        first_sizes = jnp.array([_is_faulty(drawn, inputs.times), slots_needed, strata_needed], jnp.int32)

        def in_both_arms(own: _Layouts) -> InBothArms:
            layout, sizes = own.twice()
            _, (weights, baseline, clusters) = listed_twice(arm, (problem.weights, problem.baseline, cluster))
            twice = terms and listed_twice(arm, terms)[1]._replace(strata=terms.strata)
            return InBothArms(
                problem=problem._replace(layout=layout, weights=weights, baseline=baseline, terms=twice),
                units=_units_to_permute(arm, cluster, terms),
                cluster=clusters,
                sizes=jnp.append(first_sizes, sizes),
            )

        def as_drawn(with_leaving: bool) -> DrawnTrial:
            own = layouts(with_leaving)
            layout, sizes = own.once
            return DrawnTrial(
                problem=problem._replace(layout=layout),
                counts=jnp.ones((len(arm), 1), inputs.times.dtype),
                units=_units(arm, cluster, self.slots),
                cluster=cluster,
                sizes=jnp.append(first_sizes, sizes),
                in_both_arms=partial(in_both_arms, own),
                record=record,
            )

        return as_drawn(False)._replace(with_leaving_as_death=partial(as_drawn, True))
