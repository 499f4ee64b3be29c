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
from ..inference.words import quoted, rate
from ..methods.catalogue import title
from ..simulation.designs.in_words import assumptions_in_words, how_lists_were_read, rates_in_words, truth_in_words
from ..simulation.designs.scenario import DesignOrScenario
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


def _time(design: DesignOrScenario, time: float) -> str:
    """One that was simulated or solved for."""
    return design.when(float(f"{time:.3g}"))


def _remarks(result: PowerResult) -> list[str]:
    looks, row, remarks = result.planner.looks, result.table.iloc[0], []
    assert looks is not None
    if looks.events:
        earliest, latest = (_time(result.design, row[name]) for name in ("duration_p10", "duration_p90"))
        remarks.append(
            f"Eight trials in ten end between {earliest} and {latest}. In {row['unreached']:.1%} of all trials the "
            "last look's events never come."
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
    return looks + as_html([" ".join(_remarks(result))]) + figures(drawn)


def _percents(shares: Iterable[float]) -> list[str]:
    return [f"{share:.1%}" for share in shares]


def _test(planner: Planner, n: int) -> str:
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
    details = [f"the {planner.variance(n)} variance"]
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
        details.append(f"a death counted as {model.death_weight:g} event{'s' * (model.death_weight != 1)}")
    return f"{text}, with {joined_by_and(details)}"


def _headline(result: PowerResult) -> list[str]:
    planner, design = result.planner, result.design
    aim = "" if aim_of(planner) is None else f" to show {aim_of(planner)}"
    if isinstance(result, SampleSize):
        return result.answer(aim)
    control, treated = design.arm_sizes
    return [
        f"{design.n:,} subjects ({control:,} control, {treated:,} treated) give {result.power_in_words} power{aim}."
    ]


def _justification(result: PowerResult, null: pd.Series) -> dict[str, str]:
    """The text for a protocol: three paragraphs, under their headings."""
    planner, design, row, end = result.planner, result.design, result.table.iloc[0], result.planned_end
    said, counted = assumptions_in_words(design, may_end_early=end is not None), planner.test.counts
    covers = (
        "all follow-up" if planner.tau >= design.longest_follow_up else f"follow-up until {design.when(planner.tau)}"
    )
    of_design = [
        f"The trial has {said['Subjects']}",
        said["Follow-up"],
        *([] if planner.looks is None else [planner.looks.in_words([counted], design.unit)]),
        f"The primary analysis is {_test(planner, design.n)}. It is "
        f"{planner.test.record.scale.sides(planner.alternative)}, at the {100 * result.nominal_level:g}% level, "
        f"and covers {covers}.",
        *([] if aim_of(planner) is None else [f"Its aim is to show {aim_of(planner)}."]),
        *as_list(planner.test.record.estimates(planner.trials.runner.settings.model.death_weight)),
    ]
    of_assumptions = [
        *(said[name] for name in ("Events", "Deaths", "Dropout")),
        *how_lists_were_read([design]),
        "A subject is at risk again as soon as an event has happened.",
        *rates_in_words(design, end),
        truth_in_words(design, planner.tau, end),
        *planner.test.record.details.in_a_plan(row),
    ]
    of_result = [
        f"Under these assumptions, with {design.n:,} subjects, the test rejected in {result.power_in_words} of "
        f"{plural(planner.replicates, 'simulated trial')} (Monte Carlo standard error {row['mc_se']:.1%}). With "
        f"{null_in_words(planner)} it rejected in {null['rejection_rate']:.1%}."
    ]
    if end is not None:
        of_result.append(
            f"The last look is due at {'about ' * bool(planner.looks and planner.looks.events)}{_time(design, end)}. "
            f"On average a trial ends at {_time(design, row['expected_duration'])}, with "
            f"{row['expected_subjects']:,.0f} subjects and {row['expected_events']:,.0f} {counted}."
        )
    paragraphs = {"Design": of_design, "Assumptions": of_assumptions, "Result": of_result}
    return {heading: as_html([" ".join(sentences)]) for heading, sentences in paragraphs.items()}


def _expected(result: PowerResult) -> str:
    design, expected, end = result.design, result.expected(), result.planned_end
    names = ["subjects", "events", "deaths", "dropouts", "total_follow_up"]
    numbers = [(design.heading(name), counts(expected[name])) for name in names]
    arms = [("Arm", expected["arm"].str.capitalize())]
    caption = "In one trial" + ("" if end is None else f" that runs to its last look, at {_time(design, end)}")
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
    names = [
        (plans.results[0].design.heading(name), map(format_value, rows[name])) for name in plans.labels if name != "n"
    ]
    caption, numbers = "Power", _power_columns(rows)
    if plans.of_sample_sizes:
        caption = "Sample sizes" if plans.sought == "n" else "Events"
        limits = map("{:,} to {:,}".format, rows[f"{plans.sought}_low"], rows[f"{plans.sought}_high"])
        numbers = [*_size_columns(rows, "_rounded" * (plans.sought == "n")), ("Allowing for simulation error", limits)]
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
    sections = {
        **_justification(result, null),
        "Expected numbers": _expected(result),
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
    notes = tuple(labelled.sub(lambda found: f"{result.design.heading(found[1]).lower()} ", note) for note in notes)
    head = as_finding(_headline(result))
    write_page(path, title, head=head, notes=notes, sections=sections, by_command="Command" in record)
