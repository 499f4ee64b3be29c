"""The result of a simulation study."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...base.errors import plural
from ...inference.margins import claim, for_the_win_ratio
from ...inference.options import VARIANCES
from ...inference.result import Result, interleave
from ...inference.stored import Draws, by_name, method_name
from ...inference.testing import score_variances
from ..trials.sources import what_was_simulated
from ..trials.sources.designs import DesignOrScenario, DesignSource
from ..trials.sources.source import Source
from .grids import varying_arguments
from .summaries import printed_rates
from .trial_tests import TrialTest


@dataclass(frozen=True, eq=False)
class StudyPart:
    """One source of trials in a study, with its tests and what they gave."""

    source: Source
    tau: np.ndarray
    tests: list[TrialTest]
    true: list[np.ndarray]
    rows: Draws


def trial_columns(part: StudyPart, test: TrialTest, rows: Draws, level: float) -> dict[str, object]:
    """From (trials, horizons)."""
    method = test.main
    found, score = test.evidence(rows, "influence"), rows[method.tested]
    variances = score_variances(rows, method)
    values = {"beta": found.beta, "se": found.se, "score": score}
    values |= {f"var_{name}": variances.get(name, np.full_like(score, np.nan)) for name in VARIANCES}
    values["z"] = found.z
    values["beta_low"], values["beta_high"] = found.limits(level)
    values["p_value"] = found.p_value("two-sided")
    if method["df"] in rows:
        values |= {"se_jackknife": np.sqrt(rows[method["var_jackknife"]]), "df": rows[method["df"]]}
    if any("model" in score_variances(rows, other.main) for other in part.tests):
        values["se_model"] = np.sqrt(variances.get("model", np.full_like(score, np.nan)))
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

    @property
    def designs(self) -> tuple[DesignOrScenario, ...]:
        return tuple(part.source.design for part in self._parts if isinstance(part.source, DesignSource))

    @property
    def varying(self) -> list[str]:
        """The arguments in which the designs differ. Each is a column of the table."""
        return varying_arguments(self.designs)

    @property
    def groups(self) -> dict[str, int | None]:
        """The prefixes of the keys of `draws`, each with its a_d."""
        return {method_name(method): method.a_d for test in self._parts[0].tests for method in test.methods}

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
        has_win_ratio = any(test.main.traits.compares_pairs for test in self._parts[0].tests)
        return [
            f"The tests are against the margin: z = (beta - log {margin:g}) / se. A rejection for 'less' shows "
            f"{claim(margin, below=True).name}. Its rate is the size where true_beta is {np.log(margin):.4g}.",
            *[f"Win ratio: {for_the_win_ratio(margin)}"] * has_win_ratio,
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
        return what_was_simulated([part.source for part in self._parts], [part.tau for part in self._parts])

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
