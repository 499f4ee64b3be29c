"""The figure of a win ratio."""

from __future__ import annotations

import numpy as np

from ..analyses.rival_details import WIN_RATIO_COLUMNS
from ..analyses.rivals import RivalResult
from ..inference import words
from . import style
from .style import Axes, short

_TIERS = ("Death", "Number of events", "Time of last event", "All tiers")


def tiers(result: RivalResult, ax: Axes | None, tau: float | None) -> Axes:
    """Each tier's bar holds the pairs that reach it, under the ties of the one before."""
    ax, tau = style.axes(ax, (6.4, 3.6)), style.chosen_horizon(result.analysis.tau, tau)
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
    style.name_ticks(ax.yaxis, _TIERS)
    ax.set_xlim(0, 100)
    ax.set_ylim(4.2, -0.5)  # with room for the legend
    ratio = words.estimate(*row[WIN_RATIO_COLUMNS])
    heading = f"Win ratio {ratio}, with its {result.level} interval\n{words.up_to(result.analysis.cohort, tau)}"
    if (margin := result.analysis.settings.margin) is not None:
        heading += f"; the margin is a win ratio of {1 / margin:.3g}"
    return style.finish(ax, heading, "Share of all pairs, %", "", {"loc": "lower center", "ncols": 3})
