"""A user's generator as a source of trials. A few trials, drawn first, say how large the arrays must be."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import jax
import numpy as np
from jax import Array

from .....base.errors import DataError, as_list, check_integer, check_number, listing, not_applied, warn
from .....base.options import Model
from .....base.types import Tau
from .....core.arrays.random import Key, seed_key
from .....core.identity import Method
from .....core.layouts.panel import Panel
from .....data.cohort import Adjustment, Cohort
from .....data.dense import numbered_covariates
from .....data.grid import coarse_edges, horizons_within, intervals_by, names_all, with_all_as
from .....data.padding import traced
from .....data.recoding import with_leaving_as_death
from .....data.terms import check_size, terms_of
from .....inference.footprint import floats_of_terms
from .....inference.problems import problem_of
from .....inference.settings import Settings
from .....runtime.checkpoint import digest
from .....runtime.compiled.frozen import name_of
from .....runtime.compiled.kernel import Kernel
from .....runtime.devices import Hardware
from ...generator import trial_key
from ...layout import Capacity, LayoutPlan
from ..source import About, OwnFunction, Setup, StoredAs, WithoutDesign
from .generator import Generator, OwnTrial
from .sampler import OwnSampler
from .times import Trial, recorded_on
from .tracing import TracedGenerator, Values

_INTERVALS = 1000  # on which times are recorded, unless told
_PILOT_SUBJECTS, _MOST_PILOTS = 10_000, 40
_MOST_REMEMBERED = 64
_last_capacity: dict[Hashable, Capacity] = {}


def _draw_one(generator: TracedGenerator, values: Values, key: Key, number: Array) -> OwnTrial:
    return generator(trial_key(key, number), values)


def _cohort_of(drawn: OwnTrial) -> Cohort:
    return Cohort.from_panel(drawn) if isinstance(drawn, Panel) else drawn.cohort


def _positions(chosen: object, names: Sequence[str], option: str) -> tuple[int, ...]:
    """Of the covariates that are chosen; None is all of them."""
    if unknown := [name for name in as_list(chosen) if name not in names]:
        raise DataError(
            f"`{option}=` names {listing(unknown)}, but the generator's covariates are {listing(names) or 'none'}."
        )
    return tuple(j for j, name in enumerate(names) if chosen is None or name in as_list(chosen))


def _as_last_time(kernel: Hashable, needed: Capacity) -> Capacity:
    """The sizes that this kernel last had, if they will do. So a loop over `replace` compiles as seldom as a grid."""
    last = _last_capacity.pop(kernel, needed)
    will_do = all(need <= size <= 2 * need for size, need in zip(last, needed, strict=True))
    _last_capacity[kernel] = last if will_do else needed
    if len(_last_capacity) > _MOST_REMEMBERED:
        del _last_capacity[next(iter(_last_capacity))]
    return last if will_do else needed


def _room_needed(pilot: Cohort) -> list[int]:
    """For its busiest subject, its events and their spread, its deaths and exits, and its clusters."""
    counts, clusters = pilot.event_counts.astype(int), 0 if pilot.cluster is None else pilot.cluster.max()
    return [counts.max(), counts.sum(), (counts**2).sum(), pilot.died.sum(), len(np.unique(pilot.exit)), clusters]


@dataclass(frozen=True, eq=False)
class _Sweep:
    """What the generators of a study share if they have one trace: their first trials, and the sizes for those."""

    pilots: list[Cohort] = field(default_factory=list)
    capacities: dict[Hashable, Capacity] = field(default_factory=dict)

    def add(self, pilot: Cohort) -> None:
        """It keeps only those that need the most room of some kind, so a long sweep takes no more memory."""
        pilots = [*self.pilots, pilot]
        largest = np.argmax([_room_needed(one) for one in pilots], axis=0)
        self.pilots[:] = [pilots[i] for i in np.unique(largest)]


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnSource(WithoutDesign):
    name: str
    generator: Generator
    traced: TracedGenerator
    values: Values
    # The rest is what `fitted` finds.
    subjects: int = 0
    covariate_names: tuple[str, ...] = ()
    modelled: tuple[int, ...] = ()  # the covariates in the death model
    weighted: tuple[int, ...] = ()  # those in the propensity model
    stratified: tuple[int, ...] = ()  # those of `stratify_by=`
    adjusted: tuple[int, ...] = ()  # those of `adjust_for=`
    trim: float = 0.0
    times: np.ndarray | None = None  # a panel's. Event times are recorded up to the largest horizon.
    recorded_intervals: int = 0
    is_time_varying: bool = False
    notes: tuple[str, ...] = ()
    # And this is what a study adds.
    follow_up: np.ndarray | None = None  # the two longest in its first trials, if it gives times
    sweep: _Sweep | None = None
    sampler: OwnSampler | None = None
    smaller = "Give the generator fewer subjects, intervals or covariates."

    @cached_property
    def about(self) -> About:
        function = OwnFunction(
            name=name_of(self.generator.draw),
            subjects=self.subjects,
            recorded_intervals=self.recorded_intervals if self.times is None else None,
            traced=tuple(self.values),
        )
        return About(name=self.name, function=function, parameters=self.generator.cells(), notes=self.notes)

    def stored_as(self, model: Model, methods: Sequence[Method]) -> StoredAs:
        identity: list[object] = [self.traced.frozen, self.modelled, self.weighted, self.trim]
        if self.values:
            identity.append({name: digest(x) if x.ndim else x.item() for name, x in self.values.items()})
        if self.times is None:
            identity.append(self.recorded_intervals)
        return StoredAs(identity=identity, may_have_ties=True)

    @property
    def what(self) -> str:
        """As in "the generator 'draw' (ratio=0.8)"."""
        what = self.traced.frozen.what
        return what if self.name == name_of(self.generator.draw) else f"{what} ({self.name})"

    @property
    def room(self) -> tuple[int, ...]:
        """The first is for whether a trial is faulty."""
        assert self.sampler is not None
        return 0, self.sampler.slots, self.sampler.strata, *self.sampler.plan.capacity.room

    def drawn(self, seed: int, trial: int, hardware: Hardware) -> OwnTrial:
        """One trial, checked on the host."""
        working_bytes = self.traced.frozen.output_bytes
        kernel = Kernel.for_one_analysis(_draw_one, self.traced, hardware=hardware, working_bytes=working_bytes)
        arguments = self.values, seed_key(seed), np.uint32(trial)
        hardware.check_holds(kernel.working_bytes(*arguments), f"One trial of {self.what}", self.smaller)
        drawn = kernel.on_host(*arguments, smaller=self.smaller)
        try:
            return self.traced.checked(drawn)
        except DataError as error:
            raise DataError(f"In trial {trial} (seed {seed}) of {self.what}: {error}") from None

    def fitted(self, first: OwnTrial, settings: Settings) -> OwnSource:
        """With the shapes of its first trial, and the options as they apply to that."""
        model, weighting, trim = settings.model, settings.drawing.weighting, settings.drawing.trim
        if np.ptp(first.arm.astype(int)) == 0:
            raise DataError(f"In {self.what}: it puts everybody in one arm. The test needs both.")
        names = first.covariate_names if isinstance(first, Trial) else numbered_covariates(first.covariates)
        if weighting is True and not names:
            raise DataError("`weighting=` needs covariates. Return them from the generator, with the trial.")
        modelled = _positions(model.covariates, names, "covariates") if model.sees_history else ()
        weighted = _positions(None if weighting is True else weighting or (), names, "weighting")
        notes = not_applied(["trim"] if trim and not weighted else [], "it clips the scores of `weighting=`")
        is_time_varying = first.covariates is not None and first.covariates.ndim == 3
        if is_time_varying and model.is_adjusted:
            notes += (warn("The generator's covariates vary in time. Strata and terms take their values at time 0."),)
        if isinstance(first, Panel):
            times, intervals = np.asarray(first.times), len(first.times)
            if model.intervals is not None:
                notes += not_applied(["intervals"], "a generator's panel has its own")
        else:
            given = _INTERVALS if model.intervals is None else model.intervals
            times, intervals = None, check_integer("For a generator, `intervals=`", given, 1)
        return replace(
            self,
            subjects=len(first.arm),
            covariate_names=names,
            modelled=modelled,
            weighted=weighted,
            stratified=_positions(as_list(model.stratify_by), names, "stratify_by"),
            adjusted=_positions(as_list(model.adjust_for), names, "adjust_for"),
            trim=trim,
            times=times,
            recorded_intervals=intervals,
            is_time_varying=is_time_varying,
            notes=notes,
        )

    def with_first_trials(self, first: OwnTrial, second: OwnTrial) -> OwnSource:
        """With their longest follow-up, and a note if they do not differ."""
        source = self
        if isinstance(first, Trial) and isinstance(second, Trial):
            source = replace(self, follow_up=np.sort(np.append(first.follow_up, second.follow_up))[-2:].copy())
        if not all(map(np.array_equal, jax.tree.leaves(first), jax.tree.leaves(second))):
            return source
        note = warn(
            f"The generator {self.name!r} gives the same trial for two keys. Unless it draws from its key with "
            "jax.random, every trial of this study is the same one."
        )
        return replace(source, notes=(*self.notes, note))

    def on_full_rows(self, trials: str, subjects: int) -> str:
        return warn(
            f"In {trials} of {self.what}, subjects fill their last slot of event_times (up to {subjects:,} in a "
            "trial), so later events may have been cut off. Give event_times more columns, and fill the unused places "
            "with inf: any other number is an event."
        )

    def intervals(self, model: Model) -> int:
        return self.recorded_intervals

    def check_horizons(self, tau: Tau | None) -> np.ndarray:
        if self.times is not None:
            return horizons_within(tau, self.times[0], self.times[-1])
        assert self.follow_up is not None
        # The trial has a close if the longest follow-up is not one subject's alone.
        close = self.follow_up[1] if self.follow_up[0] == self.follow_up[1] else math.inf
        if close == math.inf and (tau is None or names_all(tau)):
            raise DataError(
                f"Set `tau=` to a time. In {self.what} the longest follow-up differs between trials, so there is no "
                "default up to which to record them."
            )
        given = as_list(close if tau is None else with_all_as(close, tau))
        largest = max((check_number("`tau=`", value, 0, strict=True) for value in given), default=close)
        # A close that was computed in float32 may fall a little short of the horizon that it stands for.
        last = largest if close == math.inf or largest <= close * (1 + 1e-6) else close
        return horizons_within(given, last / self.recorded_intervals, last)

    def grid(self, tau: np.ndarray) -> np.ndarray:
        return coarse_edges(self.recorded_intervals, float(tau.max())) if self.times is None else self.times

    def suited_to(self, model: Model, tau: np.ndarray, methods: Sequence[Method]) -> tuple[OwnSource, Model]:
        """With its sampler, which is the same for its whole sweep."""
        assert self.sweep is not None
        reweighted = tuple(sorted({arm for method in methods for arm in method.reweighted}))
        modelled = self.modelled if reweighted else ()
        model = model if reweighted else model.without_death_model()
        cox, times = model.death_model == "cox", self.grid(tau)
        tiled = reweighted if modelled and not (cox or self.is_time_varying) else ()
        kernel = self.traced, len(times), modelled, cox, tiled, model.with_leaving
        if (key := (kernel, times[-1])) not in self.sweep.capacities:
            pilots = [recorded_on(times, one) if self.times is None else one for one in self.sweep.pilots]
            pilots += map(with_leaving_as_death, pilots[:] if model.with_leaving else [])
            needed = Capacity.seen_in(pilots, self.subjects, len(times), tiled)
            self.sweep.capacities[key] = _as_last_time(kernel, needed)
        clusters = [int(cohort.cluster.max()) + 1 for cohort in self.sweep.pilots if cohort.cluster is not None]
        strata = 1
        for pilot in self.sweep.pilots if model.is_adjusted else ():
            terms = terms_of(pilot, as_list(model.stratify_by), as_list(model.adjust_for))
            check_size(terms, methods, is_weighted=bool(self.weighted))
            strata = max(strata, len(terms.strata))
        sampler = OwnSampler(
            generator=self.traced,
            plan=LayoutPlan(capacity=self.sweep.capacities[key], cox=cox, tiled=tiled),
            modelled=modelled,
            weighted=self.weighted,
            stratified=self.stratified,
            adjusted=self.adjusted,
            strata=strata,
            with_baseline=any(method.uses_covariates for method in methods),
            slots=max(clusters, default=self.subjects),
        )
        return replace(self, sampler=sampler, sweep=None), model

    def setup(self, model: Model, tau: np.ndarray, methods: Sequence[Method], hardware: Hardware) -> Setup:
        assert self.sampler is not None
        times, p = self.grid(tau), 1 + len(self.sampler.modelled)
        problem = problem_of(model, None, tau, intervals_by(times, tau), tied=True)
        floats = self.sampler.plan.floats(len(times), p)
        if self.is_time_varying and p > 1:
            floats = self.subjects * len(times) * (4 + p + p * p)
        if model.is_adjusted:
            floats += floats_of_terms(self.subjects, len(self.adjusted), self.sampler.strata)
        return Setup(
            sampler=self.sampler,
            inputs=(*hardware.cast((times, problem, traced(self.trim))), traced(times[-1]), self.values),
            bytes_per_column=8 * floats + 2 * self.traced.frozen.output_bytes,
        )

    def able_to_draw(self, sizes: list[int], seed: int, trial: int, hardware: Hardware) -> OwnSource:
        assert self.sampler is not None
        is_faulty, slots, strata, *needed = sizes
        if is_faulty:
            self.drawn(seed, trial, hardware)  # it names any rule that is broken
            raise DataError(f"Trial {trial} of {self.what} has other times than the first. Use one grid.")
        plan = self.sampler.plan._replace(capacity=self.sampler.plan.capacity.holding(*needed))
        slots = min(slots // 16 * 16 + 16, self.subjects) if slots > self.sampler.slots else self.sampler.slots
        sampler = replace(self.sampler, plan=plan, slots=slots, strata=max(strata, self.sampler.strata))
        return replace(self, sampler=sampler)

    def cohort(self, seed: int, trial: int, hardware: Hardware, tau: np.ndarray | None = None) -> Cohort:
        """Times are recorded up to the largest horizon or, if there is none, to the trial's longest follow-up."""
        drawn = self.drawn(seed, trial, hardware)
        cohort = _cohort_of(drawn)
        if isinstance(drawn, Trial):
            cohort = recorded_on(self.grid(cohort.times if tau is None else tau), cohort)
            if full := np.count_nonzero(drawn.event_times[:, -1] <= cohort.times[-1]):
                cohort = replace(cohort, notes=(self.on_full_rows(f"trial {trial}", int(full)),))
        names = tuple(self.covariate_names[j] for j in self.weighted)
        return replace(cohort, adjustment=Adjustment(covariates=names, trim=self.trim)) if names else cohort


def _traced_sources(generators: Sequence[Generator]) -> list[OwnSource]:
    """Each with a name of its own. Those that differ only in what is traced share one trace."""
    given = [one.name or name_of(one.draw) for one in generators]
    names = [f"{name} {i + 1}" if given.count(name) > 1 else name for i, name in enumerate(given)]
    traces, sources = list[TracedGenerator](), []
    for name, generator in zip(names, generators, strict=True):
        if not (fitting := [trace for trace in traces if trace.values_of(generator) is not None]):
            traces.append(TracedGenerator.of(generator))
        trace = (fitting or traces)[-1]
        sources.append(OwnSource(name=name, generator=generator, traced=trace, values=trace.values_of(generator) or {}))
    return sources


def one_source(generator: Generator, settings: Settings) -> OwnSource:
    """To draw cohorts from, and not for a study."""
    (source,) = _traced_sources([generator])
    return source.fitted(source.drawn(0, 0, settings.local), settings)


def own_sources(generators: Sequence[Generator], settings: Settings) -> list[OwnSource]:
    """Each gives two trials to its sweep's pilots, and the one with the busiest subject gives more."""
    sweeps, busiest = dict[TracedGenerator, _Sweep](), dict[TracedGenerator, tuple[int, OwnSource]]()
    sources = []
    for source in _traced_sources(generators):
        trials = [source.drawn(0, trial, settings.local) for trial in (0, 1)]
        sweep = sweeps.setdefault(source.traced, _Sweep())
        sources.append(replace(source.fitted(trials[0], settings).with_first_trials(*trials), sweep=sweep))
        for drawn in trials:
            with contextlib.suppress(DataError):  # a trial without events says nothing of the sizes
                sweep.add(pilot := _cohort_of(drawn))
                if (most := pilot.event_counts.max()) > busiest.get(source.traced, (0,))[0]:
                    busiest[source.traced] = most, sources[-1]
    for trace, (_, source) in busiest.items():
        for trial in range(2, min(math.ceil(_PILOT_SUBJECTS / source.subjects), _MOST_PILOTS)):
            with contextlib.suppress(DataError):  # a faulty one is reported if the study comes to it
                sweeps[trace].pilots.append(_cohort_of(source.drawn(0, trial, settings.local)))
    return sources
