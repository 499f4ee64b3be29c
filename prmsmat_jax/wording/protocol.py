"""A plan in the words of a protocol."""

from __future__ import annotations

import pandas as pd

from ..base.errors import as_list, joined_by_and, plural
from ..base.types import ROLES
from ..methods.catalogue import title
from ..simulation.designs.scenario import DesignOrScenario
from ..simulation.planning.notes import aim_of, null_in_words
from ..simulation.planning.planner import Planner
from ..simulation.planning.results import PowerResult, SampleSize
from .designs import assumptions_in_words, how_lists_were_read, rates_in_words, truth_in_words
from .looks import looks_in_words
from .methods import DEATH_MODELS
from .plans import answer_of, power_in_words, size_in_words
from .words import quoted


def about_when(design: DesignOrScenario, time: float) -> str:
    """One that was simulated or solved for."""
    return design.when(float(f"{time:.3g}"))


def on_stopping(result: PowerResult) -> list[str]:
    looks, row, remarks = result.planner.looks, result.table.iloc[0], []
    assert looks is not None
    if looks.events:
        earliest, latest = (about_when(result.design, row[name]) for name in ("duration_p10", "duration_p90"))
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
        details.append(
            f"{'death and leaving' if with_leaving else 'death'} modelled by {DEATH_MODELS[model.death_model]}"
        )
        details += [f"theta {model.theta:g}"] if model.theta is not None else []
        if model.weight_bounds is not None:
            details.append("weights clipped to between {:g} and {:g}".format(*as_list(model.weight_bounds)))
    if model.death_weight and planner.test.main.takes("death_weight"):
        details.append(f"a death counted as {plural(model.death_weight, 'event')}")
    return f"{text}, with {joined_by_and(details)}"


def plan_headline(result: PowerResult) -> list[str]:
    planner, design = result.planner, result.design
    aim = "" if aim_of(planner) is None else f" to show {aim_of(planner)}"
    if isinstance(result, SampleSize):
        return answer_of(result, aim)
    control, treated = design.arm_sizes
    return [
        f"{design.n:,} subjects ({control:,} control, {treated:,} treated) give {power_in_words(result)} power{aim}."
    ]


def justification(result: PowerResult, null: pd.Series) -> dict[str, str]:
    """The text for a protocol: three paragraphs, under their headings."""
    planner, design, row, end = result.planner, result.design, result.table.iloc[0], result.planned_end
    said, counted = assumptions_in_words(design, may_end_early=end is not None), planner.test.counts
    covers = (
        "all follow-up" if planner.tau >= design.longest_follow_up else f"follow-up until {design.when(planner.tau)}"
    )
    of_design = [
        f"The trial has {said['Subjects']}",
        said["Follow-up"],
        *([] if planner.looks is None else [looks_in_words(planner.looks, [counted], design.unit)]),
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
        f"Under these assumptions, with {design.n:,} subjects, the test rejected in {power_in_words(result)} of "
        f"{plural(planner.replicates, 'simulated trial')} (Monte Carlo standard error {row['mc_se']:.1%}). With "
        f"{null_in_words(planner)} it rejected in {null['rejection_rate']:.1%}."
    ]
    if end is not None:
        about = "about " if planner.looks and planner.looks.events else ""
        of_result.append(
            f"The last look is due at {about}{about_when(design, end)}. "
            f"On average a trial ends at {about_when(design, row['expected_duration'])}, with "
            f"{row['expected_subjects']:,.0f} subjects and {row['expected_events']:,.0f} {counted}."
        )
    paragraphs = {"Design": of_design, "Assumptions": of_assumptions, "Result": of_result}
    return {heading: " ".join(sentences) for heading, sentences in paragraphs.items()}


def size_under_the_null(result: PowerResult) -> str:
    planner = result.planner
    stays = planner.null != planner.null.without_death_effect()
    removed = "on events, and with its effect on death as assumed" if stays else "of treatment"
    null = f"no effect {removed}" if planner.margin is None else null_in_words(planner)
    return f"With {null}, the test rejected in {size_in_words(result)}"
