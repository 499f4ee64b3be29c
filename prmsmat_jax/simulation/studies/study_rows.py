"""The rows of a study's main table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...base.types import Alternative, Variance
from ...inference.draws import variance_with_error
from ...inference.stored import Draws
from ...inference.testing import Bracket, Evidence
from .study import StudyPart
from .summaries import Undefined, average, coverage, proportion, variance_ratio, with_error
from .trial_tests import TrialTest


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
