"""The report's tables of the patients: their flow, their baseline and what happened to them. All are aggregates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..analyses.rates import exposures, rate_difference
from ..analyses.workup import Workup
from ..base.display import as_html
from ..data.cohort import Cohort
from ..data.covariates import Term
from ..data.survival import median_follow_up
from ..inference.phrases import duration, up_to
from ..wording import words
from ..wording.estimates import level_of
from ..wording.words import number
from .style import arm_label
from .tables import counts, table


def _by_arm(caption: str, cohort: Cohort, rows: Mapping[str, Sequence[str]], last: str, note: str = "") -> str:
    """Each row has a cell for each arm, and may have one for a `last` column."""
    headings = [arm_label(cohort, 0), arm_label(cohort, 1), last]
    columns = [(heading, [[*cells, ""][i] for cells in rows.values()]) for i, heading in enumerate(headings)]
    return table(caption, [("", rows)], columns, note)


def _shares(parts: Iterable[float], totals: Iterable[float]) -> list[str]:
    return [f"{part:,.0f} ({100 * part / total:.1f}%)" for part, total in zip(parts, totals, strict=True)]


def _sizes(cohort: Cohort, who: np.ndarray | None = None) -> np.ndarray:
    return np.bincount(cohort.arm, who, minlength=2)


def flow_table(cohort: Cohort) -> str:
    flow, analysed = cohort.flow, np.append(_sizes(cohort), len(cohort))
    rows: dict[str, Sequence[str]] = {}
    if flow.left_out:
        steps = [gone.by_arm for gone in flow.left_out]
        at_first = ["", ""] if None in steps else counts(_sizes(cohort) + np.sum(np.array(steps), 0))
        rows["In the data"] = [*at_first, f"{len(cohort) + sum(gone.total for gone in flow.left_out):,}"]
    for step, gone in enumerate(flow.left_out, 1):
        name = f"Left out: {gone.reason}"
        by_arm = ["", ""] if gone.by_arm is None else counts(gone.by_arm)
        rows[f"{name} (step {step})" if name in rows else name] = [*by_arm, f"{gone.total:,}"]
    rows["Analysed"] = counts(analysed)
    ending = np.zeros(len(cohort), int) if flow.ending is None else flow.ending
    for alike, plain, lead in ((cohort.died, "Died", "Counted as a death"), (~cohort.died, "Censored", "Censored")):
        used = np.flatnonzero(np.bincount(ending[alike])).tolist() or [0]
        for i in used:
            name = f"{lead}: {flow.endings[i] or 'other'}" if i or len(used) > 1 else plain
            who = alike & (ending == i)
            rows[name] = _shares([*_sizes(cohort, who), who.sum()], analysed)
    caption = "Flow of patients" + ("" if cohort.cut_at is None else f", as of {cohort.cut_at}")
    return _by_arm(caption, cohort, rows, "All", "Percentages are of those analysed, over all their follow-up.")


def _baseline_row(cohort: Cohort, term: Term, values: np.ndarray) -> tuple[str, list[str]]:
    arms = [values[cohort.arm == arm] for arm in (0, 1)]
    if term.labels:
        return f"{term.covariate}, categories", counts(len(np.unique(own)) for own in arms)
    spread = math.sqrt(np.mean([own.var() for own in arms]))
    difference = number((arms[1].mean() - arms[0].mean()) / spread) if spread else ""
    if term.level is not None or np.isin(values, (0, 1)).all():
        cells = _shares((own.sum() for own in arms), map(len, arms))
        return f"{term.covariate}: {term.level or 1}", [*cells, difference]
    digits = 1 if spread >= 1 else 2
    cells = [f"{number(own.mean(), digits)} ({number(own.std(ddof=int(len(own) > 1)), digits)})" for own in arms]
    return f"{term.covariate}, mean (SD)", [*cells, difference]


def baseline_table(cohort: Cohort) -> str:
    if (covariates := cohort.covariates) is None:
        return as_html(["There is no baseline table, since no characteristics of the patients were read."])
    rows = {"Patients": counts(_sizes(cohort))}
    rows |= dict(_baseline_row(cohort, *pair) for pair in zip(covariates.terms, covariates.baseline.T, strict=True))
    whose = "" if cohort.combined_weights is None else ", unweighted"
    if cohort.matched_on:
        whose = ", of those matched"
    return _by_arm(f"Baseline characteristics{whose}", cohort, rows, "Standardised difference")


def outcomes_table(workup: Workup) -> str:
    cohort, analysis = workup.cohort, workup.primary.analysis
    outcomes, (per, factor) = exposures(analysis), words.patient_time(cohort)
    span = up_to(cohort, analysis.tau.max())
    medians = [median_follow_up(cohort, arm) for arm in (0, 1)]
    rows = {
        "Median follow-up": ["not reached" if math.isnan(x) else duration(cohort, x) for x in medians],
        "Events, over all follow-up": counts(
            np.bincount(cohort.arm[cohort.event_subject[analysis.counted]], minlength=2)
        ),
        f"Events, {span}": counts(_sizes(cohort, outcomes["events"].number)),
        f"Patients with at least one event, {span}": _shares(
            _sizes(cohort, outcomes["events"].number > 0), _sizes(cohort)
        ),
    }
    if rows["Events, over all follow-up"] == rows[f"Events, {span}"]:
        del rows["Events, over all follow-up"]
    weightings = {"": None} | ({} if cohort.combined_weights is None else {", weighted": cohort.combined_weights})
    for name, exposure in outcomes.items():
        for how, weights in weightings.items():
            members = [(cohort.arm == arm) * (1 if weights is None else weights) for arm in (0, 1)]
            rates = [100 * factor * exposure.rate(own) for own in members]
            cells = list(map(words.rate, rates))
            if name == "events":
                difference, low, high = 100 * factor * rate_difference(analysis, weights)
                cells.append(words.estimate(difference, low, high, shown=words.rate if max(rates) < 1 else number))
            rows[f"{name.capitalize()} per 100 {per}{how}, {span}"] = cells
    note = (
        "Median follow-up is by the reverse Kaplan-Meier. The difference is treated less control. It describes the "
        "arms, and does not set an effect on events apart from one on survival."
    )
    if analysis.excludes_gaps:
        note += " Gaps are excluded from the rate of events."
    if len(weightings) > 1:
        note += " Its interval takes the weights as known."
    return _by_arm("Events and deaths", cohort, rows, f"Difference in rates ({level_of(workup.primary)} CI)", note)
