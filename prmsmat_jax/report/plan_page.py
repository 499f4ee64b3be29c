"""The page for a protocol: a sample size, and all that it rests on."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from ..base.display import as_html, format_value
from ..base.errors import DataError, as_list, distinct, joined_by_and, plural
from ..base.types import ROLES, FilePath
from ..inference.words import quoted
from ..methods.catalogue import title
from ..simulation.designs.in_words import assumptions_in_words, how_lists_were_read, truth_in_words
from ..simulation.planning.planner import Planner
from ..simulation.planning.results import Plans, PowerResult, SampleSize
from ..simulation.planning.search import power_curve_rows
from ..simulation.planning.wording import aim_of, null_in_words
from .markup import as_finding, figure, figures, image, terms, versions_in_words, write_page
from .methods import DEATH_MODELS
from .plan_figures import power_curve
from .tables import Column, counts, table


def _fixed(values: Iterable[float], digits: int) -> list[str]:
    return [f"{value:.{digits}f}" if math.isfinite(value) else "none" for value in values]


def looks_in_a_paragraph(result: PowerResult) -> list[str]:
    """Sentences for the justification; none without looks."""
    if (looks := result.planner.looks) is None:
        return []
    row = result.table.iloc[0]
    return [
        looks.in_words([result.planner.test.counts]),
        f"On average it ends at time {row['expected_duration']:.3g}, with {row['expected_subjects']:,.0f} subjects "
        f"and {row['expected_events']:,.0f} {result.planner.test.counts}.",
    ]


def _remarks(result: PowerResult) -> list[str]:
    looks, row, remarks = result.planner.looks, result.table.iloc[0], []
    assert looks is not None
    if looks.events:
        remarks.append(
            f"Eight trials in ten end between times {row['duration_p10']:.3g} and {row['duration_p90']:.3g}. In "
            f"{row['unreached']:.1%} of all trials the last look's events never come."
        )
    if looks.futility:
        remarks.append(f"If the futility bounds are ignored, the power is {row['power_without_futility']:.1%}.")
    scale = "statistic" if result.planner.is_own else "log ratio"
    remarks.append(
        f"At stopping, the estimated {scale} has a bias of {row['bias']:.3f} (Monte Carlo standard error "
        f"{row['bias_mc_se']:.3f}). The plan has no re-estimation of the sample size, and no estimate that is adjusted "
        "for stopping."
    )
    return remarks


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
        ("Time", map(format_value, rows["time"])),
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
    return looks + as_html([" ".join(_remarks(result))]) + figures(drawn)


def _percents(shares: Iterable[float]) -> list[str]:
    return [f"{share:.1%}" for share in shares]


def _heading(column: str) -> str:
    return column.replace("_up", "-up").replace("_", " ").capitalize()


def _test(planner: Planner) -> str:
    """Its name, with every option that changes it."""
    name, model = planner.test.name, planner.trials.runner.settings.model
    if planner.is_own:
        text = f"a test that the statistic {quoted(name)} is 0"
    elif planner.test.main.a_d is None:
        text = f"the {title(name)} test ({planner.test.record.question})"
    else:
        held = ROLES[planner.test.main.a_d]
        text = f"the PR-MSMaT test, which compares the rates of events with mortality held at the {held} arm's"
        text += ", rejecting only if both of the bracket's analyses do" if name == "bracket" else ""
    details = [f"the {planner.variance} variance"]
    censoring = planner.test.main.censoring(model.censoring)
    with_leaving = censoring == "history"
    if censoring == "frailty":
        details.append("death and leaving allowed to depend on any frailty behind the events")
    elif planner.test.main.reweighted and (planner.design.has_deaths or with_leaving):
        details.append(f"death{' and leaving' * with_leaving} modelled by {DEATH_MODELS[model.death_model]}")
        details += [f"theta {model.theta:g}"] if model.theta is not None else []
        if model.weight_bounds is not None:
            details.append("weights clipped to between {:g} and {:g}".format(*as_list(model.weight_bounds)))
    if model.death_weight and planner.test.main.takes("death_weight"):
        details.append(f"a death counted as {model.death_weight:g} events")
    return f"{text}, with {joined_by_and(details)}"


def _justification(result: PowerResult, null: pd.Series) -> list[str]:
    planner, design, row = result.planner, result.design, result.table.iloc[0]
    control, treated = design.arm_sizes
    power = f"{100 * result.target_power:g}%" if isinstance(result, SampleSize) else f"{row['power']:.0%}"
    assumed = [text for name, text in assumptions_in_words(design).items() if name != "Subjects"]
    paragraph = [
        f"The primary analysis is {_test(planner)}. It is {planner.test.record.scale.sides(planner.alternative)}, at "
        f"the {100 * result.nominal_level:g}% level, and covers follow-up until time {planner.tau:g}.",
        *([] if aim_of(planner) is None else [f"Its aim is to show {aim_of(planner)}."]),
        *as_list(planner.test.record.estimates(planner.trials.runner.settings.model.death_weight)),
        *assumed,
        truth_in_words(design, planner.tau),
        *looks_in_a_paragraph(result),
        f"Under these assumptions, with {design.n:,} subjects, the test rejected in {row['power']:.1%} of "
        f"{plural(planner.replicates, 'simulated trial')} (Monte Carlo standard error {row['mc_se']:.1%}). With "
        f"{null_in_words(planner)} it rejected in {null['rejection_rate']:.1%}.",
    ]
    headline = f"{design.n:,} subjects ({control:,} control, {treated:,} treated) give {power} power"
    headline += "." if aim_of(planner) is None else f" to show {aim_of(planner)}."
    return [headline, " ".join(paragraph)]


def _assumptions(result: PowerResult) -> str:
    design, expected = result.design, result.design.describe()
    numbers = [(_heading(name), map(format_value, expected[name])) for name in expected.columns[1:]]
    remarks = [*how_lists_were_read([design]), "A subject is at risk again as soon as an event has happened."]
    caption = "Expected in one trial" + ("" if result.planner.looks is None else " that runs to its end")
    return (
        terms(assumptions_in_words(design), "checks")
        + as_html(remarks)
        + table(caption, [("Arm", expected["arm"].str.capitalize())], numbers)
    )


def _power_columns(rows: pd.DataFrame) -> list[Column]:
    return [
        ("Subjects", counts(rows["n"])),
        ("Control", counts(rows["n_control"])),
        ("Treated", counts(rows["n_treated"])),
        ("Power", _percents(rows["power"])),
        ("Monte Carlo SE", _percents(rows["mc_se"])),
    ]


def _curve(result: PowerResult) -> str:
    n, target, rows = result.design.n, None, result.table if len(result.table) > 1 else None
    if isinstance(result, SampleSize):
        target, rows = result.target_power, result.curve
    if rows is None:
        rows = pd.DataFrame(power_curve_rows(result.planner, n, result.monitoring))
    # The size that the page justifies is shown by its own, larger simulation.
    rows = pd.concat([result.table[:1], rows]).drop_duplicates("n").sort_values("n")
    note = ""
    if isinstance(result, SampleSize):
        note = f"Allowing for simulation error, the size needed is from {result.n_low:,} to {result.n_high:,}."
    drawn = image(partial(power_curve, rows=rows, n=n, target=target), "Power over the sample size")
    numbers = [*_power_columns(rows), ("Trials", counts(rows["replicates"]))]
    return figures(drawn, table("Simulated power", [], numbers, note))


def _size(result: PowerResult) -> str:
    planner = result.planner
    stays = planner.null != planner.null.without_death_effect()
    removed = "on events, and with its effect on death as assumed" if stays else "of treatment"
    null = f"no effect {removed}" if planner.margin is None else null_in_words(planner)
    return as_html([f"With {null}, the test rejected in {result.size_in_words()}"])


def _alternatives(plans: Plans) -> str:
    rows = plans.table
    if "method" in rows:
        rows = rows.assign(method=rows["method"].map(title))
    names = [(_heading(name), map(format_value, rows[name])) for name in plans.labels]
    caption = "Sample sizes" if plans.of_sample_sizes else "Power"
    return table(caption, names, _power_columns(rows)) + figures(figure(plans, f"{caption} under other assumptions"))


def write_plan(
    result: PowerResult | Plans,
    path: FilePath,
    title: str = "Sample size",
    alternatives: Plans | None = None,
    provenance: Mapping[str, str] | None = None,
) -> None:
    """Write the page for a protocol. It simulates the power curve and the size under no effect, if they are lacking.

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
    result = result.with_type_1_error()
    planner, null = result.planner, result.type_1_error().iloc[0]
    sections = {
        "Assumptions": _assumptions(result),
        **({} if planner.looks is None else {"Looks": looks_section(result)}),
        "Power curve": _curve(result),
        f"Simulated size {'under no effect' if planner.margin is None else 'at the margin'}": _size(result),
    }
    if alternatives is not None:
        heading = "By other tests" if alternatives.labels == ["method"] else "Under other assumptions"
        sections[heading] = _alternatives(alternatives)
    record = {**(provenance or {}), "Seed": str(planner.trials.runner.seed), "Versions": versions_in_words()}
    if planner.test.main.a_d is not None:
        record["Method"] = planner.test.record.citation
    sections["How this was made"] = as_html(["All trials are synthetic."]) + terms(record, "record")
    notes = distinct(result.notes, alternatives.notes if alternatives else ())
    # A note on one point of a grid starts with its label, such as "event_ratio=0.8".
    labelled = re.compile(rf"(?:^|(?<=, ))({'|'.join(result.design.arguments())})=")
    notes = tuple(labelled.sub(lambda found: f"{_heading(found[1]).lower()} ", note) for note in notes)
    head = as_finding(_justification(result, null))
    write_page(path, title, head=head, notes=notes, sections=sections, by_command="Command" in record)
