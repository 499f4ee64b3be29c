"""PR-MSMaT."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import check_choice
from ..base.types import Alternative, Arms, DeathModel, LayoutName, PrmsmatVariance, Tau, Variance
from ..core.identity import PAPER_VARIANCES, THETA, Method
from ..inference.adjusting import model_in_words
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

    def disagreement(self, row: int) -> str | None:
        """Why a row's test and its interval disagree at the chosen level, if they do."""
        found, alpha = self.table.iloc[row], self.analysis.settings.alpha
        if self.analysis.is_a_look or np.isnan([found["p_value"], found["ci_low"], found["ci_high"]]).any():
            return None
        rejects = found["p_value"] < alpha
        null = self.analysis.settings.margin or 1
        includes_null = found["ci_low"] <= null <= found["ci_high"]
        if rejects != includes_null:
            return None
        # The same test by the interval's own variance, and that two-sided, show which difference is the cause.
        by_own_variance = found["p_value"] if self.variance == "jackknife" else found["p_influence"]
        two_sided = (
            by_own_variance if self.alternative == "two-sided" else 2 * min(by_own_variance, 1 - by_own_variance)
        )
        if (by_own_variance < alpha) != rejects:
            cause = f"the test uses the paper's {self.variance} variance and the interval the influence one"
        elif (two_sided < self.analysis.settings.interval_alpha) != rejects:
            cause = (
                f"the test is {self.sides.partition(',')[0]} at that level, and the interval two-sided at {self.level}"
            )
        else:
            cause = (
                "the test is of the score and the interval is for the log rate ratio: two approximations, which can "
                "differ near the line or with few events"
            )
        verdict = f"is {'' if rejects else 'not '}significant at {100 * alpha:g}%"
        interval = f"the interval {'includes' if includes_null else 'excludes'} {null:g}"
        return f"The test {verdict} although {interval}, because {cause}."

    def sections(self) -> list[str | pd.DataFrame]:
        beside = "influence" if self.variance == "martingale" else "martingale"
        tests = ["tau", "a_d", "beta", "se", "rate_ratio", "ci_low", "ci_high", "z", "p_value"]
        has_margin = self.analysis.settings.margin is not None
        tests += [] if has_margin else [f"z_{beside}", f"p_{beside}"]
        tests += [name for name in ("df", "theta") if name in self.table]
        variances = self.table[["tau", "a_d", "score", *(f"var_{name}" for name in VARIANCES)]]
        weights = self.diagnostics[["weight_min", "weight_max", "effective_sample_size", "floor_hits"]]
        control, treated = map(self.analysis.cohort.arm_in_words, (0, 1))
        explanation = (
            f"Mortality is held at that of {control} (a_d = 0) or {treated} (a_d = 1). The {self.level} interval is for"
            f" the rate ratio. z and p_value ({self.sides}) use {self.analysis.variance_in_words}; the martingale"
            f" variance is the paper's{', which gives no test against a margin' * has_margin}."
            f" {self.analysis.describe_model()}"
        )
        for i, row in enumerate(self.table.itertuples()):
            if why := self.disagreement(i):
                explanation += f" At tau = {row.tau:.4g}, a_d = {row.a_d}: {why}"
                break
        sections = [
            f"PR-MSMaT: direct effect on the event rate, {self.contrast}",
            *self._with_findings(self.table[tests]),
            " ".join([explanation, *model_in_words(self.analysis)]),
            pd.concat([variances, weights.rename(columns={"effective_sample_size": "ess"})], axis=1),
        ]
        if self.analysis.death_model == "cox":
            sections += ["Death model: log hazard ratios", self.coefficients]
        elif self.analysis.fitted.covariates is not None:
            sections += ["Death model: slopes summed up to the largest horizon", self.coefficients]
        return sections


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
