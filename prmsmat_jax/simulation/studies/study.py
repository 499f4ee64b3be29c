"""The result of a simulation study, without looks or with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...base.display import interleave
from ...base.errors import plural
from ...core.identity import AT_LOOK
from ...inference.resampling.draws import Draws, by_name
from ...inference.result import Result
from ...inference.settings import VARIANCES
from ...inference.testing import score_variances
from ...methods.scale import RATIO
from ..designs.in_words import in_words, with_arguments
from ..designs.scenario import DesignOrScenario
from ..looks.monitoring import Monitoring, counted, own_looks
from ..looks.plan import Looks
from ..looks.wording import printed_looks, printed_plan
from ..trials.job import TrialJob
from ..trials.sources.source import Source, designs_of
from ..trials.summaries import printed_rates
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
        "design": part.source.name,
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
    _parts: tuple[StudyPart, ...]
    _varying: tuple[str, ...]

    @property
    def designs(self) -> tuple[DesignOrScenario, ...]:
        return tuple(designs_of(part.source for part in self._parts))

    @property
    def varying(self) -> list[str]:
        """The arguments in which the designs or generators differ. Each is a column of the table."""
        return list(self._varying)

    @property
    def draws(self) -> tuple[dict[str, np.ndarray], ...]:
        """For each design, (trials, horizons) of each statistic, named as in a checkpoint. Looks add a middle axis."""
        return tuple(by_name(part.rows) for part in self._parts)

    @property
    def trials(self) -> pd.DataFrame:
        """Each trial's beta, standard error, score, variances, and z and interval (by the influence variance)."""
        level = self.confidence_level
        blocks = [trial_columns(part, test, part.rows, level) for part in self._parts for test in part.tests]
        return interleave(blocks)

    def _on_the_margin(self) -> list[str]:
        if (margin := self._parts[0].tests[0].margin) is None:
            return []
        records = [test.record for test in self._parts[0].tests]
        return [
            f"The tests are against the margin: z = (beta - log {margin:g}) / se. A rejection for 'less' shows "
            f"{RATIO.claim(margin, below=True).name}. Its rate is the size where true_beta is {np.log(margin):.4g}.",
            *(f"{record.title}: {text}" for record in records for text in record.scale.on_the_margin(margin)),
        ]

    @property
    def _keys(self) -> list[str]:
        """The columns that a summary shows to tell its rows apart."""
        shown = {"design": len(self._parts) > 1, "method": True, "a_d": self.table["a_d"].nunique() > 1, "tau": True}
        return [name for name, is_shown in shown.items() if is_shown]

    @property
    def _level_in_words(self) -> str:
        return f"at level {self.alpha:g}"

    def _simulated(self) -> list[str | pd.DataFrame]:
        sources = [part.source for part in self._parts]
        return sources[0].in_words(sources, [part.tau for part in self._parts])

    def _rates(self) -> pd.DataFrame:
        by_alternative = dict(iter(self.table.groupby("alternative", sort=False)))
        rates = next(iter(by_alternative.values()))[[*self._keys, "variance"]].reset_index(drop=True)
        for alternative, rows in by_alternative.items():
            rates[alternative] = printed_rates(rows["rejection_rate"], rows["mc_se"])
        return rates

    def _estimates(self, keys: list[str], when: str = "") -> list[str | pd.DataFrame]:
        table = self.table
        errors = table.assign(se=table["variance"].where(table["variance"].isin(["jackknife", "model"]), "influence"))
        if (errors["se"] != "influence").any():
            keys = [*keys, "se"]
        columns = ["true_beta", "bias", "bias_mc_se", "mse", "sd_beta", "mean_se", "se_relative_error", "coverage"]
        columns = [name for name in (*columns, "coverage_mc_se", "undefined") if table[name].notna().any()]
        return [
            f"beta and its {100 * self.confidence_level:g}% interval{when}, against what each method estimates",
            errors.drop_duplicates(keys)[keys + columns],
        ]

    def sections(self) -> list[str | pd.DataFrame]:
        trials = plural(int(self.table["replicates"].iloc[0]), self._parts[0].source.kind)
        heading = f"Rejection rates {self._level_in_words} (+- Monte Carlo error)"
        return [
            *self._simulated(),
            f"{heading}: {trials} of each design, seed {self.seed}",
            self._rates(),
            *self._on_the_margin(),
            *self._estimates(self._keys),
        ]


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
        table = pd.concat([table for part in self._parts for table in self._trials_by_look(part)])
        return table.astype({"a_d": "Int64"}).sort_values("trial", kind="stable", ignore_index=True)

    def monitoring(self, row: int) -> Monitoring:
        """The trials at their looks, for a row of the table."""
        return self._monitored[row]

    def _simulated(self) -> list[str | pd.DataFrame]:
        designs, tests = self.designs, self._parts[0].tests
        ends = [self.plan.planned_end(design, tests[0].counts) for design in designs]
        simulated = in_words(designs, [float(part.tau.max()) for part in self._parts], ends)
        return [*simulated, printed_plan(self.plan, tests, designs[0].unit)]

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
            *printed_looks(self.plan, looks, table, telling, unit=self.designs[0].unit),
            *more,
            *super()._estimates(keys, when=" at stopping, unadjusted"),
        ]
