"""The figure of a calibration: the variance ratio, the rejection rate and the coverage, over what varies."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ..base.display import draw
from ..base.errors import DataError, as_list, listing
from ..methods.catalogue import title
from ..simulation.studies.calibration import Calibration
from . import style
from .study_figures import panel_rows, placed
from .style import Axes

_WIDEST = 0.2, 3.0  # the ratios that an axis reaches at most
_ROBUST = "bootstrap, robust"
# A series looks the same in every panel, and an interval as the variance that it goes with does.
_VARIANCES = ("influence", "bootstrap", "martingale", "plugin", _ROBUST, "jackknife", "model", "permutation")
_INTERVALS = ("normal", "percentile", "studentized", "bca", "", "jackknife", "model")


def _ratios(table: pd.DataFrame) -> pd.DataFrame:
    """With a `name`, a `value` and its `error`. The bootstrap has two rows, of which the plain one may be wild."""
    plain = table.assign(name=table["variance"], value=table["ratio"], error=table["ratio_mc_se"])
    of_bootstrap = table[table["variance"] == "bootstrap"]
    robust = of_bootstrap.assign(
        name=_ROBUST, value=of_bootstrap["robust_ratio"], error=of_bootstrap["robust_ratio_mc_se"]
    )
    return pd.concat([plain, robust]).sort_index(kind="stable")


def _ratio_limits(table: pd.DataFrame) -> tuple[float, float]:
    """They hold 1 and the robust ratios, but reach only so far that no outlier squashes the rest."""
    ratio, error = table["robust_ratio"], 1.96 * table["robust_ratio_mc_se"]
    low, high = np.fmin((ratio - error).min(), 0.9), np.fmax((ratio + error).max(), 1.1)
    return max(low - 0.1, _WIDEST[0]), min(high + 0.25, _WIDEST[1])


def _off_the_scale(panel: Axes, point: tuple[float, float], value: float, marker: str, color: str) -> None:
    """An arrowhead at the edge, with the value beside it."""
    panel.plot(*point, marker=marker, color=color, markersize=6, clip_on=False, zorder=4)
    offset = {"^": (0, -13), "v": (0, 7), ">": (-16, -10), "<": (16, -10)}[marker]
    text = f"{value:,.0f}" if 100 <= value < 1e5 else f"{value:.2g}"
    panel.annotate(text, point, offset, textcoords="offset points", ha="center", fontsize=8, color=color)


def _one_design(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Each estimated variance over the true one, with its test's rejection rate."""
    ratios, (low, high) = _ratios(table), _ratio_limits(table)
    ax, names = style.axes(ax), list(ratios["name"].unique())
    groups = ratios.groupby(["tau", "a_d"], dropna=False)
    for i, ((tau, a_d), rows) in enumerate(groups):
        look = style.series(i, joined=False)
        place = np.arange(len(names)) + 0.6 * ((i + 0.5) / len(groups) - 0.5)
        label = f"tau {tau:g}" + ("" if pd.isna(a_d) else f", a_d {a_d}")
        ax.errorbar(
            rows["value"].where(rows["value"].between(low, high)), place, xerr=1.96 * rows["error"], label=label, **look
        )
        for y, row in zip(place, rows.itertuples(), strict=True):
            x = 1 if np.isnan(row.value) else np.clip(row.value, low, high)  # a permutation has no variance
            if row.value < low or row.value > high:
                _off_the_scale(ax, (x, y), row.value, ">" if row.value > high else "<", look["color"])
            if row.name != _ROBUST:
                side = "right" if x > high - 0.1 else "left" if x < low + 0.1 else "center"
                text = f"rejects {100 * row.rejection_rate:.1f}%"
                ax.annotate(text, (x, y), (0, 5), textcoords="offset points", ha=side, fontsize=8)
    ax.axvline(1, color=style.GREY, linewidth=0.8, linestyle="--")
    style.name_ticks(ax.yaxis, names)
    ax.set(xlim=(low, high), ylim=(len(names) - 0.5, -0.5))
    return style.finish(
        ax, "Calibration (95% Monte Carlo intervals)", "Mean estimated variance over true variance", "", len(groups) > 1
    )


class _Row(NamedTuple):
    """Of three panels: one test in some designs."""

    heading: str
    table: pd.DataFrame
    x: str
    x_label: str


def _rows(table: pd.DataFrame, varying: Sequence[str]) -> Iterator[_Row]:
    if table["design"].nunique() == 1 and table["tau"].nunique() == 1:  # only the methods differ
        for a_d in table["a_d"].dropna().unique() if table["a_d"].nunique() > 1 else [None]:
            own = table if a_d is None else table[table["a_d"].fillna(a_d) == a_d]
            yield _Row(heading="" if a_d is None else f"a_d {a_d}", table=own, x="title", x_label="")
        return
    for (method, a_d), of_test in table.groupby(["method", "a_d"], sort=False, dropna=False):
        test = title(method) + (f", a_d {a_d}" if table["a_d"].nunique() > 1 and not pd.isna(a_d) else "")
        layout = panel_rows(of_test, list(varying), None)
        for name, rows in layout.rows.items():
            heading = f"{test}: {name}" if name and table["design"].nunique() > 1 else test
            yield _Row(heading=heading, table=rows, x=layout.x, x_label=layout.x_label.removesuffix("_"))


def _series(panel: Axes, rows: pd.DataFrame, x: str, order: Sequence[str], limits: tuple[float, float]) -> None:
    """One for each `name`, of its `value` and the Monte Carlo `error`."""
    labels = list(rows[x].unique()) if x in ("design", "title") else []
    series = rows.dropna(subset="value").groupby("name", sort=False)
    ticks = np.unique(rows[x]) if not labels else np.zeros(0)
    is_log = len(ticks) > 2 and ticks[0] > 0 and ticks[-1] >= 4 * ticks[0] and np.ptp(np.diff(ticks)) > 0.1 * ticks[0]
    for i, (name, own) in enumerate(series):
        share = (i + 0.5) / len(series)
        own = placed(panel, own, x, labels, share)
        # The series are moved a little apart, so that their bars do not hide each other.
        if is_log:
            own["place"] = own["place"] * (ticks[-1] / ticks[0]) ** (0.06 * (share - 0.5))
        elif not labels:
            own["place"] = own["place"] + 0.06 * np.ptp(ticks) * (share - 0.5)
        look = style.series(order.index(name), joined=not labels)
        is_within = own["value"].between(*limits)
        panel.errorbar(
            own["place"], own["value"].where(is_within), 1.96 * own["error"], label=name, elinewidth=0.7, **look
        )
        for row in own[~is_within].itertuples():
            edge, marker = (limits[1], "^") if row.value > limits[1] else (limits[0], "v")
            _off_the_scale(panel, (row.place, edge), row.value, marker, look["color"])
    if is_log:
        panel.set_xscale("log")
        panel.minorticks_off()
    if 0 < len(ticks) <= 8:
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    panel.set_ylim(limits)


def _rate_label(is_null: pd.Series) -> str:
    if is_null.isna().any():
        return "Share rejected"
    return "Size" if is_null.all() else "Size or power" if is_null.any() else "Power"


def _reach(table: pd.DataFrame) -> float:
    """A little above the highest rejection rate's bar."""
    return float((table["rejection_rate"] + 2.5 * table["mc_se"]).max())


def _legend_above(panel: Axes, column: np.ndarray) -> None:
    """With every series of that column of panels."""
    handles = {label: handle for one in column for handle, label in zip(*one.get_legend_handles_labels(), strict=True)}
    if handles:
        panel.legend(handles.values(), handles.keys(), loc=(0, 1.18), ncols=2, fontsize=8.5, frameon=False)


def _grid(result: Calibration, table: pd.DataFrame, ax: Axes | np.ndarray | None) -> np.ndarray:
    keys = ["design", "method", "tau", "a_d"]
    rows = list(_rows(table.assign(title=table["method"].map(title)), result.varying))
    panels = style.grid(ax, len(rows), 3, (3.9, 2.5 + 1.4 / len(rows)))
    covered = result.intervals.merge(table[keys].drop_duplicates())
    lowest = np.fmin((covered["coverage"] - 2.5 * covered["coverage_mc_se"]).min(), result.confidence_level - 0.02)
    highest_size = np.fmax(_reach(table[table["is_null"].fillna(False)]), 2 * result.alpha)
    for row, (of_ratio, of_rate, of_coverage) in zip(rows, panels, strict=True):
        own = row.table
        _series(of_ratio, _ratios(own), row.x, _VARIANCES, _ratio_limits(table))
        rates = own.assign(name=own["variance"], value=own["rejection_rate"], error=own["mc_se"])
        highest = max(highest_size, _reach(own)) if own["is_null"].fillna(False).any() else 1.03
        _series(of_rate, rates, row.x, _VARIANCES, (0, min(highest, 1.03)))
        intervals = covered.merge(own[[*keys, "title"]].drop_duplicates())
        intervals = intervals.assign(
            name=intervals["interval"], value=intervals["coverage"], error=intervals["coverage_mc_se"]
        )
        _series(of_coverage, intervals, row.x, _INTERVALS, (max(lowest, 0.5 * result.confidence_level), 1.002))
        if intervals["value"].isna().all():
            of_coverage.text(0.5, 0.75, "No true value is known", ha="center", transform=of_coverage.transAxes)
        labels = "Variance over the true one", _rate_label(own["is_null"]), "Coverage"
        levels = 1, result.alpha, result.confidence_level
        for panel, label, level in zip((of_ratio, of_rate, of_coverage), labels, levels, strict=True):
            style.reference(panel, level)
            style.finish(panel, "", row.x_label, label, legend=False)
        # The heading runs on over the row's other panels, so it takes no part in their spacing.
        of_ratio.set_title(" ", loc="center", fontsize=10.5)
        of_ratio.text(0, 1.06, row.heading, transform=of_ratio.transAxes, fontsize=10.5, in_layout=False, **style.PLAIN)
    for column in panels.T:
        _legend_above(column[0], column)
    return panels


@draw.register
def _calibration(
    result: Calibration,
    ax: Axes | np.ndarray | None = None,
    tau: float | None = None,
    methods: Sequence[str] | None = None,
) -> Axes:
    """A grid is drawn at one horizon, by default each design's largest. Bars are 95% Monte Carlo intervals."""
    table = result.with_nulls()
    if methods is not None:
        if unknown := set(as_list(methods)) - set(table["method"]):
            raise DataError(
                f"`methods=` names {listing(unknown)}. This calibration has {listing(table['method'].unique())}."
            )
        table = table[table["method"].isin(as_list(methods))]
    if tau is not None:
        table = table[table["tau"] == style.chosen_horizon(table["tau"].unique(), tau)]
    if table["design"].nunique() > 1:
        table = table[table["tau"] == table.groupby("design")["tau"].transform("max")]
    elif table["method"].nunique() == 1:
        return _one_design(table, cast("Axes | None", ax))
    return cast(Axes, _grid(result, table, ax))
