"""The summaries of a power, a sample size, and a table of either."""

from __future__ import annotations

import math

from ..base.display import Sections, sections_of
from ..base.errors import joined_by_and, plural
from ..methods.catalogue import title
from ..methods.scale import RATIO
from ..simulation.planning.notes import aim_of, null_in_words
from ..simulation.planning.planner import Planner
from ..simulation.planning.results import Plans, PowerResult, SampleSize
from .designs import designs_in_words
from .looks import printed_looks, printed_plan


def test_in_words(planner: Planner, same_horizon: bool = True, name: str | None = None) -> str:
    horizon = f"at tau = {planner.design.how_long(planner.tau)}" if same_horizon else "over each one's whole follow-up"
    if planner.looks is not None and planner.tau >= planner.design.longest_follow_up:
        horizon = "over all follow-up by each look"
    level = "by the given bounds" if planner.looks and planner.looks.efficacy else f"level {planner.alpha:g}"
    direction = (RATIO if name else planner.test.record.scale).sides(planner.alternative)
    text = f"{name or title(planner.test.name)} {horizon}, {level}, {direction}"
    return text if aim_of(planner) is None else f"{text}, to show {aim_of(planner)}"


def heading_of(planner: Planner) -> str:
    effect = f"true beta {planner.beta:.4g}"
    if not planner.is_known:
        whose = "its" if planner.is_own else "beta's"
        effect = f"{whose} mean in large trials is {planner.beta:.3g}"
    return f"{test_in_words(planner)}; {effect}"


def _looks_in_words(planner: Planner) -> list[str]:
    return [] if planner.looks is None else [printed_plan(planner.looks, planner.trials.tests, planner.design.unit)]


def power_in_words(result: PowerResult) -> str:
    """That of the first row. One that falls short of a target is not rounded up to it."""
    power = result.table["power"].iloc[0]
    if isinstance(result, SampleSize) and power < result.target_power:
        power = math.floor(1000 * power + 1e-9) / 1000
    return f"{power:.1%}"


def _simulated(result: PowerResult) -> Sections:
    of_its_test = result.planner.test.record.details.in_a_plan(result.table.iloc[0])
    return [
        *designs_in_words([result.design], [result.planner.tau], [result.planned_end]),
        *_looks_in_words(result.planner),
        *of_its_test,
    ]


def size_in_words(result: PowerResult) -> str:
    """What `type_1_error` found."""
    null = result.type_1_error().iloc[0]
    text = f"{null['rejection_rate']:.2%} of {plural(int(null['replicates']), 'trial')} of {int(null['n']):,} subjects"
    text += f" (Monte Carlo standard error {null['mc_se']:.2%})"
    if (ignored := null.get("rejection_rate_without_futility")) is not None:
        text += f", or {ignored:.2%} if the futility bounds are ignored"
    return f"{text}. Its nominal level is {100 * result.nominal_level:g}%."


def _on_the_looks(result: PowerResult) -> Sections:
    if (looks := result.looks) is None or result.planner.looks is None:
        return []
    plan = result.planner.looks
    keys = ["n"] if len(result.table) > 1 else []
    sections = printed_looks(plan, looks, result.table, keys, also=["bias"], unit=result.design.unit)
    if plan.futility:
        powers = joined_by_and(f"{power:.3f}" for power in result.table["power_without_futility"])
        sections.append(
            f"If the futility bounds are ignored, the power is {powers}. With {null_in_words(result.planner)}, the "
            f"test rejected in {size_in_words(result)}"
        )
    return sections


@sections_of.register
def _power(result: PowerResult) -> Sections:
    table = result.table
    if result.monitoring:
        table = table.loc[:, :"undefined"]
    return [*_simulated(result), f"Power of {heading_of(result.planner)}", table, *_on_the_looks(result)]


def _sizes_in_words(result: SampleSize) -> tuple[str, str | None]:
    """The answer, and the upper limit of the search if that is larger."""
    row = result.table.iloc[0]
    if result.sought == "events":
        counted = result.planner.test.counts
        size, upper = int(row["events"]), int(row["events_high"])
        answer = f"{size:,} {counted} among {int(row['n']):,} subjects"
    else:
        size, control, treated = (int(row[f"{name}_rounded"]) for name in ("n", "n_control", "n_treated"))
        counted, upper = "subjects", result.design.in_whole_arms(int(row["n_high"]))
        answer = f"{size:,} subjects ({control:,} control, {treated:,} treated)"
    return answer, f"{upper:,} {counted}" if upper > size else None


def answer_of(result: SampleSize, aim: str = "") -> list[str]:
    """Sentences. The first says that the target is met only if the simulated power does."""
    size, upper = _sizes_in_words(result)
    target, shortfall = f"{100 * result.target_power:g}%", result.target_power - result.power
    if shortfall <= 0:
        return [f"{size} give {target} power{aim}."]
    gap = "as chance can explain" if shortfall <= 2 * result.mc_se else "by more than chance explains"
    mend = "" if upper is None else f" To allow for simulation error, take {upper}."
    return [
        f"{size} give about {power_in_words(result)} power{aim}.",
        f"The simulation falls short of the target of {target}, {gap}.{mend}",
    ]


@sections_of.register
def _sample_size(result: SampleSize) -> Sections:
    name, row = result.sought, result.table.iloc[0]
    size, low, high, first = (int(row[name + suffix]) for suffix in ("", "_low", "_high", "_approximate"))
    return [
        *_simulated(result),
        f"Search for a target power of {100 * result.target_power:g}%, by {heading_of(result.planner)}; "
        f"{row['variance']} variance",
        result.steps,
        (
            f"It found {name} = {size:,}; allowing for simulation error, from {low:,} to {high:,}. The normal"
            f" approximation gave {first:,}. There, {plural(int(result.replicates), 'further synthetic trial')} had a"
            f" power of {power_in_words(result)} +- {result.mc_se:.1%}."
        ),
        " ".join(answer_of(result)),
        *_on_the_looks(result),
        *(() if result.curve is None else ("Power curve", result.curve)),
    ]


def _printed_columns(result: Plans) -> list[str]:
    table, sought = result.table, result.sought
    columns = list(result.labels)
    if (table["variance"] != "influence").any():
        columns.append("variance")
    if result.of_sample_sizes:
        columns += ["n", sought, f"{sought}_low", f"{sought}_high"]
        columns += ["n_rounded", "n_control_rounded", "n_treated_rounded"]
    else:
        columns += ["n", "n_control", "n_treated", "power", "mc_se", "power_without_futility"]
    columns += ["expected_duration", "expected_subjects"]
    for test in result.results[0].planner.trials.tests:
        columns += test.record.details.plan_names
    return [name for name in dict.fromkeys(columns) if name in table]


@sections_of.register
def _plans(result: Plans) -> Sections:
    first, table = result.results[0], result.table
    each = result.results[:: len(first.planner.trials.tests)]  # design
    simulated = designs_in_words(
        [one.design for one in each], [one.planner.tau for one in each], [one.planned_end for one in each]
    )
    heading = "Power of"
    if result.of_sample_sizes:
        answers = "Sample sizes" if result.sought == "n" else "Events"
        heading = f"{answers} for a target power of {100 * first.target_power:g}%, by"
    name = "each test" if "method" in table else None
    test = test_in_words(first.planner, same_horizon=table["tau"].nunique() == 1, name=name)
    trials = plural(first.planner.replicates, "synthetic trial")
    return [
        *simulated,
        *_looks_in_words(first.planner),
        f"{heading} {test}; {trials} each",
        table[_printed_columns(result)],
    ]
