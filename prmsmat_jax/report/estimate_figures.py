"""Figures of tests, means and effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..analyses.bands import Bands
from ..analyses.comparison import Comparison
from ..analyses.means import EffectsResult, MeansResult
from ..analyses.rivals import RivalResult
from ..base.display import draw
from ..base.errors import DataError, as_list, check_choice, listing, not_applied, warn
from ..inference.phrases import up_to
from ..inference.result import Estimate
from ..methods.catalogue import BUILT_IN, MAIN, RIVALS
from ..wording import words
from ..wording.estimates import level_of
from . import style
from .forests import of_horizons, of_tests
from .style import Axes, short


def tiers(result: RivalResult, ax: Axes | None, tau: float | None) -> Axes:
    """Each tier's bar holds the pairs that reach it, under the ties of the one before."""
    ax, tau = style.axes(ax, (6.4, 3.6)), style.chosen_horizon(result.analysis.tau, tau)
    record = BUILT_IN[result.method]
    row, by_tier = result.table[result.table["tau"] == tau].iloc[0], result.tiers()
    by_tier = by_tier[by_tier["tau"] == tau][:3]
    wins, ties, losses = (100 * np.append(by_tier[name], row[name]) for name in ("wins", "ties", "losses"))
    start = np.append(np.cumsum(wins[:3]) - wins[:3], 0)
    control, treated = map(short, result.arm_names)
    parts = {
        f"Wins for {treated}": (wins, style.VERMILION, None),
        "Ties": (ties, "#d9d9d9", None),
        f"Wins for {control}": (losses, style.BLUE, "///"),
    }
    for label, (share, color, hatch) in parts.items():
        ax.barh(range(4), share, 0.6, start, color=color, edgecolor="white", linewidth=0, hatch=hatch, label=label)
        start = start + share
    beside = ax.get_yaxis_transform()
    ax.text(1.02, -0.6, "Wins / ties / losses, %", transform=beside, va="center", fontsize=8.5, color=style.GREY)
    for place, shares in enumerate(zip(wins, ties, losses, strict=True)):
        ax.text(1.02, place, " / ".join(f"{x:.1f}" for x in shares), transform=beside, va="center", fontsize=8.5)
    style.name_ticks(ax.yaxis, [*record.details.tier_titles, "All tiers"])
    ax.set_xlim(0, 100)
    ax.set_ylim(4.2, -0.5)  # with room for the legend
    ratio = words.estimate(*row[list(record.scale.as_read)])
    heading = f"{record.title} {ratio}, with its {level_of(result)} interval\n{up_to(result.analysis.cohort, tau)}"
    if (margin := result.analysis.settings.margin) is not None:
        heading += f"; the margin is a {record.title.lower()} of {record.scale.margin_as_read(margin):.3g}"
    return style.finish(ax, heading, "Share of all pairs, %", "", {"loc": "lower center", "ncols": 3})


def _curve(ax: Axes, rows: pd.DataFrame, columns: tuple[str, str, str], label: str, color: str, dashes: str) -> None:
    rows = rows.sort_values("time")
    value, low, high = (rows[name].replace([np.inf, -np.inf], np.nan).to_numpy(float) for name in columns)
    ax.plot(rows["time"], value, color=color, linestyle=dashes, marker="o" if len(rows) < 8 else None, label=label)
    if len(rows) > 1:
        ax.fill_between(rows["time"], low, high, color=color, alpha=0.13, linewidth=0)
    else:
        ax.vlines(rows["time"], low, high, color=color)


def _means(result: Estimate, ax: Axes, table: pd.DataFrame, columns: tuple[str, str, str], shading: str) -> Axes:
    names = [short(label) for label in result.arm_names]
    for (a_y, a_d), rows in table.groupby(["a_y", "a_d"]):
        _curve(
            ax,
            rows,
            columns,
            f"Events as {names[a_y]}, mortality as {names[a_d]}",
            style.ARMS[a_y],
            "-" if a_y == a_d else "--",
        )
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    title = f"Counterfactual means ({level_of(result)} {shading})"
    return style.finish(
        ax, title, style.time_label(result.analysis.cohort), "Mean events per subject", {"loc": "upper left"}
    )


def _effects(
    result: Estimate, ax: Axes, columns: tuple[str, str, str], shading: str, effect: str | None, scale: str
) -> Axes:
    check_choice("scale", scale, ("difference", "ratio"))
    table = result.table[result.table["scale"] == scale]
    names = [short(label) for label in result.arm_names]
    if effect is None:  # a direct and an indirect effect that add up to the total
        chosen = [("direct", 0), ("indirect", 1), ("total", 0)]
    else:
        chosen = [
            (check_choice("effect", effect, ("direct", "indirect", "total")), arm)
            for arm in ((0,) if effect == "total" else (0, 1))
        ]
    for i, (name, arm) in enumerate(chosen):
        rows, label = table[table["effect"] == name], name.capitalize()
        if name != "total":
            rows = rows[rows["a_d" if name == "direct" else "a_y"] == arm]
            label += f", {'mortality' if name == 'direct' else 'events'} as {names[arm]}"
        _curve(ax, rows, columns, label, style.PALETTE[i], style.DASHES[i])
    style.reference(ax, float(scale == "ratio"))
    noun = "effects" if len(chosen) > 1 else "effect"
    title = f"{(effect or 'separable').capitalize()} {noun} ({level_of(result)} {shading})"
    y = f"Mean events: {names[1]} {'over' if scale == 'ratio' else 'minus'} {names[0]}"
    return style.finish(ax, title, style.time_label(result.analysis.cohort), y)


@draw.register
def _pointwise_means(result: MeansResult, ax: Axes | None = None) -> Axes:
    return _means(result, style.axes(ax), result.table, ("mean", "ci_low", "ci_high"), "pointwise intervals")


@draw.register
def _pointwise_effects(
    result: EffectsResult, ax: Axes | None = None, effect: str | None = None, scale: str = "difference"
) -> Axes:
    return _effects(result, style.axes(ax), ("estimate", "ci_low", "ci_high"), "pointwise intervals", effect, scale)


@draw.register
def _bands(result: Bands, ax: Axes | None = None, effect: str | None = "mean", scale: str = "difference") -> Axes:
    columns, shading = ("estimate", "band_low", "band_high"), "simultaneous bands"
    if effect == "mean":
        return _means(result, style.axes(ax), result.table[result.table["effect"] == "mean"], columns, shading)
    return _effects(result, style.axes(ax), columns, shading, effect, scale)


@draw.register
def _rival(
    result: RivalResult,
    ax: Axes | None = None,
    curve: str | None = None,
    kind: str | None = None,
    tau: float | None = None,
) -> Axes:
    """By default its tiers if it has any, a forest plot for counts or a margin, and else each arm's curve."""
    has_curves = result.analysis.settings.margin is None and result.analysis.cohort.has_event_times
    has_tiers = bool(BUILT_IN[result.method].details.tier_titles)
    usual = "tiers" if has_tiers else "curves" if has_curves else "forest"
    kinds = ("curves", "forest", *(["tiers"] if has_tiers else []))
    kind = check_choice("kind", kind or ("curves" if curve else usual), kinds)
    idle = {"curve": curve is not None and kind != "curves", "tau": tau is not None and kind != "tiers"}
    not_applied([name for name, is_idle in idle.items() if is_idle], f"the figure is of the kind {kind!r}")
    if kind == "tiers":
        return tiers(result, ax, tau)
    return of_horizons(result, ax) if kind == "forest" else _arm_curves(result, ax, curve)


def _arm_curves(result: RivalResult, ax: Axes | None, curve: str | None) -> Axes:
    ax, table = style.axes(ax), result.curves()
    record = BUILT_IN[result.method]
    usual = next(name for name, own in record.curves.items() if own.is_usual)
    curve = check_choice("curve", curve or usual, record.curves)
    for arm, rows in table[table["curve"] == curve].groupby("arm"):
        label = style.arm_label(result.analysis.cohort, arm)
        _curve(ax, rows, ("estimate", "ci_low", "ci_high"), label, style.ARMS[arm], style.DASHES[arm])
    title = f"{record.named(result.analysis.model.death_weight)} ({level_of(result)} pointwise intervals)"
    return style.finish(ax, title, style.time_label(result.analysis.cohort), record.curves[curve].label)


@draw.register
def _comparison(
    result: Comparison, ax: Axes | None = None, kind: str = "z", methods: Sequence[str] | None = None
) -> Axes:
    """z, or -log10(p), over the horizons: the paper's figure for its application. Or all tests' ratios."""
    is_forest = check_choice("kind", kind, ("z", "p", "forest")) == "forest"
    tested = list(result.table["method"].unique())
    chosen = as_list(methods) or (tested if is_forest else [MAIN.name, RIVALS[0].name, *result.added])
    table = result.table[result.table["method"].isin(chosen)]
    if table.empty:
        raise DataError(f"`methods=` must name some of {', '.join(tested)}.")
    if absent := [name for name in chosen if name not in tested]:
        warn(f"`methods=` names {listing(absent)}, which is not drawn: the comparison has only {listing(tested)}.")
    if is_forest:
        return of_tests(result, table, ax)
    ax = style.axes(ax)
    for i, ((method, a_d), rows) in enumerate(
        table.sort_values("tau", kind="stable").groupby(["method", "a_d"], sort=False, dropna=False)
    ):
        label = BUILT_IN[method].title + ("" if pd.isna(a_d) else f", mortality as {short(result.arm_names[int(a_d)])}")
        values = rows["z"] if kind == "z" else -np.log10(rows["p_value"].clip(lower=1e-300))
        ax.plot(rows["tau"], values, label=label, **style.series(i))
    alpha = result.analysis.settings.alpha
    style.reference(ax, 0 if kind == "z" else -np.log10(alpha))
    ax.set_xlim(left=0)
    x = style.time_label(result.analysis.cohort, "Horizon")
    if kind == "z":
        treated = f"with {short(result.labels[1])}" if result.analysis.cohort.has_named_arms else "when treated"
        margin = result.analysis.settings.margin
        below = f"fewer events {treated}" if margin is None else f"a ratio under the margin of {margin:g}"
        return style.finish(ax, f"Test statistic (below 0: {below})", x, "z")
    ax.set_ylim(bottom=0)
    return style.finish(ax, f"Evidence (dashed line: p = {alpha:.3g})", x, "-log10(p)")
