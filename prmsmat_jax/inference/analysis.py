"""A cohort, horizons and options, turned into the `Problem` that `core` evaluates."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import DataError, as_list, plural, warn
from ..core.compact import Compact
from ..core.panel import Panel
from ..core.pipeline import Layout, Problem
from ..core.propensity import Propensity
from ..data.cohort import Cohort
from ..data.covariates import standardise
from ..data.dense import check_fits
from ..data.grid import intervals_by
from ..data.history import with_separate_counts
from ..data.layouts import build_compact, build_dense, build_spells
from ..data.padding import pad
from ..runtime.checkpoint import digest
from ..runtime.devices import Hardware
from .options import Model

FEW_CLUSTERS = 30


def as_cohort(data: Any) -> Cohort:
    """From a Cohort, a Panel, or the result of `match` or `propensity_weights`."""
    if isinstance(data, Panel):
        return Cohort.from_panel(data)
    cohort = getattr(data, "cohort", data)
    if not isinstance(cohort, Cohort):
        raise DataError(f"An analysis takes a Cohort or a Panel, not {type(data).__name__}. Use read_cohort first.")
    return cohort


def propensity_design(cohort: Cohort, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A column of ones and the standardised baseline covariates, with the covariates' means and scales."""
    assert cohort.covariates is not None
    values, mean, scale = standardise(cohort.covariates.select(names).baseline)
    return np.column_stack([np.ones(len(cohort)), values]), mean, scale


@dataclass(frozen=True, eq=False)
class Analysis:
    """`cohort` is as the user gave it. `modelled` is on the analysis grid, with only the death model's covariates."""

    cohort: Cohort
    modelled: Cohort
    tau: np.ndarray
    model: Model
    hardware: Hardware
    notes: tuple[str, ...]

    @classmethod
    def prepare(cls, data: Any, tau: Any, model: Model, hardware: Hardware, name: str = "tau") -> Analysis:
        cohort = as_cohort(data)
        names = as_list(model.covariates)
        if names and cohort.covariates is None:
            raise DataError("The cohort has no covariates. List them in `covariates=` when reading it.")
        covariates = None
        if cohort.covariates is not None and model.death_model != "marginal":
            covariates = cohort.covariates.select(cohort.covariates.names if model.covariates is None else names)
        modelled = replace(cohort, covariates=covariates if covariates and covariates.terms else None).coarsen(
            model.intervals
        )
        if model.history == "separate" and len(cohort.endpoints) > 1:
            modelled = replace(modelled, covariates=with_separate_counts(modelled))
        horizons = modelled.check_horizons(modelled.default_horizon if tau is None else tau, name)
        return cls(cohort, modelled, horizons, model, hardware, _cluster_notes(cohort))

    @property
    def reach(self) -> np.ndarray:
        return intervals_by(self.modelled.times, self.tau)

    @property
    def counted(self) -> np.ndarray:
        return self.modelled.counted(self.model.endpoint)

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

    def _layout(self, roomy: bool) -> Layout:
        cohort = self.modelled
        if cohort.covariates is not None:
            cohort = replace(
                cohort, covariates=replace(cohort.covariates, values=standardise(cohort.covariates.values)[0])
            )
        if self.model.layout == "dense":
            p = 1 + (len(cohort.covariates.terms) if cohort.covariates else 0)
            check_fits(cohort.shape, 8 * (16 + 3 * p + p * p), self.hardware.memory)
            return build_dense(cohort, self.counted, roomy)
        by_table = cohort.covariates is None and self.model.death_model != "cox"
        return (build_compact if by_table else build_spells)(cohort, self.counted, roomy)

    def problem(self, roomy: bool) -> Problem:
        """Host arrays in the chosen precision. `roomy` pads generously, horizons too, to share compilations."""
        cohort, layout = self.cohort, self._layout(roomy)
        horizons = max(128, 1 << (len(self.tau) - 1).bit_length()) if roomy else len(self.tau)
        arrays: dict[str, Any] = {
            "tau": pad(self.tau, horizons, self.tau[-1]),
            "reach": pad(self.reach, horizons),
            **self.model.traced(),
        }
        n = len((layout if isinstance(layout, Panel) else layout.records).arm)
        if cohort.weights is not None:
            arrays["weights"] = pad(cohort.weights, n)
        if cohort.adjustment is not None:
            trim: Any = cohort.adjustment.trim
            arrays["propensity"] = Propensity(pad(propensity_design(cohort, cohort.adjustment.covariates)[0], n), trim)
        return self.hardware.cast(Problem(layout, **arrays))

    def describe_model(self) -> str:
        """What the death model sees."""
        if self.model.death_model == "marginal":
            seen = "no history"
        else:
            several = {"total": " (all kinds, counted together)", "separate": " (each kind counted separately)"}
            seen = "earlier events" + (several[self.model.history] if len(self.cohort.endpoints) > 1 else "")
            if self.modelled.covariates and self.cohort.covariates:
                seen += "".join(
                    f", {name}" for name in self.modelled.covariates.names if name in self.cohort.covariates.names
                )
        text = f"Death model: {self.model.death_model}, on {seen}."
        return text + (f" Sensitivity parameter theta = {self.model.theta:g}." if self.model.theta else "")

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree on: all that can change a replicate."""
        cohort, covariates = self.cohort, self.cohort.covariates
        arrays = [cohort.arm, cohort.died, cohort.times, cohort.exit, cohort.event_subject, cohort.event_interval]
        arrays += [cohort.event_kind] + (
            [covariates.values, covariates.subject, covariates.first] if covariates else []
        )
        model = {key: as_list(value) for key, value in asdict(self.model).items() if key != "layout"}
        model["covariates"] = list(self.modelled.covariates.names) if self.modelled.covariates else []
        return {
            "data": digest(*arrays, cohort.cluster, cohort.weights, cohort.adjustment, cohort.endpoints),
            "tau": self.tau.tolist(),
            "dtype": self.hardware.dtype,
            **model,
        }


def bytes_per_replicate(problem: Problem, death_model: str, parallel: bool) -> int:
    """A rough size of the arrays that one column of counts keeps alive."""
    layout, subjects = problem.layout, len(problem.subjects.arm)
    intervals = len(problem.subjects.times)
    if isinstance(layout, Panel):
        p = 1 if layout.covariates is None else 1 + layout.covariates.shape[-1]
        floats = subjects * intervals * (6 if parallel or death_model == "cox" else 1) + 6 * p * p * intervals
    elif isinstance(layout, Compact):
        cells = len(layout.cell_interval) * layout.cell_count.shape[1]
        floats = 2 * subjects + 3 * len(layout.event_rank) + 16 * intervals + 2 * cells
    else:
        spells, p = layout.x.shape
        floats = spells * (p * p + 48) + 4 * p**3 * len(layout.step_interval) + 16 * intervals
    return floats * problem.tau.dtype.itemsize


def _cluster_notes(cohort: Cohort) -> tuple[str, ...]:
    if cohort.cluster is None:
        return ()
    for arm, label in enumerate(cohort.labels):
        if np.ptp(cohort.cluster[cohort.arm == arm]) == 0:
            raise DataError(
                f"All of arm {label!r} is in one cluster, which leaves no variance to estimate. Check `cluster=`."
            )
    count = int(cohort.cluster.max()) + 1
    if count >= FEW_CLUSTERS:
        return ()
    message = f"There are only {plural(count, 'cluster')}. With so few (under {FEW_CLUSTERS}), "
    return (warn(message + "variances come out too small and the tests reject too often."),)
