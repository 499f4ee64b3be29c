"""Sensitivity to a common cause of events and death."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import as_list, check_number
from ..inference.analysis import Analysis
from ..inference.diagnostics import death_coefficients, weight_diagnostics
from ..inference.linearisation import Linearisation
from ..inference.normal import explain_undefined, p_value, standardised
from ..inference.options import Model, check_alternative, check_level, check_pathways, split_options
from ..inference.result import Estimate, interleave
from ..runtime.devices import Hardware
from .score_test import score_columns

_CONCLUSIONS = {-1: "a lower rate", 0: "no evidence of an effect", 1: "a higher rate"}


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult(Estimate):
    """A row for each horizon, a_d and theta.

    Attributes
    ----------
    tipping : for each horizon and a_d, the conclusion at theta = 0 and the theta nearest 0 at which it changes.
        That is NaN if it holds over the whole range.
    """

    alpha: float
    alternative: str
    tipping: pd.DataFrame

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
        thetas = self.table["theta"].unique()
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
        ]


def _conclusion(z: Any, alternative: str, alpha: float) -> np.ndarray:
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


def sensitivity(
    data: Any,
    tau: Any = None,
    a_d: Any = 0,
    theta: Any = None,
    *,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    confidence_level: float = 0.95,
    **options: Any,
) -> SensitivityResult:
    """PR-MSMaT over a range of theta, and the theta at which its conclusion changes.

    Each increment dmu(a_y, a_d) is multiplied by (S[a_d] / S[a_y])**theta. With `death_model="marginal"`, and if
    events do not themselves raise mortality, that corrects for a shared gamma frailty of variance theta.

    `theta` defaults to 0, 0.1, ..., 2, and 0 is always included. The options are those of `prmsmat`. To bootstrap
    at one value, pass it to `bootstrap` as `theta=`.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.sensitivity(pm.demo_cohort(), tau=12, theta=[0.5, 1]).to_frame()["theta"].tolist()
    [0.0, 0.5, 1.0]
    """
    model, hardware = split_options(options, Model, Hardware)
    pathways, alternative, level = check_pathways(a_d), check_alternative(alternative), check_level(confidence_level)
    alpha = check_number("`alpha=`", alpha, 0, 1, strict=True)
    thetas = np.unique(
        [0.0, *(check_number("`theta=`", value, -50, 50) for value in as_list(theta) or np.arange(21) / 10)]
    )
    analysis = Analysis.prepare(data, tau, replace(model, theta=0.0), hardware).require_events()
    problem = analysis.problem(roomy=True)

    def at(value: float) -> Linearisation:
        return Linearisation(analysis, problem._replace(theta=hardware.cast(value)))

    def conclude(group: str, horizon: int, value: float) -> int:
        fit, row = at(value), (f"{group}.score", horizon)
        return int(
            _conclusion(standardised(fit.values[row[0]][horizon], fit.covariance([row])[0, 0]), alternative, alpha)
        )

    columns: dict[tuple[int, float], dict[str, np.ndarray]] = {}
    for value in thetas:
        fit = at(value)
        columns |= {
            (pathway, value): score_columns(fit, f"prmsmat{pathway}", alternative, level) for pathway in pathways
        }
    table = interleave(
        [{"tau": analysis.tau, "a_d": p, "theta": value, **columns[p, value]} for p in pathways for value in thetas]
    )
    conclusions = _conclusion(table["z"].to_numpy(), alternative, alpha).reshape(len(analysis.tau), len(pathways), -1)
    tipping = []
    for i, horizon in enumerate(analysis.tau):
        for pathway, row in zip(pathways, conclusions[i], strict=True):
            point, becomes = _tipping(thetas, row, partial(conclude, f"prmsmat{pathway}", i))
            words = {"conclusion": _CONCLUSIONS[row[thetas == 0][0]], "theta": point, "becomes": _CONCLUSIONS[becomes]}
            tipping.append({"tau": horizon, "a_d": pathway, **words})
    notes = [
        *analysis.notes,
        *death_coefficients(fit)[1],
        *weight_diagnostics(fit, pathways, range(len(analysis.tau)))[1],
    ]
    notes += explain_undefined(table["tau"], table["beta"], table["z"], analysis.cohort.labels)
    return SensitivityResult(table, tuple(notes), analysis, level, alpha, alternative, pd.DataFrame(tipping))
