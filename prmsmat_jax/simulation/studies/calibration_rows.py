"""From each trial's resamples to what is kept of them, and from that to the rows of a calibration."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ...base.types import Variance
from ...core.identity import PAPER_VARIANCES, Method
from ...inference.normal import standardised
from ...inference.resampling.draws import Draws
from ...inference.resampling.intervals import bca_interval, studentized_interval
from ...inference.resampling.jackknife import acceleration, jackknife_summary
from ...inference.resampling.summaries import (
    bootstrap_p_value,
    count_finite,
    permutation_p,
    robust_variance,
    studentised,
    tail_quantiles,
    variance_with_error,
)
from ...inference.testing import evidence, score_variances
from ...methods.record import Columns
from ..trials.summaries import Undefined, average, coverage, proportion, variance_ratio, with_error
from ..trials.trial_tests import TrialTest


def _by_horizon(resamples: np.ndarray) -> np.ndarray:
    """From (trials, resamples, horizons), with the resamples last, as their summaries take them."""
    return resamples.transpose(0, 2, 1)


def _by_trial(limits: np.ndarray) -> np.ndarray:
    """From (2, trials, horizons), with the trials first, as they are kept."""
    return limits.transpose(1, 0, 2)


@dataclass(frozen=True, kw_only=True)
class Reduction:
    """What is kept of each trial's replicates. It goes to a cluster's workers with the job."""

    alternative: str
    level: float
    margin: float | None
    jackknife: bool
    bca: bool

    def of_jackknife(self, method: Method, betas: np.ndarray, strata: np.ndarray) -> Draws:
        kept = jackknife_summary(method, betas, strata) if self.jackknife else {}
        return kept | {method["acceleration"]: acceleration(betas, strata)} if self.bca else kept

    def __call__(self, rows: Draws) -> Draws:
        kept = {statistic: values for statistic, values in rows.items() if not statistic.within}
        for method in dict.fromkeys(statistic.method for statistic in rows if statistic.within):
            kept |= {method[name]: values for name, values in self._summaries(rows, method).items()}
        return kept

    def _summaries(self, rows: Draws, method: Method) -> Columns:
        score, beta, level = method.tested, method.beta, self.level
        scores, betas = (_by_horizon(rows[one.inside("bootstrap")]) for one in (score, beta))
        tested = rows[score], scores
        if self.margin is not None:
            tested = rows[beta] - float(np.log(self.margin)), betas - float(np.log(self.margin))
        found = {
            "var_bootstrap": variance_with_error(scores)[0],
            "var_robust": robust_variance(scores)[0],
            "se_bootstrap": np.sqrt(variance_with_error(betas)[0]),
            "p_bootstrap": bootstrap_p_value(*tested, self.alternative),
            "percentile": _by_trial(tail_quantiles(betas, level)),
            "undefined_replicates": betas.shape[-1] - count_finite(betas),
        }
        if (variances := rows.get(beta.variance.inside("bootstrap"))) is not None:
            se = np.sqrt(rows[beta.variance])
            found["studentized"] = _by_trial(studentized_interval(rows[beta], se, betas, _by_horizon(variances), level))
        if self.bca:
            found["bca"] = _by_trial(bca_interval(rows[beta], rows[method["acceleration"]], betas, level))
        if (permuted := rows.get(beta.inside("permutation"))) is not None:
            z = studentised(permuted, rows[beta.variance.inside("permutation")])
            observed = studentised(rows[beta], rows[beta.variance])
            found["p_permutation"] = permutation_p(observed, z, self.alternative).value
            found["undefined_permutations"] = np.isnan(z).sum(1)
        return found


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """One test at one horizon, over all the trials of one design."""

    design: str
    test: TrialTest
    tau: float
    true: float
    values: Draws
    asked: Reduction

    @property
    def method(self) -> Method:
        return self.test.main

    @property
    def keys(self) -> dict[str, object]:
        return {"design": self.design, "method": self.test.name, "a_d": self.method.a_d, "tau": self.tau}

    @property
    def beta(self) -> np.ndarray:
        return self.values[self.method.beta]

    def _where_stored(self, name: str) -> np.ndarray:
        """NaN in the trials that an earlier release stored."""
        return self.values.get(self.method[name], np.full(len(self.beta), np.nan))

    @cached_property
    def variances(self) -> Columns:
        """Of the score, but for the jackknife's, which is of beta."""
        found = score_variances(self.values, self.method)
        keys = {name: self.method[f"var_{name}"] for name in ("bootstrap", "jackknife")}
        return found | {name: self.values[key] for name, key in keys.items() if key in self.values}

    @cached_property
    def limits(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        limits = {"normal": evidence(self.values, self.method, "influence").limits(self.asked.level)}
        for name in ("percentile", "studentized", "bca"):
            if (pairs := self.values.get(self.method[name])) is not None:
                limits[name] = pairs[:, 0], pairs[:, 1]
        for own in ("jackknife", "model"):  # these two give intervals of their own
            if own in self.variances:
                limits[own] = evidence(self.values, self.method, cast(Variance, own)).limits(self.asked.level)
        return limits

    def variance_rows(self, alpha: float) -> Iterator[tuple[dict[str, object], Undefined]]:
        margin = self.asked.margin
        for name, variance in self.variances.items():
            if margin is not None and name in PAPER_VARIANCES:  # they give no test against one
                continue
            tested, robust = self.beta if name == "jackknife" else self.values[self.method.tested], variance
            if name == "bootstrap":
                p, robust = self.values[self.method["p_bootstrap"]], self._where_stored("var_robust")
                rejects = p <= alpha  # it takes few values, and alpha is often one of them
            else:
                p = evidence(self.values, self.method, cast(Variance, name), margin).p_value(self.asked.alternative)
                rejects = p < alpha
            rate, error = proportion(rejects)
            row = {
                **self.keys,
                "variance": name,
                **with_error("mean_variance", average(variance)),
                **with_error("true_variance", variance_with_error(tested)),
                **with_error("ratio", variance_ratio(tested, variance)),
                **with_error("robust_ratio", variance_ratio(tested, robust)),
                **({} if margin is None else {"margin": margin}),
                "rejection_rate": rate,
                "mc_se": error,
                "undefined": int((np.isnan(standardised(tested, variance)) | ~np.isfinite(self.beta)).sum()),
            }
            low, _ = self.limits.get(name, self.limits["normal"])
            yield row, Undefined.among(p, rejects, self.beta, low)
        if (permuted := self.values.get(self.method["p_permutation"])) is not None:
            rate, error = proportion(permuted <= alpha)
            untested = int(np.isnan(permuted).sum())
            row = {**self.keys, "variance": "permutation", "rejection_rate": rate, "mc_se": error}
            yield row | {"undefined": untested}, Undefined(untested=untested)

    def interval_rows(self) -> Iterator[dict[str, object]]:
        is_finite = np.isfinite(self.beta)
        is_judged = is_finite & ~np.isnan(self.true)
        for name, (low, high) in self.limits.items():
            with np.errstate(invalid="ignore"):
                widths = (high - low)[is_finite]
            yield {
                **self.keys,
                "interval": name,
                "true_beta": self.true,
                **coverage(low, high, self.beta, self.true),
                **with_error("miss_low", proportion((self.true < low)[is_judged])),
                **with_error("miss_high", proportion((self.true > high)[is_judged])),
                **with_error("mean_width", average(widths)),
                "without_width": int((~np.isfinite(widths)).sum()),
            }

    def trial_columns(self) -> dict[str, object]:
        columns = {**self.keys, "trial": np.arange(len(self.beta)), "beta": self.beta}
        columns["se"] = evidence(self.values, self.method, "influence").se
        columns["se_bootstrap"] = self._where_stored("se_bootstrap")
        for name, (low, high) in self.limits.items():
            columns |= {f"{name}_low": low, f"{name}_high": high}
        columns["score"] = self.values[self.method.tested]
        columns |= {f"var_{name}": values for name, values in self.variances.items()}
        columns["var_robust"] = self._where_stored("var_robust")
        of_tests = ("p_bootstrap", "undefined_replicates", "p_permutation", "undefined_permutations")
        return columns | {name: self.values[self.method[name]] for name in of_tests if self.method[name] in self.values}
