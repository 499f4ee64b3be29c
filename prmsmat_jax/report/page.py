"""The report of an analysis."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Unpack

from ..analyses.bracket import BracketResult
from ..analyses.checks import Checks
from ..analyses.comparison import compare_of
from ..analyses.means import curve_times, means_and_effects, settled_times
from ..analyses.rivals import RivalResult
from ..analyses.score_test import PrmsmatResult
from ..analyses.workup import Workup
from ..base.display import Displayed, PlotOptions, as_html
from ..base.errors import DataError, distinct
from ..base.types import FilePath
from ..inference.result import Estimate, at_the_largest_horizon
from ..methods.catalogue import BUILT_IN, MAIN
from . import forests, tables
from .finding import checks, finding
from .markup import as_finding, bullets, figure, figures, image, terms, versions_in_words, write_page
from .methods import assumptions, methods
from .style import PANEL
from .summary import all_tests

_CURVES = "Mean events and separable effects"


def _forest(result: Displayed, description: str, rows: int, **options: Unpack[PlotOptions]) -> str:
    return figure(result, description, (6.8, forests.height(rows)), **options)


def _curves(workup: Workup) -> tuple[Estimate, Estimate]:
    """The means and effects, with bands if there is a bootstrap of PR-MSMaT and pointwise intervals if not."""
    if workup.bootstrap is not None and workup.bootstrap.method == MAIN.name:
        bands = workup.bootstrap.bands()
        return bands, bands
    analysis = replace(workup.comparison.analysis, notes=())
    return means_and_effects(analysis.at(curve_times(analysis.modelled, end=analysis.tau.max())))


def _curve_figures(means: Estimate, effects: Estimate) -> str:
    text = (
        "Solid curves are the arms as observed; dashed ones give an arm the other's mortality. The direct effect is the"
        " gap between the arms at equal mortality. The indirect effect is what the difference in survival alone does to"
        " the number of events."
    )
    images = [figure(effects, f"The {name} effect over time", effect=name) for name in ("direct", "indirect", "total")]
    return as_html([text]) + figures(figure(means, "The four counterfactual means over time"), *images)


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


def _diagnostics(workup: Workup) -> str:
    """Folded away on a screen."""
    parts = {}
    if (drawn := workup.bootstrap) is not None and workup.cohort.lone_arm is None:
        rows = drawn.table.index[drawn.table["tau"] == drawn.table["tau"].max()]
        images = [figure(drawn, "Bootstrap scores under the analytic normal curves", row=row) for row in rows]
        intervals = "" if workup.intervals is None else tables.intervals_table(drawn, workup.intervals)
        parts["Variance check"] = tables.variance_table(drawn) + intervals + figures(*images)
    if workup.checks is not None:
        main = workup.checks.prmsmat
        parts["The tests over time"] = _over_horizons(workup, main)
        weights = tables.weights_table(main) + figures(figure(main, "The weight on each event", kind="weights"))
        parts["Weights and the death model"] = weights + tables.coefficients_table(main)
    return "".join(f"<details><summary>{name}</summary>{body}</details>" for name, body in parts.items())


def _bracket(result: BracketResult) -> str:
    if not result.has_two_explanations:
        return as_html([result.without_deaths])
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


def _of_prmsmat(workup: Workup, checked: Checks) -> dict[str, str]:
    """The sections of PR-MSMaT and the tests beside it, with the one of the curves still empty."""
    comparison = workup.comparison
    forest = _forest(comparison, "Each test's ratio", len(at_the_largest_horizon(comparison.table)), kind="forest")
    tiers = "".join(
        figure(result, f"Wins, ties and losses at each tier of {BUILT_IN[name].in_prose}", (6.8, 3.6))
        for name, result in comparison.added.items()
        if BUILT_IN[name].details.tier_titles and result is not workup.prespecified
    )
    models = "".join(tables.terms_table(one) for one in comparison.added.values() if one is not workup.prespecified)
    return {
        "Tests": forest + tables.tests_table(workup) + models + tiers,
        "The bracket": _bracket(checked.bracket),
        "Is the rate ratio constant?": tables.periods_table(checked.periods),
        _CURVES: "",
    }


def _prespecified(workup: Workup, result: RivalResult) -> str:
    """The primary test with PR-MSMaT beside it, and then its own figure and terms."""
    record, tests = BUILT_IN[result.method], all_tests(workup)
    both = tests[tests["method"].isin([record.name, MAIN.name])]
    size = 6.8, forests.height(len(at_the_largest_horizon(both)))
    forest = image(partial(forests.of_tests, workup.comparison, both), f"{record.title}, with PR-MSMaT beside it", size)
    if record.details.tier_titles:
        return forest + figure(result, f"Wins, ties and losses at each tier of {record.in_prose}", (6.8, 3.6))
    curves = figures(figure(result, f"{record.title}: each arm over time", kind="curves"))
    is_as_observed = record.traits.adjusts_by == "risk sets" and result.analysis.terms is not None
    remark = as_html(["The curves are of the arms as a whole, and are not adjusted."] * is_as_observed)
    return forest + tables.terms_table(result) + curves + remark


def _sections(workup: Workup) -> dict[str, str]:
    """In the order of the page."""
    cohort = workup.cohort
    events = [
        figure(cohort, f"Events, deaths and censoring in {cohort.arm_in_words(arm)}", (PANEL[0], 4.6), arm=arm)
        for arm in ((0, 1) if cohort.has_event_times else ())
    ]
    survival = figure(cohort, "Survival with numbers at risk", kind="survival")
    sections = {}
    if workup.prespecified is not None and workup.checks is not None:
        sections["Primary analysis"] = _prespecified(workup, workup.prespecified)
    sections["Cohort"] = tables.cohort_table(workup) + figures(*events, survival)
    if workup.checks is None:
        shown = workup.further_tests.values() if workup.counts is None else [workup.counts]
        sections["Tests"] = tables.tests_table(workup) + "".join(map(tables.terms_table, shown))
    else:
        sections |= _of_prmsmat(workup, workup.checks)
    if (permuted := workup.permutation) is not None:
        last = permuted.table.index[permuted.table["tau"] == permuted.table["tau"].max()]
        images = [figure(permuted, "The permutation distribution of z", row=row) for row in last]
        sections["Permutation test"] = tables.permutation_table(permuted) + figures(*images)
    if workup.subgroups:
        sections["Subgroups"] = "".join(
            _forest(result, f"The ratio in each subgroup by {name}", len(result.table)) + tables.subgroups_table(result)
            for name, result in workup.subgroups.items()
        )
    if workup.joint is not None:
        sections["Joint tests"] = tables.joint_table(workup.joint)
    if (balance := workup.balance) is not None:
        size = PANEL[0], max(3, 1.4 + 0.25 * len(balance.table))
        sections["Balance"] = tables.balance_table(balance) + figures(figure(balance, "Standardised differences", size))
    if (sensitive := workup.sensitivity) is not None and cohort.has_event_times:
        sections["Sensitivity"] = figures(figure(sensitive, "beta over theta")) + tables.sensitivity_table(sensitive)
    assumed = f"<h3>This rests on these assumptions</h3>{bullets(assumptions(workup))}"
    return sections | {"Methods": as_html([methods(workup)]) + assumed, "Diagnostics": _diagnostics(workup)}


def write_report(
    workup: Workup,
    path: FilePath,
    title: str = "Recurrent events apart from survival",
    provenance: Mapping[str, str] | None = None,
) -> None:
    """Write the result of `analyze` as one self-contained page.

    Parameters
    ----------
    workup, path, title : that result, the file to write, and the page's heading.
    provenance : further lines for its last section, by their names. With a "Command", options are named as flags.
    """
    if not isinstance(workup, Workup):
        raise DataError("`write_report` takes the result of `analyze`. For a power or a sample size, use `write_plan`.")
    # One core draws, while the others compile and compute the bands. Libraries in both threads change the warning
    # filters for a moment, and could restore each other's, so they are put back at the end.
    with warnings.catch_warnings(), ThreadPoolExecutor(1, "prmsmat") as pool:
        drawing = pool.submit(_sections, workup)
        curves = _curves(workup) if workup.checks else ()
    paragraphs = finding(workup)
    notes = [note for note in distinct(workup.notes, *(one.notes for one in curves)) if note not in paragraphs]
    record = {
        **(provenance or {}),
        "Cohort digest": workup.comparison.analysis.identity()["data"],
        "Seed": "none used" if workup.seed is None else str(workup.seed),
        "Ran on": ", ".join(workup.ran_on),
        "Versions": versions_in_words(),
    }
    sections = drawing.result() | ({_CURVES: _curve_figures(*curves)} if curves else {})
    sections["How this was made"] = terms(record, "record")
    head = as_finding(paragraphs) + "\n" + terms(checks(workup), "checks")
    write_page(path, title, head=head, notes=notes, sections=sections, by_command="Command" in record)
