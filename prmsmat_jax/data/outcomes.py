"""Which rows are events, of which kind, and which are deaths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..core.errors import DataError, as_list, listing
from .labels import label_key, read_indicator, required_labels
from .table import Table

DEFAULT_CODES = {"censor_codes": [0], "event_codes": [1], "death_codes": [2]}


@dataclass(frozen=True)
class Outcomes:
    """The arguments of `read_cohort` that say what happened in a row."""

    status: Any
    event: Sequence[Any]
    death: Any
    event_type: Any
    codes: dict[str, list[Any]]

    @property
    def by_indicator(self) -> bool:
        return bool(self.event) or self.death is not None

    @property
    def columns(self) -> list[Any]:
        return [*self.event, *as_list(self.death)] if self.by_indicator else [self.status]

    def _indicator(self, table: Table, name: Any, option: str) -> np.ndarray:
        yes, no = (
            None if self.codes[key] == DEFAULT_CODES[key] else self.codes[key]
            for key in (f"{option}_codes", "censor_codes")
        )
        return read_indicator(table, table.column(name, option), yes, no)

    def _status(self, table: Table, with_events: bool) -> tuple[dict[str, np.ndarray], np.ndarray]:
        codes = {option: values for option, values in self.codes.items() if with_events or option != "event_codes"}
        for one, other in combinations(codes, 2):
            if both := set(map(label_key, codes[one])) & set(map(label_key, codes[other])):
                raise DataError(
                    f"The code {listing(both)} is in both `{one}=` and `{other}=`. Give each code one meaning."
                )
        if not table.find(self.status):
            columns = listing(table.frame.columns, 40)
            raise DataError(
                f"{table.name} has no column {self.status!r}. Its columns are {columns}. Name the status column with "
                f"`status=`, or indicator columns with {'`event=` and ' * with_events}`death=`."
            )
        labels = required_labels(table, table.column(self.status, "status"))
        meaning = {option: labels.matching(values) for option, values in codes.items()}
        unknown = np.flatnonzero(sum(flags.astype(int) for flags in meaning.values()) != 1)
        if len(unknown):
            known = "; ".join(f"`{option}=` {listing(values)}" for option, values in codes.items())
            raise DataError(
                f"Column {self.status!r} has the unknown status {listing(labels.names[i] for i in unknown)} on "
                f"{table.where(np.isin(labels.codes, unknown))}. Add each to the codes that it belongs to: {known}."
            )
        kinds = np.flatnonzero(meaning.get("event_codes", []))
        return {labels.names[i]: labels.codes == i for i in kinds}, meaning["death_codes"].take(labels.codes)

    def deaths(self, table: Table) -> np.ndarray:
        """From a table with one row for each subject."""
        return self._status(table, False)[1] if self.death is None else self._indicator(table, self.death, "death")

    def kinds(self, table: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The flagged event rows, split by the `event_type` column."""
        if self.event_type is None or not rows.any():
            return {"event": rows}
        events = table.select(rows)
        labels = required_labels(events, events.column(self.event_type, "event_type"))
        codes = np.full(len(table), -1)
        codes[rows] = labels.codes
        return {name: codes == i for i, name in enumerate(labels.names)}

    def events_and_deaths(self, table: Table) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """For each kind of event the rows that hold one, and the rows that hold a death."""
        if not self.by_indicator:
            kinds, death = self._status(table, True)
        elif not self.event:
            raise DataError("`death=` names an indicator column, so the events need one too: name it with `event=`.")
        else:
            kinds = {str(name): self._indicator(table, name, "event") for name in self.event}
            death = np.zeros(len(table), bool) if self.death is None else self.deaths(table)
        if self.event_type is not None or len(kinds) < 2:
            kinds = self.kinds(table, np.logical_or.reduce([np.zeros(len(table), bool), *kinds.values()]))
        return kinds, death
