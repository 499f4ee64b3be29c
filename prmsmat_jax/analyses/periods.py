"""PR-MSMaT's rate ratio in each period of follow-up, and the test that it is constant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import DataError, concerning, distinct, warn
from ..base.types import TIME_TOLERANCE, Alternative, Arms, Numbers, PlainVariance, Tau
from ..core.identity import Method, Statistic
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import check_model
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation, cross_products
from ..inference.normal import equality_test
from ..inference.preparation import prepare
from ..inference.resampling.jackknife import as_influence, jackknife_variance, leave_one_out
from ..inference.result import EqualityResult
from ..inference.settings import Settings
from ..inference.testing import Evidence
from ..methods.catalogue import MAIN


@dataclass(frozen=True, eq=False, repr=False)
class PeriodsResult(EqualityResult):
    """A row for each horizon, period and a_d. A period runs from after `start` to `stop`; the first holds time 0."""


def _stops(analysis: Analysis, tau: float, given: Numbers | None) -> np.ndarray:
    """Where each period ends. The last ends at tau."""
    cohort = analysis.modelled
    if given is None:
        times = np.sort(cohort.times[cohort.event_interval[analysis.counted]])
        times = times[times <= tau * (1 + TIME_TOLERANCE)]
        thirds = times[[(len(times) * third - 1) // 3 for third in (1, 2)]]
        inner = thirds[thirds < times[-1]]
    else:
        inner = cohort.check_horizons(given, "times")
        if inner.max() > analysis.tau.max() * (1 + TIME_TOLERANCE):
            raise DataError(f"`times=` has {inner.max():g}, which is past the horizon. Leave it out, or raise `tau=`.")
        inner = inner[inner > 0]
    return np.append(np.unique(inner[inner < tau * (1 - TIME_TOLERANCE)]), tau)


def _betas(control: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """From each arm's integral up to the end of each period, which is the last axis."""

    def within_periods(integral: np.ndarray) -> np.ndarray:
        parts = np.diff(integral, prepend=0)
        return np.where(parts > 1e-12 * integral, parts, 0)  # what is left by rounding is 0

    with np.errstate(invalid="ignore", divide="ignore"):
        return np.log(within_periods(treated) / within_periods(control))


def _influence_on_log(fit: Linearisation, integral: Statistic) -> np.ndarray:
    """(periods, units): the influence values of the log of each period's part of an integral."""
    up_to_stops = fit.by_unit([(integral, i) for i in range(len(fit.analysis.tau))])
    return np.diff(up_to_stops, axis=0, prepend=0) / np.diff(fit.values[integral], prepend=0)[:, None]


def _by_period(fit: Linearisation, method: Method) -> tuple[Evidence, np.ndarray]:
    """Each period's test, and the covariance of the betas."""
    control, treated = method.of_arm("integral", 0), method.of_arm("integral", 1)
    beta, df = _betas(fit.values[control], fit.values[treated]), None
    if fit.analysis.variance == "jackknife":
        draws, strata = leave_one_out(fit.analysis, fit.starts, (control, treated))
        left_out = _betas(draws[control], draws[treated])
        influence = as_influence(left_out, strata)
        _, df = jackknife_variance(left_out, strata)
    else:
        with np.errstate(invalid="ignore", divide="ignore"):
            influence = _influence_on_log(fit, treated) - _influence_on_log(fit, control)
    covariance = cross_products(np.where(np.isfinite(beta)[:, None], influence, np.nan))
    return Evidence.of_beta(beta, np.diag(covariance), df), covariance


def _untested(table: pd.DataFrame, equality: pd.DataFrame) -> list[str]:
    if (undefined := table["z"].isna()).any():
        note = (
            f"The period that ends at {table['stop'][undefined].iloc[0]:g} has too few events in an arm for a rate "
            "ratio with a standard error. Such periods are left out of the test that the ratio is constant."
        )
        return [warn(note)]
    if (equality["df"] == 0).any():
        return [warn("There is only one period, so there is no test that the rate ratio is constant.")]
    return []


def periods_of(analysis: Analysis, times: Numbers | None = None) -> PeriodsResult:
    settings = analysis.settings
    event_intervals = np.sort(analysis.modelled.event_interval[analysis.counted])
    tables, tests, notes = [], [], list(analysis.notes)
    for horizon in analysis.tau:
        stops = _stops(analysis, horizon, times)
        fit = Linearisation(analysis.at(stops))
        events = np.diff(np.searchsorted(event_intervals, fit.analysis.reach), prepend=0)
        spans = {"start": np.append(0, stops[:-1]), "stop": stops, "events": events}
        blocks = []
        for method in analysis.methods:
            test, covariance = _by_period(fit, method)
            keys = {"tau": horizon, "a_d": method.a_d}
            columns = test.ratio_columns(settings.level) | test.test_columns(settings.alternative)
            blocks.append({**keys, **spans, **columns})
            tests.append({**keys, **equality_test(test.beta, covariance, test.df)})
        tables.append(interleave(blocks))
        if horizon == analysis.tau.max():
            notes += check_model(fit).notes
    table, equality = pd.concat(tables, ignore_index=True), pd.DataFrame(tests)
    with concerning(analysis.topic):
        notes += _untested(table, equality) if analysis.cohort.lone_arm is None else []
    return PeriodsResult(
        table=table, notes=distinct(notes), analysis=analysis, confidence_level=settings.level, equality=equality
    )


@described()
def periods(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = 0,
    times: Numbers | None = None,
    *,
    variance: PlainVariance | None = None,
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> PeriodsResult:
    """PR-MSMaT's beta from the part of each integral within each period, and Wald's test that they are equal.

    Parameters
    ----------
    times : where one period ends and the next begins. The default gives three with equal numbers of events.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.periods(pm.demo_cohort(), tau=12, times=[3, 6]).stop.tolist()
    [3.0, 6.0, 12.0]
    """
    settings = Settings.checked(
        options, a_d=a_d, variance=variance, alternative=alternative, confidence_level=confidence_level
    )
    analysis = prepare(data, tau, settings, MAIN).require_events()
    # A checkpoint is known by the periods of the first horizon, as it was in every release.
    first = analysis.at(_stops(analysis, analysis.tau[0], times)).owning_checkpoint()
    return periods_of(replace(analysis, owner=first.owner), times)
