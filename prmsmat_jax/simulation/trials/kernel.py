"""Draw and analyse a batch of trials inside one compiled function."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from functools import partial, reduce
from typing import Generic, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...base.types import Censoring
from ...core.arrays.loops import map_first, map_rows
from ...core.arrays.random import Key, draw
from ...core.counts import Units
from ...core.identity import Statistic
from ...core.influence import evaluate_with_variances
from ...core.models.optimum import Start
from ...core.pipeline import ANY_FRAILTY, Recipe
from ...core.sampling import Replicates, Resampling, Rows, Scheme, as_replicates, replicate_kernel
from .generator import BOOTSTRAP_STREAM, trial_key
from .sources.source import DrawnTrial, Sampler, TrialAtLooks


class NestedResampling(NamedTuple):
    """Replicates inside each trial. The jackknife has as many as the trial has units."""

    scheme: Scheme
    statistics: tuple[Statistic, ...]
    varied: tuple[Statistic, ...] = ()
    replicates: int = 0


class TrialPlan(NamedTuple):
    """The static part of a study."""

    sampler: Sampler
    recipe: Recipe
    nested: tuple[NestedResampling, ...]
    width: int  # resamples of one trial at a time
    censoring: Censoring = "independent"

    def only(self, censoring: Censoring) -> TrialPlan:
        """For the methods to which the option comes to that."""
        methods = [method for method in self.recipe.methods if method.censoring(self.censoring) == censoring]

        def own(statistics: Iterable[Statistic]) -> tuple[Statistic, ...]:
            return tuple(statistic for statistic in statistics if statistic.method in methods)

        recipe = self.recipe._replace(wanted=own(cast(Iterable[Statistic], self.recipe.wanted)))
        recipe = recipe._replace(varied=own(recipe.varied))
        if censoring == "frailty":
            recipe = recipe._replace(death_model=ANY_FRAILTY)
        elif censoring == "independent" and not any(method.function for method in methods):
            recipe = recipe._replace(death_model="marginal")  # so that none is fitted
        nested = (one._replace(statistics=own(one.statistics), varied=own(one.varied)) for one in self.nested)
        return self._replace(recipe=recipe, nested=tuple(nested))


class Trials(NamedTuple, Generic[Rows]):
    """A row for each trial."""

    analysed: Replicates[Rows]  # with the nested replicates, under `statistic.inside(scheme)`
    sizes: Rows  # `DrawnTrial.sizes`
    strata: Rows | None  # of the units that a nested jackknife leaves out; -1 for padding


def _resampled(nested: NestedResampling, plan: TrialPlan, data: Resampling) -> Replicates[Array]:
    total = nested.replicates or len(data.units.stratum_start)
    width = min(plan.width, total)
    recipe = plan.recipe._replace(wanted=nested.statistics, varied=nested.varied)
    # The replicates' numbers, in rows of that width. The last row is filled up by repeating the last number.
    numbers = jnp.arange(math.ceil(total / width) * width, dtype=jnp.uint32)
    chunks = jnp.minimum(numbers, total - 1).reshape(-1, width)
    by_chunk = lax.map(partial(replicate_kernel, (recipe, nested.scheme), data), chunks)
    return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:])[:total], by_chunk)


def _has_two_units_in_each_arm(trial: DrawnTrial) -> Array:
    """An arm with one has no variance of its own, as `Cohort.lone_arm` has it."""
    problem, counts = trial.problem, trial.counts[:, 0]
    if problem.weights is not None:
        counts = counts * (problem.weights > 0)
    in_arm = counts * (problem.subjects.arm == jnp.arange(2)[:, None])  # (2 arms, subjects)
    if trial.cluster is None:
        return (in_arm.sum(1) >= 2).all()
    lowest_cluster = jnp.where(in_arm > 0, trial.cluster, len(counts)).min(1)
    highest_cluster = jnp.where(in_arm > 0, trial.cluster, -1).max(1)
    return (lowest_cluster < highest_cluster).all()


def _stratum_of_each(units: Units) -> Array:
    """0 or 1 for each unit that the jackknife leaves out, and -1 for padding."""
    is_padding = units.stratum_size <= 1  # each such slot is a stratum of its own
    is_in_second = units.stratum_start > 0  # the first begins at slot 0
    return jnp.where(is_padding, -1, is_in_second).astype(jnp.int8)


def _with_its_own_ties(trial: DrawnTrial) -> DrawnTrial:
    """The factor for coarse times is for a trial that has a tie, and then for all of its resamples."""
    problem = trial.problem
    if problem.share_lived is None:
        return trial
    share_lived = problem.share_lived * problem.subjects.has_tie(trial.counts)
    return trial._replace(problem=problem._replace(share_lived=share_lived))


def _analysed_as_it_is(plan: TrialPlan, trial: DrawnTrial, key: Key) -> Trials[Array]:
    trial = _with_its_own_ties(trial)
    estimates, fits = evaluate_with_variances(trial.problem, trial.counts, plan.recipe, trial.cluster)
    found = jax.tree.map(lambda rows: rows[0], as_replicates(estimates, fits, plan.recipe))
    is_testable = _has_two_units_in_each_arm(trial)
    values = {statistic: jnp.where(is_testable, value, jnp.nan) for statistic, value in found.values.items()}
    values |= trial.record or {}
    unsettled, sizes, strata = found.unsettled, trial.sizes, None

    # Resamples hold no coefficient fixed, since one that lacks some of the subjects can have another limit.
    starts = {name: Start(fit.coefficients, jnp.ones_like(fit.identified)) for name, fit in fits.optima.items()}
    resampling = Resampling(
        problem=trial.problem._replace(starts=starts),
        units=trial.units,
        cluster=trial.cluster,
        key=draw(key, BOOTSTRAP_STREAM),
    )
    for nested in plan.nested:
        data = resampling
        if nested.scheme == "permutation":
            both = trial.in_both_arms()
            problem = both.problem._replace(starts=starts, share_lived=trial.problem.share_lived)
            data = data._replace(problem=problem, units=both.units, cluster=both.cluster)
            sizes = jnp.maximum(sizes, both.sizes)
        inside = _resampled(nested, plan, data)
        values |= {statistic.inside(nested.scheme): rows for statistic, rows in inside.values.items()}
        if inside.unsettled is not None:
            unsettled |= inside.unsettled.any()
        if nested.scheme == "jackknife":
            strata = _stratum_of_each(trial.units)
    return Trials(analysed=Replicates(values=values, unsettled=unsettled), sizes=sizes, strata=strata)


def _joined(one: Trials[Array], other: Trials[Array]) -> Trials[Array]:
    """The results of two sets of methods in one trial."""
    flags = [found.analysed.unsettled for found in (one, other) if found.analysed.unsettled is not None]
    unsettled = reduce(operator.or_, flags) if flags else None
    analysed = Replicates(values=one.analysed.values | other.analysed.values, unsettled=unsettled)
    return one._replace(analysed=analysed, sizes=jnp.maximum(one.sizes, other.sizes))


def _analysed(plan: TrialPlan, trial: DrawnTrial, key: Key) -> Trials[Array]:
    """A method that models leaving by the history sees the recoded trial, and every other method the real one."""
    if plan.censoring == "independent":
        return _analysed_as_it_is(plan, trial, key)
    found = []
    for censoring in dict.fromkeys(method.censoring(plan.censoring) for method in plan.recipe.methods):
        seen = trial
        if censoring == "history":
            assert trial.with_leaving_as_death is not None
            seen = trial.with_leaving_as_death()
        found.append(_analysed_as_it_is(plan.only(censoring), seen, key))
    return reduce(_joined, found)


def _analysed_at_looks(plan: TrialPlan, trial: TrialAtLooks, key: Key) -> Trials[Array]:
    """If one look needs larger arrays or the safe fits, the trial does."""
    found = map_first(lambda cut: _analysed(plan, trial.at(cut), key), trial.cuts, trial.room)
    unsettled = None if found.analysed.unsettled is None else found.analysed.unsettled.any()
    return found._replace(analysed=found.analysed._replace(unsettled=unsettled), sizes=found.sizes.max(0))


def trial_kernel(plan: TrialPlan, data: tuple[tuple, Key], numbers: Array) -> Trials[Array]:
    """`data` is the sampler's inputs and the seed's key."""
    inputs, seed = data

    def one_trial(number: Array) -> Trials[Array]:
        key = trial_key(seed, number)
        trial = plan.sampler(inputs, key)
        return _analysed(plan, trial, key) if isinstance(trial, DrawnTrial) else _analysed_at_looks(plan, trial, key)

    return map_rows(one_trial, numbers)
