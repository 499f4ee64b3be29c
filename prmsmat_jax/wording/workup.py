"""An analysis in full, with every table."""

from __future__ import annotations

from ..analyses.workup import Workup
from ..base.display import Sections, sections_of, verdicts_of
from ..base.errors import plural
from ..inference.cautions import horizon_in_words
from ..inference.result import Result
from .conclusion import headline, look_in_words
from .estimates import level_of


def not_shown(workup: Workup) -> list[str]:
    """A paragraph, if the primary test stands alone."""
    if workup.checks is not None:
        return []
    why = "The events were counted by period, and have no times. PR-MSMaT and the other tests that need them"
    mend = ""
    if len(late := workup.primary.analysis.late_starters):
        why = f"For {plural(len(late), 'subject')} the first row starts after time 0. PR-MSMaT, mortality and "
        why += "the other tests that need follow-up from 0"
        mend = " If everybody was followed from 0, set `gaps=` to 'followed' to see them."
    text = f"{why} are not shown"
    if workup.cohort.died.any():
        text += ", so an effect on the events is not told apart from one on survival"
    return [f"{text}.{mend}"]


@verdicts_of.register
def _headline(workup: Workup) -> list[str]:
    return [headline(workup.primary, workup.checks)]


def _tests(workup: Workup) -> list[Result | None]:
    """Those whose sections are printed, in order."""
    further = [result for result in workup.further_tests.values() if result is not workup.primary]
    if (checks := workup.checks) is None:
        return [workup.primary, *further] if workup.cohort.has_event_times else [workup.primary]
    leaving = checks.leaving if checks.leaving.matters else None
    first = [workup.prespecified, checks.prmsmat, workup.comparison, checks.bracket]
    without_gaps = None if workup.without_gaps in workup.further_tests.values() else workup.without_gaps
    return [*first, *further, without_gaps, workup.area, leaving, checks.periods, workup.sensitivity]


@sections_of.register
def _workup(workup: Workup) -> Sections:
    parts: list[Sections] = [[workup.headline, *look_in_words(workup.primary), *not_shown(workup)]]
    parts += [workup.balance.sections()] if workup.balance else []
    parts.append(
        [
            *workup.cohort.sections(),
            *(line for line in horizon_in_words(workup.primary.analysis) if line not in workup.notes),
        ]
    )
    parts += [result.sections() for result in _tests(workup) if result]
    parts.append(["Rates up to the largest horizon, per 100 units of follow-up", workup.rates])
    results = (workup.mortality, workup.permutation, *workup.subgroups.values(), workup.joint, workup.bootstrap)
    parts += [result.sections() for result in results if result]
    if workup.intervals is not None:
        parts.append([f"{level_of(workup.comparison)} intervals for beta", workup.intervals])
    return [section for part in parts for section in ("", *part)][1:]
