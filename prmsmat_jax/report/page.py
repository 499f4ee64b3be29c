"""The report of an analysis."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Unpack

from ..analyses.bracket import BracketResult
from ..analyses.comparison import compare_of
from ..analyses.means import curve_times, means_and_effects, settled_times
from ..analyses.propensity import Balanced
from ..analyses.rivals import RivalResult
from ..analyses.score_test import PrmsmatResult
from ..analyses.workup import Workup
from ..base.display import Displayed, PlotOptions, as_html
from ..base.errors import DataError, distinct
from ..base.types import FilePath
from ..inference.phrases import up_to
from ..inference.result import Estimate, at_the_largest_horizon
from ..methods.catalogue import BUILT_IN, MAIN
from ..wording import words
from ..wording.estimates import level_of
from ..wording.explanations import without_deaths
from ..wording.finding import checks, finding
from ..wording.methods import assumptions, methods
from . import forests, patients, tables
from .markup import as_finding, bullets, figure, figures, folded, image, terms, versions_in_words, write_page
from .style import PANEL

_ADJUSTMENT = "Adjustment and balance"


def _forest(result: Displayed, description: str, rows: int, **options: Unpack[PlotOptions]) -> str:
    return figure(result, description, (6.8, forests.height(rows)), **options)


def _curves(workup: Workup) -> tuple[Estimate, Estimate]:
    """The means and effects, with bands if there is a bootstrap of PR-MSMaT and pointwise intervals if not."""
    if workup.bootstrap is not None and workup.bootstrap.method == MAIN.name:
        bands = workup.bootstrap.bands()
        return bands, bands
    analysis = replace(workup.comparison.analysis, notes=())
    return means_and_effects(analysis.at(curve_times(analysis.modelled, end=analysis.tau.max())))


def _means(means: Estimate) -> str:
    text = "Solid curves are the arms as observed, and dashed ones give an arm the other's mortality."
    return f'<div>{figure(means, "The four counterfactual means over time")}<p class="note">{text}</p></div>'


def _effects(effects: Estimate) -> str:
    text = (
        "The direct effect is the gap between the arms at equal mortality. The indirect effect is what the difference "
        "in survival alone does to the number of events."
    )
    images = [figure(effects, f"The {name} effect over time", effect=name) for name in ("direct", "indirect", "total")]
    return as_html([text]) + figures(*images)


def _over_horizons(workup: Workup, main: PrmsmatResult) -> str:
    """z and p at the horizons asked for. One horizon makes no curve, so earlier ones lead up to it."""
    comparison, text = workup.comparison, []
    if len(main.analysis.tau) == 1:
        earlier = main.analysis.at(settled_times(main.analysis)[::-3])
        text = ["The figures show earlier horizons as well, for the course over time. The test is at the last."]
        if main.variance == "jackknife":
            earlier = earlier.with_variance("influence")
            text = [f"{text[0]} These two figures use the influence variance, and not the jackknife."]
        comparison = compare_of(earlier)
    return figures(*(figure(comparison, f"{kind} over the horizons", kind=kind) for kind in "zp")) + as_html(text)


def _diagnostics(workup: Workup, subject_plots: bool) -> dict[str, str]:
    parts = {}
    if (drawn := workup.bootstrap) is not None and workup.cohort.lone_arm is None:
        rows = drawn.table.index[drawn.table["tau"] == drawn.table["tau"].max()]
        images = [figure(drawn, "Bootstrap scores under the analytic normal curves", row=row) for row in rows]
        intervals = "" if workup.intervals is None else tables.intervals_table(drawn, workup.intervals)
        parts["Variance check"] = tables.variance_table(drawn) + intervals + figures(*images)
    if workup.checks is not None:
        main = workup.checks.prmsmat
        parts["The tests over time"] = _over_horizons(workup, main)
        weights = figures(figure(main, "The weight on each event", kind="weights")) if subject_plots else ""
        parts["Weights and the death model"] = tables.weights_table(main) + weights + tables.coefficients_table(main)
    return parts


def _bracket(result: BracketResult) -> str:
    if not result.has_two_explanations:
        return as_html([without_deaths(result)])
    why = (
        "Those who die have usually had more events. Either events raise mortality, or sicker patients have more of "
        "both (a shared frailty)."
    )
    if result.is_of_leaving:
        why = (
            "Those who leave, like those who die, may have had more events. Either events bring on death or leaving, "
            "or sicker patients both have more events and go sooner (a frailty)."
        )
    return as_html([f"{why} Data can hardly tell which, so the test is run under each."]) + tables.bracket_table(result)


def _tiers(result: RivalResult) -> str:
    record = BUILT_IN[result.method]
    if not record.details.tier_titles:
        return ""
    return figure(result, f"Wins, ties and losses at each tier of {record.in_prose}", (6.8, 3.6))


def _primary(workup: Workup, means: str) -> str:
    """The finding's figure, and then the primary test's own curves and terms. `means` are those of PR-MSMaT."""
    primary, (rows, names) = workup.primary, forests.of_the_finding(workup)
    span = up_to(workup.cohort, rows["tau"].max()) if rows["tau"].nunique() == 1 else ""
    heading = f"{'Estimates ' + span if span else 'Estimates'} ({level_of(primary)} intervals)"
    draw = partial(forests.forest, primary, table=rows, names=names, heading=heading)
    forest = image(draw, "The primary test's ratio, and those that check it", (6.8, forests.height(len(rows))))
    if not isinstance(primary, RivalResult):
        return forest + figures(means)
    record = BUILT_IN[primary.method]
    if record.details.tier_titles or not workup.cohort.has_event_times or workup.checks is None:
        return forest + _tiers(primary) + tables.terms_table(primary)
    curves = figures(figure(primary, f"{record.title}: each arm over time", kind="curves"))
    is_as_observed = record.traits.adjusts_by == "risk sets" and primary.analysis.terms is not None
    remark = as_html(["The curves are of the arms as a whole, and are not adjusted."]) if is_as_observed else ""
    return forest + curves + remark + tables.terms_table(primary)


def _patients(workup: Workup, subject_plots: bool) -> str:
    cohort = workup.cohort
    events = [
        figure(cohort, f"Events, deaths and censoring in {cohort.arm_in_words(arm)}", (PANEL[0], 4.6), arm=arm)
        for arm in ((0, 1) if subject_plots and cohort.has_event_times else ())
    ]
    survival = [figure(cohort, "Survival with numbers at risk", kind="survival")] if cohort.died.any() else []
    described = patients.flow_table(cohort) + patients.baseline_table(cohort) + patients.outcomes_table(workup)
    return described + figures(*events, *survival)


def _balance(balance: Balanced) -> str:
    size = PANEL[0], max(PANEL[1], 1.4 + 0.25 * len(balance.table))
    overlap = figure(balance, "Overlap of the propensity scores", kind="overlap")
    images = figures(overlap, figure(balance, "Standardised differences", size))
    return images + folded({"Means before and after": tables.balance_table(balance)})


def _tests(workup: Workup) -> str:
    others = [result for result in workup.further_tests.values() if result is not workup.primary]
    if not workup.cohort.has_event_times:
        return tables.tests_table(workup)
    if workup.checks is None:
        return tables.tests_table(workup) + "".join(map(tables.terms_table, others))
    rows = at_the_largest_horizon(workup.comparison.table)
    rows = rows[[not BUILT_IN[name].scale.is_inverted for name in rows["method"]]]  # on one axis, below 1 is benefit
    forest = image(
        partial(forests.of_tests, workup.comparison, rows), "Each test's ratio", (6.8, forests.height(len(rows)))
    )
    more = {"The tests as a figure": forest, "Terms of the other models": "".join(map(tables.terms_table, others))}
    return tables.tests_table(workup) + "".join(map(_tiers, others)) + folded(more)


def _checks(workup: Workup) -> str:
    """Each verdict, with the tables behind them folded away."""
    verdicts, parts = checks(workup), {}
    del verdicts["Rates"]  # the patients' table has them
    if (checked := workup.checks) is not None:
        parts["The bracket"] = _bracket(checked.bracket)
        parts["Is the rate ratio constant?"] = tables.periods_table(checked.periods)
    return terms(verdicts, "checks") + folded(parts)


def _asked_for(workup: Workup) -> dict[str, str]:
    """The sections that only some analyses have."""
    sections = {}
    if workup.subgroups:
        sections["Subgroups"] = "".join(
            _forest(result, f"The ratio in each subgroup by {name}", len(result.table)) + tables.subgroups_table(result)
            for name, result in workup.subgroups.items()
        )
    if (permuted := workup.permutation) is not None:
        last = permuted.table.index[permuted.table["tau"] == permuted.table["tau"].max()]
        images = [figure(permuted, "The permutation distribution of z", row=row) for row in last]
        sections["Permutation test"] = tables.permutation_table(permuted) + figures(*images)
    if workup.joint is not None:
        sections["Joint tests"] = tables.joint_table(workup.joint)
    if (sensitive := workup.sensitivity) is not None and workup.cohort.has_event_times:
        sections["Sensitivity"] = figures(figure(sensitive, "beta over theta")) + tables.sensitivity_table(sensitive)
    return sections


def _sections(workup: Workup, subject_plots: bool) -> dict[str, str]:
    """Those that need no curves and no crude ratio, in the order of the page."""
    assumed = f"<h3>This rests on these assumptions</h3>{bullets(assumptions(workup))}"
    return {
        "Patients": _patients(workup, subject_plots),
        _ADJUSTMENT: "" if workup.balance is None else _balance(workup.balance),
        "Tests": _tests(workup),
        "Checks": _checks(workup),
        **_asked_for(workup),
        "Methods": as_html(methods(workup)) + assumed,
        "Diagnostics": folded(_diagnostics(workup, subject_plots)),
    }


def write_report(
    workup: Workup,
    path: FilePath,
    title: str = "Recurrent events apart from survival",
    provenance: Mapping[str, str] | None = None,
    *,
    subject_plots: bool = False,
) -> None:
    """Write the result of `analyze` as one self-contained page.

    Parameters
    ----------
    workup, path, title : that result, the file to write, and the page's heading.
    provenance : further lines for its last section, by their names. With a "Command", options are named as flags.
    subject_plots : also draw each subject's follow-up, and each event's weight. Otherwise the page has only aggregates.
    """
    if not isinstance(workup, Workup):
        raise DataError("`write_report` takes the result of `analyze`. For a power or a sample size, use `write_plan`.")
    # One core draws, while the others compile and compute the bands. Libraries in both threads change the warning
    # filters for a moment, and could restore each other's, so they are put back at the end.
    with warnings.catch_warnings(), ThreadPoolExecutor(1, "prmsmat") as pool:
        drawing = pool.submit(_sections, workup, subject_plots)
        crude = workup.crude
        curves = _curves(workup) if workup.checks else ()
    paragraphs = finding(workup)
    notes = [note for note in distinct(workup.notes, *(one.notes for one in curves)) if note not in paragraphs]
    notes = [words.without_symbols(note, workup.cohort) for note in notes]
    record = {
        **(provenance or {}),
        "Cohort digest": workup.comparison.analysis.identity()["data"],
        "Seed": "none used" if workup.seed is None else str(workup.seed),
        "Ran on": ", ".join(workup.ran_on),
        "Versions": versions_in_words(),
    }
    sections, means = drawing.result(), ""
    if curves:
        means = _means(curves[0])
        of_pathways = ("" if workup.prespecified is None else figures(means)) + _effects(curves[1])
        sections["Diagnostics"] = folded({"Direct and indirect effects": of_pathways}) + sections["Diagnostics"]
    if crude is not None:
        sections[_ADJUSTMENT] = tables.crude_table(workup, crude) + sections[_ADJUSTMENT]
    sections["How this was made"] = terms(record, "record")
    head = f"{as_finding(paragraphs)}\n<h2>Primary analysis</h2>\n{_primary(workup, means)}"
    write_page(path, title, head=head, notes=notes, sections=sections, by_command="Command" in record)
