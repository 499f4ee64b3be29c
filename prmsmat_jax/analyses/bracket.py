"""The bracket: PR-MSMaT under both explanations of why those who die have had more events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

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
from ..methods.scale import RATIO

_OF_DEATH = {"history": "events raise mortality", "frailty": "sicker patients have more of both"}
_OF_LEAVING = {"history": "events bring on death or leaving", "frailty": "sicker patients die or leave sooner"}


@dataclass(frozen=True, eq=False, repr=False)
class BracketResult(Estimate):
    """A row for each horizon and a_d. `ci_low` to `ci_high` spans both analyses' intervals for the rate ratio.

    `holds` says under which explanations there is an effect, at the tests' level: "both", "history",
    "frailty", "neither", or "opposite" if they find effects in opposite directions.
    """

    variance: str
    alternative: str
    _variances: str = ""  # in words

    @property
    def is_of_leaving(self) -> bool:
        """Whether both analyses model leaving, as with `censoring="frailty"`."""
        return self.analysis.censoring == "frailty"

    @property
    def explanations(self) -> dict[str, str]:
        """Each analysis's, as words that follow "if"."""
        return _OF_LEAVING if self.is_of_leaving else _OF_DEATH

    @property
    def headings(self) -> dict[str, str]:
        history = self.explanations["history"].capitalize()
        return {"history": history, "frailty": "A frailty does" if self.is_of_leaving else "Shared frailty"}

    @property
    def link(self) -> str | None:
        """What the data show of the earlier events of those who died. None if nobody died by the horizon."""
        first = self.table.iloc[0]
        if not self.analysis.anybody_dies:
            return None
        if first["theta"] == 0 and first["theta_se"] == 0:
            return "No death came after an event in its arm, so the data show no link between the two."
        return f"Those who died had {1 + first['theta']:.2f} times the earlier events of those at risk beside them."

    @property
    def has_two_explanations(self) -> bool:
        """If not, `without_deaths` says all."""
        return self.is_of_leaving or self.analysis.anybody_dies

    @property
    def without_deaths(self) -> str:
        alike = "differ only in that the first models leaving" if self.analysis.models_leaving else "are the same test"
        return f"Nobody died by the horizon, so the bracket's two analyses {alike}."

    def conclusion(self, row: int) -> str:
        """One row in plain words."""
        found = self.table.iloc[row]
        if np.isnan(found["p_value"]):
            return "The bracket is undefined, since one of its two tests is."
        if not self.analysis.concludes:
            return "At a look with no bound, neither explanation is judged."
        holds, margin = found["holds"], self.analysis.settings.margin
        z = found["z_frailty" if holds == "frailty" else "z_history"]
        if margin is not None:
            shown = RATIO.claim_of(margin, self.alternative, z=z, rejects=holds != "neither").name.capitalize()
        elif holds == "neither":
            shown = "An effect on the event rate"
        else:
            shown = f"A {'lower' if z < 0 else 'higher'} event rate"
        if holds == "neither":
            return f"{shown} is shown under neither explanation."
        if holds == "opposite":
            sides = "effects in opposite directions" if margin is None else "ratios on opposite sides of the margin"
            return f"The two explanations give {sides}, so neither can be claimed."
        if holds == "both":
            return f"{shown} holds under both explanations."
        (other,) = (text for name, text in self.explanations.items() if name != holds)
        return f"{shown} holds under one explanation only: if {self.explanations[holds]}, but not if {other}."

    def sections(self) -> list[str | pd.DataFrame]:
        table, first = self.table, self.table.iloc[0]
        either = "Either {history} (history) or {frailty} (frailty)".format(**self.explanations)
        spans = "The bracket's interval, for the rate ratio, spans both."
        spans += f" Its p_value ({self.sides}) is small only if both are."
        if self.is_of_leaving:
            explanation = f"{either}. {spans}"
        elif self.link is None:
            explanation = self.without_deaths
        else:
            theta = (
                f"{first['theta']:.2f} ({self.level} interval {first['theta_low']:.2f} to {first['theta_high']:.2f})"
            )
            explanation = f"{self.link} {either}, with theta {theta}. {spans}"
            explanation += " Only the history analysis models leaving." * self.analysis.models_leaving
        if (margin := self.analysis.settings.margin) is not None:
            explanation += f" {RATIO.hypothesis(margin, self.alternative, self.analysis.alpha)}"
        explanation += f" It uses {self._variances}."
        columns = ["beta_history", "p_history", "beta_frailty", "p_frailty", "ci_low", "ci_high", "p_value"]
        return [
            f"Bracket of PR-MSMaT{', for death and leaving' * self.is_of_leaving}, {self.contrast}",
            table[["tau", "a_d", *columns]],
            explanation,
            *(f"At tau = {row.tau:.4g}, a_d = {row.a_d}: {self.conclusion(row.Index)}" for row in table.itertuples()),
        ]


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
    variances = history.analysis.variance_in_words
    if frailty.analysis.variance != history.analysis.variance:  # it has no death model, and so fewer terms
        variances += f"; but for the frailty analysis, {frailty.analysis.variance_in_words}"
    return BracketResult(
        table=interleave(blocks),
        notes=distinct(history.notes, frailty.notes),
        analysis=analysis if is_of_leaving else history.analysis,
        confidence_level=settings.level,
        variance=history.analysis.variance,
        alternative=settings.alternative,
        _variances=variances,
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
