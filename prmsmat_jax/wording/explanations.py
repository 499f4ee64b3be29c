"""The summaries of what tries other explanations: the bracket, the check of leaving and the sensitivity analysis."""

from __future__ import annotations

import numpy as np

from ..analyses.bracket import BracketResult
from ..analyses.leaving import LEVEL, LeavingCheck
from ..analyses.sensitivity import SensitivityResult
from ..base.display import Sections, sections_of
from ..methods.scale import RATIO
from .estimates import contrast_of, level_of, sides_of
from .models import variance_in_words

_OF_DEATH = {"history": "events raise mortality", "frailty": "sicker patients have more of both"}
_OF_LEAVING = {"history": "events bring on death or leaving", "frailty": "sicker patients die or leave sooner"}


def explanations_of(result: BracketResult) -> dict[str, str]:
    """Each analysis's, as words that follow "if"."""
    return _OF_LEAVING if result.is_of_leaving else _OF_DEATH


def headings_of(result: BracketResult) -> dict[str, str]:
    history = explanations_of(result)["history"].capitalize()
    return {"history": history, "frailty": "A frailty does" if result.is_of_leaving else "Shared frailty"}


def link_of(result: BracketResult) -> str | None:
    """What the data show of the earlier events of those who died. None if nobody died by the horizon."""
    first = result.table.iloc[0]
    if not result.analysis.anybody_dies:
        return None
    if first["theta"] == 0 and first["theta_se"] == 0:
        return "No death came after an event in its arm, so the data show no link between the two."
    return f"Those who died had {1 + first['theta']:.2f} times the earlier events of those at risk beside them."


def without_deaths(result: BracketResult) -> str:
    alike = "differ only in that the first models leaving" if result.analysis.models_leaving else "are the same test"
    return f"Nobody died by the horizon, so the bracket's two analyses {alike}."


def conclusion_of(result: BracketResult, row: int) -> str:
    """One row in plain words."""
    found = result.table.iloc[row]
    if np.isnan(found["p_value"]):
        return "The bracket is undefined, since one of its two tests is."
    if not result.analysis.concludes:
        return "At a look with no bound, neither explanation is judged."
    holds, margin = found["holds"], result.analysis.settings.margin
    z = found["z_frailty" if holds == "frailty" else "z_history"]
    if margin is not None:
        shown = RATIO.claim_of(margin, result.alternative, z=z, rejects=holds != "neither").name.capitalize()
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
    (other,) = (text for name, text in explanations_of(result).items() if name != holds)
    return f"{shown} holds under one explanation only: if {explanations_of(result)[holds]}, but not if {other}."


def _variances(result: BracketResult) -> str:
    history, frailty = result.analyses
    if frailty.variance == history.variance:
        return variance_in_words(history)
    # The frailty analysis has no death model, and so fewer terms.
    return f"{variance_in_words(history)}; but for the frailty analysis, {variance_in_words(frailty)}"


@sections_of.register
def _bracket(result: BracketResult) -> Sections:
    table, first = result.table, result.table.iloc[0]
    either = "Either {history} (history) or {frailty} (frailty)".format(**explanations_of(result))
    spans = "The bracket's interval, for the rate ratio, spans both."
    spans += f" Its p_value ({sides_of(result)}) is small only if both are."
    if result.is_of_leaving:
        explanation = f"{either}. {spans}"
    elif link_of(result) is None:
        explanation = without_deaths(result)
    else:
        theta = (
            f"{first['theta']:.2f} ({level_of(result)} interval {first['theta_low']:.2f} to {first['theta_high']:.2f})"
        )
        explanation = f"{link_of(result)} {either}, with theta {theta}. {spans}"
        if result.analysis.models_leaving:
            explanation += " Only the history analysis models leaving."
    if (margin := result.analysis.settings.margin) is not None:
        explanation += f" {RATIO.hypothesis(margin, result.alternative, result.analysis.alpha)}"
    explanation += f" It uses {_variances(result)}."
    columns = ["beta_history", "p_history", "beta_frailty", "p_frailty", "ci_low", "ci_high", "p_value"]
    name = "Bracket of PR-MSMaT, for death and leaving" if result.is_of_leaving else "Bracket of PR-MSMaT"
    return [
        f"{name}, {contrast_of(result)}",
        table[["tau", "a_d", *columns]],
        explanation,
        *(f"At tau = {row.tau:.4g}, a_d = {row.a_d}: {conclusion_of(result, row.Index)}" for row in table.itertuples()),
    ]


@sections_of.register
def _leaving(result: LeavingCheck) -> Sections:
    heading = f"The events of those who left early, over those of all beside them ({LEVEL:.0%} intervals)"
    sections = [heading, result.table]
    if result.test is not None:
        sections += ["PR-MSMaT with leaving modelled together with death", result.test.sections()[1]]
    return sections


def tipping_in_words(result: SensitivityResult) -> list[str]:
    theta, sentences = result.table["theta"], []
    for row in result.tipping.itertuples():
        if result.analysis.concludes:
            subject = f"the conclusion ({row.conclusion}, at level {result.alpha:.3g})"
            stays, changes = "holds", f"changes to {row.becomes}"
        else:
            subject, stays, changes = (
                "the nominal p",
                f"stays on its side of {result.alpha:g}",
                f"passes {result.alpha:g}",
            )
        if np.isnan(row.theta):
            outcome = f"{stays} for theta from {theta.min():g} to {theta.max():g}"
        else:
            outcome = f"{changes} at theta = {row.theta:.3g}"
        sentences.append(f"At tau = {row.tau:g}, a_d = {row.a_d}, {subject} {outcome}.")
    return sentences


@sections_of.register
def _sensitivity(result: SensitivityResult) -> Sections:
    thetas = result.table["theta"].unique()
    (estimate, low, high) = result.estimated_theta
    chosen = result.table["theta"].isin([*thetas[:: max(1, len(thetas) // 4)], thetas[-1]])
    shown = result.table[chosen & (result.table["tau"] == result.analysis.tau.max())]
    meaning = "the variance of a gamma frailty shared by events and death"
    if result.analysis.model.death_model != "marginal":
        meaning += ", beyond what the death model explains; with this death model the correction is approximate"
    estimated = (
        f"If a shared frailty alone linked events and death, theta would be {estimate:.2f} "
        f"({level_of(result)} interval {low:.2f} to {high:.2f})."
    )
    return [
        f"Sensitivity to a common cause of events and death, {contrast_of(result)}",
        shown[["tau", "a_d", "theta", "beta", "se", "rate_ratio", "ci_low", "ci_high", "z", "p_value"]],
        f"theta is {meaning}. The tests use {variance_in_words(result.analysis)}.",
        *tipping_in_words(result),
        estimated if result.analysis.anybody_dies else "Nobody died by the horizon, so theta changes nothing.",
    ]
