"""The bracket: PR-MSMaT under both explanations of why those who die have had more events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from ..base.display import interleave
from ..base.errors import distinct, warn
from ..base.options import Model
from ..base.types import Alternative, Arms, PrmsmatVariance, Tau
from ..core.identity import PAPER_VARIANCES, THETA
from ..inference.analysis import Analysis, Data
from ..inference.cautions import unseen_by_the_leaving_model
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation
from ..inference.measuring import Measured, measure
from ..inference.preparation import prepare
from ..inference.result import Estimate
from ..inference.settings import Settings
from ..inference.testing import Bracket, Evidence, check_bracket
from ..methods.catalogue import MAIN
from ..methods.record import Columns


@dataclass(frozen=True, eq=False, repr=False)
class BracketResult(Estimate):
    """A row for each horizon and a_d. `ci_low` to `ci_high` spans both analyses' intervals for the rate ratio.

    `holds` says under which explanations there is an effect, at the tests' level: "both", "history",
    "frailty", "neither", or "opposite" if they find effects in opposite directions.
    """

    variance: str
    alternative: str
    analyses: tuple[Analysis, Analysis]  # the history one and the frailty one

    @property
    def is_of_leaving(self) -> bool:
        """Whether both analyses model leaving, as with `censoring="frailty"`."""
        return self.analysis.censoring == "frailty"

    @property
    def has_two_explanations(self) -> bool:
        """They are one test if nobody died by the horizon, unless both model leaving."""
        return self.is_of_leaving or self.analysis.anybody_dies


def _columns(both: Bracket, theta: Evidence, settings: Settings) -> Columns:
    with np.errstate(over="ignore"):
        low, high = np.exp(both.limits(settings.level))
    columns = {"ci_low": low, "ci_high": high}
    if settings.margin is not None:
        columns["margin"] = np.full(len(low), settings.margin)
    columns["p_value"] = both.p_value(settings.alternative)
    columns["holds"] = both.holds(settings.alternative, settings.alpha)
    for name, test in {"history": both.history, "frailty": both.frailty}.items():
        own = test.ratio_columns(settings.level) | {"z": test.z, "p": test.p_value(settings.alternative)}
        columns |= {f"{column}_{name}": values for column, values in own.items()}
    theta_low, theta_high = theta.limits(settings.level)
    return columns | {"theta": theta.beta, "theta_se": theta.se, "theta_low": theta_low, "theta_high": theta_high}


def estimated_theta(fit: Linearisation) -> Evidence:
    """That of a frailty analysis, with its influence variance. It is the same at every horizon, so it is given once."""
    return Evidence.of_beta(fit.values[THETA][:1], fit.covariance([(THETA, 0)])[0])


def bracket_of(analysis: Analysis, *known: Measured) -> BracketResult:
    """Either of its two analyses may be `known` already."""

    def measured(model: Model, topic: str | None) -> Measured:
        own = analysis.with_model(model)
        for one in known:
            if (one.analysis.death_model, one.analysis.censoring) == (own.death_model, own.censoring):
                return one
        return measure(own.noting(*map(warn, unseen_by_the_leaving_model(own))), one_of_several=True, model_topic=topic)

    settings, is_of_leaving = analysis.settings, analysis.censoring == "frailty"
    of_history, of_frailty = analysis.model.for_the_bracket()
    history = measured(of_history, "History analysis" if is_of_leaving else None)
    frailty = measured(of_frailty, "Frailty analysis")
    theta, blocks = estimated_theta(frailty.fit), []
    for method in analysis.methods:
        both = Bracket(history=history.tests[method], frailty=frailty.tests[method])
        blocks.append({"tau": analysis.tau, "a_d": method.a_d, **_columns(both, theta, settings)})
    return BracketResult(
        table=interleave(blocks),
        notes=distinct(history.notes, frailty.notes),
        analysis=analysis if is_of_leaving else history.analysis,
        confidence_level=settings.level,
        variance=history.analysis.variance,
        alternative=settings.alternative,
        analyses=(history.analysis, frailty.analysis),
    )


@described()
def bracket(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = 0,
    *,
    variance: PrmsmatVariance | None = None,
    alternative: Alternative = "two-sided",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> BracketResult:
    """Run PR-MSMaT with your death model and with the frailty one, and claim an effect only where both show it.

    Those who die have usually had more events. Either events raise mortality, for which "aalen" and "cox" are right,
    or sicker patients have more of both, for which "frailty" is. Data can hardly tell the two apart.

    Parameters
    ----------
    variance : as for `prmsmat`.
    death_model : that of the history analysis, which alone takes `covariates`, `history` and `theta`.
    censoring : with "history", the history analysis models leaving too. With "frailty" both do, each in its own way:
        the bracket then spans the tests with `censoring="history"` and `censoring="frailty"`.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.bracket(pm.demo_cohort(), tau=12)
    >>> bool(result.p_value >= max(result.p_history, result.p_frailty))
    True
    """
    settings = Settings.checked(
        options,
        a_d=a_d,
        variance=variance,
        formulas=PAPER_VARIANCES,
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
    )
    check_bracket(settings.model)
    both = MAIN.method.in_a_bracket(settings.model.censoring)
    return bracket_of(prepare(data, tau, settings, MAIN, beside=both).require_events())
