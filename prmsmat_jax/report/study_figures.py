"""Figures of simulation studies."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..analyses.rivals import TITLES
from ..base.display import draw
from ..simulation.calibration import Calibration
from ..simulation.paper import LossCurves
from ..simulation.planning import PowerResult, SampleSize
from ..simulation.study import StudyResult
from . import style


@draw.register
def _rejections(result: StudyResult, ax: Any = None) -> Any:
    """Type I error or power over the horizon: a row for each design and a column for each alternative."""
    table, alternatives = result.table, result.table["alternative"].unique()
    panels = style.grid(
        ax, len(result.designs), len(alternatives), style.PANEL if len(alternatives) == 1 else (3.9, 2.5)
    )
    for design, row in zip(result.designs, panels, strict=True):
        null = np.ptp(design.event_probabilities, axis=0).max() == 0
        of_design = table[table["design"] == design.name].sort_values("tau", kind="stable")
        for alternative, panel in zip(alternatives, row, strict=True):
            tests = of_design[of_design["alternative"] == alternative].groupby(
                ["method", "variance", "a_d"], sort=False, dropna=False
            )
            for i, ((method, variance, a_d), rows) in enumerate(tests):
                label = TITLES[method] + f", {variance}" * (method == "prmsmat")
                label += f", a_d {a_d}" * (table["a_d"].nunique() > 1 and not pd.isna(a_d))
                panel.errorbar(
                    rows["tau"],
                    rows["rejection_rate"],
                    1.96 * rows["mc_se"],
                    label=label,
                    elinewidth=0.7,
                    **style.series(i),
                )
            style.reference(panel, result.alpha)
            panel.set_ylim(0, max(0.25, 1.1 * of_design["rejection_rate"].max()) if null else 1.03)
            style.finish(
                panel,
                f"{design.name}: {alternative}",
                "Horizon",
                "Type I error" if null else "Power",
                panel is panels[0, 0],
            )
    return panels if panels.size > 1 else panels[0, 0]


@draw.register
def _loss(result: LossCurves, ax: Any = None) -> Any:
    count = len(result.designs)
    columns = 3 if count % 3 == 0 else 1
    panels = style.grid(ax, count // columns, columns, (3.9, 3.1))
    for design, panel in zip(result.designs, panels.flat, strict=True):
        for arm, rows in result.table[result.table["design"] == design.name].groupby("arm"):
            label = ("Control", "Treated")[arm]
            panel.plot(rows["time"], rows["loss"], color=style.ARMS[arm], linestyle=style.DASHES[arm], label=label)
        panel.set_ylim(0, 1.05 * result.table["loss"].max())
        title = (
            f"Rate ratio {design.event_ratio:g}, hazard ratio {design.death_ratio:g}"
            if design.name.startswith("section2")
            else design.name
        )
        style.finish(panel, title, "Time", "While-alive loss L(t)", panel is panels[0, 0])
    return panels if panels.size > 1 else panels[0, 0]


@draw.register
def _calibration(result: Calibration, ax: Any = None) -> Any:
    """Each estimated variance over the true one, with its test's rejection rate."""
    ax, names = style.axes(ax), list(result.table["variance"].unique())
    groups = result.table.groupby(["tau", "a_d"], dropna=False)
    for i, ((tau, a_d), rows) in enumerate(groups):
        place = np.arange(len(names)) + 0.6 * ((i + 0.5) / len(groups) - 0.5)
        label = f"tau {tau:g}" + ("" if pd.isna(a_d) else f", a_d {a_d}")
        ax.errorbar(
            rows["ratio"],
            place,
            xerr=1.96 * rows["ratio_mc_se"],
            label=label,
            **{**style.series(i), "linestyle": "none"},
        )
        for x, y, rate in zip(rows["ratio"], place, rows["rejection_rate"], strict=True):
            ax.annotate(
                f"rejects {100 * rate:.1f}%", (x, y), (0, 5), textcoords="offset points", ha="center", fontsize=8
            )
    ax.axvline(1, color=style.GREY, linewidth=0.8, linestyle="--")
    style.name_ticks(ax.yaxis, names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.margins(x=0.12)
    return style.finish(
        ax, "Calibration (95% Monte Carlo intervals)", "Mean estimated variance over true variance", "", len(groups) > 1
    )


@draw.register
def _power(result: PowerResult, ax: Any = None) -> Any:
    ax, rows = style.axes(ax), (result.steps if isinstance(result, SampleSize) else result.table).sort_values("n")
    ax.errorbar(
        rows["n"], rows["power"], 1.96 * rows["mc_se"], label="Simulated", **{**style.series(0), "linestyle": "none"}
    )
    ax.plot(rows["n"], rows["approximate_power"], label="Normal approximation", **style.series(1))
    if isinstance(result, SampleSize):
        style.reference(ax, result.target_power)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return style.finish(
        ax, "Power (95% Monte Carlo intervals)", "Subjects in both arms", "Power", {"loc": "lower right"}
    )
