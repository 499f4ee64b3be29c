"""Figures of the data themselves, and of a design's trials laid over its pilot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..base.display import draw
from ..base.errors import check_choice, check_integer, plural
from ..data.cohort import Cohort
from ..data.grid import interval_of
from ..data.survival import at_risk, kaplan_meier
from ..simulation.designs.scenario import DesignOrScenario
from ..simulation.trials.sources import simulate
from . import style
from .style import PLAIN, Axes, short

MOST_SUBJECTS = 1500  # of one arm; past that the rows are finer than the pixels
MOST_STEPS = 2000


@draw.register
def _cohort(cohort: Cohort, ax: Axes | None = None, kind: str = "events", arm: int | None = None) -> Axes:
    figure = _events if check_choice("kind", kind, ("events", "survival")) == "events" else _survival
    return figure(cohort, style.axes(ax), (0, 1) if arm is None else (check_integer("`arm=`", arm, 0, 1),))


def _events(cohort: Cohort, ax: Axes, arms: Sequence[int]) -> Axes:
    """A row for each subject, longest follow-up at the bottom. A large arm is thinned evenly over that order."""
    row, top, thinned = np.full(len(cohort), -1), 0, False
    follow_up = cohort.follow_up
    for shown in arms:
        members = np.flatnonzero(cohort.arm == shown)
        order = members[np.argsort(-follow_up[members], kind="stable")]
        evenly_spaced = np.linspace(0, len(order) - 1, min(len(order), MOST_SUBJECTS))
        chosen = order[evenly_spaced.round().astype(int)]
        row[chosen] = top + np.arange(len(chosen))
        ax.fill_betweenx(row[chosen], follow_up[chosen], step="mid", color="#f1f1f1", linewidth=0)
        label_at = (follow_up.max(), top + len(chosen))
        ax.update_datalim([label_at])  # in a tiny arm it is far from the rows
        count = plural(len(order), "subject")
        if len(chosen) < len(order):
            count = f"{len(chosen):,} of {count}"
            thinned = True
        ax.text(*label_at, f"{short(cohort.arm_names[shown])}: {count}", ha="right", va="top", fontsize=9, **PLAIN)
        top += len(chosen) + len(chosen) // 15 + 1
    size = float(np.clip(3000 / top, 2.5, 25))
    events, drawn = row[cohort.event_subject] >= 0, row >= 0
    for label, time, place, color, marker in (
        ("Event", cohort.times[cohort.event_interval[events]], row[cohort.event_subject[events]], style.GREEN, "o"),
        ("Censored", follow_up[drawn & ~cohort.died], row[drawn & ~cohort.died], style.ORANGE, ">"),
        ("Death", follow_up[drawn & cohort.died], row[drawn & cohort.died], "black", "s"),
    ):
        ax.scatter(time, place, size, color, marker=marker, linewidths=0, label=label, rasterized=True)
    ax.set_yticks([])
    legend = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 3, "markerscale": (30 / size) ** 0.5}
    title = "Each subject's follow-up" + (" (an even sample)" if thinned else "")
    return style.finish(ax, title, style.time_label(cohort), "Subjects, by length of follow-up", legend)


def _survival(cohort: Cohort, ax: Axes, arms: Sequence[int]) -> Axes:
    """Kaplan-Meier curves with any weights, and the plain numbers at risk below the axis."""
    weights = cohort.combined_weights
    end = cohort.follow_up.max() or 1
    ax.set(xlim=(0, 1.03 * end), ylim=(0, 1.02))
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= end])
    ax.set_xticks(ticks)

    def below(text: str, x: float, line: int, ha: str, color: str = "black") -> None:
        ax.annotate(
            text,
            xy=(x, 0),
            xytext=(0, -46 - 12 * line),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            fontsize=8.5,
            annotation_clip=False,
            ha=ha,
            color=color,
            **PLAIN,
        )

    for line, arm in enumerate(arms, 1):
        members = cohort.arm == arm
        exit = cohort.exit[members]
        alive = kaplan_meier(exit, cohort.died[members], None if weights is None else weights[members])
        times = cohort.times[: len(alive)]
        kept = np.unique(np.searchsorted(times, np.linspace(0, times[-1], MOST_STEPS)).clip(0, len(times) - 1))
        kept = kept if len(times) > MOST_STEPS else np.arange(len(times))
        ax.step(
            [0, *times[kept]],
            [1, *alive[kept]],
            where="post",
            color=style.ARMS[arm],
            linestyle=style.DASHES[arm],
            label=style.arm_label(cohort, arm),
        )
        counts = np.append(at_risk(exit), 0)[interval_of(times, ticks)]
        for tick, count in zip(ticks, counts, strict=True):
            below(f"{count:,}", tick, line, ha="center", color=style.ARMS[arm])
    heading, counted = ("Survival", "At risk") if weights is None else ("Survival, weighted", "At risk, unweighted")
    below(f"{counted} (control above treated)" if len(arms) == 2 else counted, 0, 0, ha="left")
    return style.finish(ax, heading, style.time_label(cohort), "Share alive", {"loc": "lower left"})


def _curves(cohort: Cohort, arm: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, the unweighted mean number of events and Kaplan-Meier, while a twentieth of the arm is at risk."""
    exit = cohort.exit[cohort.arm == arm]
    risk, alive = at_risk(exit), kaplan_meier(exit, cohort.died[cohort.arm == arm])
    events = np.bincount(cohort.event_interval[cohort.arm[cohort.event_subject] == arm], minlength=len(risk))
    mean = np.cumsum(np.append(1, alive[:-1]) * events / risk)
    shown = int((risk >= risk[0] / 20).sum())
    return np.append(0, cohort.times[:shown]), np.append(0, mean[:shown]), np.append(1, alive[:shown])


@draw.register
def _over_pilot(
    design: DesignOrScenario, ax: np.ndarray | None = None, *, pilot: Cohort, trials: int, seed: int
) -> Axes:
    panels = style.grid(ax, 1, 2, (5.0, 3.8))[0]
    simulated = [simulate(design, seed, trial) for trial in range(check_integer("`trials=`", trials, 1, 1000))]
    for arm, label in enumerate(pilot.arm_names):
        thin: dict[str, object] = {"alpha": 0.25, "linewidth": 0.7}
        bold: dict[str, object] = {
            "linewidth": 2.2,
            "linestyle": style.DASHES[arm],
            "label": f"Pilot, {short(label)}",
            "zorder": 3,
        }
        for cohort, look in (*((trial, thin) for trial in simulated), (pilot, bold)):
            times, *curves = _curves(cohort, arm)
            for panel, values in zip(panels, curves, strict=True):
                panel.step(times, values, where="post", color=style.ARMS[arm], **look)
    names = (("Events", "Mean events per subject"), ("Survival", "Share alive"))
    for panel, (heading, y) in zip(panels, names, strict=True):
        style.finish(panel, f"{heading}: the pilot and {trials} synthetic trials (thin)", style.time_label(pilot), y)
    return cast(Axes, panels)
