"""The results of planning: the power or the sample size of one design, or of each in a grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from ...base.errors import DataError, distinct, plural
from ...inference.result import Result
from ..designs.in_words import in_words
from ..trials.sources.designs import DesignOrScenario
from .grids import varying_arguments, with_arguments
from .planner import Planner


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult(Result):
    """A row for each sample size. `power` is simulated; `approximate_power` is from one large trial's variance."""

    title: str
    _planner: Planner | None = field(default=None, kw_only=True)
    _null: Mapping[str, float] | None = field(default=None, kw_only=True)  # `type_1_error`, if it was simulated

    @property
    def planner(self) -> Planner:
        if self._planner is None:
            raise DataError("This result does not hold its design. Call `power` or `sample_size` again.")
        return self._planner

    @property
    def design(self) -> DesignOrScenario:
        """What was simulated, at the size in the first row."""
        return self.planner.design.replace(n=int(self.table["n"].iloc[0]))

    def with_type_1_error(self) -> Self:
        """A copy in which that has been simulated, with any note on it."""
        if self._null is not None:
            return self
        null = self.planner.type_1_error(self.design.n)
        return replace(self, _null=null, notes=self.notes + self.planner.notes_on_size(null))

    def type_1_error(self) -> pd.DataFrame:
        """The test's simulated size: how often it rejects, at the n of the first row, when treatment has no effect.

        The effect on events is taken away. That on death stays if it leaves the test's true beta at 0. With a margin,
        treatment is then given the effect that puts the test's true ratio at the margin.
        """
        return pd.DataFrame([self.with_type_1_error()._null])

    def _simulated(self) -> list[str | pd.DataFrame]:
        return [] if self._planner is None else in_words([self.design], self.planner.tau.tolist())

    def sections(self) -> list[str | pd.DataFrame]:
        return [*self._simulated(), f"Power of {self.title}", self.table]


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize(PowerResult):
    """One row. `n_low` to `n_high` is a 95% Monte Carlo interval for the exact n; `steps` has every simulation."""

    steps: pd.DataFrame
    curve: pd.DataFrame | None = None

    def sections(self) -> list[str | pd.DataFrame]:
        return [
            *self._simulated(),
            f"Sample size for {100 * self.target_power:g}% power of {self.title}",
            self.steps,
            (
                f"n = {self.n:,} ({self.n_control:,} control, {self.n_treated:,} treated); allowing for simulation"
                f" error, from {self.n_low:,} to {self.n_high:,}. The normal approximation gave {self.n_approximate:,}."
                f" At n, {plural(int(self.replicates), 'further synthetic trial')} had a power of {self.power:.3f} +-"
                f" {self.mc_se:.3f}."
            ),
            *(() if self.curve is None else ("Power curve", self.curve)),
        ]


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
        designs = [result.planner.design for result in results]
        tables = [result.table.assign(tau=result.planner.tau[0]) for result in results]
        if len(results[0].planner.tests) > 1:
            tests = [{"method": one.planner.test.name, "variance": one.planner.variance} for one in results]
            tables = [table.assign(**test) for table, test in zip(tables, tests, strict=True)]
        table = pd.concat(tables, keys=[design.name for design in designs], names=["design"])
        return cls(
            table=with_arguments(table.reset_index("design").reset_index(drop=True), designs),
            notes=distinct(notes, *(result.notes for result in results)),
            results=tuple(results),
        )

    @property
    def labels(self) -> list[str]:
        """The columns, but for n, that tell the rows apart: the arguments that vary or the names, and the test."""
        varying = [name for name in varying_arguments([result.design for result in self.results]) if name != "n"]
        tests = ["method"] if "method" in self.table else []
        keys = varying + tests + ([] if self.of_sample_sizes else ["n"])
        return (varying if keys and not self.table.duplicated(keys).any() else ["design"]) + tests

    @property
    def of_sample_sizes(self) -> bool:
        return isinstance(self.results[0], SampleSize)

    def sections(self) -> list[str | pd.DataFrame]:
        first, table = self.results[0], self.table
        of_each_design = self.results[:: len(first.planner.tests)]
        simulated = in_words([one.design for one in of_each_design], [one.planner.tau[0] for one in of_each_design])
        columns = [*self.labels, "n", "n_control", "n_treated"]
        heading = "Power"
        if self.of_sample_sizes:
            columns += ["n_low", "n_high"]
            heading = f"Sample sizes for {100 * first.target_power:g}% power"
        name = "each test" if "method" in table else None
        test = first.planner.test_in_words(same_horizon=table["tau"].nunique() == 1, name=name)
        if "method" in table and (table["variance"] != "influence").any():
            columns.insert(len(self.labels), "variance")
        trials = plural(first.planner.replicates, "synthetic trial")
        return [*simulated, f"{heading} of {test}; {trials} each", table[[*columns, "power", "mc_se"]]]
