"""What the page for a protocol says of a trial's looks."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..base.display import as_html, format_value
from ..simulation.studies.plans import PowerResult
from .markup import figure, figures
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
