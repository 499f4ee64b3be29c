"""Figures of power and sample size."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..base.display import draw, format_value
from ..base.errors import check_choice
from ..methods.catalogue import title
from ..simulation.planning.results import Plans, PowerResult, SampleSize
from . import style
from .study_figures import bounds_figure
from .style import Axes

_SIZES = {"n": "Subjects in both arms", "events": "Events at the last look"}


def power_curve(ax: Axes, rows: pd.DataFrame, size: int | None = None, target: float | None = None) -> Axes:
    """Over the subjects, or the events if those were sought, with lines at the chosen size and the target."""
    x = "events" if "events" in rows else "n"
    if size is not None:
        ax.axvline(size, color=style.GREY, linewidth=0.8, linestyle=":", label=f"{x} = {size:,}")
    rows = rows.sort_values(x)
    ax.errorbar(
        rows[x], rows["power"], 1.96 * rows["mc_se"], label="Simulated", **{**style.series(0), "linestyle": "none"}
    )
    ax.plot(rows[x], rows["approximate_power"], label="Normal approximation", **style.series(1))
    if target is not None:
        style.reference(ax, target)
    ax.locator_params(axis="x", integer=True)
    return style.finish(ax, "Power (95% Monte Carlo intervals)", _SIZES[x], "Power", {"loc": "lower right"})


@draw.register
def _power(result: PowerResult, ax: Axes | None = None, kind: str | None = None) -> Axes:
    """With looks, their bounds, unless there is a power curve to draw."""
    has_curve = len(result.table) > 1 or getattr(result, "curve", None) is not None
    monitoring = result.monitoring
    kind = kind or ("looks" if monitoring and not has_curve else "power")
    if check_choice("kind", kind, ("power", "looks") if monitoring else ("power",)) == "looks" and monitoring:
        return bounds_figure(style.axes(ax), monitoring, f"{title(result.planner.test.name)}, n = {result.design.n:,}")
    if not isinstance(result, SampleSize):
        return power_curve(style.axes(ax), result.table)
    rows = result.steps if result.curve is None else result.curve
    return power_curve(style.axes(ax), rows, size=getattr(result, result.sought), target=result.target_power)


def _makes_lines(table: pd.DataFrame, x: str, others: list[str]) -> bool:
    """Whether x is a number that takes several values, each once, where the others are the same."""
    groups = [rows for _, rows in table.groupby(others, dropna=False)] if others else [table]
    return table[x].dtype.kind in "iuf" and all(1 < rows[x].nunique() == len(rows) for rows in groups)


@draw.register
def _plans(result: Plans, ax: Axes | None = None) -> Axes:
    """Over the argument that has the most values, with a line for each value of the others."""
    ax, table, design = style.axes(ax), result.table, result.results[0].design
    if "method" in table:
        table = table.assign(method=table["method"].map(title))
    if result.of_sample_sizes:
        keys, y = result.labels, result.sought
        table = table.assign(below=table[y] - table[f"{y}_low"], above=table[f"{y}_high"] - table[y])
        heading = f"{'Sample size' if y == 'n' else 'Events'} for {100 * table['target_power'][0]:g}% power"
        y_label = _SIZES[y]
    else:
        keys, y = [*(["n"] if table["n"].nunique() > 1 else []), *result.labels], "power"
        table = table.assign(below=1.96 * table["mc_se"], above=1.96 * table["mc_se"])
        heading = y_label = "Power"

    def without(x: str) -> list[str]:
        return [key for key in keys if key != x]

    x = max((x for x in keys if _makes_lines(table, x, without(x))), key=lambda x: table[x].nunique(), default=None)
    if x is None:  # they have no order, so they stand side by side
        look = {**style.series(0), "linestyle": "none"}
        ax.errorbar(np.arange(len(table)), table[y], table[["below", "above"]].to_numpy().T, **look)
        parts = [name for name in ("design", "method") if name in table and table[name].nunique() > 1] or ["design"]
        style.slanted_ticks(ax, list(table[parts].agg(", ".join, axis=1)))
        ax.margins(x=0.15)
    else:
        lines = table.groupby(without(x), sort=False, dropna=False) if without(x) else [((), table)]
        for i, (values, rows) in enumerate(lines):
            rows = rows.sort_values(x)
            label = ", ".join(
                f"{design.heading(key).lower()} {format_value(value)}".removeprefix("method ")
                for key, value in zip(without(x), values, strict=True)
            )
            errors = rows[["below", "above"]].to_numpy().T
            ax.errorbar(rows[x], rows[y], errors, label=label, elinewidth=0.7, **style.series(i))
        if table[x].nunique() <= 8:
            ax.set_xticks(np.unique(table[x]))
    ax.set_ylim(0, None if result.of_sample_sizes else 1.03)
    x_label = _SIZES["n"] if x == "n" else design.heading(x or "")
    return style.finish(ax, f"{heading} (95% Monte Carlo intervals)", x_label, y_label)
