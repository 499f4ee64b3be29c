"""The report: one HTML page that needs nothing else."""

from __future__ import annotations

import base64
import os
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from ..analyses.means import curve_times, means_and_effects, settled_times
from ..analyses.rivals import compare
from ..analyses.workup import Workup
from ..base.display import as_html
from ..inference.result import Estimate
from ..runtime.atomic import write_atomically
from ..runtime.versions import versions
from .finding import assumptions, finding
from .style import PANEL, render

VERSION = 1
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 70rem; margin: auto;
       padding: 1rem 1rem 4rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd }
h3 { font-size: 1rem; margin-bottom: 0 }
p, li { max-width: 52rem }
.finding, .warnings { border-left: 4px solid #0072B2; background: #f3f8fb; padding: .1rem 1rem; margin: 1rem 0 }
.warnings { border-color: #E69F00; background: #fdf7ea }
.finding p:first-child { font-size: 1.15rem; font-weight: 600 }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); gap: 1rem;
           margin: 1rem 0; align-items: start }
img { width: 100%; break-inside: avoid }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
dt { font-weight: 600 }
dd { margin: 0 0 .5rem; font: .875rem ui-monospace, monospace }
"""


def _figure(result: Any, description: str, height: float = PANEL[1], **options: Any) -> str:
    from matplotlib.figure import Figure

    figure = Figure((PANEL[0], height), layout="constrained")
    result.plot(figure.add_subplot(), **options)
    content = base64.b64encode(render(figure, "svg")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{content}">'


def _figures(*images: str) -> str:
    return f'<div class="figures">{"".join(images)}</div>'


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _curves(workup: Workup) -> tuple[str, tuple[str, ...]]:
    """The means and effects, with bands if there is a bootstrap of PR-MSMaT and pointwise intervals if not."""
    if workup.bootstrap is not None and workup.bootstrap.method == "prmsmat":
        means: Estimate = workup.bootstrap.bands()
        effects = means
    else:
        times = curve_times(workup.cohort, end=workup.comparison.analysis.tau.max())
        means, effects = means_and_effects(workup.cohort, times, **workup.options)
    text = (
        "Solid curves are the arms as observed; dashed ones give an arm the other's mortality. The direct effect is the"
        " gap between the arms at equal mortality. The indirect effect is what the difference in survival alone does to"
        " the number of events."
    )
    images = [_figure(effects, f"The {name} effect over time", effect=name) for name in ("direct", "indirect", "total")]
    return as_html([text]) + _figures(_figure(means, "The four counterfactual means over time"), *images), effects.notes


def _over_horizons(workup: Workup) -> str:
    """z and p at the horizons asked for. One horizon makes no curve, so earlier ones lead up to it."""
    comparison, main, text = workup.comparison, workup.comparison.prmsmat, []
    if len(main.analysis.tau) == 1:
        times, pathways = settled_times(main.analysis)[::-3], main.table["a_d"].unique()
        comparison = compare(workup.cohort, times, pathways, main.variance, main.alternative, **workup.options)
        text = ["The figures show earlier horizons as well, for the course over time. The test is at the last."]
    return _figures(*(_figure(comparison, f"{kind} over the horizons", kind=kind) for kind in "zp")) + as_html(text)


def _sections(workup: Workup, curves: str) -> dict[str, str]:
    cohort, comparison, main = workup.cohort, workup.comparison, workup.comparison.prmsmat
    events = [
        _figure(cohort, f"Events, deaths and censoring in arm {label}", 5, arm=arm)
        for arm, label in enumerate(cohort.labels)
    ]
    weighted = ["The table and the figures of this section are unweighted."] * (
        cohort.weights is not None or cohort.adjustment is not None
    )
    sections = {
        "Cohort": (
            as_html([*cohort.sections(), *weighted])
            + _figures(*events, _figure(cohort, "Survival with numbers at risk", kind="survival"))
        ),
        "Mean events and separable effects": curves,
        "Tests": _over_horizons(workup) + as_html([*main.sections(), *comparison.sections()]),
    }
    if workup.joint is not None:
        sections["Joint tests"] = as_html(workup.joint.sections())
    if (drawn := workup.bootstrap) is None:
        sections["Variance check"] = as_html(["No bootstrap was run."])
    else:
        rows = drawn.table.index[drawn.table["tau"] == drawn.table["tau"].max()]
        images = [_figure(drawn, "Bootstrap scores under the analytic normal curves", row=row) for row in rows]
        intervals = [] if workup.intervals is None else [workup.intervals]
        sections["Variance check"] = _figures(*images) + as_html([*drawn.sections(), *intervals])
    meaning = "Each event is weighted by how much likelier its subject was to be alive under the other arm's mortality."
    sections["Weights"] = as_html([meaning, main.diagnostics]) + _figures(
        _figure(main, "The weight on each event", kind="weights")
    )
    if (balance := workup.balance) is not None:
        love = _figure(balance, "Standardised differences before and after", max(3, 1.4 + 0.25 * len(balance.table)))
        sections["Balance"] = as_html(balance.sections()) + _figures(love)
    if workup.sensitivity is not None:
        figure = _figures(_figure(workup.sensitivity, "beta over theta"))
        sections["Sensitivity"] = figure + as_html(workup.sensitivity.sections())
    return sections


def write_report(
    workup: Workup,
    path: str | os.PathLike[str],
    title: str = "Recurrent events apart from survival",
    provenance: Mapping[str, str] | None = None,
) -> None:
    """Write the result of `analyze` as one self-contained page. `provenance` adds lines to its last section."""
    curves, curve_notes = _curves(workup)
    notes = dict.fromkeys((*workup.notes, *curve_notes))
    record = {
        **(provenance or {}),
        "Cohort digest": workup.comparison.analysis.identity()["data"],
        "Seed": "none used" if workup.bootstrap is None else str(workup.bootstrap.resampler.seed),
        "Versions": ", ".join(f"{name} {version}" for name, version in versions("matplotlib").items()),
        "Method": "PR-MSMaT (Huang, Zhou, Zhang and Song)",
    }
    sections = _sections(workup, curves)
    sections["How this was made"] = (
        "<dl>" + "".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in record.items()) + "</dl>"
    )
    page = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        (
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; style-src'
            " 'unsafe-inline'\">"
        ),
        f'<meta name="prmsmat-report-version" content="{VERSION}">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>",
        f'<div class="finding">{as_html(finding(workup))}</div>',
        f'<div class="warnings"><h3>Warnings</h3>{_list(notes)}</div>' if notes else "",
        f"<h3>This rests on these assumptions</h3>{_list(assumptions(workup))}",
        *(f"<h2>{heading}</h2>\n{body}" for heading, body in sections.items()),
        "</body></html>\n",
    ]
    write_atomically(path, "\n".join(page).encode(errors="replace"))
