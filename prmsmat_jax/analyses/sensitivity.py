"""Sensitivity to a common cause of events and death."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.errors import as_list, check_number, concerning
from ..base.types import Alternative, Arms, Numbers
from ..core.identity import PRMSMAT, THETA, Method
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import model_notes
from ..inference.keywords import SensitivityOptions, described
from ..inference.linearisation import Linearisation
from ..inference.normal import critical_value, explain_undefined, p_value, standardised
from ..inference.options import check_alternative, check_level, check_pathways, split_options
from ..inference.result import Estimate, interleave
from ..inference.testing import Testing

_CONCLUSIONS = {-1: "a lower rate", 0: "no evidence of an effect", 1: "a higher rate"}


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult(Estimate):
    """A row for each horizon, a_d and theta.

    Attributes
    ----------
    tipping : for each horizon and a_d, the conclusion at theta = 0 and the theta nearest 0 at which it changes.
        That is NaN if it holds over the whole range.
    estimated_theta : the frailty analysis's theta, and the two limits of its interval.
    beyond : further rows like the table's, where the default range of theta falls short of that interval. The
        figure draws them too.
    """

    alpha: float
    alternative: str
    tipping: pd.DataFrame
    estimated_theta: tuple[float, float, float]
    beyond: pd.DataFrame

    @property
    def tipping_point(self) -> float | None:
        """The theta nearest 0 at which any conclusion changes, or None."""
        found = self.tipping["theta"].dropna()
        return float(found[found.abs().idxmin()]) if len(found) else None

    def findings(self) -> list[str]:
        theta = self.table["theta"]
        return [
            f"At tau = {row.tau:g}, a_d = {row.a_d}, the conclusion ({row.conclusion}, at level {self.alpha:g}) "
            + (
                f"holds for theta from {theta.min():g} to {theta.max():g}."
                if np.isnan(row.theta)
                else f"changes to {row.becomes} at theta = {row.theta:.3g}."
            )
            for row in self.tipping.itertuples()
        ]

    def sections(self) -> list[str | pd.DataFrame]:
        thetas, (estimate, low, high) = self.table["theta"].unique(), self.estimated_theta
        chosen = self.table["theta"].isin([*thetas[:: max(1, len(thetas) // 4)], thetas[-1]])
        shown = self.table[chosen & (self.table["tau"] == self.analysis.tau.max())]
        meaning = "the variance of a gamma frailty shared by events and death"
        if self.analysis.model.death_model != "marginal":
            meaning += ", beyond what the death model explains; with this death model the correction is approximate"
        return [
            f"Sensitivity to a common cause of events and death, {self.contrast}",
            shown[["tau", "a_d", "theta", "beta", "se", "rate_ratio", "ci_low", "ci_high", "z", "p_value"]],
            f"theta is {meaning}.",
            *self.findings(),
            f"If a shared frailty alone linked events and death, theta would be {estimate:.2f} ({self.level} interval "
            f"{low:.2f} to {high:.2f}).",
        ]


def _conclusion(z: np.ndarray, alternative: str, alpha: float) -> np.ndarray:
    sign = {"two-sided": np.sign(z), "less": -1, "greater": 1}[alternative]
    return np.where(p_value(z, alternative) < alpha, sign, 0).astype(int)


def _tipping(thetas: np.ndarray, conclusions: np.ndarray, conclude: Callable[[float], int]) -> tuple[float, int]:
    """The change nearest to 0 on either side, found on the grid and narrowed by bisection."""
    zero = int(np.flatnonzero(thetas == 0)[0])
    main, found = conclusions[zero], []
    for step in (1, -1):
        side, changed = thetas[zero::step], np.flatnonzero(conclusions[zero::step] != main)
        if len(changed):
            same, other, becomes = side[changed[0] - 1], side[changed[0]], conclusions[zero::step][changed[0]]
            while abs(other - same) > 1e-5 * max(1, abs(other)):
                middle = (same + other) / 2
                if (outcome := conclude(middle)) == main:
                    same = middle
                else:
                    other, becomes = middle, outcome
            found.append((other, becomes))
    return min(found, key=lambda change: abs(change[0]), default=(np.nan, main))


def _estimated_theta(analysis: Analysis, level: float) -> tuple[float, float, float]:
    fit = Linearisation(analysis.under_frailty())
    theta, margin = fit.values[THETA][0], critical_value(level) * fit.covariance([(THETA, 0)])[0, 0] ** 0.5
    return theta, theta - margin, theta + margin


def _beyond(thetas: np.ndarray, low: float, high: float) -> np.ndarray:
    """Up to ten more values on each side, to reach from low to high."""
    ends = ((thetas[0], max(low, -50)), (thetas[-1], min(high, 50)))
    sides = [np.linspace(a, b, min(10, int(10 * abs(b - a)) + 1) + 1)[1:] for a, b in ends]
    return np.concatenate([sides[0][sides[0] < thetas[0]][::-1], sides[1][sides[1] > thetas[-1]]])


@described(SensitivityOptions)
def sensitivity(
    data: Data,
    tau: Numbers | None = None,
    a_d: Arms = 0,
    theta: Numbers | None = None,
    *,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    **options: Unpack[SensitivityOptions],
) -> SensitivityResult:
    """PR-MSMaT over a range of theta, and the theta at which its conclusion changes.

    Each increment dmu(a_y, a_d) is multiplied by (S[a_d] / S[a_y])**theta. With `death_model="marginal"`, and if
    events do not themselves raise mortality, that corrects for a shared gamma frailty of variance theta.

    Parameters
    ----------
    theta : by default 0, 0.1, ..., 2; 0 is always included. To bootstrap at one value, pass it to `bootstrap`.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.sensitivity(pm.demo_cohort(), tau=12, theta=[0.5, 1]).to_frame()["theta"].tolist()
    [0.0, 0.5, 1.0]
    """
    model, hardware, execution = split_options(options, SensitivityOptions)
    pathways, alternative, level = check_pathways(a_d), check_alternative(alternative), check_level(confidence_level)
    alpha = check_number("`alpha=`", alpha, 0, 1, strict=True)
    thetas = np.unique(
        [0.0, *(check_number("`theta=`", value, -50, 50) for value in as_list(theta) or np.arange(21) / 10)]
    )
    analysis = Analysis.prepare(data, tau, replace(model, theta=0.0), hardware, execution).require_events()
    main, testing = Linearisation(analysis, one_of_several=True), Testing(alternative=alternative, level=level)
    methods = [PRMSMAT[pathway] for pathway in pathways]

    def conclude(method: Method, horizon: int, value: float) -> int:
        fit = main.with_theta(value)
        z = standardised(fit.values[method.score][horizon], fit.covariance([(method.score, horizon)])[0, 0])
        return int(_conclusion(z, alternative, alpha))

    def tabulate(values: np.ndarray) -> pd.DataFrame:
        fits = map(main.with_theta, values)
        tests = [{method: testing.by_influence(fit, method) for method in methods} for fit in fits]
        return interleave([
            {"tau": analysis.tau, "a_d": method.a_d, "theta": value, **test[method]}
            for method in methods
            for value, test in zip(values, tests, strict=True)
        ])  # fmt: skip

    table, estimated = tabulate(thetas), _estimated_theta(analysis, level)
    further = _beyond(thetas, *estimated[1:])[: None if theta is None else 0]
    beyond = tabulate(further) if len(further) else table[:0]
    conclusions = _conclusion(table["z"].to_numpy(), alternative, alpha).reshape(len(analysis.tau), len(pathways), -1)
    tipping = []
    for i, horizon in enumerate(analysis.tau):
        for pathway, row in zip(pathways, conclusions[i], strict=True):
            point, becomes = _tipping(thetas, row, partial(conclude, PRMSMAT[pathway], i))
            words = {"conclusion": _CONCLUSIONS[row[thetas == 0][0]], "theta": point, "becomes": _CONCLUSIONS[becomes]}
            tipping.append({"tau": horizon, "a_d": pathway, **words})
    notes = [*analysis.notes, *model_notes(main, methods)]
    with concerning(analysis.topic):
        notes += explain_undefined(table["tau"], table["beta"], table["z"], analysis.cohort.labels)
    return SensitivityResult(
        table, tuple(notes), analysis, level, alpha, alternative, pd.DataFrame(tipping), estimated, beyond
    )
