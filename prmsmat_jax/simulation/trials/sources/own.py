"""Trials from a user's own JAX function, from a key to a `Panel`."""

from __future__ import annotations

import contextlib
import inspect
import pickle
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ....base.errors import DataError, as_list, listing, not_applied, warn
from ....base.options import Model
from ....base.types import Tau
from ....core.arrays.division import divide
from ....core.arrays.gathers import sum_by, take
from ....core.arrays.random import Key, draw, seed_key
from ....core.counts import Units, units_to_permute
from ....core.identity import Method
from ....core.layouts.panel import Panel
from ....core.layouts.panel_checks import checked, faults
from ....core.models.propensity import Propensity
from ....core.pipeline import Problem
from ....data.cohort import Cohort
from ....data.grid import horizons_within, intervals_by
from ....data.padding import traced
from ....data.recoding import as_deaths, leaves_early, listed_twice
from ....data.units import each_in_one_arm
from ....inference.analysis import problem_of
from ....inference.resampling.draws import Draws
from ....inference.resampling.old_checkpoints import of_generator
from ....inference.settings import Settings
from ....runtime.compiled.frozen import Frozen, name_of
from ....runtime.compiled.kernel import Kernel
from ....runtime.devices import Hardware
from ..generator import trial_key
from .source import DrawnTrial, InBothArms, Setup, Source, WithoutDesign

Function = TypeVar("Function", bound=Callable[..., object])
Output = TypeVar("Output")
_MOST_TRACES = 6  # another thread may draw during one trace, but hardly during each of so many
Generator: TypeAlias = Callable[[Array], Panel]
_USER_STREAM = 0
_PADDING = 2  # in place of a stratum, for a slot that holds no cluster


def _within_reach(function: object) -> Iterator[object]:
    """The values that a function has at hand: its bound arguments, attributes, defaults, closure and globals."""
    while isinstance(function, partial):
        yield from (*function.args, *function.keywords.values())
        function = function.func
    yield from getattr(getattr(function, "__self__", function), "__dict__", {}).values()
    function = getattr(function, "__wrapped__", getattr(function, "__func__", function))  # under a `jit`, or a method
    if inspect.isfunction(function):
        yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
        yield from list(function.__globals__.values())
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents


def _random_state(function: object) -> bytes:
    """That of NumPy's and Python's global streams, and of any other stream within the function's reach."""
    streams = (np.random.Generator, np.random.RandomState, random.Random)
    own = [x for x in _within_reach(function) if type(x) in streams]
    return pickle.dumps([np.random.get_state(legacy=False), random.getstate(), own])  # noqa: NPY002


def frozen_if_repeatable(generator: Function, freeze: Callable[[Function], Frozen[Output]]) -> Frozen[Output]:
    """A generator that draws with NumPy or `random` is refused: it is traced once, so one draw would serve all trials.

    It is found if two traces differ, or if each trace moves a random stream, since two coins may well fall alike.
    """
    first = freeze(generator)
    for _ in range(_MOST_TRACES - 1):
        before = _random_state(generator)
        if freeze(generator).fingerprint != first.fingerprint:
            break
        if _random_state(generator) == before:
            return first
    raise DataError(
        f"In {first.what}: it draws with NumPy or `random`, or in some other way changes from call to call. It is run "
        "only once, to be compiled, so that one draw would serve every trial. Draw from the key instead, as in "
        "`jax.random.gamma(key, ...)`, with `jax.random.split(key)` for several draws. If the values are meant to be "
        "fixed, draw them outside the function."
    )


def _arrays(generator: Generator, key: Key) -> dict[str, Array]:
    """Call it with a key of `jax.random`, and check the shapes."""
    bits = draw(key, _USER_STREAM)
    words = jnp.stack([bits >> np.uint64(32), bits]).astype(jnp.uint32)
    panel = generator(jax.random.wrap_key_data(words, impl="threefry2x32"))
    if not isinstance(panel, Panel):
        raise DataError(f"it returns {type(panel).__name__}, not a Panel. Wrap its arrays with `Panel.from_arrays`.")
    return {name: jnp.asarray(values) for name, values in checked(vars(panel)).items() if values is not None}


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


def _with_leaving_as_death(panel: Panel) -> Panel:
    """A covariate keeps its last value in the interval that is added."""
    exit, died = panel.at_risk.sum(1, dtype=jnp.int32) - 1, panel.death.any(1)
    leaves = leaves_early(exit, died, len(panel.times))
    new_exit, _ = as_deaths(exit, died, leaves)
    added = leaves[:, None] & (jnp.arange(len(panel.times)) == new_exit[:, None])
    covariates = panel.covariates
    if covariates is not None and covariates.ndim == 3:
        covariates = jnp.where(added[..., None], jnp.roll(covariates, 1, axis=1), covariates)
    return replace(panel, at_risk=panel.at_risk | added, death=panel.death | added, covariates=covariates)


def _units_to_permute(arm: Array, cluster: Array | None) -> Units:
    """Whole clusters if each lies in one arm, and else the subjects within each: as `data.randomisation` has it."""
    subject = jnp.arange(len(arm), dtype=jnp.int32)
    if cluster is None:
        return units_to_permute(subject, jnp.zeros_like(arm), arm)
    size, treated = (sum_by(x, cluster, len(arm)) for x in (jnp.ones_like(arm), arm))
    whole = each_in_one_arm(size, treated)
    return units_to_permute(
        of_subject=jnp.where(whole, cluster, subject),
        stratum=jnp.where(whole, size == 0, cluster),
        arm=jnp.where(whole, treated > 0, arm),
    )


def _in_both_arms(problem: Problem, cluster: Array | None, sizes: Array) -> InBothArms:
    panel = problem.layout
    assert isinstance(panel, Panel) and problem.propensity is None
    arm, (twice, weights, clusters) = listed_twice(panel.arm, (panel, problem.weights, cluster))
    layout = replace(twice, times=panel.times, arm=arm)
    return InBothArms(
        problem=problem._replace(layout=layout, weights=weights),
        units=_units_to_permute(panel.arm, cluster),
        cluster=clusters,
        sizes=sizes,
    )


def _is_faulty(arrays: dict[str, Array], times: Array) -> Array:
    """Whether a trial breaks a rule of panels, or has other times than these."""
    wrong = [where.any() for where, _ in faults(arrays)]
    wrong += [~jnp.isfinite(x).all() for x in arrays.values()]
    wrong += [~jnp.allclose(arrays["times"].astype(times.dtype), times, rtol=1e-6, atol=0)]
    return jnp.stack(wrong).any()


@dataclass(frozen=True)
class _Sampler:
    generator: Frozen[dict[str, Array]]  # from a trial's key to its arrays
    modelled: tuple[int, ...]  # the covariates in the death model
    weighted: tuple[int, ...]  # those in the propensity model
    slots: int  # room for the subjects, or for the clusters if there are any

    def __call__(self, inputs: tuple[Array, Problem, Array], key: Key) -> DrawnTrial:
        times, problem, trim = inputs
        arrays, dtype = self.generator(key), times.dtype
        arm = arrays["arm"].astype(jnp.int32)
        covariates = cluster = None
        if self.modelled:
            covariates = _standardised(arrays["covariates"][..., np.array(self.modelled)]).astype(dtype)
        if self.weighted:
            baseline = arrays["covariates"][:, 0] if arrays["covariates"].ndim == 3 else arrays["covariates"]
            design = jnp.insert(_standardised(baseline[:, np.array(self.weighted)]), 0, 1, axis=1)
            problem = problem._replace(propensity=Propensity(design=design.astype(dtype), trim=trim))
        if "weights" in arrays:
            problem = problem._replace(weights=arrays["weights"].astype(dtype))
        if "cluster" in arrays:
            cluster = jnp.unique(arrays["cluster"], return_inverse=True, size=len(arm))[1].astype(jnp.int32)
        panel = Panel(
            at_risk=arrays["at_risk"].astype(bool),
            death=arrays["death"].astype(bool),
            events=arrays["events"].astype(jnp.int32),
            arm=arm,
            times=times,
            covariates=covariates,
            other_events=arrays.get("other_events"),
        )
        slots_needed = len(arm) if cluster is None else cluster.max() + 1
        units, sizes = _units(arm, cluster, self.slots), jnp.array([_is_faulty(arrays, times), slots_needed], jnp.int32)

        def drawn(layout: Panel) -> DrawnTrial:
            counts = jnp.ones((len(arm), 1), dtype)
            own = problem._replace(layout=layout)
            both = partial(_in_both_arms, own, cluster, sizes)
            return DrawnTrial(problem=own, counts=counts, units=units, cluster=cluster, sizes=sizes, in_both_arms=both)

        return drawn(panel)._replace(with_leaving_as_death=lambda: drawn(_with_leaving_as_death(panel)))


def _frozen(generator: Generator) -> Frozen[dict[str, Array]]:
    arrays = partial(_arrays, generator)
    return Frozen(
        what=f"the generator {name_of(generator)!r}",
        function=arrays,
        shapes=(jax.ShapeDtypeStruct((), np.uint64),),
        fingerprint_in_0_2_0=partial(of_generator, arrays),
    )


def _draw_one(generator: Frozen[dict[str, Array]], key: Key, number: Array) -> dict[str, Array]:
    return generator(trial_key(key, number))


def _panel(generator: Frozen[dict[str, Array]], seed: int, trial: int, hardware: Hardware) -> Panel:
    """One trial, checked on the host."""
    kernel = Kernel.for_one_analysis(_draw_one, generator, hardware=hardware, working_bytes=generator.output_bytes)
    try:
        return Panel.from_arrays(**kernel.on_host(seed_key(seed), np.uint32(trial)))
    except DataError as error:
        raise DataError(f"In trial {trial} (seed {seed}) of {generator.what}: {error}") from None


def _positions(chosen: object, count: int, option: str) -> tuple[int, ...]:
    """Of the covariates named, which are x1, x2, ...; None is all of them."""
    names = [f"x{j + 1}" for j in range(count)]
    if unknown := [name for name in as_list(chosen) if name not in names]:
        raise DataError(
            f"`{option}=` names {listing(unknown)}, but the panel's covariates are {listing(names) or 'none'}."
        )
    return tuple(j for j, name in enumerate(names) if chosen is None or name in as_list(chosen))


@dataclass(frozen=True, eq=False)
class OwnSource(WithoutDesign):
    name: str
    sampler: _Sampler
    times: np.ndarray
    subjects: int
    trim: float
    notes: tuple[str, ...] = ()
    kind = "synthetic trial"
    caveats = ()
    smaller = "Give the generator fewer subjects, intervals or covariates."

    @classmethod
    def of(cls, generator: Generator, settings: Settings) -> OwnSource:
        weighting, trim = settings.drawing.weighting, settings.drawing.trim
        frozen, model = frozen_if_repeatable(generator, _frozen), settings.model
        first = _panel(frozen, 0, 0, settings.local)
        if np.ptp(first.arm) == 0:
            raise DataError(f"The generator {name_of(generator)!r} puts everybody in one arm. The test needs both.")
        count = 0 if first.covariates is None else first.covariates.shape[-1]
        if weighting is True and not count:
            raise DataError("`weighting=` needs covariates. Pass them to `Panel.from_arrays` in the generator.")
        modelled = _positions(model.covariates, count, "covariates") if model.sees_history else ()
        weighted = _positions(None if weighting is True else weighting or (), count, "weighting")
        slots = len(first.arm) if first.cluster is None else len(np.unique(first.cluster))
        return cls(
            name=name_of(generator),
            sampler=_Sampler(generator=frozen, modelled=modelled, weighted=weighted, slots=slots),
            times=np.asarray(first.times),
            subjects=len(first.arm),
            trim=trim,
            notes=not_applied(["trim"] if trim and not weighted else [], "it clips the scores of `weighting=`"),
        )

    def for_a_study(self, hardware: Hardware) -> OwnSource:
        """With a note if its trials do not differ."""
        first, second = (jax.tree.leaves(_panel(self.sampler.generator, 0, trial, hardware)) for trial in (0, 1))
        if not all(map(np.array_equal, first, second)):
            return self
        note = warn(
            f"The generator {self.name!r} gives the same trial for two keys. Unless it draws from its key with "
            "jax.random, every trial of this study is the same one."
        )
        return replace(self, notes=(*self.notes, note))

    def in_words(self, sources: Sequence[Source], horizons: Sequence[np.ndarray]) -> list[str | pd.DataFrame]:
        return [f"Simulated: trials of {self.subjects:,} subjects from your function {self.name!r}."]

    def intervals(self, model: Model) -> int:
        return len(self.times)

    def identity(self, model: Model) -> object:
        return [self.sampler.generator, self.sampler.modelled, self.sampler.weighted, self.trim]

    def check_horizons(self, tau: Tau | None) -> np.ndarray:
        return horizons_within(tau, self.times[0], self.times[-1])

    def truth(self, methods: Sequence[Method], tau: np.ndarray, model: Model) -> Draws:
        return {}

    def setup(self, model: Model, tau: np.ndarray, methods: Sequence[Method], hardware: Hardware) -> Setup:
        problem = problem_of(model, None, tau, intervals_by(self.times, tau))
        p = 1 + len(self.sampler.modelled)
        return Setup(
            sampler=self.sampler,
            inputs=hardware.cast((self.times, problem, traced(self.trim))),
            bytes_per_column=8 * self.subjects * len(self.times) * (4 + p + p * p),
        )

    def able_to_draw(self, sizes: list[int], seed: int, trial: int, hardware: Hardware) -> OwnSource:
        is_faulty, slots_needed = sizes
        if is_faulty:
            _panel(self.sampler.generator, seed, trial, hardware)  # it names any rule that is broken
            raise DataError(
                f"Trial {trial} of the generator {self.name!r} has other times than the first. Use one grid."
            )
        if slots_needed > self.sampler.slots:
            slots = min(slots_needed // 16 * 16 + 16, self.subjects)
            return replace(self, sampler=replace(self.sampler, slots=slots))
        return self

    def cohort(self, seed: int, trial: int, hardware: Hardware) -> Cohort:
        return Cohort.from_panel(_panel(self.sampler.generator, seed, trial, hardware))
