"""The page for a protocol: a sample size, and all that it rests on."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from ..base.display import as_html, format_value
from ..base.errors import DataError, distinct
from ..base.types import ROLES, FilePath
from ..methods.catalogue import title
from ..simulation.planning.results import Plans, PowerResult, SampleSize
from ..simulation.planning.search import power_curve_rows
from ..wording.methods import changed_options
from ..wording.protocol import about_when, justification, on_stopping, plan_headline, size_under_the_null
from ..wording.words import rate
from .markup import as_finding, figure, figures, image, terms, versions_in_words, write_page
from .plan_figures import power_curve
from .tables import Column, counts, table


def _fixed(values: Iterable[float], digits: int) -> list[str]:
    return [f"{value:.{digits}f}" if math.isfinite(value) else "none" for value in values]


def looks_section(result: PowerResult) -> str:
    """For the size in the first row."""
    planner, rows = result.planner, result.looks
    assert rows is not None and planner.looks is not None
    rows = rows[: len(planner.looks)]

    def chance(reason: str) -> Column:
        pairs = zip(rows[f"stop_{reason}"], rows[f"stop_{reason}_mc_se"], strict=True)
        return f"Stops for {reason}", [f"{share:.1%} ({error:.1%})" for share, error in pairs]

    def bound(heading: str, z: str, ratio: str) -> Column:
        both = zip(_fixed(rows[z], 3), _fixed(rows[ratio], 3), strict=True)
        return heading, [z if "none" in (z, ratio) else f"{z} ({ratio})" for z, ratio in both]

    numbers = [
        (result.design.heading("time"), (f"{float(f'{time:.3g}'):g}" for time in rows["time"])),
        ("Subjects", counts(rows["subjects"])),
        (planner.test.counts.capitalize(), counts(rows["events"])),
        ("Information", [f"{share:.1%}" for share in rows["information"]]),
        bound("Efficacy bound", "bound", "bound_ratio"),
        chance("efficacy"),
    ]
    if planner.looks.futility:
        numbers += [bound("Futility bound", "futility_bound", "futility_ratio"), chance("futility")]
    note = "Times and counts are means, as if no trial stopped. Bounds are on z toward the alternative"
    note += "." if planner.is_own else ", with the ratio that would about reach them in brackets."
    note += " Chances have their Monte Carlo standard errors in brackets."
    drawn = figure(result, "The bounds, over the paths of some simulated trials", kind="looks")
    looks = table("At each look", [("Look", counts(rows["look"]))], numbers, note)
    return looks + as_html([" ".join(on_stopping(result))]) + figures(drawn)


def _percents(shares: Iterable[float]) -> list[str]:
    return [f"{share:.1%}" for share in shares]


def _expected(result: PowerResult) -> str:
    design, expected, end = result.design, result.expected(), result.planned_end
    names = ["subjects", "events", "deaths", "dropouts", "total_follow_up"]
    numbers = [(design.heading(name), counts(expected[name])) for name in names]
    arms = [("Arm", expected["arm"].str.capitalize())]
    caption = "In one trial" + ("" if end is None else f" that runs to its last look, at {about_when(design, end)}")
    rates: list[Column] = [
        (f"{name.capitalize()}, {heading}", map(rate, expected[f"{name}_per_100{suffix}"]))
        for name in ("events", "deaths")[: 1 + design.has_deaths]
        for heading, suffix in (("as put in", "_put_in"), ("as observed", ""))
    ]
    note = (
        "A rate that is put in is that of an average subject with no earlier event, over the same follow-up. The "
        "observed one is lower if sicker subjects die or leave sooner, and that of death is higher if events bring it "
        "on."
    )
    return table(caption, arms, numbers) + table(
        f"Rates per 100 {design.unit or 'units'} of follow-up", arms, rates, note
    )


def _size_columns(rows: pd.DataFrame, suffix: str = "") -> list[Column]:
    arms = [(role.capitalize(), counts(rows[f"n_{role}{suffix}"])) for role in ROLES]
    return [
        ("Subjects", counts(rows[f"n{suffix}"])),
        *([("Events", counts(rows["events"]))] if "events" in rows else arms),
    ]


def _power_columns(rows: pd.DataFrame) -> list[Column]:
    return [*_size_columns(rows), ("Power", _percents(rows["power"])), ("Monte Carlo SE", _percents(rows["mc_se"]))]


def _curve(result: PowerResult) -> str:
    x, target, rows, note = "n", None, result.table if len(result.table) > 1 else None, ""
    if isinstance(result, SampleSize):
        x, target, rows = result.sought, result.target_power, result.curve
        low, high = (result.table[f"{x}_{limit}"][0] for limit in ("low", "high"))
        note = f"Allowing for simulation error, the number needed is from {low:,} to {high:,}."
    size = int(result.table[x][0])
    if rows is None:
        rows = pd.DataFrame(power_curve_rows(result.planner, size, result.monitoring))
    # The size that the page justifies is shown by its own, larger simulation, and not by one just below it.
    is_its_own = (rows[x] <= size) & (rows[x].map(result.design.in_whole_arms) >= size) if target else rows[x] == size
    rows = pd.concat([result.table[:1], rows[~is_its_own]]).sort_values(x)
    drawn = image(partial(power_curve, rows=rows, size=size, target=target), "Power over the size of the trial")
    numbers = [*_power_columns(rows), ("Trials", counts(rows["replicates"]))]
    return figures(drawn, table("Simulated power", [], numbers, note))


def _alternatives(plans: Plans) -> str:
    rows = plans.table
    if "method" in rows:
        rows = rows.assign(method=rows["method"].map(title))
    names = [
        (plans.results[0].design.heading(name), map(format_value, rows[name])) for name in plans.labels if name != "n"
    ]
    caption, numbers = "Power", _power_columns(rows)
    if plans.of_sample_sizes:
        caption = "Sample sizes" if plans.sought == "n" else "Events"
        limits = map("{:,} to {:,}".format, rows[f"{plans.sought}_low"], rows[f"{plans.sought}_high"])
        suffix = "_rounded" if plans.sought == "n" else ""
        numbers = [*_size_columns(rows, suffix), ("Allowing for simulation error", limits)]
    return table(caption, names, numbers) + figures(figure(plans, f"{caption} under other assumptions"))


def write_plan(
    result: PowerResult | Plans,
    path: FilePath,
    title: str = "Sample size",
    alternatives: Plans | None = None,
    provenance: Mapping[str, str] | None = None,
) -> None:
    """Write the page for a protocol. It simulates the power curve and the size under no effect, if they are lacking.

    A sample size is rounded up to whole arms, and the page is of trials of that size.

    Parameters
    ----------
    result, path, title : from `sample_size` or `power`, the file to write, and the page's heading. Of several sizes,
        designs or tests, the page justifies the first.
    alternatives : the result for a grid, to show what other assumptions would give.
    provenance : further lines for its last section, by their names. With a "Command", options are named as flags.
    """
    if isinstance(result, Plans):
        alternatives = alternatives or result
        result = replace(result.results[0], notes=result.notes)
    if not isinstance(result, PowerResult) or not isinstance(alternatives, Plans | None):
        raise DataError("`write_plan` takes a result of `sample_size` or `power`, and a grid's as `alternatives=`.")
    result = (result.in_whole_arms() if isinstance(result, SampleSize) else result).with_type_1_error()
    planner, null = result.planner, result.type_1_error().iloc[0]
    under = "under no effect" if planner.margin is None else "at the margin"
    sections = {
        **{heading: as_html([text]) for heading, text in justification(result, null).items()},
        "Expected numbers": _expected(result),
        **({} if planner.looks is None else {"Looks": looks_section(result)}),
        "Power curve": _curve(result),
        f"Simulated size {under}": as_html([size_under_the_null(result)]),
    }
    if alternatives is not None:
        heading = "By other tests" if alternatives.labels == ["method"] else "Under other assumptions"
        sections[heading] = _alternatives(alternatives)
    record = {**(provenance or {}), "Seed": str(planner.trials.runner.seed), "Versions": versions_in_words()}
    if planner.test.main.a_d is not None:
        record["Method"] = planner.test.record.citation
    options = changed_options(planner.trials.runner.settings, usual_a_d=0)
    sections["How this was made"] = as_html(["All trials are synthetic.", *options]) + terms(record, "record")
    notes = distinct(result.notes, alternatives.notes if alternatives else ())
    # A note on one point of a grid starts with its label, such as "event_ratio=0.8".
    labelled = re.compile(rf"(?:^|(?<=, ))({'|'.join(result.design.arguments())})=")
    notes = tuple(labelled.sub(lambda found: f"{result.design.heading(found[1]).lower()} ", note) for note in notes)
    head = as_finding(plan_headline(result))
    write_page(path, title, head=head, notes=notes, sections=sections, by_command="Command" in record)
