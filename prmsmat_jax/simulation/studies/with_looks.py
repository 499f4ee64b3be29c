"""A simulation study of trials that are looked at, and its result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from ...core.identity import AT_LOOK
from ...methods.scale import RATIO
from ..designs.in_words import with_arguments
from ..looks.monitoring import Monitoring, counted, own_looks
from ..looks.plan import Looks
from ..looks.wording import printed_looks, printed_plan
from ..trials.sources.source import Source
from ..trials.summaries import printed_rates
from .study import Case, Estimates, Questions, Row, StudyPart, StudyResult, trial_columns


class Procedure(NamedTuple):
    """A row of the main table, and what is behind it."""

    source: Source
    keys: dict[str, object]
    monitoring: Monitoring
    row: Row


def procedures_of(case: Case, asked: Questions, looks: Looks) -> Iterator[Procedure]:
    source, test = case.part.source, case.test
    rows = case.at_its_horizon(own_looks(case.part.rows, source.cuts, looks, test))
    for alternative in asked.alternatives:
        monitoring = Monitoring(
            rows=rows,
            looks=looks,
            test=test,
            variance=case.variance,
            alternative=alternative,
            alpha=asked.alpha,
            trials_of=repr(source.name),
        )
        found = test.evidence({key: monitoring.at_the_stop(values) for key, values in rows.items()}, case.variance)
        estimates = Estimates.of(found, case.true, asked.level)
        row = Row.of(case, alternative, p=found.p_value(alternative), rejects=monitoring.rejects, estimates=estimates)
        further = monitoring.without_futility("rejection_rate") | monitoring.ends()
        row = row._replace(columns={**row.columns, **further})
        yield Procedure(source=source, keys=case.keys(alternative), monitoring=monitoring, row=row)


@dataclass(frozen=True, eq=False, repr=False)
class StudyWithLooks(StudyResult):
    """A study whose rejection rates are those of the whole procedure, and whose estimates are those at stopping.

    Neither the estimates nor their intervals are adjusted for stopping, so `bias` and `coverage` show what it does.

    Attributes
    ----------
    plan : the `Looks`.
    """

    plan: Looks
    _procedures: Sequence[Procedure]

    @property
    def looks(self) -> pd.DataFrame:
        """For each row of the main table, a row for each look."""
        tables = [one.monitoring.table().assign(**one.keys) for one in self._procedures]
        table, keys = pd.concat(tables, ignore_index=True), list(self._procedures[0].keys)
        return with_arguments(table[[*keys, *table.columns.drop(keys)]].astype({"a_d": "Int64"}), self.designs)

    def _trials_by_look(self, part: StudyPart) -> Iterator[pd.DataFrame]:
        for test in part.tests:
            rows = own_looks(part.rows, part.source.cuts, self.plan, test)
            for k in range(len(self.plan)):
                at_look = {statistic: values[:, k] for statistic, values in rows.items()}
                columns = trial_columns(part, test, at_look, self.confidence_level) | {"look": k + 1}
                columns |= {name: at_look[AT_LOOK[name]].ravel() for name in ("time", "subjects")}
                columns |= {"events": counted(at_look, test).ravel(), "horizon": at_look[AT_LOOK["horizon"]].ravel()}
                yield pd.DataFrame(columns)

    @property
    def trials(self) -> pd.DataFrame:
        """A row for each trial and look, also for those after it would have stopped. `horizon` is the tau then."""
        table = pd.concat([table for part in self._parts for table in self._trials_by_look(part)])
        return table.astype({"a_d": "Int64"}).sort_values("trial", kind="stable", ignore_index=True)

    def monitoring(self, row: int) -> Monitoring:
        """The trials at their looks, for a row of the table."""
        return self._procedures[row].monitoring

    def _simulated(self) -> list[str | pd.DataFrame]:
        return [*super()._simulated(), printed_plan(self.plan, self._parts[0].tests)]

    def _rates(self) -> pd.DataFrame:
        rates, name = super()._rates(), "rejection_rate_without_futility"
        if name in self.table:
            for alternative, rows in self.table.groupby("alternative", sort=False):
                rates[f"{alternative}, futility ignored"] = printed_rates(rows[name], rows[f"{name}_mc_se"])
        return rates

    def _nominal_levels(self) -> list[str]:
        """Of the first test, where the user gave any bounds."""
        if self.plan.efficacy is None and self.plan.futility is None:
            return []
        levels = []
        for row in self.table.drop_duplicates("alternative").index:
            bounds = self.monitoring(row).bounds
            obeyed = f", or {bounds.chance_of_rejecting():.3g} if the futility bounds are obeyed"
            levels.append(
                f"{bounds.level:.3g} ({RATIO.sides(bounds.alternative)}){obeyed * (self.plan.futility is not None)}"
            )
        return [f"The bounds' nominal level: {'; '.join(levels)}. A study with no effect gives the true one."]

    @property
    def _level_in_words(self) -> str:
        return "of the whole procedure" + (f", {super()._level_in_words}" if self.plan.efficacy is None else "")

    def _estimates(self, keys: list[str], when: str = "") -> list[str | pd.DataFrame]:
        """After the looks. Of several variances, those of each test's first are shown."""
        table, looks = self.table, self.looks
        first_variance = table.groupby("method")["variance"].first()
        table, looks = (rows[rows["variance"] == rows["method"].map(first_variance)] for rows in (table, looks))
        keys = [*keys, "alternative"]
        telling = [key for key in keys if table[key].nunique() > 1]
        more = ["These are for each test's first variance; .looks has the others."] * (len(table) < len(self.table))
        return [
            *self._nominal_levels(),
            *printed_looks(self.plan, looks, table, telling),
            *more,
            *super()._estimates(keys, when=" at stopping, unadjusted"),
        ]
