"""PR-MSMaT's rate ratio in each period of follow-up, and the test that it is constant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.errors import DataError, concerning, warn
from ..base.time import TIME_TOLERANCE
from ..base.types import Alternative, Arms, Numbers, PlainVariance
from ..core.identity import PRMSMAT, Method
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import model_notes
from ..inference.jackknife import as_influence, jackknife_variance, leave_one_out
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation, cross_products
from ..inference.normal import equality_test, p_value, rate_ratio, standardised
from ..inference.options import check_pathways, split_options
from ..inference.result import EqualityResult, interleave
from ..inference.testing import Columns, Testing


@dataclass(frozen=True, eq=False, repr=False)
class PeriodsResult(EqualityResult):
    """A row for each horizon, period and a_d. A period runs from after `start` to `stop`; the first holds time 0."""

    def sections(self) -> list[str | pd.DataFrame]:
        return [
            f"PR-MSMaT by period, {self.contrast}",
            self.table,
            "Wald test that the rate ratio is the same in all periods:",
            self.equality,
        ]


def _stops(analysis: Analysis, tau: float, given: Numbers | None) -> np.ndarray:
    cohort = analysis.modelled
    if given is None:
        times = np.sort(cohort.times[cohort.event_interval[analysis.counted]])
        times = times[times <= tau * (1 + TIME_TOLERANCE)]
        inner = times[[(len(times) * third - 1) // 3 for third in (1, 2)]]
        inner = inner[inner < times[-1]]
    else:
        inner = cohort.check_horizons(given, "times")
        if inner.max() > analysis.tau.max() * (1 + TIME_TOLERANCE):
            raise DataError(f"`times=` has {inner.max():g}, which is past the horizon. Leave it out, or raise `tau=`.")
    return np.append(np.unique(inner[(inner < tau * (1 - TIME_TOLERANCE)) & (given is None or inner > 0)]), tau)


def _betas(control: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """From each arm's integral up to the end of each period, which is the last axis."""
    with np.errstate(invalid="ignore", divide="ignore"):
        parts = [np.diff(x, prepend=0) for x in (control, treated)]
        parts = [np.where(part > 1e-12 * x, part, 0) for part, x in zip(parts, (control, treated), strict=True)]
        return np.log(parts[1] / parts[0])


def _by_period(fit: Linearisation, method: Method, testing: Testing) -> tuple[Columns, np.ndarray]:
    """The columns of each period's test, and the covariance of the betas."""
    integrals, df = (method.of_arm("integral", 0), method.of_arm("integral", 1)), None
    beta = _betas(*(fit.values[integral] for integral in integrals))
    if testing.variance == "jackknife":
        draws, strata = leave_one_out(testing.resampler(fit, [method]), integrals)
        left_out = _betas(*(draws[integral] for integral in integrals))
        influence, df = as_influence(left_out, strata), jackknife_variance(left_out, strata)[1]
    else:
        with np.errstate(invalid="ignore", divide="ignore"):
            control, treated = (
                np.diff(fit.by_unit([(integral, i) for i in range(len(beta))]), axis=0, prepend=0)
                / np.diff(fit.values[integral], prepend=0)[:, None]
                for integral in integrals
            )
            influence = treated - control
    covariance = cross_products(np.where(np.isfinite(beta)[:, None], influence, np.nan))
    z = standardised(beta, np.diag(covariance))
    columns = rate_ratio(beta, np.sqrt(np.diag(covariance)), testing.level, df)
    return columns | {"z": z, "p_value": p_value(z, testing.alternative, df)} | (
        {} if df is None else {"df": df}
    ), covariance


@described(AnalysisOptions)
def periods(
    data: Data,
    tau: Numbers | None = None,
    a_d: Arms = 0,
    times: Numbers | None = None,
    *,
    variance: PlainVariance = "influence",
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
    model, hardware, execution = split_options(options, AnalysisOptions)
    testing = Testing.checked(variance, alternative, confidence_level, execution, False)
    methods = [PRMSMAT[value] for value in check_pathways(a_d)]
    analysis = Analysis.prepare(data, tau, model, hardware, execution).require_events()
    tables, tests, notes = [], [], list(analysis.notes)
    for horizon in analysis.tau:
        stops, blocks = _stops(analysis, horizon, times), []
        fit = Linearisation(replace(analysis, tau=stops))
        events = np.diff(
            np.searchsorted(np.sort(analysis.modelled.event_interval[analysis.counted]), fit.analysis.reach), prepend=0
        )
        for method in methods:
            columns, covariance = _by_period(fit, method, testing)
            keys = {"tau": horizon, "a_d": method.a_d}
            blocks.append({**keys, "start": np.append(0, stops[:-1]), "stop": stops, "events": events, **columns})
            tests.append({**keys, **equality_test(columns["beta"], covariance)})
        tables.append(interleave(blocks))
        notes += model_notes(fit, methods) if horizon == analysis.tau.max() else []
    table = pd.concat(tables, ignore_index=True)
    with concerning(analysis.topic):
        if (undefined := table["z"].isna()).any():
            stop = table["stop"][undefined].iloc[0]
            message = (
                f"The period that ends at {stop:g} has too few events in an arm for a rate ratio with a standard error."
            )
            notes.append(warn(f"{message} Such periods are left out of the test that the ratio is constant."))
        elif any(not test["df"] for test in tests):
            notes.append(warn("There is only one period, so there is no test that the rate ratio is constant."))
    return PeriodsResult(table, tuple(notes), analysis, testing.level, pd.DataFrame(tests))
