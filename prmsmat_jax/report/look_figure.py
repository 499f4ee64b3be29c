"""The bounds of a trial with looks, over the paths of some simulated trials."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from ..base.display import draw
from ..base.errors import check_choice, check_integer
from ..methods.catalogue import title
from ..simulation.looks.monitoring import Monitoring
from ..simulation.studies.study import StudyWithLooks
from . import style
from .study_figures import study_figure
from .style import Axes

_PATHS = 40
_Z_LABELS = {"less": "z toward a lower rate (-z)", "greater": "z toward a higher rate", "two-sided": "z"}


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
def _study(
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
        parts = [style.short(own.design)] * (len(result.designs) > 1) + [title(own.method), own.alternative]
        if not pd.isna(own.a_d) and result.table["a_d"].nunique() > 1:
            parts.append(f"a_d {own.a_d}")
        bounds_figure(panel, result.monitoring(own.Index), ", ".join(parts))
    return cast(Axes, panels) if panels.size > 1 else panels[0, 0]
