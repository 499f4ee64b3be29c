"""The result of a simulation study, without looks or with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...base.display import interleave
from ...core.identity import AT_LOOK
from ...inference.resampling.draws import Draws, by_name
from ...inference.result import Result
from ...inference.settings import VARIANCES
from ...inference.testing import score_variances
from ..designs.grids import with_arguments
from ..designs.scenario import DesignOrScenario
from ..looks.monitoring import Monitoring, counted, own_looks
from ..looks.plan import Looks
from ..trials.job import TrialJob
from ..trials.sources.source import Source, designs_of
from ..trials.trial_tests import TrialTest


@dataclass(frozen=True, eq=False)
class StudyPart:
    """One source of trials in a study, with its tests and what they gave."""

    job: TrialJob
    tests: list[TrialTest]
    true: list[np.ndarray]
    rows: Draws

    @property
    def source(self) -> Source:
        return self.job.source

    @property
    def name(self) -> str:
        return self.source.about.name

    @property
    def tau(self) -> np.ndarray:
        return self.job.tau


def trial_columns(part: StudyPart, test: TrialTest, rows: Draws, level: float) -> dict[str, object]:
    """From (trials, horizons)."""
    method = test.main
    found, score = test.evidence(rows, "influence"), rows[method.tested]
    variances = score_variances(rows, method)
    unknown = np.full_like(score, np.nan)
    values = {"beta": found.beta, "se": found.se}
    if method["df"] in rows:
        values |= {"se_jackknife": np.sqrt(rows[method["var_jackknife"]]), "df": rows[method["df"]]}
    if any("model" in score_variances(rows, other.main) for other in part.tests):
        values["se_model"] = np.sqrt(variances.get("model", unknown))
    values["beta_low"], values["beta_high"] = found.limits(level)
    values |= {"score": score, **{f"var_{name}": variances.get(name, unknown) for name in VARIANCES}}
    values |= {"z": found.z, "p_value": found.p_value("two-sided")}
    return {
        "design": part.name,
        "method": test.name,
        "a_d": method.a_d,
        "trial": np.repeat(np.arange(len(score)), len(part.tau)),
        "tau": np.tile(part.tau, len(score)),
        **{name: value.ravel() for name, value in values.items()},
    }


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Result):
    """A row for each design, method, a_d, variance, horizon and alternative.

    The columns on beta use its influence standard error, except by the jackknife or the model variance. `true_beta` is
    what that method estimates in the design, which for the other methods is not the direct effect. For your own
    statistic, beta is its value. The bracket's beta is its history analysis's, and its coverage that of its interval.
    `se_relative_error` is the root of the mean squared standard error over `sd_beta`, less 1.
    """

    tau: np.ndarray
    alpha: float
    confidence_level: float
    seed: int
    parts: tuple[StudyPart, ...]
    _varying: tuple[str, ...]

    @property
    def designs(self) -> tuple[DesignOrScenario, ...]:
        return tuple(designs_of(part.source for part in self.parts))

    @property
    def varying(self) -> list[str]:
        """The arguments in which the designs or generators differ. Each is a column of the table."""
        return list(self._varying)

    @property
    def draws(self) -> tuple[dict[str, np.ndarray], ...]:
        """For each design, (trials, horizons) of each statistic, named as in a checkpoint. Looks add a middle axis."""
        return tuple(by_name(part.rows) for part in self.parts)

    @property
    def trials(self) -> pd.DataFrame:
        """Each trial's beta, standard error, score, variances, and z and interval (by the influence variance)."""
        level = self.confidence_level
        blocks = [trial_columns(part, test, part.rows, level) for part in self.parts for test in part.tests]
        return interleave(blocks)


@dataclass(frozen=True, eq=False, repr=False)
class StudyWithLooks(StudyResult):
    """A study whose rejection rates are those of the whole procedure, and whose estimates are those at stopping.

    Neither the estimates nor their intervals are adjusted for stopping, so `bias` and `coverage` show what it does.

    Attributes
    ----------
    plan : the `Looks`.
    """

    plan: Looks
    _keys_of_rows: Sequence[dict[str, object]]
    _monitored: Sequence[Monitoring]

    @property
    def looks(self) -> pd.DataFrame:
        """For each row of the main table, a row for each look."""
        tables = [one.table().assign(**keys) for one, keys in zip(self._monitored, self._keys_of_rows, strict=True)]
        table, keys = pd.concat(tables, ignore_index=True), list(self._keys_of_rows[0])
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
        table = pd.concat([table for part in self.parts for table in self._trials_by_look(part)])
        return table.astype({"a_d": "Int64"}).sort_values("trial", kind="stable", ignore_index=True)

    def monitoring(self, row: int) -> Monitoring:
        """The trials at their looks, for a row of the table."""
        return self._monitored[row]
