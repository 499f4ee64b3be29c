"""What all results share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..base.display import Displayed
from ..runtime.devices import Places
from .analysis import Analysis
from .linearisation import Linearisation, Row


class Computed(Displayed):
    """Says where the call that gave it ran."""

    @property
    def _where(self) -> Places:
        raise NotImplementedError

    @property
    def ran_on(self) -> tuple[str, ...]:
        """Where the call's work ran: "cpu", "gpu" or both, and "checkpoint" if it read replicates from one."""
        return tuple(sorted(self._where.names))


@dataclass(frozen=True, eq=False, repr=False)
class Result(Computed):
    """A tidy table and its warnings. Each column is also an attribute: a number if there is one row, else an array."""

    table: pd.DataFrame
    notes: tuple[str, ...]
    _places: Places | None = field(default=None, kw_only=True)

    @property
    def _where(self) -> Places:
        return self._places or Places(names={"cpu"})  # one without them is NumPy's work

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table."""
        return self.table.copy()

    def __dir__(self) -> list[str]:
        """So that completion lists the columns."""
        return [*super().__dir__(), *(name for name in self.table.columns if str(name).isidentifier())]

    def __getattr__(self, name: str) -> Any:
        table = self.__dict__.get("table")
        if table is None or name not in table.columns:
            raise AttributeError(f"{type(self).__name__} has no attribute or column {name!r}")
        return table[name].iloc[0] if len(table) == 1 else table[name].to_numpy(copy=True)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """A result from one cohort."""

    analysis: Analysis
    confidence_level: float

    @property
    def _where(self) -> Places:
        return self.analysis.hardware.places

    @property
    def labels(self) -> tuple[str, str]:
        return self.analysis.cohort.labels

    @property
    def arm_names(self) -> tuple[str, str]:
        return self.analysis.cohort.arm_names

    def _influence(self, rows: Sequence[Row], keys: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(
            Linearisation(self.analysis).influence(rows).T,
            index=pd.Index(self.analysis.cohort.ids, name="id"),
            columns=pd.MultiIndex.from_frame(self.table[list(keys)])
            if len(keys) > 1
            else pd.Index(self.table[keys[0]]),
        )


@dataclass(frozen=True, eq=False, repr=False)
class EqualityResult(Estimate):
    """Estimates in parts of a cohort. `equality` has, for each horizon and a_d, Wald's test that they are equal."""

    equality: pd.DataFrame

    @property
    def equality_p_value(self) -> float | np.ndarray:
        """A number if there is one such test, and else an array."""
        values = self.equality["p_value"].to_numpy()
        return float(values[0]) if len(values) == 1 else values


def at_the_largest_horizon(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each test and a_d. With tau="all" the tests' largest horizons can differ."""
    test = table["method"] if "method" in table else np.zeros(len(table))
    rows = table[table["tau"] == table["tau"].groupby(test).transform("max")]
    return rows.drop_duplicates([name for name in ("method", "a_d") if name in table] or "tau")


def deciding_row(result: Estimate) -> pd.Series:
    """That of the largest horizon and the first a_d."""
    return at_the_largest_horizon(result.table).iloc[0]
