"""The arguments in which the designs or generators of a grid differ, as columns of a table."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Protocol

import pandas as pd


class GridPoint(Protocol):
    """A design, a scenario, or what is known of a source of trials."""

    @property
    def name(self) -> str: ...

    def cells(self) -> dict[str, Hashable]:
        """Its arguments, but for the name."""


def varying_arguments(points: Sequence[GridPoint]) -> list[str]:
    """Among those that all of them have, since designs and scenarios may be mixed."""
    of_each = [point.cells() for point in points]
    shared = [name for first in of_each[:1] for name in first if all(name in cells for cells in of_each)]
    return [name for name in shared if len({cells[name] for cells in of_each}) > 1]


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return " ".join(f"{step:g}" for step in value)
    return repr(value) if callable(value) else value


def argument_columns(points: Sequence[GridPoint], taken: Collection[str]) -> dict[str, str]:
    """The column of each argument that varies. A generator's may be named as a result is, and then gains a "_"."""
    return {name: f"{name}_" if name in taken else name for name in varying_arguments(points)}


def with_arguments(
    table: pd.DataFrame, points: Sequence[GridPoint], columns: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """With these `columns` after the design's name; by default one for each argument that varies and that it lacks.

    Steps are written as text.
    """
    if columns is None:
        columns = {name: name for name in varying_arguments(points) if name not in table}
    cells = {point.name: point.cells() for point in points}
    for offset, (name, column) in enumerate(columns.items(), 1):
        of_design = {label: _cell(own[name]) for label, own in cells.items()}
        table.insert(list(table).index("design") + offset, column, table["design"].map(of_design))
    return table
