"""A study's rejection rates, over whatever varies: the horizon, an argument of a grid, or the design."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..inference.methods import title
from ..simulation.studies.study import StudyResult
from . import style
from .style import Axes


class _Layout(NamedTuple):
    """Each row of panels, by its name, with its part of the table. All have this column on the x axis."""

    rows: dict[str, pd.DataFrame]
    x: str
    x_label: str


def _grouped(table: pd.DataFrame, columns: list[str]) -> dict[str, pd.DataFrame]:
    if not columns:
        return {"": table}
    return {
        ", ".join(f"{column}={value}" for column, value in zip(columns, values, strict=True)): rows
        for values, rows in table.groupby(columns, sort=False, dropna=False)
    }


def _layout(table: pd.DataFrame, varying: list[str], rows_given: int | None) -> _Layout:
    """A caller who gives a row of axes for each design gets each design in its own row."""
    by_design = dict(iter(table.groupby("design", sort=False)))
    if len(by_design) in (1, rows_given) or any(rows["tau"].nunique() > 1 for rows in by_design.values()):
        return _Layout(rows=by_design, x="tau", x_label="Horizon")
    # Of the numeric arguments that make a curve in every row, the one that takes the fewest rows.
    layouts = []
    for name in varying:
        rows = _grouped(table, [other for other in varying if other != name])
        if table[name].dtype.kind in "iuf" and all(
            1 < own[name].nunique() == own["design"].nunique() for own in rows.values()
        ):
            layouts.append(_Layout(rows=rows, x=name, x_label=name))
    return min(layouts, key=lambda layout: len(layout.rows), default=_Layout(rows={"": table}, x="design", x_label=""))


def _curves(panel: Axes, table: pd.DataFrame, x: str) -> None:
    """One for each test."""
    designs = list(table["design"].unique())
    tests = table.groupby(["method", "variance", "a_d"], sort=False, dropna=False)
    for i, ((method, variance, a_d), rows) in enumerate(tests):
        label = title(method)
        if method == "prmsmat" or variance != "influence":
            label += f", {variance}"
        if table["a_d"].nunique() > 1 and not pd.isna(a_d):
            label += f", a_d {a_d}"
        look = style.series(i)
        if x == "design":  # they have no order, so the tests stand side by side and no line joins them
            place = rows["design"].map(designs.index) + 0.5 * ((i + 0.5) / len(tests) - 0.5)
            look["linestyle"] = "none"
        else:
            rows = rows.sort_values(x, kind="stable")
            place = rows[x]
        panel.errorbar(place, rows["rejection_rate"], 1.96 * rows["mc_se"], label=label, elinewidth=0.7, **look)
    if x == "design":
        style.slanted_ticks(panel, designs)


def _y_label(nulls: set[bool | None]) -> str:
    """From whether each design in a panel has no effect on events; None where that is not known."""
    if None in nulls:
        return "Share rejected"
    if len(nulls) == 2:
        return "Power, or Type I error"
    return "Type I error" if True in nulls else "Power"


def rejections(result: StudyResult, table: pd.DataFrame, ax: Axes | np.ndarray | None) -> np.ndarray:
    """Type I error or power in these rows of its table, with a column of panels for each alternative."""
    alternatives = table["alternative"].unique()
    rows_given = None if ax is None else np.array(ax, object).size // len(alternatives)
    layout = _layout(table, result.varying, rows_given)
    size = style.PANEL
    if len(alternatives) > 1:
        size = (3.9, 3.4 if len(layout.rows) == 1 else 2.5)
    panels = style.grid(ax, len(layout.rows), len(alternatives), size)
    is_null = {design.name: not design.has_event_effect for design in result.designs}
    if "margin" in table:  # then the null is not the absence of an effect
        is_null = {}
    for (name, rows), row_of_panels in zip(layout.rows.items(), panels, strict=True):
        nulls = {is_null.get(design) for design in rows["design"]}
        top = 1.03 if False in nulls else max(0.25, min(1.1 * rows["rejection_rate"].max(), 1.03))
        if layout.x != "tau":
            horizon = f"tau = {rows['tau'].iloc[0]:.4g}" if rows["tau"].nunique() == 1 else "each to its duration"
            name = f"{name}, {horizon}" if name else horizon
        for alternative, panel in zip(alternatives, row_of_panels, strict=True):
            _curves(panel, rows[rows["alternative"] == alternative], layout.x)
            style.reference(panel, result.alpha)
            panel.set_ylim(0, top)
            style.finish(panel, f"{name}: {alternative}", layout.x_label, _y_label(nulls), legend=panel is panels[0, 0])
    return panels
