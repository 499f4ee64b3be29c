"""The result of a simulation study."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.display import interleave
from ...base.errors import plural
from ...base.types import Alternative, Variance
from ...inference.resampling.draws import Draws, by_name, method_name
from ...inference.resampling.summaries import variance_with_error
from ...inference.result import Result
from ...inference.settings import VARIANCES
from ...inference.testing import Bracket, Evidence, score_variances
from ...methods.scale import RATIO
from ..designs.in_words import varying_arguments
from ..designs.scenario import DesignOrScenario
from ..trials.sources.source import Source, designs_of
from ..trials.summaries import Undefined, average, coverage, printed_rates, proportion, variance_ratio, with_error
from ..trials.trial_tests import TrialTest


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
        return tuple(designs_of(part.source for part in self._parts))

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


class Questions(NamedTuple):
    """What is asked of each test."""

    variances: list[Variance]
    alternatives: list[Alternative]
    alpha: float
    level: float


class Case(NamedTuple):
    """One test of one source's trials, at one horizon and with one variance."""

    part: StudyPart
    test: TrialTest
    horizon: int  # its position
    variance: Variance
    true: float

    def at_its_horizon(self, rows: Draws) -> Draws:
        return {statistic: values[..., self.horizon] for statistic, values in rows.items()}

    def keys(self, alternative: Alternative) -> dict[str, object]:
        return {
            "design": self.part.source.name,
            "method": self.test.name,
            "a_d": self.test.main.a_d,
            "variance": self.variance,
            "tau": self.part.tau[self.horizon],
            "alternative": alternative,
        }


class Estimates(NamedTuple):
    """Each trial's beta and lower limit, and the columns on them."""

    beta: np.ndarray
    low: np.ndarray
    columns: dict[str, float]

    @classmethod
    def of(cls, found: Evidence | Bracket, true: float, level: float) -> Estimates:
        beta, se = found.beta, found.se
        low, high = found.limits(level)
        mean, mean_error = average(beta)
        variance, variance_error = variance_with_error(beta)
        ratio, ratio_error = variance_ratio(beta, se**2)
        # The errors of the two roots are by the delta method.
        spread = variance**0.5
        spread_error = variance_error / (2 * spread) if spread else 0.0
        root_of_ratio_error = ratio_error / (2 * ratio**0.5) if ratio else 0.0
        columns = {
            "true_beta": true,
            **with_error("bias", (mean - true, np.nan if np.isnan(true) else mean_error)),
            **with_error("sd_beta", (spread, spread_error)),
            **with_error("mean_se", average(se)),
            **coverage(low, high, beta, true),
            **with_error("mse", average((beta[np.isfinite(beta)] - true) ** 2)),
            **with_error("se_relative_error", (ratio**0.5 - 1, root_of_ratio_error)),
        }
        return cls(beta=beta, low=low, columns=columns)


class Row(NamedTuple):
    columns: Mapping[str, object]
    undefined: Undefined

    @classmethod
    def of(
        cls, case: Case, alternative: Alternative, *, p: np.ndarray, rejects: np.ndarray, estimates: Estimates
    ) -> Row:
        undefined = Undefined.among(p, rejects, estimates.beta, estimates.low)
        rate, error = proportion(rejects)
        columns = {
            **case.keys(alternative),
            "rejection_rate": rate,
            "mc_se": error,
            "replicates": len(p),
            "undefined": undefined.untested + undefined.without_beta,
            **estimates.columns,
            **({} if case.test.margin is None else {"margin": case.test.margin}),
        }
        return cls(columns=columns, undefined=undefined)


def cases_of(part: StudyPart, asked: Questions) -> Iterator[Case]:
    for test, true in zip(part.tests, part.true, strict=True):
        for i in range(len(part.tau)):
            for variance in test.variances(asked.variances):
                yield Case(part=part, test=test, horizon=i, variance=variance, true=true[i])


def rows_of(case: Case, asked: Questions) -> Iterator[Row]:
    """For trials that are analysed once."""
    found = case.test.evidence(case.at_its_horizon(case.part.rows), case.variance)
    estimates = Estimates.of(found, case.true, asked.level)
    for alternative in asked.alternatives:
        p = found.p_value(alternative)
        yield Row.of(case, alternative, p=p, rejects=p < asked.alpha, estimates=estimates)
