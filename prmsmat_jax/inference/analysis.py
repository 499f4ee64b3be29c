"""A cohort with its horizons, options and methods, and what follows from them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias, cast

import numpy as np

from ..base.errors import DataError, as_list, joined_by_and
from ..base.options import Model
from ..base.types import Censoring, Tau, Variance
from ..core.identity import FORMULAS, Method, Statistic
from ..core.layouts.panel import Panel
from ..core.pipeline import ANY_FRAILTY
from ..data.category_codes import check_slopes
from ..data.cohort import Cohort
from ..data.gaps import late_start_in_words
from ..data.grid import intervals_by, names_all, with_all_as
from ..data.recoding import in_both_arms, with_leaving_as_death, with_separate_counts
from ..data.terms import CohortTerms, check_strata, terms_of
from ..methods.catalogue import takers_of
from ..runtime.checkpoint import digest
from ..runtime.devices import Hardware
from .few_units import DefaultVariance, default_variance
from .settings import Asked, Settings, check_methods, methods_of, model_for


class HasCohort(Protocol):
    """The result of `match` or `propensity_weights`."""

    @property
    def cohort(self) -> Cohort: ...


Data: TypeAlias = Cohort | Panel | HasCohort


def as_cohort(data: Data) -> Cohort:
    """From a Cohort, a Panel, or the result of `match` or `propensity_weights`."""
    if isinstance(data, Panel):
        return Cohort.from_panel(data)
    cohort = getattr(data, "cohort", data)
    if not isinstance(cohort, Cohort):
        raise DataError(f"An analysis takes a Cohort or a Panel, not {type(data).__name__}. Use read_cohort first.")
    return cohort


def _modelled(cohort: Cohort, model: Model) -> Cohort:
    names = as_list(model.covariates)
    if names and cohort.covariates is None:
        raise DataError("The cohort has no covariates. List them in `covariates=` when reading it.")
    covariates = None
    if cohort.covariates is not None and model.sees_history:
        chosen = cohort.covariates.in_a_model(None if model.covariates is None else names)
        covariates = chosen if chosen.terms else None
    modelled = replace(cohort, covariates=covariates).coarsen(model.intervals)
    if model.history == "separate" and len(cohort.endpoints) > 1:
        at_risk = with_leaving_as_death(modelled) if model.with_leaving else modelled
        return replace(modelled, covariates=with_separate_counts(at_risk))
    return modelled


def leaves_out_gaps(cohort: Cohort, model: Model, methods: Sequence[Method]) -> bool:
    return model.gaps != "followed" and cohort.gaps is not None and any(method.takes("gaps") for method in methods)


class CheckpointOwner(NamedTuple):
    """A checkpoint belongs to one call, and is known by that call's first analysis and its seed."""

    analysis: Analysis
    seed: int
    particulars: Mapping[str, object] | None = None  # what else the folder must agree on


@dataclass(frozen=True, eq=False)
class Analysis:
    """Some methods, to be computed on a cohort at some horizons. A call derives all its further ones from its first."""

    cohort: Cohort  # as the user gave it
    modelled: Cohort  # on the analysis grid, with only the death model's covariates
    tau: np.ndarray
    settings: Settings
    methods: tuple[Method, ...] = ()
    notes: tuple[str, ...] = ()
    owner: CheckpointOwner | None = None
    asked: Tau | None = None  # the horizons as they were given. What "all" means depends on the methods.
    _known_terms: dict[Hashable, CohortTerms] = field(default_factory=dict)  # shared with all derived from it

    @classmethod
    def of(cls, data: Data, tau: Tau | None, settings: Settings, name: str = "tau") -> Analysis:
        """As yet without methods. `name` is that of the argument that gave the horizons."""
        cohort = as_cohort(data)
        if settings.model.endpoint is None and cohort.default_endpoint is not None:
            settings = replace(settings, model=replace(settings.model, endpoint=cohort.default_endpoint))
        modelled = _modelled(cohort, settings.model)
        horizons = modelled.check_horizons(modelled.default_horizon if tau is None else tau, name)
        asked = None if tau is None else as_list(tau)
        _check_clusters(cohort)
        analysis = cls(cohort=cohort, modelled=modelled, tau=horizons, settings=settings, asked=asked)
        if analysis.terms is not None:
            check_strata(analysis.terms, cohort)
            check_slopes(cohort, analysis.terms.adjusted_for)
        return analysis

    @property
    def model(self) -> Model:
        return self.settings.model

    @property
    def hardware(self) -> Hardware:
        return self.settings.hardware

    @cached_property
    def terms(self) -> CohortTerms | None:
        if not self.model.is_adjusted:
            return None
        regressions = [method for method in self.methods if method.traits.is_a_regression]
        reaches = {self.reach.min(), self.reach.max()}
        outcomes = [self.has_outcome(method, reach) for method in regressions for reach in reaches]
        columns = tuple(as_list(self.model.stratify_by)), tuple(as_list(self.model.adjust_for))
        strata_are_terms = any(method.traits.adjusts_by == "terms" for method in regressions)
        key = self.cohort, columns, strata_are_terms, *(one.tobytes() for one in outcomes)
        if key not in self._known_terms:
            self._known_terms[key] = terms_of(self.cohort, *columns, outcomes, strata_are_terms)
        return self._known_terms[key]

    def has_outcome(self, method: Method, reach: int) -> np.ndarray:
        """For each subject, whether they have any of what the method counts, in that many intervals."""
        cohort, counts = self.modelled, method.counts(self.model.death_weight)
        has_any = cohort.died & (cohort.exit < reach) & (counts != "events")
        if counts != "deaths":
            has_any[cohort.event_subject[self.counted & (cohort.event_interval < reach)]] = True
        return has_any

    @property
    def excludes_gaps(self) -> bool:
        """Whether any of its methods does."""
        return leaves_out_gaps(self.cohort, self.model, self.methods)

    @property
    def censoring(self) -> Censoring:
        """It goes by the methods, so that no mean or other curve can come from an analysis that models leaving."""
        taken = {method.censoring(self.model.censoring) for method in self.methods}
        return taken.pop() if len(taken) == 1 else "independent"

    @property
    def models_leaving(self) -> bool:
        return self.censoring != "independent"

    @property
    def death_model(self) -> str:
        """The one that the pipeline fits."""
        return ANY_FRAILTY if self.censoring == "frailty" else self.model.death_model

    @property
    def fitted(self) -> Cohort:
        """What the pipeline sees."""
        if self.censoring == "frailty":
            return replace(self.modelled, covariates=None)
        return with_leaving_as_death(self.modelled) if self.censoring == "history" else self.modelled

    @property
    def is_a_look(self) -> bool:
        """Whether the cohort was cut, or a bound was given."""
        return self.cohort.cut_at is not None or self.settings.bound is not None

    @property
    def concludes(self) -> bool:
        """At an interim look, only a bound supports a conclusion."""
        return self.cohort.cut_at is None or self.settings.bound is not None

    @property
    def alpha(self) -> float | None:
        """The level at which a summary calls a test significant, if it does."""
        return self.settings.alpha if self.concludes else None

    @cached_property
    def default_variance(self) -> DefaultVariance:
        """By its units, and by the strata and terms of all the models that its methods fit."""
        cohort, terms = self.cohort, self.terms
        columns = 0 if terms is None else len(terms.names)
        if cohort.adjustment is not None and cohort.covariates is not None:
            columns += len(cohort.covariates.select(cohort.adjustment.covariates).terms)
        if (
            any(method.reweighted for method in self.methods)
            and self.censoring != "frailty"
            and self.modelled.covariates
        ):
            columns += len(self.modelled.covariates.terms)
        return default_variance(cohort, strata=len(terms.strata) if terms and terms.stratified_by else 0, terms=columns)

    @property
    def has_default_variance(self) -> bool:
        """None was asked for, or only the formula of another test."""
        asked = self.settings.variance
        return asked is None or (asked in FORMULAS and not any(asked in one.traits.variances for one in self.methods))

    @property
    def variance(self) -> Variance:
        return self.default_variance.name if self.has_default_variance else cast(Variance, self.settings.variance)

    @property
    def has_strata_as_clusters(self) -> bool:
        return self.has_default_variance and self.default_variance.strata_as_clusters

    @property
    def clusters(self) -> np.ndarray | None:
        """Each subject's, in the influence variance."""
        return self.terms.stratum if self.terms and self.has_strata_as_clusters else self.cohort.cluster

    # Further analyses, derived from this one.

    def at(self, tau: Tau, name: str = "tau") -> Analysis:
        return replace(self, tau=self.modelled.check_horizons(tau, name), asked=as_list(tau))

    def at_the_largest_horizon(self) -> Analysis:
        if self.asked is None:
            return self
        largest = self.tau.max()
        return replace(self, tau=np.array([largest]), asked="all" if names_all(self.asked) else largest)

    def among(self, members: np.ndarray) -> Analysis:
        return replace(self, cohort=self.cohort.subset(members), modelled=self.modelled.subset(members))

    def in_both_arms(self) -> Analysis:
        return replace(self, cohort=in_both_arms(self.cohort), modelled=in_both_arms(self.modelled))

    def with_variance(self, variance: Variance | None) -> Analysis:
        return replace(self, settings=replace(self.settings, variance=variance))

    def without_margin(self) -> Analysis:
        return replace(self, settings=replace(self.settings, margin=None))

    def with_model(self, model: Model) -> Analysis:
        modelled = self.modelled if model.sees_the_same_as(self.model) else _modelled(self.cohort, model)
        return replace(self, modelled=modelled, settings=replace(self.settings, model=model))

    def with_methods(self, *methods: Asked) -> Analysis:
        """For these, in place of its own. It loses its death model if none of them has one."""
        seen = len(self.modelled.times), self.hardware.dtype, self.cohort.covariate_columns
        found = [one for method in methods for one in methods_of(method, self.settings, *seen)]
        check_methods(found, self.settings, len(self.cohort))
        return replace(
            self.with_model(model_for(methods, self.model)), methods=tuple(found), tau=self.horizons_of(found)
        )

    def horizons_of(self, methods: Sequence[Method]) -> np.ndarray:
        """Those that these methods would have here."""
        cohort = self.modelled
        goes_to_the_end = all(method.traits.takes_all_follow_up for method in methods)
        if self.asked is None:
            return np.array([cohort.follow_up.max() if goes_to_the_end else cohort.default_horizon])
        if not names_all(self.asked):
            return self.tau
        end = cohort.follow_up.max() if goes_to_the_end else cohort.largest_horizon
        return np.array(with_all_as(end, self.asked), float, ndmin=1)

    def noting(self, *notes: str) -> Analysis:
        return replace(self, notes=(*self.notes, *notes))

    def owning_checkpoint(self, seed: int = 0, particulars: Mapping[str, object] | None = None) -> Analysis:
        return replace(self, owner=CheckpointOwner(analysis=self, seed=seed, particulars=particulars))

    def rows(self, quantity: str) -> list[tuple[Statistic, int]]:
        """That quantity of each method, with each horizon's position, in the order of a result's table."""
        return [(method[quantity], i) for i in range(len(self.tau)) for method in self.methods]

    @property
    def reach(self) -> np.ndarray:
        return intervals_by(self.modelled.times, self.tau)

    @property
    def counted(self) -> np.ndarray:
        return self.modelled.counted(self.model.endpoint)

    @property
    def anybody_dies(self) -> bool:
        """By the largest horizon."""
        return bool((self.modelled.died & (self.modelled.exit < self.reach.max())).any())

    def require_anything_to_test(self) -> Analysis:
        """As `require_events`, unless its test counts deaths too."""
        (counts,) = {method.counts(self.model.death_weight) for method in self.methods}
        return self.require_events() if counts == "events" else self

    def require_events(self) -> Analysis:
        """The analysis itself, if every horizon has an event to test."""
        intervals = self.modelled.event_interval[self.counted]
        what = "events" if self.model.endpoint is None else f"events of endpoint {self.model.endpoint!r}"
        if not len(intervals):
            raise DataError(f"There are no {what} among these subjects. Choose another with `endpoint=`.")
        if intervals.min() >= self.reach.min():
            first = self.modelled.times[intervals.min()]
            raise DataError(
                f"There are no {what} by the horizon {self.tau.min():g}. Set `tau=` to {first:.12g} or later."
            )
        return self

    @property
    def late_starters(self) -> np.ndarray:
        """The ids of those who are not taken to have been followed from time 0."""
        return self.cohort.ids[:0] if self.model.gaps == "followed" else self.cohort.late_starters

    def require_a_start_at_0(self, methods: Sequence[Method]) -> None:
        """Unless all these methods can leave out the time before a late one."""
        if len(late := self.late_starters) and not all(method.takes("gaps") for method in methods):
            raise DataError(
                f"{late_start_in_words(late)}, and only {takers_of('gaps')} can leave out the time before it. Use one "
                "of those, as `primary=` in a whole analysis. If everybody was followed from 0, as when an episode was "
                "under way then, set `gaps=` to 'followed'."
            )

    @property
    def topic(self) -> str | None:
        """What its warnings start with."""
        tested = self.model.endpoint is not None and len(self.cohort.endpoints) > 1
        lacks_times = not self.cohort.has_event_times and all(one.traits.needs_event_times for one in self.methods)
        topics = [f"Endpoint {str(self.model.endpoint)!r}"] if tested else []
        if lacks_times:
            topics.append("In a test that needs event times")
        return ": ".join(topics) or None

    @property
    def death_model_columns(self) -> list[str]:
        """The cohort's own covariates that the death model sees."""
        if not (self.modelled.covariates and self.cohort.covariates):
            return []
        return [name for name in self.modelled.covariates.names if name in self.cohort.covariates.names]

    @property
    def terms_in_words(self) -> str:
        """Those of a death model that sees the history."""
        several = {"total": " (all kinds, counted together)", "separate": " (each kind counted separately)"}
        events = "earlier events" + (several[self.model.history] if len(self.cohort.endpoints) > 1 else "")
        return joined_by_and([events, *self.death_model_columns]) if self.death_model_columns else f"{events} alone"

    def identity(self) -> dict[str, object]:
        """What a checkpoint must agree on: all that can change a replicate."""
        cohort, covariates = self.cohort, self.cohort.covariates
        arrays = [cohort.arm, cohort.died, cohort.times, cohort.exit, cohort.event_subject, cohort.event_interval]
        arrays.append(cohort.event_kind)
        if covariates is not None:
            arrays += [covariates.values, covariates.subject, covariates.first]
        settings = (
            replace(self.settings, model=replace(self.model, gaps="excluded")) if self.excludes_gaps else self.settings
        )
        if cohort.gaps is not None and settings.model.gaps == "excluded":
            arrays += [cohort.gaps.subject, cohort.gaps.start, cohort.gaps.stop]
        return {
            "data": digest(*arrays, cohort.cluster, cohort.weights, cohort.adjustment, cohort.endpoints),
            "tau": self.tau.tolist(),
            **settings.stored_options(),
            "covariates": list(self.modelled.covariates.names) if self.modelled.covariates else [],  # those it sees
        }


def _check_clusters(cohort: Cohort) -> None:
    if cohort.cluster is None:
        return
    for arm in (0, 1):
        if np.ptp(cohort.cluster[cohort.arm == arm]) == 0:
            raise DataError(
                f"All of {cohort.arm_in_words(arm)} is in one cluster, which leaves no variance to estimate. Check "
                "`cluster=`."
            )
