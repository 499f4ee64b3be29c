"""The report: one HTML page that needs nothing else."""

from __future__ import annotations

import base64
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from html import escape
from importlib import resources
from typing import Unpack

from ..analyses.bracket import NOBODY_DIED
from ..analyses.comparison import compare_of
from ..analyses.means import curve_times, means_and_effects, settled_times
from ..analyses.workup import Workup
from ..base.display import Displayed, PlotOptions, as_html
from ..base.types import FilePath
from ..inference.result import Estimate
from ..runtime.atomic import write_atomically
from ..runtime.versions import versions
from . import forests, tables
from .finding import assumptions, checks, finding
from .methods import methods
from .style import PANEL, render

VERSION = 1
_CURVES = "Mean events and separable effects"


def _figure(
    result: Displayed, description: str, size: tuple[float, float] = PANEL, **options: Unpack[PlotOptions]
) -> str:
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    result.plot(figure.add_subplot(), **options)
    content = base64.b64encode(render(figure, "svg")).decode()
    wide = ' class="wide"' if size[0] > PANEL[0] else ""
    return f'<img alt="{escape(description)}"{wide} src="data:image/svg+xml;base64,{content}">'


def _forest(result: Displayed, description: str, rows: int, **options: Unpack[PlotOptions]) -> str:
    return _figure(result, description, (6.8, forests.height(rows)), **options)


def _terms(entries: Mapping[str, object], kind: str) -> str:
    items = "".join(f"<dt>{escape(name)}</dt><dd>{escape(str(text))}</dd>" for name, text in entries.items())
    return f'<dl class="{kind}">{items}</dl>'


def _figures(*images: str) -> str:
    return f'<div class="figures">{"".join(images)}</div>'


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _curves(workup: Workup) -> tuple[Estimate, Estimate]:
    """The means and effects, with bands if there is a bootstrap of PR-MSMaT and pointwise intervals if not."""
    if workup.bootstrap is not None and workup.bootstrap.method == "prmsmat":
        bands = workup.bootstrap.bands()
        return bands, bands
    analysis = replace(workup.comparison.analysis, notes=())
    return means_and_effects(analysis.at(curve_times(workup.cohort, end=analysis.tau.max())))


def _curve_figures(means: Estimate, effects: Estimate) -> str:
    text = (
        "Solid curves are the arms as observed; dashed ones give an arm the other's mortality. The direct effect is the"
        " gap between the arms at equal mortality. The indirect effect is what the difference in survival alone does to"
        " the number of events."
    )
    images = [_figure(effects, f"The {name} effect over time", effect=name) for name in ("direct", "indirect", "total")]
    return as_html([text]) + _figures(_figure(means, "The four counterfactual means over time"), *images)


def _over_horizons(workup: Workup) -> str:
    """z and p at the horizons asked for. One horizon makes no curve, so earlier ones lead up to it."""
    comparison, main, text = workup.comparison, workup.comparison.prmsmat, []
    if len(main.analysis.tau) == 1:
        earlier = main.analysis.at(settled_times(main.analysis)[::-3])
        text = ["The figures show earlier horizons as well, for the course over time. The test is at the last."]
        if main.variance == "jackknife":
            earlier = earlier.with_variance("influence")
            text = [f"{text[0]} These two figures use the influence variance, and not the jackknife."]
        comparison = compare_of(earlier)
    return _figures(*(_figure(comparison, f"{kind} over the horizons", kind=kind) for kind in "zp")) + as_html(text)


def _diagnostics(workup: Workup) -> str:
    """Folded away on a screen."""
    main, parts = workup.comparison.prmsmat, {}
    if (drawn := workup.bootstrap) is not None:
        rows = drawn.table.index[drawn.table["tau"] == drawn.table["tau"].max()]
        images = [_figure(drawn, "Bootstrap scores under the analytic normal curves", row=row) for row in rows]
        intervals = "" if workup.intervals is None else tables.intervals_table(drawn, workup.intervals)
        parts["Variance check"] = tables.variance_table(drawn) + intervals + _figures(*images)
    parts["The tests over time"] = _over_horizons(workup)
    weights = _figures(_figure(main, "The weight on each event", kind="weights"))
    parts["Weights and the death model"] = tables.weights_table(workup) + weights + tables.coefficients_table(workup)
    return "".join(f"<details><summary>{name}</summary>{body}</details>" for name, body in parts.items())


def _sections(workup: Workup) -> dict[str, str]:
    """In the order of the page, with the one of the curves still empty."""
    cohort, comparison = workup.cohort, workup.comparison
    events = [
        _figure(cohort, f"Events, deaths and censoring in {cohort.arm_in_words(arm)}", (PANEL[0], 4.6), arm=arm)
        for arm in (0, 1)
    ]
    survival = _figure(cohort, "Survival with numbers at risk", kind="survival")
    forest = _forest(comparison, "Each test's ratio", comparison.table["a_d"].nunique() + 3, kind="forest")
    why = (
        "Those who die have usually had more events. Either events raise mortality, or sicker patients have more of "
        "both (a shared frailty). Data can hardly tell which, so the test is run under each."
    )
    bracket = as_html([NOBODY_DIED]) if workup.bracket.link is None else as_html([why]) + tables.bracket_table(workup)
    sections = {
        "Cohort": tables.cohort_table(workup) + _figures(*events, survival),
        "Tests": forest + tables.tests_table(workup) + tables.jackknife_table(workup),
        "The bracket": bracket,
        "Is the rate ratio constant?": tables.periods_table(workup),
        _CURVES: "",
    }
    if workup.subgroups:
        sections["Subgroups"] = "".join(
            _forest(result, f"Rate ratios by {name}", len(result.table)) + tables.subgroups_table(result)
            for name, result in workup.subgroups.items()
        )
    if workup.joint is not None:
        sections["Joint tests"] = tables.joint_table(workup.joint)
    if (balance := workup.balance) is not None:
        size = PANEL[0], max(3, 1.4 + 0.25 * len(balance.table))
        sections["Balance"] = tables.balance_table(balance) + _figures(
            _figure(balance, "Standardised differences", size)
        )
    if (sensitive := workup.sensitivity) is not None:
        sections["Sensitivity"] = _figures(_figure(sensitive, "beta over theta")) + tables.sensitivity_table(sensitive)
    assumed = f"<h3>This rests on these assumptions</h3>{_list(assumptions(workup))}"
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
    provenance : further lines for its last section, by their names.
    """
    # One core draws, while the others compile and compute the bands. Libraries in both threads change the warning
    # filters for a moment, and could restore each other's, so they are put back at the end.
    with warnings.catch_warnings(), ThreadPoolExecutor(1, "prmsmat") as pool:
        drawing = pool.submit(_sections, workup)
        means, effects = _curves(workup)
    notes = dict.fromkeys((*workup.notes, *effects.notes))
    record = {
        **(provenance or {}),
        "Cohort digest": workup.comparison.analysis.identity()["data"],
        "Seed": "none used" if workup.bootstrap is None else str(workup.bootstrap.resampler.seed),
        "Versions": ", ".join(f"{name} {version}" for name, version in versions("matplotlib").items()),
    }
    sections = drawing.result() | {
        _CURVES: _curve_figures(means, effects),
        "How this was made": _terms(record, "record"),
    }
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    page = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        (
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; style-src'
            " 'unsafe-inline'\">"
        ),
        f'<meta name="prmsmat-report-version" content="{VERSION}">',
        f"<title>{escape(title)}</title><style>{style}</style></head><body><h1>{escape(title)}</h1>",
        f'<div class="finding">{as_html(finding(workup))}</div>',
        _terms(checks(workup), "checks"),
        f'<div class="warnings"><h3>Warnings</h3>{_list(notes)}</div>' if notes else "",
        *(f"<h2>{heading}</h2>\n{body}" for heading, body in sections.items()),
        "</body></html>\n",
    ]
    write_atomically(path, "\n".join(page).encode(errors="replace"))
