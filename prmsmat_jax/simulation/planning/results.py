"""The results of planning: the power or the sample size of one design, or of each in a grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from ...base.errors import distinct
from ...inference.result import Result
from ...runtime.devices import Places
from ..designs.grids import varying_arguments, with_arguments
from ..designs.scenario import DesignOrScenario
from ..designs.truth import rates_per_100
from ..looks.monitoring import Monitoring
from .notes import notes_on_size
from .planner import FIRST_SEARCH_STREAM, Planner


def _stacked(tables: Sequence[pd.DataFrame], name: str, values: Sequence[object]) -> pd.DataFrame:
    """One table, whose first column has each one's value."""
    return pd.concat(tables, keys=values, names=[name]).reset_index(name).reset_index(drop=True)


def _labelled(result: PowerResult, table: pd.DataFrame) -> pd.DataFrame:
    planner = result.planner
    test = {"method": planner.test.name} if len(planner.trials.tests) > 1 else {}
    labels = {**test, "tau": planner.tau}
    if "variance" not in table:
        labels["variance"] = list(map(planner.variance, table["n"]))
    return pd.DataFrame(labels, table.index).join(table)


def _together(results: Sequence[PowerResult], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A table of each, after the design's name, the arguments that vary, the test and the horizon."""
    designs = [result.planner.design for result in results]
    tables = list(map(_labelled, results, tables))
    return with_arguments(_stacked(tables, "design", [design.name for design in designs]), designs)


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult(Result):
    """A row for each sample size. `power` is simulated; `approximate_power` is from one large trial's variance."""

    planner: Planner
    _null: Mapping[str, float] | None = field(default=None, kw_only=True)  # `type_1_error`, if it was simulated
    _notes_on_null: tuple[str, ...] = field(default=(), kw_only=True)  # those of `notes` that came with it
    _monitored: tuple[Monitoring, ...] = field(default=(), kw_only=True)  # for each row, if there are looks

    @property
    def _where(self) -> Places:
        return self.planner.trials.runner.places

    @property
    def design(self) -> DesignOrScenario:
        """What was simulated, at the size in the first row."""
        return self.planner.design.replace(n=int(self.table["n"].iloc[0]))

    @property
    def planned_end(self) -> float | None:
        """If there are looks, the time of the last: as given, or when its events are expected."""
        return self.planner.planned_end(self.design.n)

    def expected(self) -> pd.DataFrame:
        """Each arm's expected numbers at the planned end, and its rates: as they will be observed, and as put in."""
        design, end = self.design, self.planned_end
        return design.describe(end).join(rates_per_100(design, end))

    @property
    def looks(self) -> pd.DataFrame | None:
        """A row for each sample size and look, if there are looks."""
        if not self._monitored:
            return None
        return _stacked([one.table() for one in self._monitored], "n", list(self.table["n"]))

    @property
    def monitoring(self) -> Monitoring | None:
        """The trials at their looks, at the size in the first row."""
        return next(iter(self._monitored), None)

    @property
    def nominal_level(self) -> float:
        """alpha, or else the level of the efficacy bounds that were given."""
        if self.monitoring and self.monitoring.looks.efficacy:
            return float(f"{self.monitoring.bounds.level:.3g}")
        return self.planner.alpha

    def with_type_1_error(self) -> Self:
        """A copy in which that has been simulated, with any note on it."""
        if self._null is not None:
            return self
        null = self.planner.type_1_error(self.design.n, self.monitoring)
        notes = notes_on_size(self.planner, null, self.nominal_level)
        return replace(self, _null=null, _notes_on_null=notes, notes=self.notes + notes)

    def type_1_error(self) -> pd.DataFrame:
        """The test's simulated size: how often it rejects, at the n of the first row, when treatment has no effect.

        The effect on events is taken away. That on death stays if it leaves the test's true beta at 0. With a margin,
        treatment is then given the effect that puts the test's true ratio at the margin.
        """
        return pd.DataFrame([self.with_type_1_error()._null])


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize(PowerResult):
    """One row. `n_low` to `n_high` is a 95% Monte Carlo interval for the exact n; `steps` has every simulation.

    `n_rounded` is n rounded up to whole arms. With `solve_for="events"` the answer is `events`, from `events_low` to
    `events_high`. `power` is from further trials, and can fall short of the target by their Monte Carlo error.
    """

    steps: pd.DataFrame
    curve: pd.DataFrame | None = None

    @property
    def sought(self) -> str:
        """The column that has the answer."""
        return "events" if "events" in self.table else "n"

    def in_whole_arms(self) -> SampleSize:
        """A copy for the rounded size, which is simulated unless it is n."""
        if self.sought == "events" or self.n_rounded == self.n:
            return self
        planner, n = self.planner, int(self.n_rounded)
        simulated = planner.simulate(n, stream=FIRST_SEARCH_STREAM + len(self.steps) - 1)  # the last round's numbers
        return replace(
            self,
            table=self.table.assign(**planner.columns(simulated)),
            notes=tuple(note for note in self.notes if note not in self._notes_on_null),
            _null=None,
            _monitored=(simulated.monitoring,) if simulated.monitoring else (),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Plans(Result):
    """The rows of `power` or `sample_size` for several designs or tests, after the arguments in which they differ.

    Attributes
    ----------
    results : the own result of each design and test.
    """

    results: tuple[PowerResult, ...]

    @classmethod
    def of(cls, results: Sequence[PowerResult], notes: tuple[str, ...]) -> Plans:
        return cls(
            table=_together(results, [result.table for result in results]),
            notes=distinct(notes, *(result.notes for result in results)),
            results=tuple(results),
            _places=results[0]._where,
        )

    @property
    def looks(self) -> pd.DataFrame | None:
        """Those of each result, if there are looks."""
        tables = [table for result in self.results if (table := result.looks) is not None]
        return _together(self.results, tables) if tables else None

    @property
    def labels(self) -> list[str]:
        """The columns that tell the rows apart: the arguments that vary or the names, and the test.

        n is among them only where events are sought.
        """
        varying = [name for name in varying_arguments([result.design for result in self.results]) if name != "n"]
        tests = ["method"] if "method" in self.table else []
        if self.sought == "events" and self.table["n"].nunique() > 1:
            varying += ["n"]
        keys = varying + tests + ([] if self.of_sample_sizes else ["n"])
        arguments_suffice = keys and not self.table.duplicated(keys).any()
        return (varying if arguments_suffice else ["design"]) + tests

    @property
    def sought(self) -> str:
        """The column that has the answers."""
        first = self.results[0]
        return first.sought if isinstance(first, SampleSize) else "power"

    @property
    def of_sample_sizes(self) -> bool:
        return self.sought != "power"
