"""What all results share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..base.display import Displayed
from ..base.errors import joined_by_and
from ..methods.catalogue import record_named
from ..methods.record import record_of
from ..methods.scale import Scale
from ..runtime.devices import Places
from .adjusting import as_planned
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

    def _on_the_devices(self) -> list[str]:
        """A sentence, unless the machine has only a CPU."""
        devices = [f"the {name.upper()}" for name in self.ran_on if name != "checkpoint"]
        return [f"Computed on {joined_by_and(devices)}."] if devices and self._where.had_a_choice else []

    def _with_notes(self) -> list[str | pd.DataFrame]:
        return [*super()._with_notes(), *self._on_the_devices()]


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

    @property
    def contrast(self) -> str:
        endpoint = "" if self.analysis.model.endpoint is None else f", endpoint {self.analysis.model.endpoint!r}"
        arms = "treated against control"
        if self.analysis.cohort.has_named_arms:
            arms = f"arm {self.labels[1]!r} against {self.labels[0]!r}"
        return arms + endpoint + as_planned(self.analysis)

    @property
    def level(self) -> str:
        return f"{100 * self.confidence_level:g}%"

    @property
    def _scale(self) -> Scale:
        return record_of(self.analysis.methods[0]).scale

    @property
    def sides(self) -> str:
        """The alternative, in words."""
        return self._scale.sides(self.analysis.settings.alternative)

    def _with_findings(self, rows: pd.DataFrame, p_value: str = "p_value") -> list[str | pd.DataFrame]:
        """These rows for a summary. With a margin, each says what its z and p-value show, and a sentence follows."""
        settings = self.analysis.settings
        if (margin := settings.margin) is None:
            return [rows]
        alpha, as_read = self.analysis.alpha, "rate_ratio" not in rows
        scales = (
            [record_named(name).scale for name in rows["method"]] if "method" in rows else [self._scale] * len(rows)
        )
        findings = [
            scale.finding(margin, settings.alternative, z=z, p=p, alpha=alpha, as_read=as_read)
            for z, p, scale in zip(rows["z"], rows[p_value], scales, strict=True)
        ]
        hypothesis = self._scale.hypothesis(margin, settings.alternative, alpha, as_read=as_read)
        return [rows.assign(finding=findings), hypothesis]

    def _on_the_scale(self) -> list[str]:
        """A paragraph, if the test's ratio is not read as most are."""
        sentences = self._scale.on_beta(with_rate_ratio="rate_ratio" in self.table)
        sentences += self._scale.on_the_margin(self.analysis.settings.margin)
        return [" ".join(sentences)] if sentences else []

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
