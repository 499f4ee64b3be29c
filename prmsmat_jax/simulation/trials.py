"""Draw and analyse a batch of trials inside one compiled function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..base.errors import DataError, as_list, listing
from ..core.pipeline import Problem, Recipe
from ..core.primitives import map_rows
from ..core.random import Key, draw, seed_key
from ..core.sampling import Units, evaluate_with_variances
from ..data.grid import intervals_by
from ..inference.options import Model, split_options
from ..inference.resampling import Resampling, replicate_kernel
from ..runtime.batches import Arrays, Batches
from ..runtime.checkpoint import Checkpoint
from ..runtime.devices import Hardware
from ..runtime.scheduler import Execution
from .design import Design
from .generator import BOOTSTRAP_STREAM, Capacity, Rates, Trial, draw_trial, lay_out, trial_key


class Inner(NamedTuple):
    """A bootstrap inside each trial."""

    replicates: int
    statistics: tuple[str, ...]
    varied: tuple[str, ...]


class Plan(NamedTuple):
    """The static part of a study."""

    capacity: Capacity
    recipe: Recipe
    varied: tuple[str, ...]
    inner: Inner | None


class Inputs(NamedTuple):
    """The traced part. `problem` lacks its layout, which each trial supplies."""

    rates: Rates
    key: Key
    times: Any
    problem: Problem


def _bootstrap(plan: Plan, inner: Inner, problem: Problem, trial: Trial, rates: Rates, key: Key) -> dict[str, Array]:
    subject = jnp.arange(plan.capacity.subjects, dtype=jnp.int32)
    control = trial.arm == 0
    units = Units(
        jnp.where(trial.present, subject, -1),
        jnp.where(trial.present, jnp.where(control, 0, rates.n_control), subject),
        jnp.where(trial.present, jnp.where(control, rates.n_control, rates.n - rates.n_control), 1),
    )
    data = Resampling(problem, units, None, draw(key, BOOTSTRAP_STREAM))
    static = (plan.recipe._replace(statistics=inner.statistics), inner.varied)
    width = _inner_width(inner, plan.recipe.parallel)
    numbers = jnp.arange(-(-inner.replicates // width) * width, dtype=jnp.uint32).reshape(-1, width)
    draws = lax.map(lambda chunk: replicate_kernel(static, data, chunk), numbers)
    return {f"bootstrap.{name}": rows.reshape(-1, *rows.shape[2:])[: inner.replicates] for name, rows in draws.items()}


def _inner_width(inner: Inner, parallel: bool) -> int:
    return min(inner.replicates, 256 if parallel else 8)


def trial_kernel(plan: Plan, inputs: Inputs, numbers: Array) -> dict[str, Array]:
    recipe = plan.recipe

    def one(number: Array) -> dict[str, Array]:
        key = trial_key(inputs.key, number)
        trial = draw_trial(inputs.rates, key, plan.capacity)
        problem = inputs.problem._replace(
            layout=lay_out(trial, inputs.times, plan.capacity, recipe.death_model, recipe.parallel)
        )
        counts = trial.present.astype(inputs.times.dtype)[:, None]
        values, fits = evaluate_with_variances(problem, counts, recipe, plan.varied, None)
        converged = fits.optima["cox"].converged if fits.optima else True
        result = {name: jnp.where(converged, value[:, 0], jnp.nan) for name, value in values.items()}
        if plan.inner is not None:
            result |= _bootstrap(plan, plan.inner, problem, trial, inputs.rates, key)
        return {**result, "size": jnp.stack([trial.total.max(), trial.total.sum(dtype=jnp.int32)])}

    return map_rows(one, numbers, recipe.parallel)


@dataclass(frozen=True, eq=False)
class TrialJob:
    """`reduce` shrinks each chunk's rows on the host before they are kept."""

    design: Design
    capacity: Capacity
    seed: int
    tau: np.ndarray
    model: Model
    statistics: tuple[str, ...]
    varied: tuple[str, ...] = ()
    inner: Inner | None = None
    reduce: Callable[[Arrays], Arrays] | None = None

    @property
    def _bytes_per_column(self) -> int:
        subjects, per_subject, events = self.capacity
        return 8 * (
            per_subject * (4 * self.design.intervals + subjects)
            + (60 if self.model.death_model == "cox" else 16) * events
        )

    @property
    def bytes_each(self) -> int:
        return self._bytes_per_column * (
            1 + len(self.varied) * len(self.tau) + (self.inner.replicates if self.inner else 0)
        )

    def batches(self, capacity: Capacity, hardware: Hardware, chunk_size: int) -> Batches:
        model = self.model
        problem = Problem(None, self.tau, intervals_by(self.design.times, self.tau), **model.traced())  # type: ignore[arg-type]
        inputs = Inputs(Rates.of(self.design), seed_key(self.seed), *hardware.cast((self.design.times, problem)))
        plan = Plan(capacity, Recipe(self.statistics, model.death_model, hardware.parallel), self.varied, self.inner)
        return Batches(trial_kernel, plan, inputs, hardware, chunk_size)

    def open(self, hardware: Hardware, chunk_size: int | None) -> tuple[Callable[[int, int], Arrays], int]:
        if chunk_size is None and hardware.parallel:
            chunk_size = hardware.chunk_size(
                self._bytes_per_column * (_inner_width(self.inner, True) if self.inner else 1)
            )
        elif chunk_size is None:  # trials run one after another, so a chunk only spreads the cost of the call
            chunk_size = 1 if self.inner or self.design.n > 10_000 else 16
        usual = self.batches(self.capacity, hardware, chunk_size)

        def compute(start: int, stop: int) -> Arrays:
            rows = usual(start, stop)
            for i, size in enumerate(rows.pop("size").tolist()):
                if (needed := self.capacity.holding(*size)) != self.capacity:
                    again = self.batches(needed, hardware, 1)(start + i, start + i + 1)
                    for name, values in rows.items():
                        values[i] = again[name][0]
            return rows if self.reduce is None else self.reduce(rows)

        return compute, usual.stride


def study_options(options: dict[str, Any]) -> tuple[Model, Hardware, Execution]:
    if idle := [name for name in ("layout", "intervals", "covariates", "endpoint", "history") if name in options]:
        raise DataError(
            f"{listing(idle)} does not apply to simulated trials, which take their grid from the design. Leave it out."
        )
    model, hardware, execution = split_options(options, Model, Hardware, Execution)
    return model, hardware, execution


def study_store(
    kind: str, designs: Sequence[Design], model: Model, hardware: Hardware, execution: Execution, **more: Any
) -> Checkpoint | None:
    settings = {key: as_list(asdict(model)[key]) for key in ("death_model", "weight_bounds", "theta", "death_weight")}
    parameters = [design.parameters() for design in designs]
    return execution.store(lambda: {"kind": kind, "design": parameters, "dtype": hardware.dtype, **settings, **more})


def shared_capacities(designs: Sequence[Design]) -> list[Capacity]:
    """For each design, sizes that hold all the designs of its shape, so that a grid of rates compiles once."""
    own = [(Capacity.of(design), design.intervals) for design in designs]
    return [
        Capacity(
            *map(
                max, zip(*(other for other, k in own if (other.subjects, k) == (mine.subjects, intervals)), strict=True)
            )
        )
        for mine, intervals in own
    ]


def as_designs(design: Any) -> list[Design]:
    """One design or several, each with a name of its own."""
    designs = as_list(design)
    if not designs or not all(isinstance(item, Design) for item in designs):
        raise DataError("A study takes a Design or a list of them, such as Design(n=500).grid(event_effect=[0, -0.5]).")
    names = [item.name for item in designs]
    return [
        item if item.name and names.count(item.name) == 1 else item.replace(name=f"{item.name or 'design'} {i + 1}")
        for i, item in enumerate(designs)
    ]


def one_design(design: Any) -> Design:
    designs = as_list(design)
    if len(designs) != 1 or not isinstance(designs[0], Design):
        raise DataError("This takes one Design. Only a study runs a grid of them.")
    return designs[0]
