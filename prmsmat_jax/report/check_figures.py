"""Figures of the checks: variance, permutations, weights, balance and sensitivity."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..analyses.bootstrap import BootstrapResult
from ..analyses.permutation import PermutationResult
from ..analyses.propensity import IMBALANCE, Balanced
from ..analyses.score_test import PrmsmatResult
from ..analyses.sensitivity import SensitivityResult
from ..base.display import draw
from ..base.errors import check_choice, check_integer
from ..inference.phrases import up_to
from ..inference.result import Estimate
from ..methods.catalogue import title
from ..wording import words
from ..wording.estimates import level_of
from . import style
from .style import Axes, short


def _where(result: Estimate, row: pd.Series) -> str:
    pathway = "" if pd.isna(row["a_d"]) else f", mortality as {short(result.arm_names[int(row['a_d'])])}"
    return up_to(result.analysis.cohort, row["tau"]) + pathway


@draw.register
def _variance_check(result: BootstrapResult, ax: Axes | None = None, row: int = 0) -> Axes:
    """The replicates of one row of the table, under the normal curve of each analytic variance."""
    ax = style.axes(ax)
    values = result.table.iloc[check_integer("row", row, 0, len(result.table) - 1)]
    scores = result.scores(row)
    scores = scores[np.isfinite(scores)]
    reach = 4.5 * np.sqrt(np.nanmax([values["var_influence"], values[f"var_{result.judged[0]}"], 0])) or 1
    x = values["score"] + np.linspace(-reach, reach, 301)
    if len(scores) and np.isfinite(x).all():
        edges = x[:: 6 if len(scores) >= 1000 else 12]
        density = np.histogram(scores, edges)[0] / (len(scores) * np.diff(edges))
        outside = int((np.abs(scores - values["score"]) > reach).sum())
        ax.stairs(
            density,
            edges,
            fill=True,
            color="#d0d0d0",
            label="Bootstrap" + (f" ({outside:,} off scale)" if outside else ""),
        )
    for i, name in enumerate(reversed(result.judged)):
        if (variance := values[f"var_{name}"]) > 0:
            density = np.exp(-((x - values["score"]) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            ax.plot(x, density, color=style.PALETTE[i], linestyle=style.DASHES[i], label=f"{name.capitalize()} normal")
    ax.set_yticks([])
    return style.finish(ax, f"Variance check: {_where(result, values)}", "Score", "Density", {"loc": "upper right"})


@draw.register
def _permutations(result: PermutationResult, ax: Axes | None = None, row: int = 0) -> Axes:
    """The replicates of z in one row of the table, with the trial's own and the normal curve."""
    z, values = result.distribution(row), result.table.iloc[row]
    ax, defined = style.axes(ax), z[~np.isnan(z)]
    bulk = np.quantile(np.abs(defined), 0.995) if len(defined) else 0
    reach = 1.05 * np.nanmax([3.8, min(bulk, 10), abs(values["z"])])
    width = max(0.2 if len(z) >= 1000 else 0.4, reach / 100)
    edges = width * np.arange(-np.ceil(reach / width), np.ceil(reach / width) + 1)
    in_bins = np.histogram(defined, edges)[0]
    unseen = {"off scale": len(defined) - in_bins.sum(), "undefined": len(z) - len(defined)}
    label = f"All {len(z):,} arrangements" if result.exact else f"{len(z):,} permutations"
    label += "".join(f", {count:,} {why}" for why, count in unseen.items() if count)
    ax.stairs(in_bins / (len(z) * width), edges, fill=True, color="#d0d0d0", label=label)
    x = np.linspace(edges[0], edges[-1], 601)
    ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=style.BLUE, linestyle="--", label="Standard normal")
    if not np.isnan(values["z"]):
        observed = f"Observed z = {values['z']:.2f}, {words.p_equals(values['p_value'])}"
        ax.axvline(values["z"], ymax=0.75, color=style.VERMILION, label=observed)
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])  # room for the legend
    ax.set_yticks([])
    heading = f"Permutation test of {short(title(result.method))}: {_where(result, values)}"
    return style.finish(ax, heading, "z = beta / se", "Density", {"loc": "upper right"})


def weights(result: PrmsmatResult, ax: Axes) -> Axes:
    """Each event's W over time. Past 5,000 events they are thinned, but the extremes stay."""
    events = result.event_weights()
    for a_d in result.table["a_d"].unique():
        rows = events[events["arm"] != a_d].sort_values("weight")
        evenly_spaced = np.linspace(0, len(rows) - 1, min(len(rows), 5000))
        rows = rows.iloc[np.unique(evenly_spaced.astype(int))]
        label = f"Events of {short(result.arm_names[1 - a_d])}, mortality as {short(result.arm_names[a_d])}"
        ax.scatter(
            rows["time"],
            rows["weight"],
            7,
            style.ARMS[1 - a_d],
            marker=style.MARKERS[a_d],
            alpha=0.6,
            linewidths=0,
            label=label,
            rasterized=True,
        )
    style.reference(ax, 1)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    legend = {"markerscale": 2, "loc": "upper left"}
    return style.finish(ax, "The weight on each event", style.time_label(result.analysis.cohort), "W", legend)


@draw.register
def _balance(result: Balanced, ax: Axes | None = None, kind: str = "balance") -> Axes:
    return (
        _love(result, ax) if check_choice("kind", kind, ("balance", "overlap")) == "balance" else _overlap(result, ax)
    )


def _overlap(result: Balanced, ax: Axes | None) -> Axes:
    """A histogram of each arm's propensity scores before the adjustment, with the control arm's below the axis."""
    from matplotlib.ticker import FuncFormatter

    ax, cohort, edges = style.axes(ax), result.before, np.linspace(0, 1, 41)
    for arm, sign in ((1, 1), (0, -1)):
        scores = result.scores.to_numpy()[cohort.arm == arm]
        share = 100 * np.histogram(scores, edges)[0] / len(scores)
        ax.stairs(sign * share, edges, fill=True, color=style.ARMS[arm], label=style.arm_label(cohort, arm))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xlim(0, 1)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(share):g}"))
    return style.finish(ax, "Overlap of the propensity scores", "Chance of being treated", "Share of the arm, %")


def _love(result: Balanced, ax: Axes | None) -> Axes:
    table = result.table
    ax = style.axes(ax, (5.6, max(3, 1.4 + 0.25 * len(table))))
    ax.axvspan(-IMBALANCE, IMBALANCE, color="#e8e8e8", linewidth=0)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.plot(table["smd_before"], table.index, "s", color=style.VERMILION, markerfacecolor="none", label="Before")
    ax.plot(table["smd_after"], table.index, "o", color=style.BLUE, label="After")
    style.name_ticks(ax.yaxis, [short(name) for name in table["covariate"]])
    ax.set_ylim(len(table) - 0.5, -0.5)
    control, treated = map(short, result.cohort.arm_names)
    return style.finish(
        ax, f"Balance (shaded: within {IMBALANCE})", f"Standardised difference, {treated} minus {control}", ""
    )


@draw.register
def _sensitivity(result: SensitivityResult, ax: Axes | None = None, tau: float | None = None) -> Axes:
    """beta over theta at one horizon, by default the largest."""
    ax, tau = style.axes(ax), style.chosen_horizon(result.analysis.tau, tau)
    table = pd.concat([result.table, result.beyond]).sort_values("theta")
    estimate, low, high = result.estimated_theta
    if result.analysis.anybody_dies:
        ax.axvspan(low, high, color=style.GREEN, alpha=0.12, linewidth=0)
        ax.axvline(estimate, color=style.GREEN, label=f"Estimated theta {estimate:.2f} ({low:.2f} to {high:.2f})")
    for a_d, rows in table[table["tau"] == tau].groupby("a_d"):
        color, label = style.ARMS[a_d], f"Mortality as {short(result.arm_names[a_d])}"
        ax.plot(rows["theta"], rows["beta"], color=color, linestyle=style.DASHES[a_d], label=label)
        ax.fill_between(
            rows["theta"], np.log(rows["ci_low"]), np.log(rows["ci_high"]), color=color, alpha=0.13, linewidth=0
        )
        for point in result.tipping.query("tau == @tau and a_d == @a_d")["theta"].dropna():
            ax.axvline(point, color=color, linewidth=1, linestyle=":", label=f"Tipping point {point:.2f}")
    style.reference(ax, 0)
    if (margin := result.analysis.settings.margin) is not None:
        ax.axhline(np.log(margin), color="black", linewidth=1, linestyle=":", label=f"Margin {margin:g}")
    heading = f"Sensitivity {up_to(result.analysis.cohort, tau)} ({level_of(result)} intervals)"
    return style.finish(ax, heading, "theta (variance of a shared frailty)", "beta (log rate ratio)")
