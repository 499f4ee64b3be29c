"""Draw and analyse a batch of trials inside one compiled function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache, cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...base.errors import DataError, as_list
from ...core.arrays.loops import map_rows
from ...core.arrays.random import Key, draw, seed_key
from ...core.evaluation import Values
from ...core.identity import SEPARATED, SIZES, STRATA, UNSETTLED, Method, Statistic
from ...core.influence import evaluate_with_variances
from ...core.models.optimum import Start
from ...core.pipeline import Recipe
from ...core.sampling import Resampling, Scheme, as_rows, replicate_kernel
from ...inference.jackknife import jackknife_variance
from ...inference.keywords import StudyOptions
from ...inference.options import Model, split_options
from ...inference.own_statistic import NOT_FINITE
from ...inference.spot_check import spot_check
from ...inference.stored import Draws, StoredDraws
from ...runtime.batches import Batches
from ...runtime.checkpoint import Checkpoint
from ...runtime.devices import Hardware
from ...runtime.scheduler import Execution, run
from ...runtime.worker import ReadyJob
from .generator import BOOTSTRAP_STREAM, trial_key
from .sources.source import Sampler, Source

_WIDEST = 256  # resamples of one trial at a time


class Inner(NamedTuple):
    """A bootstrap or a jackknife inside each trial. The jackknife has as many replicates as the trial has units."""

    scheme: Scheme
    statistics: tuple[Statistic, ...]
    varied: tuple[Statistic, ...] = ()
    replicates: int = 0


class Plan(NamedTuple):
    """The static part of a study."""

    sampler: Sampler
    recipe: Recipe
    inners: tuple[Inner, ...]
    width: int  # of an inner batch


def _resampled(inner: Inner, plan: Plan, data: Resampling) -> Values:
    total = inner.replicates or len(data.units.stratum_start)
    width = min(plan.width, total)
    static = plan.recipe._replace(wanted=inner.statistics, varied=inner.varied), inner.scheme
    numbers = jnp.minimum(jnp.arange(-(-total // width) * width, dtype=jnp.uint32), total - 1).reshape(-1, width)
    draws = lax.map(lambda chunk: replicate_kernel(static, data, chunk), numbers)
    return {key: rows.reshape(-1, *rows.shape[2:])[:total] for key, rows in draws.items() if key != SEPARATED}


def trial_kernel(plan: Plan, data: tuple[tuple, Key], numbers: Array) -> Values:
    def one(number: Array) -> Values:
        key = trial_key(data[1], number)
        problem, counts, units, cluster, sizes = plan.sampler(data[0], key)
        values, fits = evaluate_with_variances(problem, counts, plan.recipe, cluster)
        row = {key: x[0] for key, x in as_rows(values, fits, plan.recipe).items() if key != SEPARATED}
        starts = {name: Start(fit.coefficients, fit.identified) for name, fit in fits.optima.items()}
        resampling = Resampling(problem._replace(starts=starts), units, cluster, draw(key, BOOTSTRAP_STREAM))
        for inner in plan.inners:
            draws = _resampled(inner, plan, resampling)
            if UNSETTLED in draws:
                row[UNSETTLED] |= draws.pop(UNSETTLED).any()
            row |= {statistic.inside(inner.scheme): x for statistic, x in draws.items()}
            if inner.scheme == "jackknife":
                row[STRATA] = jnp.where(units.stratum_size > 1, units.stratum_start > 0, -1).astype(jnp.int8)
        return {**row, SIZES: sizes}

    return map_rows(one, numbers)


def _with_jackknives(rows: Draws) -> Draws:
    """Replace each trial's leave-one-out values by their variance and its degrees of freedom."""
    for statistic in [statistic for statistic in rows if statistic.within == "jackknife"]:
        method = statistic.method
        rows[method["var_jackknife"]], rows[method["df"]] = jackknife_variance(rows.pop(statistic), rows[STRATA])
    return {statistic: values for statistic, values in rows.items() if statistic != STRATA}


@dataclass(frozen=True, eq=False)
class TrialJob:
    """`reduce` shrinks each chunk's rows on the host before they are kept."""

    source: Source
    seed: int
    tau: np.ndarray
    model: Model
    statistics: tuple[Statistic, ...]
    varied: tuple[Statistic, ...] = ()
    inners: tuple[Inner, ...] = ()
    reduce: Callable[[Draws], Draws] | None = None

    @property
    def methods(self) -> list[Method]:
        return list(dict.fromkeys(statistic.method for statistic in self.statistics))

    @cached_property
    def bytes_each(self) -> int:
        column = self.source.open(
            self.model, self.tau, self.methods, Hardware(primitives="sequential")
        ).bytes_per_column
        return column * (1 + len(self.varied) * len(self.tau) + sum(inner.replicates or 200 for inner in self.inners))

    def batches(
        self, source: Source, quick: bool, hardware: Hardware, chunk_size: int | None
    ) -> tuple[Batches[Statistic], int]:
        """`chunk_size` counts the analyses in hand at once: trials, times the resamples of each."""
        sampler, inputs, column = source.open(self.model, self.tau, self.methods, hardware)
        if chunk_size is None and hardware.parallel:
            chunk_size = hardware.chunk_size(column * (3 if self.varied else 1))
        elif chunk_size is None:  # trials run one after another, so a chunk of them only spreads the cost of the call
            chunk_size = min(8, hardware.chunk_size(4 * column)) if self.inners else 1 if column > 2**23 else 16
        width = min(chunk_size, _WIDEST) if self.inners else 1
        plan = Plan(sampler, Recipe(self.statistics, self.model.death_model, self.varied, quick), self.inners, width)
        return Batches(trial_kernel, plan, (inputs, seed_key(self.seed)), hardware, chunk_size // width), chunk_size

    def prepare(self, hardware: Hardware, chunk_size: int | None) -> ReadyJob[Statistic]:
        usual, size = self.batches(self.source, True, hardware, chunk_size)

        @cache
        def alone(source: Source, quick: bool) -> Batches[Statistic]:
            return self.batches(source, quick, hardware, min(size, 8) if self.inners else 1)[0]

        def compute(numbers: np.ndarray) -> Draws:
            rows = _with_jackknives(usual(numbers))
            for i, number in enumerate(numbers.tolist()):
                source, again = self.source.after(rows[SIZES][i].tolist(), self.seed, number), {}
                if source is not self.source:
                    again = alone(source, True)(numbers[i : i + 1])
                if UNSETTLED in rows and (again[UNSETTLED][0] if again else rows[UNSETTLED][i]):
                    again = alone(source, False)(numbers[i : i + 1])
                for statistic, values in _with_jackknives(again).items():
                    rows[statistic][i] = values[0]
            rows = {key: values for key, values in rows.items() if key not in (SIZES, UNSETTLED)}
            return rows if self.reduce is None else self.reduce(rows)

        return ReadyJob(compute, usual.stride, size)


@dataclass(frozen=True)
class Runner:
    """A study's options, and its checkpoint once it has one."""

    model: Model
    hardware: Hardware
    execution: Execution
    checkpoint: Checkpoint | None = None

    @classmethod
    def of(cls, options: Mapping[str, object]) -> Runner:
        if "layout" in options:
            raise DataError("'layout' does not apply to simulated trials. Leave it out.")
        return cls(*split_options(options, StudyOptions))

    def saving(self, kind: str, sources: Sequence[Source], settings: Mapping[str, object]) -> Runner:
        if self.execution.checkpoint is None:
            return self
        model = {
            key: as_list(asdict(self.model)[key]) for key in ("death_model", "weight_bounds", "theta", "death_weight")
        }
        designs = [source.identity(self.model) for source in sources]
        identity = {"kind": kind, "design": designs, "dtype": self.hardware.dtype, **model, **settings}
        return Runner(self.model, self.hardware, self.execution, Checkpoint(self.execution.checkpoint, identity))

    def check_stored(self, jobs: Mapping[str, TrialJob], total: int) -> None:
        """Before any of these parts is run, so that a folder that is refused has gained nothing."""
        if self.checkpoint is not None:
            for part, job in jobs.items():
                spot_check(StoredDraws(self.checkpoint, job.methods), part, job, total, self.hardware, self.execution)

    def run(self, job: TrialJob, total: int, label: str, part: str) -> Draws:
        store = StoredDraws(self.checkpoint, job.methods) if self.checkpoint else None
        rows = run(job, total, self.hardware, self.execution, label, store, part)
        for method in (method for method in job.methods if method.function is not None):
            for statistic, what in (
                (method.beta, "is NaN or infinite"),
                (method.beta.variance, "has a gradient that is NaN"),
            ):
                if not np.isfinite(rows[statistic]).any():
                    raise DataError(f"The statistic {method.name!r} {what} in every trial. {NOT_FINITE}")
        return rows
