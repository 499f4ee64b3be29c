"""PR-MSMaT."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Unpack

import pandas as pd

from ..base.display import interleave
from ..base.errors import check_choice
from ..base.types import Alternative, Arms, DeathModel, LayoutName, PrmsmatVariance, Tau, Variance
from ..core.identity import PAPER_VARIANCES, THETA, Method
from ..inference.analysis import Data
from ..inference.diagnostics import event_weights
from ..inference.keywords import PrmsmatOptions, described
from ..inference.linearisation import Linearisation
from ..inference.measuring import Measured, measure
from ..inference.preparation import prepare
from ..inference.result import Estimate
from ..inference.settings import VARIANCES, Settings
from ..inference.testing import evidence
from ..methods.catalogue import MAIN
from ..methods.record import Columns


@dataclass(frozen=True, eq=False, repr=False)
class PrmsmatResult(Estimate):
    """A row for each horizon and a_d. `ci_low` and `ci_high` bound the rate ratio."""

    variance: Variance
    alternative: Alternative
    _diagnostics: list[dict[str, float]]
    _coefficients: dict[str, object]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The range of the weights W, their effective sample size (in events) and the floor hits."""
        return pd.DataFrame(self._diagnostics)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The death model's coefficients in each arm and, for Cox, its convergence."""
        return pd.DataFrame(self._coefficients)

    def influence(self, statistic: Literal["score", "beta"] = "score") -> pd.DataFrame:
        """Each subject's influence value for the "score" or "beta", with a column for each row of the table.

        They are centred within arm. Their squares (of their sums by cluster, if any) add up to the variance.
        """
        check_choice("statistic", statistic, ("score", "beta"))
        return self._influence(self.analysis.rows(statistic), ["tau", "a_d"])

    def event_weights(self) -> pd.DataFrame:
        """Each event up to the largest horizon with its W under the other arm's mortality, before any clipping."""
        analysis, cohort = self.analysis, self.analysis.modelled
        subject = cohort.event_subject
        events = {"id": cohort.ids[subject], "arm": cohort.arm[subject], "time": cohort.times[cohort.event_interval]}
        frame = pd.DataFrame({**events, "weight": event_weights(Linearisation(analysis))[0]})
        return frame[analysis.counted & (cohort.event_interval < analysis.reach.max())].reset_index(drop=True)


def prmsmat_columns(measured: Measured, method: Method) -> Columns:
    """The usual ones, with the paper's variances and the test by each."""
    columns, values, settings = measured.columns(method), measured.values, measured.analysis.settings
    test = {name: columns.pop(name) for name in measured.tests[method].test_columns(settings.alternative)}
    columns |= {f"var_{name}": values[method.own_variance(name)] for name in PAPER_VARIANCES} | test
    for name in VARIANCES:
        by_this = evidence(values, method, name, settings.margin)
        columns[f"z_{name}"] = by_this.z
        columns[f"p_{name}"] = by_this.p_value(settings.alternative)
    if measured.analysis.model.death_model == "frailty":
        columns["theta"] = values[THETA]
    return columns


def prmsmat_of(measured: Measured) -> PrmsmatResult:
    analysis, settings = measured.analysis, measured.analysis.settings
    blocks = [{"tau": analysis.tau, "a_d": one.a_d, **prmsmat_columns(measured, one)} for one in analysis.methods]
    return PrmsmatResult(
        table=interleave(blocks),
        notes=measured.notes,
        analysis=analysis,
        confidence_level=settings.level,
        variance=analysis.variance,
        alternative=settings.alternative,
        _diagnostics=measured.checks.weights,
        _coefficients=measured.checks.coefficients,
    )


@described()
def prmsmat(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = 0,
    variance: PrmsmatVariance | None = None,
    alternative: Alternative = "two-sided",
    death_model: DeathModel = "aalen",
    layout: LayoutName = "auto",
    *,
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[PrmsmatOptions],
) -> PrmsmatResult:
    """Test whether treatment changes the event rate, with mortality held at one arm's.

    Parameters
    ----------
    variance : "influence", or the paper's "martingale" or "plugin", for z and its p-value; beta's standard error is
        then the influence one. Or "jackknife", which gives se, the interval and a t test. The default is the jackknife
        where subjects or clusters are few, and else "influence".

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.prmsmat(pm.demo_cohort(), tau=[6, 12], a_d=[0, 1])
    >>> result.to_frame()[["tau", "a_d"]].to_numpy().tolist()
    [[6.0, 0.0], [6.0, 1.0], [12.0, 0.0], [12.0, 1.0]]
    """
    settings = Settings.checked(
        options,
        death_model=death_model,
        layout=layout,
        a_d=a_d,
        variance=variance,
        formulas=PAPER_VARIANCES,
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
    )
    return prmsmat_of(measure(prepare(data, tau, settings, MAIN).require_events()))
