"""The arguments in which the designs of a grid differ, as columns of a table."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ..designs.truth import TrialModel


def varying_arguments(designs: Sequence[TrialModel]) -> list[str]:
    """Among those that all of them have, since designs and scenarios may be mixed."""
    if not designs:
        return []
    shared = [name for name in designs[0].arguments() if all(name in design.arguments() for design in designs)]
    return [name for name in shared if name != "name" and len({getattr(design, name) for design in designs}) > 1]


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return " ".join(f"{step:g}" for step in value)
    return repr(value) if callable(value) else value


def with_arguments(table: pd.DataFrame, designs: Sequence[TrialModel]) -> pd.DataFrame:
    """With a column, after the design's name, for each argument that varies. Steps are written as text."""
    lacking = [name for name in varying_arguments(designs) if name not in table]
    for position, name in enumerate(lacking, 1):
        cells = {design.name: _cell(getattr(design, name)) for design in designs}
        table.insert(position, name, table["design"].map(cells))
    return table
