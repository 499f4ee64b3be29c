"""Sensitivity to a common cause of events and death."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import as_list, check_number
from ..base.types import Alternative, Arms, Numbers, PlainVariance, Tau
from ..core.identity import Method
from ..inference.analysis import Analysis, Data
from ..inference.keywords import SensitivityOptions, described
from ..inference.linearisation import Linearisation
from ..inference.measuring import measure, test_of, usual_columns, values_of
from ..inference.preparation import prepare
from ..inference.resampling.draws import Draws
from ..inference.result import Estimate
from ..inference.settings import Settings
from ..inference.testing import Evidence
from ..methods.catalogue import MAIN
from ..methods.scale import RATIO
from .bracket import estimated_theta

IDLE_IN_SENSITIVITY = {
    "censoring": "the sensitivity analysis goes by the arms' survival, and takes leaving as independent"
}


def _in_words(conclusion: int, settings: Settings) -> str:
    if settings.margin is None:
        return {-1: "a lower rate", 0: "no evidence of an effect", 1: "a higher rate"}[conclusion]
    name = RATIO.claim_of(settings.margin, settings.alternative, z=conclusion, rejects=bool(conclusion)).name
    return name if conclusion else f"no evidence of {name}"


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


def _conclusion(test: Evidence, alternative: str, alpha: float) -> np.ndarray:
    """For each horizon, the side on which the test rejects (-1 or 1), or 0."""
    sign = {"two-sided": np.sign(test.z), "less": -1, "greater": 1}[alternative]
    return np.where(test.p_value(alternative) < alpha, sign, 0).astype(int)


def _tipping(thetas: np.ndarray, conclusions: np.ndarray, conclude: Callable[[float], int]) -> tuple[float, int]:
    """The change nearest to 0 on either side, found on the grid and narrowed by bisection, and what it changes to."""
    zero = int(np.flatnonzero(thetas == 0)[0])
    main, found = conclusions[zero], []
    for direction in (1, -1):
        outward, concluded = thetas[zero::direction], conclusions[zero::direction]
        if (concluded == main).all():
            continue
        first = int(np.argmax(concluded != main))
        same, other, becomes = outward[first - 1], outward[first], concluded[first]
        while abs(other - same) > 1e-5 * max(1, abs(other)):
            middle = (same + other) / 2
            if (outcome := conclude(middle)) == main:
                same = middle
            else:
                other, becomes = middle, outcome
        found.append((other, becomes))
    return min(found, key=lambda change: abs(change[0]), default=(np.nan, main))


def _concluder(analysis: Analysis, method: Method, tau: float, alpha: float) -> Callable[[float], int]:
    """From theta to the conclusion of one method at one horizon."""
    settings = analysis.settings

    @cache
    def at_zero() -> Linearisation:
        return Linearisation(replace(analysis.at(tau), methods=(method,)), one_of_several=True)

    def conclude(theta: float) -> int:
        test = test_of(analysis, values_of(at_zero().with_theta(theta)), method)
        return int(_conclusion(test, settings.alternative, alpha)[0])

    return conclude


def _beyond(thetas: np.ndarray, low: float, high: float) -> np.ndarray:
    """Up to ten more values on each side, to reach from low to high."""

    def onward(start: float, stop: float) -> np.ndarray:
        steps = min(10, int(10 * abs(stop - start)) + 1)
        return np.linspace(start, stop, steps + 1)[1:]

    below = onward(thetas[0], max(low, -50))
    above = onward(thetas[-1], min(high, 50))
    return np.concatenate([below[below < thetas[0]][::-1], above[above > thetas[-1]]])


def _table(analysis: Analysis, thetas: np.ndarray, values: Sequence[Draws]) -> pd.DataFrame:
    settings, blocks = analysis.settings, []
    for method in analysis.methods:
        for theta, own in zip(thetas, values, strict=True):
            test = test_of(analysis, own, method)
            columns = usual_columns(own, method, test, settings)
            blocks.append({"tau": analysis.tau, "a_d": method.a_d, "theta": theta, **columns})
    return interleave(blocks)


def check_thetas(theta: Numbers | None, option: str = "theta") -> np.ndarray:
    given = [check_number(f"`{option}=`", value, -50, 50) for value in as_list(theta)]
    return np.unique([0.0, *(given or np.arange(21) / 10)])


def sensitivity_of(analysis: Analysis, theta: Numbers | None) -> SensitivityResult:
    thetas, alpha = check_thetas(theta), analysis.settings.alpha
    analysis = analysis.with_model(replace(analysis.model, theta=0.0))
    settings = analysis.settings
    main = measure(analysis, one_of_several=True)
    values = [values_of(main.fit.with_theta(value)) if value else main.values for value in thetas]
    table = _table(analysis, thetas, values)

    frailty = estimated_theta(Linearisation(analysis.with_model(analysis.model.under_frailty())))
    (low,), (high,) = frailty.limits(settings.level)
    beyond = table[:0]
    if theta is None and np.isfinite(low) and len(further := _beyond(thetas, low, high)):
        beyond = _table(analysis, further, [values_of(main.fit.with_theta(value)) for value in further])

    conclusions = {  # (thetas, horizons)
        method: np.stack([_conclusion(test_of(analysis, own, method), settings.alternative, alpha) for own in values])
        for method in analysis.methods
    }
    tipping = []
    for i, horizon in enumerate(analysis.tau):
        for method in analysis.methods:
            on_grid = conclusions[method][:, i]
            point, becomes = _tipping(thetas, on_grid, _concluder(analysis, method, horizon, alpha))
            at_zero = on_grid[thetas == 0][0]
            words = {
                "conclusion": _in_words(at_zero, settings),
                "theta": point,
                "becomes": _in_words(becomes, settings),
            }
            tipping.append({"tau": horizon, "a_d": method.a_d, **words})
    return SensitivityResult(
        table=table,
        notes=main.notes,
        analysis=analysis,
        confidence_level=settings.level,
        alpha=alpha,
        alternative=settings.alternative,
        tipping=pd.DataFrame(tipping),
        estimated_theta=(frailty.beta[0], low, high),
        beyond=beyond,
    )


@described(idle=IDLE_IN_SENSITIVITY)
def sensitivity(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = 0,
    theta: Numbers | None = None,
    *,
    variance: PlainVariance | None = None,
    alternative: Alternative = "two-sided",
    alpha: float | None = None,
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[SensitivityOptions],
) -> SensitivityResult:
    """PR-MSMaT over a range of theta, and the theta at which its conclusion changes.

    Each increment dmu(a_y, a_d) is multiplied by (S[a_d] / S[a_y])**theta. With `death_model="marginal"`, and if
    events do not themselves raise mortality, that corrects for a shared gamma frailty of variance theta.

    Parameters
    ----------
    theta : by default 0, 0.1, ..., 2; 0 is always included. To bootstrap at one value, pass it to `bootstrap`.
    alpha : the level of the tests. The default is 1 less the confidence level, and half of that for a one-sided test.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.sensitivity(pm.demo_cohort(), tau=12, theta=[0.5, 1]).to_frame()["theta"].tolist()
    [0.0, 0.5, 1.0]
    """
    settings = Settings.checked(
        options,
        idle=IDLE_IN_SENSITIVITY,
        a_d=a_d,
        variance=variance,
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
        alpha=alpha,
    )
    return sensitivity_of(prepare(data, tau, settings, MAIN).require_events(), theta)
