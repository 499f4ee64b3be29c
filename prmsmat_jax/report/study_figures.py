"""Figures of simulation studies, with looks or without."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ..base.display import draw
from ..base.errors import DataError, check_choice, check_integer
from ..methods.catalogue import MAIN, title
from ..simulation.benchmark.benchmark import Benchmark
from ..simulation.benchmark.works import WORKS
from ..simulation.looks.monitoring import Monitoring
from ..simulation.studies.paper import LossCurves
from ..simulation.studies.study import StudyResult, StudyWithLooks
from ..wording.benchmark import device_in_words
from . import style
from .style import Axes

_PATHS = 40
_Z_LABELS = {"less": "z toward a lower rate (-z)", "greater": "z toward a higher rate", "two-sided": "z"}


class PanelRows(NamedTuple):
    """Each row of panels, by its name, with its part of the table. All have this column on the x axis."""

    rows: dict[str, pd.DataFrame]
    x: str
    x_label: str


def _grouped(table: pd.DataFrame, columns: list[str]) -> dict[str, pd.DataFrame]:
    if not columns:
        return {"": table}
    return {
        ", ".join(f"{column}={value}".removesuffix(".0") for column, value in zip(columns, values, strict=True)): rows
        for values, rows in table.groupby(columns, sort=False, dropna=False)
    }


def panel_rows(table: pd.DataFrame, varying: list[str], rows_given: int | None) -> PanelRows:
    """A caller who gives a row of axes for each design gets each design in its own row."""
    by_design = dict(iter(table.groupby("design", sort=False)))
    if len(by_design) in (1, rows_given) or any(rows["tau"].nunique() > 1 for rows in by_design.values()):
        return PanelRows(rows=by_design, x="tau", x_label="Horizon")
    # Of the numeric arguments that make a curve in every row, the one that takes the fewest rows.
    layouts = []
    for name in varying:
        rows = _grouped(table, [other for other in varying if other != name])
        if table[name].dtype.kind in "iuf" and all(
            1 < own[name].nunique() == own["design"].nunique() for own in rows.values()
        ):
            layouts.append(PanelRows(rows=rows, x=name, x_label=name))
    return min(
        layouts, key=lambda layout: len(layout.rows), default=PanelRows(rows={"": table}, x="design", x_label="")
    )


def placed(panel: Axes, rows: pd.DataFrame, x: str, labels: list[str], share: float) -> pd.DataFrame:
    """The rows of one series in order, with their `place` on the x axis.

    Labels have no order, so there the series stand side by side. `share` runs from 0 to 1 over the series.
    """
    if not labels:
        return rows.assign(place=rows[x]).sort_values("place", kind="stable")
    style.slanted_ticks(panel, labels)
    return rows.assign(place=rows[x].map(labels.index) + 0.5 * (share - 0.5))


def _curves(panel: Axes, table: pd.DataFrame, x: str) -> None:
    """One for each test."""
    designs = list(table["design"].unique()) if x == "design" else []
    tests = table.groupby(["method", "variance", "a_d"], sort=False, dropna=False)
    for i, ((method, variance, a_d), rows) in enumerate(tests):
        label = title(method)
        if method == MAIN.name or set(table["variance"][table["method"] == method]) != {"influence"}:
            label += f", {variance}"
        if table["a_d"].nunique() > 1 and not pd.isna(a_d):
            label += f", a_d {a_d}"
        look = style.series(i, joined=not designs)
        rows = placed(panel, rows, x, designs, (i + 0.5) / len(tests))
        panel.errorbar(rows["place"], rows["rejection_rate"], 1.96 * rows["mc_se"], label=label, elinewidth=0.7, **look)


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
    layout = panel_rows(table, result.varying, rows_given)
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


@draw.register
def study_figure(
    result: StudyResult, ax: Axes | np.ndarray | None = None, kind: str = "rejections", tau: float | None = None
) -> Axes:
    is_zip = check_choice("kind", kind, ("rejections", "zip")) == "zip"
    table = result.table
    if tau is not None:
        table = table[table["tau"] == style.chosen_horizon(result.tau, tau)]
    panels = _zip(result, table, ax) if is_zip else rejections(result, table, ax)
    return cast(Axes, panels) if panels.size > 1 else panels[0, 0]


def _zip(result: StudyResult, table: pd.DataFrame, ax: Axes | np.ndarray | None) -> np.ndarray:
    """Each trial's interval, ranked by its distance from the truth (Morris, White and Crowther 2019)."""
    keys, trials = ["design", "method", "a_d"], result.trials
    at_last = table[table["tau"] == table.groupby("design")["tau"].transform("max")]
    truths = at_last.drop_duplicates(keys)[[*keys, "tau", "true_beta"]].dropna(subset="true_beta")
    if truths.empty:
        raise DataError("A zip plot needs the true value. Give it to the study with `truth=`.")
    trials = trials[np.isfinite(trials["beta"])].astype({"a_d": "Int64"}).merge(truths)
    groups = trials.groupby(keys, sort=False, dropna=False)
    designs = truths["design"].nunique()
    rows = designs if len(groups) % designs == 0 else 1
    panels = style.grid(ax, rows, len(groups) // rows, style.PANEL if len(groups) == 1 else (3.9, 3.4))
    for ((design, method, a_d), own), panel in zip(groups, panels.flat, strict=True):
        true = own["true_beta"].iloc[0]
        distance = np.abs(own["beta"] - true) / own["se"]
        own = own.iloc[np.argsort(distance.to_numpy())]
        covers = ((own["beta_low"] <= true) & (true <= own["beta_high"])).to_numpy()
        rank = np.linspace(0, 100, len(own))
        for chosen, color, label in ((covers, style.SKY, "Covers"), (~covers, style.VERMILION, "Misses")):
            limits = own["beta_low"][chosen], own["beta_high"][chosen]
            panel.hlines(rank[chosen], *limits, color=color, linewidth=0.6, label=label, rasterized=True)
        panel.axvline(true, color="black", linewidth=0.8)
        style.reference(panel, 100 * result.confidence_level)
        name = title(method) if pd.isna(a_d) else f"{title(method)}, a_d {a_d}"
        if designs > 1:
            name = f"{design}: {name}"
        legend = panel is panels[0, 0] and {"loc": "lower right"}
        style.finish(
            panel, f"{name}: {100 * covers.mean():.1f}% cover", "Interval for beta", "Centile of |error| / se", legend
        )
    return panels


@draw.register
def _loss(result: LossCurves, ax: Axes | None = None) -> Axes:
    count = len(result.designs)
    columns = 3 if count % 3 == 0 else 1
    panels = style.grid(ax, count // columns, columns, (3.9, 3.1))
    for design, panel in zip(result.designs, panels.flat, strict=True):
        for arm, rows in result.table[result.table["design"] == design.name].groupby("arm"):
            label = ("Control", "Treated")[arm]
            panel.plot(rows["time"], rows["loss"], color=style.ARMS[arm], linestyle=style.DASHES[arm], label=label)
        panel.set_ylim(0, 1.05 * result.table["loss"].max())
        heading = (
            f"Rate ratio {design.event_ratio:g}, hazard ratio {design.death_ratio:g}"
            if design.name.startswith("section2")
            else design.name
        )
        style.finish(panel, heading, "Time", "While-alive loss L(t)", panel is panels[0, 0])
    return cast(Axes, panels) if panels.size > 1 else panels[0, 0]


def _signed(monitoring: Monitoring) -> np.ndarray:
    """A two-sided test is drawn with both of its sides."""
    if monitoring.alternative != "two-sided":
        return monitoring.z
    is_lower = monitoring.evidence.toward("less") > 0
    return np.where(is_lower, -1, 1) * np.maximum(monitoring.z, 0)


def _paths(ax: Axes, monitoring: Monitoring) -> None:
    """Of the first trials, each as far as it goes."""
    shares = np.array(monitoring.bounds.shares)
    z, last, rejects = (values[:_PATHS] for values in (_signed(monitoring), monitoring.last_look, monitoring.rejects))
    for path, stop in zip(z, last, strict=True):
        ax.plot([0, *shares[: stop + 1]], [0, *path[: stop + 1]], color="#bbbbbb", linewidth=0.6)
    at_the_stop = z[np.arange(len(z)), last]
    for chosen, color, marker, label in (
        (rejects, style.BLUE, "o", "Rejects"),
        (~rejects, style.GREY, "x", "Does not"),
    ):
        if chosen.any():
            x, y = shares[last][chosen], at_the_stop[chosen]
            ax.plot(x, y, label=label, color=color, marker=marker, markersize=3.5, linestyle="none")


def bounds_figure(ax: Axes, monitoring: Monitoring, name: str) -> Axes:
    bounds = monitoring.bounds
    _paths(ax, monitoring)
    efficacy, futility = (np.where(np.isfinite(x), x, np.nan) for x in (bounds.efficacy, bounds.futility))
    ax.plot(bounds.shares, efficacy, label="Efficacy bound", **{**style.series(1), "linestyle": "-"})
    if monitoring.alternative == "two-sided":
        ax.plot(bounds.shares, -efficacy, **{**style.series(1), "linestyle": "-"})
    if not np.isnan(futility).all():
        ax.plot(bounds.shares, futility, label="Futility bound", **style.series(2))
    style.reference(ax, 0)
    ax.set_xlim(0, 1.04)
    heading = f"{name}: {monitoring.rejects.mean():.1%} reject\nThe first {min(_PATHS, len(monitoring.z))} trials"
    y_label = _Z_LABELS[monitoring.alternative]
    if monitoring.test.given is not None:
        y_label = y_label.replace("rate", "value")
    return style.finish(ax, heading, "Share of the final information", y_label, {"loc": "upper left"})


@draw.register
def _with_looks(
    result: StudyWithLooks,
    ax: Axes | np.ndarray | None = None,
    kind: str = "looks",
    tau: float | None = None,
    row: int | None = None,
) -> Axes:
    """A panel for each design and method, with its first variance and alternative; or for one row of the table."""
    if check_choice("With looks, kind", kind, ("looks", "rejections")) == "rejections":
        return study_figure(result, ax, kind, tau)
    table = result.table
    if row is not None:
        table = table.iloc[[check_integer("`row=`", row, 0, len(table) - 1)]]
    elif tau is not None:
        table = table[table["tau"] == style.chosen_horizon(result.tau, tau)]
    last_horizon = table["tau"] == table.groupby("design")["tau"].transform("max")
    table = table[last_horizon].drop_duplicates(["design", "method", "a_d"])
    designs = table["design"].nunique()
    panels = style.grid(ax, designs, len(table) // designs, style.PANEL)
    for own, panel in zip(table.itertuples(), panels.flat, strict=True):
        parts = [style.short(own.design)] if len(result.designs) > 1 else []
        parts += [title(own.method), own.alternative]
        if not pd.isna(own.a_d) and result.table["a_d"].nunique() > 1:
            parts.append(f"a_d {own.a_d}")
        bounds_figure(panel, result.monitoring(own.Index), ", ".join(parts))
    return cast(Axes, panels) if panels.size > 1 else panels[0, 0]


@draw.register
def _benchmark(result: Benchmark, ax: Axes | np.ndarray | None = None) -> Axes:
    from matplotlib.ticker import LogLocator

    works, sizes = result.table.groupby("work", sort=False), result.table["n"].unique()
    panels = style.grid(ax, *((2, 2) if len(works) > 3 else (1, len(works))), (4.4, 3.1))
    for (work, rows), panel in zip(works, panels.flat, strict=False):
        for i, ((device, dtype), own) in enumerate(rows.groupby(["device", "dtype"], sort=False)):
            spread = [own["per_second"] - own["low"], own["high"] - own["per_second"]]
            label = f"{device_in_words(str(device))}, {dtype}"
            panel.errorbar(own["n"], own["per_second"], spread, label=label, capsize=3, **style.series(i))
        if rows["per_second"].notna().any():
            panel.set(xscale="log", yscale="log", ylim=(rows["low"].min() / 1.6, rows["high"].max() * 1.6))
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            panel.yaxis.set_major_formatter(lambda rate, _: f"{rate:,.10g}")
            panel.set_yticks([], minor=True)
        if len(sizes) == 1:  # to the left, clear of the legend
            panel.set_xlim(sizes[0] / 1.5, sizes[0] * 6)
        panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
        panel.set_xticks([], minor=True)
        unit = next(own.unit for own in WORKS.values() if own.name == work).capitalize()
        style.finish(panel, str(work).capitalize(), "Subjects", f"{unit} a second", legend=panel is panels[0, 0])
    return cast(Axes, panels)
