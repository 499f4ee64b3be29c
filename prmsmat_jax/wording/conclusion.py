"""The first sentence of an analysis: what may be concluded from its primary test, or why nothing may."""

from __future__ import annotations

import math

from ..analyses.checks import Checks
from ..analyses.conclusion import Primary, bears_out, is_shown, look_table
from ..analyses.score_test import PrmsmatResult
from ..base.text import capitalised
from ..inference.cautions import events_cut_off, why_no_test
from ..inference.result import deciding_row
from ..methods.record import record_of
from . import words
from .estimates import level_of

APART = ", apart from any effect on survival"


def why_no_conclusion(primary: Primary) -> str | None:
    """A sentence, if there can be none."""
    analysis = primary.analysis
    if (reason := why_no_test(analysis.cohort)) is not None:
        return f"The test is undefined for these data: {reason}."
    if events_cut_off(analysis)[analysis.tau.argmax()].any():
        return "No conclusion is drawn, since the horizon cuts periods over which events were counted, and loses those."
    if math.isnan(deciding_row(primary).p_value):
        return "The test is undefined for these data."
    if not analysis.concludes:
        return (
            f"This is an interim look, as of {analysis.cohort.cut_at}: p is nominal, and without the plan's bound no "
            "conclusion is drawn."
        )
    return None


def _doubts_of_the_bracket(checks: Checks, z: float) -> list[str]:
    """A clause that follows "but", unless every bracket that applies rejects on the side of this z."""
    if checks.lacks_the_leaving_bracket:
        return ["those who left early had more events, and the test that allows for that could not be computed"]
    if (bracket := checks.failing_bracket(z)) is None:
        return []
    row, who = deciding_row(bracket), "die or leave" if bracket.is_of_leaving else "die"
    limits = f"is {words.number(row['ci_low'])} to {words.number(row['ci_high'])}"
    if math.isnan(row["ci_low"] + row["ci_high"]):
        limits = "is undefined"
    return [
        f"that rests on why those who {who} have had more events: the bracket's {level_of(bracket)} interval for the "
        f"rate ratio {limits}"
    ]


def _reversal(checks: Checks) -> str | None:
    """What the effect does over time, if it may reverse."""
    if checks.reversal is None:
        return None
    change = "reverses over time" if checks.reversal == "clear" else "changes over time and may reverse"
    ratios = ", ".join(map(words.number, checks.by_period["rate_ratio"]))
    return f"{change} (rate ratios of {ratios} by period; {words.p_equals(checks.periods.equality['p_value'].iloc[0])})"


def doubts_of(checks: Checks) -> list[str]:
    """A clause that follows "but" for each check that PR-MSMaT's rejection fails."""
    doubts, without_gaps = _doubts_of_the_bracket(checks, deciding_row(checks.prmsmat).z), checks.without_gaps
    if without_gaps is not None and not bears_out(without_gaps, checks.prmsmat):
        row = deciding_row(without_gaps)
        ratio = words.estimate(row.rate_ratio, row.ci_low, row.ci_high)
        doubts.append(
            f"it counts the gaps as time at risk: without them, {record_of(without_gaps.analysis.methods[0]).in_prose} "
            f"gives a rate ratio of {ratio}, {words.p_equals(row.p_value)}"
        )
    return doubts


def _claim(primary: Primary, *, is_settled: bool, on_average: bool) -> str:
    """As in "the data indicate that being treated lowers the event rate"."""
    analysis, z, shown = primary.analysis, deciding_row(primary).z, is_shown(primary)
    cohort, settings = analysis.cohort, analysis.settings
    scale = record_of(analysis.methods[0]).scale
    rate = words.rate_tested(analysis.methods[0], analysis.model.death_weight)
    ending = " on average" if on_average else ""
    if isinstance(primary, PrmsmatResult) and analysis.anybody_dies:
        ending += APART

    if settings.margin is not None:
        name = scale.claim_of(settings.margin, settings.alternative, z=z, rejects=shown, as_read=True).name
        one_sided = settings.alpha / (2 if settings.alternative == "two-sided" else 1)
        level = f" (one-sided level {100 * one_sided:g}%)" if settings.bound is None else ""
        verb = "do not settle whether there is" if not is_settled else "show" if shown else "do not show"
        return f"the data {verb} {name} for {rate} {words.in_arm(cohort, 1)}{ending}{level}"

    lowers, raises = scale.verbs
    if shown and is_settled:
        return f"the data indicate that {words.treatment(cohort)} {lowers if z < 0 else raises} {rate}{ending}"
    change = {"two-sided": "changes", "less": lowers, "greater": raises}[settings.alternative]
    verb = "do not show that" if is_settled else "do not settle whether"
    return f"the data {verb} {words.treatment(cohort)} {change} {rate}{ending}"


def _at_its_bound(primary: Primary) -> str | None:
    """A clause, if one was given."""
    analysis = primary.analysis
    if (bound := analysis.settings.bound) is None:
        return None
    when = f"at this look, as of {analysis.cohort.cut_at}, " if analysis.cohort.cut_at else ""
    return f"{when}the test {'crosses' if is_shown(primary) else 'does not cross'} its bound of {bound:.4g}"


def _sentence(clause: str) -> str:
    return f"{capitalised(clause)}."


def _but(lead: str, doubts: list[str]) -> str:
    return " ".join([_sentence(f"{lead}, but {doubts[0]}"), *(_sentence(f"also, {doubt}") for doubt in doubts[1:])])


def _beside_another(primary: Primary, checks: Checks) -> list[str]:
    """Sentences on whether the effect that another test shows is a direct one."""
    if not checks.prmsmat.analysis.anybody_dies:  # no effect can be survival's, but leaving can still mislead
        return [_sentence(f"but {doubt}") for doubt in _doubts_of_the_bracket(checks, deciding_row(primary).z)]
    if not bears_out(checks.prmsmat, primary):
        return [f"But PR-MSMaT does not show as much for the event rate{APART}."]
    if doubts := doubts_of(checks):
        return [
            "The data do not settle whether that is apart from any effect on survival.",
            _but("PR-MSMaT's test alone shows as much", doubts),
        ]
    return [f"PR-MSMaT shows as much for the event rate{APART}."]


def headline(primary: Primary, checks: Checks | None) -> str:
    """A direct effect is claimed only where every check agrees. Any other primary test's own result stands."""
    if (reason := why_no_conclusion(primary)) is not None:
        return reason
    method, shown, at_its_bound = primary.analysis.methods[0], is_shown(primary), _at_its_bound(primary)
    if method.traits.counts == "deaths":  # the checks are all of events
        checks = None
    is_prmsmat = isinstance(primary, PrmsmatResult)
    doubts = doubts_of(checks) if checks and is_prmsmat and shown else []
    reversal = _reversal(checks) if checks else None

    first = _claim(primary, is_settled=not doubts, on_average=reversal is not None)
    if reversal is not None:
        first += f", {'and' if doubts else 'but'} the effect on events {reversal}"
    if doubts:
        return f"{_sentence(first)} {_but(at_its_bound or 'the test alone is significant', doubts)}"
    if not is_prmsmat:
        first = f"by {record_of(method).in_prose}, {first}"
    if at_its_bound is not None:
        first = f"{at_its_bound}: {first}"
    beside = _beside_another(primary, checks) if checks and shown and not is_prmsmat else []
    return " ".join([_sentence(first), *beside])


def look_in_words(primary: Primary) -> list[str]:
    """What a committee needs, if the cohort was cut or a bound was given."""
    if (table := look_table(primary)) is None or math.isnan((look := table.iloc[0]).z):
        return []
    information = f"{look.information:.5g}" if math.isfinite(look.information) else "undefined"
    text = f"At this look z is {look.z:.3f}, and the information, 1 / se^2, is {information}."
    if math.isnan(look.bound):
        return [f"{text} For a conclusion, give the plan's z for it as `bound=`."]
    return [
        f"{text} Toward the alternative, z is {look.z_toward:.3f}. Nothing is adjusted for the looks: p is nominal."
    ]
