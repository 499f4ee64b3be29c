"""The summaries of simulation studies, with what their trials were drawn from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.display import Sections, sections_of
from ..base.errors import joined_by_and, plural
from ..methods.scale import RATIO
from ..simulation.designs.grids import varying_arguments
from ..simulation.studies.paper import LossCurves
from ..simulation.studies.study import StudyResult, StudyWithLooks
from ..simulation.trials.sources.source import About, OwnFunction
from ..simulation.trials.trial_tests import TrialTest
from .designs import designs_in_words
from .looks import printed_looks, printed_plan, printed_rates


def trials_in_words(count: int, about: About) -> str:
    return plural(count, "synthetic trial" if about.patients is None else "resampled trial")


def _generators(abouts: Sequence[About], function: OwnFunction, end: float) -> str:
    first = abouts[0]
    lead = "Simulated" if len(abouts) == 1 else f"Simulated first ({first.name})"
    text = f"{lead}: trials of {function.subjects:,} subjects from your function {function.name!r}"
    values = joined_by_and(f"{name}={value}" for name, value in first.parameters.items() if len(str(value)) < 60)
    text += f", with {values}." if values else "."
    if function.recorded_intervals is not None:
        text += f" Times are recorded on {function.recorded_intervals:,} intervals up to {end:g}."
    if fixed := [name for name in varying_arguments(abouts) if name not in function.traced]:
        text += f" Each value of {joined_by_and(fixed)} is compiled apart, since it cannot be traced."
    return text


def sources_in_words(abouts: Sequence[About], horizons: Sequence[float]) -> Sections:
    """The lines that a summary starts with. `horizons` has the largest of each source."""
    first = abouts[0]
    if first.function is not None:
        return [_generators(abouts, first.function, horizons[0])]
    if first.patients is not None:
        text = "Simulated: {:,} control and {:,} treated subjects, all drawn from the cohort's control patients."
        return [f"{text.format(*first.patients)} So the true rate ratio and hazard ratio of death are 1."]
    return designs_in_words([about.design for about in abouts if about.design is not None], horizons)


def _keys(result: StudyResult) -> list[str]:
    """The columns that tell the rows apart."""
    shown = {"design": len(result.parts) > 1, "method": True, "a_d": result.table["a_d"].nunique() > 1, "tau": True}
    return [name for name, is_shown in shown.items() if is_shown]


def _horizons(result: StudyResult) -> list[float]:
    return [float(part.tau.max()) for part in result.parts]


def _rates(result: StudyResult, level: str) -> Sections:
    by_alternative = dict(iter(result.table.groupby("alternative", sort=False)))
    rates = next(iter(by_alternative.values()))[[*_keys(result), "variance"]].reset_index(drop=True)
    for alternative, rows in by_alternative.items():
        rates[alternative] = printed_rates(rows["rejection_rate"], rows["mc_se"])
    if (name := "rejection_rate_without_futility") in result.table:
        for alternative, rows in by_alternative.items():
            rates[f"{alternative}, futility ignored"] = printed_rates(rows[name], rows[f"{name}_mc_se"])
    trials = trials_in_words(int(result.table["replicates"].iloc[0]), result.parts[0].source.about)
    heading = f"Rejection rates {level} (+- Monte Carlo error): {trials} of each design, seed {result.seed}"
    return [heading, rates, *_on_the_margin(result.parts[0].tests)]


def _on_the_margin(tests: Sequence[TrialTest]) -> list[str]:
    if (margin := tests[0].margin) is None:
        return []
    return [
        f"The tests are against the margin: z = (beta - log {margin:g}) / se. A rejection for 'less' shows "
        f"{RATIO.claim(margin, below=True).name}. Its rate is the size where true_beta is {np.log(margin):.4g}.",
        *(f"{test.record.title}: {text}" for test in tests for text in test.record.scale.on_the_margin(margin)),
    ]


def _estimates(result: StudyResult, keys: list[str], when: str = "") -> Sections:
    table = result.table
    errors = table.assign(se=table["variance"].where(table["variance"].isin(["jackknife", "model"]), "influence"))
    if (errors["se"] != "influence").any():
        keys = [*keys, "se"]
    columns = ["true_beta", "bias", "bias_mc_se", "mse", "sd_beta", "mean_se", "se_relative_error", "coverage"]
    columns = [name for name in (*columns, "coverage_mc_se", "undefined") if table[name].notna().any()]
    return [
        f"beta and its {100 * result.confidence_level:g}% interval{when}, against what each method estimates",
        errors.drop_duplicates(keys)[keys + columns],
    ]


@sections_of.register
def _study(result: StudyResult) -> Sections:
    return [
        *sources_in_words([part.source.about for part in result.parts], _horizons(result)),
        *_rates(result, level=f"at level {result.alpha:g}"),
        *_estimates(result, _keys(result)),
    ]


def _nominal_levels(result: StudyWithLooks) -> list[str]:
    """Of the first test, where the user gave any bounds."""
    if result.plan.efficacy is None and result.plan.futility is None:
        return []
    levels = []
    for row in result.table.drop_duplicates("alternative").index:
        bounds = result.monitoring(row).bounds
        level = f"{bounds.level:.3g} ({RATIO.sides(bounds.alternative)})"
        if result.plan.futility is not None:
            level += f", or {bounds.chance_of_rejecting():.3g} if the futility bounds are obeyed"
        levels.append(level)
    return [f"The bounds' nominal level: {'; '.join(levels)}. A study with no effect gives the true one."]


def _at_the_looks(result: StudyWithLooks, keys: Sequence[str]) -> Sections:
    """Of several variances, those of each test's first are shown."""
    first_variance = result.table.groupby("method")["variance"].first()
    table, looks = (
        rows[rows["variance"] == rows["method"].map(first_variance)] for rows in (result.table, result.looks)
    )
    telling = [key for key in keys if table[key].nunique() > 1]
    sections = printed_looks(result.plan, looks, table, telling, unit=result.designs[0].unit)
    if len(table) < len(result.table):
        sections.append("These are for each test's first variance; .looks has the others.")
    return sections


@sections_of.register
def _study_with_looks(result: StudyWithLooks) -> Sections:
    plan, designs, tests = result.plan, result.designs, result.parts[0].tests
    ends = [plan.planned_end(design, tests[0].counts) for design in designs]
    level = "of the whole procedure" + (f", at level {result.alpha:g}" if plan.efficacy is None else "")
    keys = [*_keys(result), "alternative"]
    return [
        *designs_in_words(designs, _horizons(result), ends),
        printed_plan(plan, tests, designs[0].unit),
        *_rates(result, level),
        *_nominal_levels(result),
        *_at_the_looks(result, keys),
        *_estimates(result, keys, when=" at stopping, unadjusted"),
    ]


@sections_of.register
def _loss_curves(result: LossCurves) -> Sections:
    times = result.table["time"].unique()
    shown = result.table[result.table["time"].isin(times[::-1][:: max(1, len(times) // 5)])]
    return [
        *designs_in_words(result.designs, result.table.groupby("design", sort=False)["time"].max().tolist()),
        f"While-alive loss L(t), averaged over {plural(result.replicates, 'synthetic trial')} of each design",
        shown,
    ]
