"""The one style of all figures. Every piece of text goes through here, so that a user's $x$ is never a formula."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from ..base.errors import DataError, warn
from ..base.types import ROLES
from ..data.cohort import Cohort

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
else:
    Axes = object  # `draw.register` evaluates annotations, and matplotlib is slow to import


class _Plain(TypedDict):
    parse_math: bool
    usetex: bool


# Okabe and Ito's palette for colour-blind readers. Markers or dashes repeat every distinction that colour makes.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#666666",
)
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY)
ARMS = (BLUE, VERMILION)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":")
PANEL = (5.6, 4.0)
PLAIN: _Plain = {"parse_math": False, "usetex": False}


def series(i: int, joined: bool = True) -> dict[str, Any]:
    """Line properties for the i-th series of a panel, whose points a line joins or not."""
    return {
        "color": PALETTE[i % 7],
        "marker": MARKERS[i % 7],
        "linestyle": DASHES[i % 4] if joined else "none",
        "markersize": 4.5,
        "linewidth": 1.5,
    }


def axes(ax: Axes | None, size: tuple[float, float] = PANEL) -> Axes:
    return grid(ax, 1, 1, size)[0, 0]


def grid(ax: Axes | np.ndarray | None, rows: int, columns: int, size: tuple[float, float] = (3.9, 2.7)) -> np.ndarray:
    """The axes given, or those of a new figure, as a (rows, columns) array."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(
            rows, columns, figsize=(size[0] * columns, size[1] * rows), layout="constrained", squeeze=False
        )[1]
    if np.array(ax, object).size != rows * columns:
        raise DataError(f"This figure has {rows} x {columns} panels. Pass that many axes as `ax`, or none.")
    return np.array(ax, object).reshape(rows, columns)


def short(label: object) -> str:
    text = str(label)
    return text if len(text) <= 28 else text[:27] + "\u2026"


def arm_label(cohort: Cohort, arm: int) -> str:
    role = ROLES[arm].capitalize()
    return f"{role}: {short(cohort.labels[arm])}" if cohort.has_named_arms else role


def time_label(cohort: Cohort, word: str = "Time") -> str:
    return f"{word} ({cohort.unit})" if cohort.unit else word


def chosen_horizon(horizons: np.ndarray, tau: float | None) -> float:
    """The largest, or the nearest to the one asked for, with a warning if that is not among them."""
    if tau is None:
        return horizons.max()
    nearest = horizons[np.abs(horizons - tau).argmin()]
    if not np.isclose(nearest, tau, rtol=1e-3, atol=0):
        warn(f"`tau=` {tau:g} is not among the horizons, so the figure shows the nearest, {nearest:g}.")
    return nearest


def reference(ax: Axes, level: float) -> None:
    ax.axhline(level, color=GREY, linewidth=0.8, linestyle=(0, (4, 3)), zorder=1)


def name_ticks(axis: Axis, names: Sequence[str]) -> None:
    axis.set_ticks(range(len(names)), list(names), **PLAIN)


def slanted_ticks(ax: Axes, names: Sequence[str]) -> None:
    """Along the x axis, shortened."""
    labels = [short(name) for name in names]
    ax.set_xticks(range(len(labels)), labels, rotation=30, ha="right", rotation_mode="anchor", **PLAIN)


def finish(ax: Axes, title: str, x: str, y: str, legend: bool | dict[str, Any] = True) -> Axes:
    wrapped = "\n".join(textwrap.fill(line, 62) for line in title.splitlines())
    ax.set_title(wrapped, loc="left", fontsize=10.5, **PLAIN)
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    ax.grid(color="#eeeeee", linewidth=0.7)
    ax.set_axisbelow(True)
    handles, labels = ax.get_legend_handles_labels()
    if legend and handles:
        placing = legend if isinstance(legend, dict) else {}
        look = {"fontsize": 8.5, "framealpha": 0.85, "edgecolor": "none", **placing}
        for text in ax.legend(handles, labels, **look).get_texts():
            text.set(**PLAIN)
    return ax


def render(figure: Figure, kind: str) -> bytes:
    """A figure as the content of a png, svg or pdf file. An SVG keeps its text as text, in the viewer's fonts."""
    import matplotlib

    content = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "prmsmat"}), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            content, format=kind, dpi=130, metadata={"Date": None, "Creator": None} if kind == "svg" else None
        )
    return content.getvalue()
