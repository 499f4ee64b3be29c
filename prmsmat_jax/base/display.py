"""How a cohort or a result shows itself: as text, in a notebook, and as a figure."""

from __future__ import annotations

import html
import importlib
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Sections: TypeAlias = list[str | pd.DataFrame]  # paragraphs and tables
_LONGEST_TABLE = 120
_FIGURES, _WORDING = "prmsmat_jax.report", "prmsmat_jax.wording"


def format_value(value: object, column: str = "") -> str:
    """Four significant digits; more for a time, which a reader may need to type back."""
    if value is None or value is pd.NA:
        return "-"
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return f"{value:,}"
    if not isinstance(value, float | np.floating):
        return str(value)
    if math.isnan(value):
        return "-"
    if column in ("tau", "time"):
        return f"{value:.6g}"
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e12 else f"{value:.4g}"


def formatted(frame: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: [format_value(value, str(name)) for value in frame[name]] for name in frame.columns})


def as_text(sections: Iterable[str | pd.DataFrame], whole: bool = False) -> str:
    """Unless `whole`, the middle of a long table is left out."""
    parts = []
    for section in sections:
        if isinstance(section, str):
            parts.append(textwrap.fill(section, 110, break_on_hyphens=False))
        else:
            table = formatted(section).to_string(index=False, max_rows=None if whole else _LONGEST_TABLE)
            parts.append(textwrap.indent(table, "  "))
    return "\n".join(parts)


def as_html(sections: Iterable[str | pd.DataFrame]) -> str:
    return "\n".join(
        f"<p>{html.escape(section)}</p>"
        if isinstance(section, str)
        else f'<div class="table">{formatted(section).to_html(index=False, border=0, max_rows=_LONGEST_TABLE)}</div>'
        for section in sections
    )


class PlotOptions(TypedDict, total=False):
    kind: str
    arm: int
    curve: str
    effect: str | None
    methods: Sequence[str]
    row: int
    scale: Literal["difference", "ratio"]
    tau: float


@singledispatch
def draw(result: object, ax: Axes | np.ndarray | None = None, **options: object) -> Axes:
    """`report` registers a figure for each kind of result, so that no lower room has to import it."""
    if _FIGURES not in sys.modules:  # as when a result was unpickled, and nothing else of the library has been used
        importlib.import_module(_FIGURES)
        return draw(result, ax, **options)
    raise TypeError(f"{type(result).__name__} has no figure; use to_frame().")


@singledispatch
def sections_of(result: object) -> Sections:
    """`wording` registers these for each kind of result, as `report` does its figure."""
    raise TypeError(f"{type(result).__name__} has no summary; use to_frame().")


@singledispatch
def verdicts_of(result: object) -> list[str]:
    """Likewise, for a result that comes to any."""
    return []


@singledispatch
def remarks_of(result: Displayed) -> list[str]:
    """What follows the sections."""
    return [f"Note: {note}" for note in result.notes]


class Displayed:
    """Gives text, notebook and figure forms to a class that has `notes`."""

    notes: tuple[str, ...]

    def sections(self) -> Sections:
        """A title, then tables and paragraphs."""
        importlib.import_module(_WORDING)
        return sections_of(self)

    def _verdicts(self) -> list[str]:
        importlib.import_module(_WORDING)
        return verdicts_of(self)

    def _with_notes(self) -> Sections:
        return [*self.sections(), *remarks_of(self)]

    def summary(self) -> str:
        """The text that `print` shows."""
        return as_text(self._with_notes())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        # The two classes keep MathJax from reading a label such as $x$ as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{as_html(self._with_notes())}</div>'

    def plot(self, ax: Axes | np.ndarray | None = None, **options: Unpack[PlotOptions]) -> Axes:
        """Draw onto the matplotlib axes given, or onto a new figure, and return the axes.

        A figure of several panels takes and returns an array of them. The manual's "In Python" lists the options.
        """
        return draw(self, ax, **options)


def interleaved(blocks: Sequence[Mapping[str, object]]) -> dict[str, np.ndarray]:
    """Blocks of columns with a row for each horizon, as columns ordered by horizon and then block."""
    length = max(np.asarray(value).size for value in blocks[0].values())
    columns = {}
    for name in blocks[0]:
        parts = [np.asarray(block[name]) for block in blocks]
        cells = np.empty((length, len(blocks)), np.result_type(*{part.dtype for part in parts}))
        for i, part in enumerate(parts):
            cells[:, i] = part
        nullable = name in ("a_y", "a_d") and cells.dtype == object  # None where the row has no such pathway
        columns[name] = pd.array(cells.ravel(), "Int64") if nullable else cells.ravel()
    return columns


def interleave(blocks: Sequence[Mapping[str, object]]) -> pd.DataFrame:
    return pd.DataFrame(interleaved(blocks))
