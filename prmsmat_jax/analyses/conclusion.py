"""The first sentence of an analysis: what may be concluded from its primary test, or why nothing may."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..inference import words
from ..inference.cautions import events_cut_off, why_no_test
from ..inference.result import Estimate, at_the_largest_horizon
from ..inference.testing import Evidence
from ..methods.record import record_of
from .bracket import BracketResult
from .rivals import RivalResult
from .score_test import PrmsmatResult

Primary: TypeAlias = PrmsmatResult | RivalResult


def deciding_row(result: Estimate) -> pd.Series:
    """That of the largest horizon and the first a_d."""
    return at_the_largest_horizon(result.table).iloc[0]


def _evidence(row: pd.Series) -> Evidence:
    beta, se, z, df = (np.array([row.get(name, np.nan)], float) for name in ("beta", "se", "z", "df"))
    return Evidence(beta=beta, se=se, z=z, df=None if np.isnan(df) else df)


def look_table(primary: Primary) -> pd.DataFrame | None:
    """One row, if the cohort was cut or a bound was given. Its z is normal, even where the test's own is a t."""
    analysis = primary.analysis
    if not analysis.is_a_look:
        return None
    row = deciding_row(primary)
    bound, test = analysis.settings.bound, _evidence(row)
    toward = test.toward(primary.alternative)
    with np.errstate(divide="ignore"):
        columns = {"beta": test.beta, "se": test.se, "information": test.se**-2, "z": test.normal_z, "z_toward": toward}
    decision = {"bound": np.nan, "crosses": None} if bound is None else {"bound": bound, "crosses": toward >= bound}
    keys = {"as_of": analysis.cohort.cut_at, "method": analysis.methods[0].name, "tau": row.tau}
    return pd.DataFrame({**keys, **columns, "p_nominal": row.p_value, **decision})


def is_shown(result: Primary) -> bool:
    """Whether the test rejects: by the bound if there is one, and else at alpha."""
    settings, row = result.analysis.settings, deciding_row(result)
    if settings.bound is None:
        return bool(row.p_value < settings.alpha)
    return bool(_evidence(row).toward(result.alternative)[0] >= settings.bound)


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


def _claim(primary: Primary) -> str:
    """As in "the data indicate that being treated lowers the event rate"."""
    analysis, z, shown = primary.analysis, deciding_row(primary).z, is_shown(primary)
    cohort, settings = analysis.cohort, analysis.settings
    scale = record_of(analysis.methods[0]).scale
    rate = words.rate_tested(analysis.methods[0], analysis.model.death_weight)
    apart = ", apart from any effect on survival" * isinstance(primary, PrmsmatResult)
    if settings.margin is not None:
        name = scale.claim_of(settings.margin, settings.alternative, z=z, rejects=shown, as_read=True).name
        one_sided = settings.alpha / (2 if settings.alternative == "two-sided" else 1)
        level = f" (one-sided level {100 * one_sided:g}%)" * (settings.bound is None)
        return (
            f"the data {'show' if shown else 'do not show'} {name} for {rate} {words.in_arm(cohort, 1)}{apart}{level}"
        )
    lowers, raises = scale.verbs
    if shown:
        return f"the data indicate that {words.treatment(cohort)} {lowers if z < 0 else raises} {rate}{apart}"
    change = {"two-sided": "changes", "less": lowers, "greater": raises}[settings.alternative]
    return f"the data do not show that {words.treatment(cohort)} {change} {rate}{apart}"


def bears_out(check: Primary, primary: Primary) -> bool:
    """Whether it rejects too, and in the same direction."""
    return is_shown(check) and deciding_row(check).z * deciding_row(primary).z > 0


def headline(
    primary: Primary, prmsmat: PrmsmatResult, brackets: Sequence[BracketResult], jackknife: Primary | None
) -> str:
    """With further sentences where PR-MSMaT stands beside another test, or a safer test does not bear it out."""
    if (reason := why_no_conclusion(primary)) is not None:
        return reason
    analysis, shown, text = primary.analysis, is_shown(primary), _claim(primary)
    if primary is not prmsmat:
        text = f"by {record_of(analysis.methods[0]).in_prose}, {text}"
    if (bound := analysis.settings.bound) is not None:
        when = f"at this look, as of {analysis.cohort.cut_at}, " * bool(analysis.cohort.cut_at)
        text = f"{when}the test {'crosses' if shown else 'does not cross'} its bound of {bound:.4g}: {text}"
    text = f"{text[0].upper()}{text[1:]}."
    if not (shown and analysis.cohort.has_event_times):
        return text
    if jackknife is not None and not is_shown(jackknife):
        text += " The sample is small, and the jackknife's safer test does not show it."
    if primary is not prmsmat:
        if analysis.methods[0].traits.counts == "deaths":
            return text
        if not analysis.anybody_dies:  # no effect can be survival's, but leaving can still mislead
            brackets = [bracket for bracket in brackets if bracket.is_of_leaving]
        elif bears_out(prmsmat, primary):
            text += " PR-MSMaT shows as much for the event rate, apart from any effect on survival."
        else:
            return f"{text} But PR-MSMaT does not show as much for the event rate, apart from any effect on survival."
    if failing := [bracket for bracket in brackets if deciding_row(bracket)["holds"] != "both"]:
        who, which = ("die or leave", "bracket for leaving") if failing[-1].is_of_leaving else ("die", "bracket")
        text += f" But that rests on why those who {who} have had more events: see the {which}."
    return text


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
