"""The one test engine: from estimates and their variances to z, p-values and intervals, and to the bracket.

Its values have the horizons on their last axis. A cohort's have no other, and a study's have the trials before it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.errors import DataError
from ..base.options import Model
from ..base.types import Variance
from ..core.identity import FORMULAS, PAPER_VARIANCES, Method, Statistic
from ..methods.record import Columns
from .normal import extremity, half_width, p_value, standardised
from .resampling.draws import Draws


class Evidence(NamedTuple):
    """One test. `se` is beta's. `df` is None for a normal test, and otherwise that of Student's t."""

    beta: np.ndarray
    se: np.ndarray
    z: np.ndarray
    df: np.ndarray | None = None
    margin: float | None = None

    @classmethod
    def of(
        cls,
        *,
        beta: np.ndarray,
        beta_variance: np.ndarray,
        score: np.ndarray,
        score_variance: np.ndarray,
        df: np.ndarray | None = None,
    ) -> Evidence:
        se = np.where(np.isfinite(beta), np.sqrt(beta_variance), np.nan)
        return cls(beta=beta, se=se, z=standardised(score, score_variance), df=df)

    @classmethod
    def of_beta(cls, beta: np.ndarray, variance: np.ndarray, df: np.ndarray | None = None) -> Evidence:
        """The test of beta itself."""
        return cls.of(beta=beta, beta_variance=variance, score=beta, score_variance=variance, df=df)

    def against(self, margin: float | None) -> Evidence:
        """The test that exp(beta) is the margin, if there is one."""
        if margin is None:
            return self
        return self._replace(z=standardised(self.beta - np.log(margin), self.se**2), margin=margin)

    def p_value(self, alternative: str) -> np.ndarray:
        return p_value(self.z, alternative, self.df)

    @property
    def normal_z(self) -> np.ndarray:
        """The normal statistic that has the same p-values."""
        if self.df is None:
            return self.z
        from scipy.special import ndtri

        one_tail = np.maximum(self.p_value("two-sided") / 2, 1e-300)
        return -np.sign(self.z) * ndtri(one_tail)

    def toward(self, alternative: str) -> np.ndarray:
        """What is set against a look's bound: `normal_z`, turned so that larger is further toward the alternative."""
        return extremity(self.normal_z, alternative)

    def limits(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The interval for beta."""
        half = half_width(self.se, level, self.df)
        return self.beta - half, self.beta + half

    def ratio_columns(self, level: float) -> Columns:
        """beta and its exponential, with the interval for that."""
        low, high = self.limits(level)
        with np.errstate(over="ignore"):
            ratio = {"rate_ratio": np.exp(self.beta), "ci_low": np.exp(low), "ci_high": np.exp(high)}
        return {"beta": self.beta, "se": self.se, **ratio}

    def test_columns(self, alternative: str) -> Columns:
        """z and its p-value, with any margin that z is against, and the degrees of freedom of a t test."""
        margin = {} if self.margin is None else {"margin": np.full(self.beta.shape, self.margin)}
        df = {} if self.df is None else {"df": self.df}
        return {**margin, "z": self.z, **df, "p_value": self.p_value(alternative)}


class Bracket(NamedTuple):
    """Two analyses, and a claim that needs both. Its beta, se and z are those of the history analysis."""

    history: Evidence
    frailty: Evidence

    @property
    def beta(self) -> np.ndarray:
        return self.history.beta

    @property
    def se(self) -> np.ndarray:
        return self.history.se

    @property
    def z(self) -> np.ndarray:
        return self.history.z

    def p_value(self, alternative: str) -> np.ndarray:
        if alternative == "two-sided":
            return np.minimum(2 * np.minimum(self.p_value("less"), self.p_value("greater")), 1)
        return np.maximum(self.history.p_value(alternative), self.frailty.p_value(alternative))

    def toward(self, alternative: str) -> np.ndarray:
        """That of the weaker analysis."""
        if alternative == "two-sided":
            return np.maximum(self.toward("less"), self.toward("greater"))
        return np.minimum(self.history.toward(alternative), self.frailty.toward(alternative))

    def limits(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The span of both intervals for beta."""
        lows, highs = zip(self.history.limits(level), self.frailty.limits(level), strict=True)
        return np.minimum(*lows), np.maximum(*highs)

    def holds(self, alternative: str, alpha: float) -> np.ndarray:
        """Under which explanations there is an effect, in the words of `BracketResult`."""
        by_history = self.history.p_value(alternative) < alpha
        by_frailty = self.frailty.p_value(alternative) < alpha
        same_direction = np.sign(self.history.z) == np.sign(self.frailty.z)
        cases = {
            "both": by_history & by_frailty & same_direction,
            "opposite": by_history & by_frailty,
            "history": by_history,
            "frailty": by_frailty,
        }
        return np.select(list(cases.values()), list(cases), "neither")


def check_bracket(model: Model) -> None:
    if model.death_model == "frailty":
        raise DataError(
            "The bracket runs the frailty model itself. Set `death_model=` to the other one, such as 'aalen'."
        )


def variance_of(method: Method, asked: Variance) -> Variance:
    """A formula is one method's alone. Another method then takes the influence variance."""
    return "influence" if asked in FORMULAS and asked not in method.traits.variances else asked


def _score_variance(method: Method, name: str) -> Statistic:
    return method.own_variance(name) if name in FORMULAS else method.tested.variance


def score_variances(values: Draws, method: Method) -> Columns:
    """Those of a method's score that are among the values, by name."""
    keys = {name: _score_variance(method, name) for name in (*FORMULAS, "influence")}
    return {name: values[key] for name, key in keys.items() if key in values}


def evidence(values: Draws, method: Method, variance: Variance, margin: float | None = None) -> Evidence:
    """If the values lack beta or its variance, as they do when only p-values are wanted, those are NaN."""
    variance = variance_of(method, variance)
    if variance == "jackknife":
        found = Evidence.of_beta(values[method.beta], values[method["var_jackknife"]], values[method["df"]])
    elif method.traits.tests_beta:
        found = Evidence.of_beta(values[method.beta], values[_score_variance(method, variance)])
    else:
        unknown = np.full_like(values[method.score], np.nan)
        found = Evidence.of(
            beta=values.get(method.beta, unknown),
            beta_variance=values.get(method.beta.variance, unknown),
            score=values[method.score],
            score_variance=values[_score_variance(method, variance)],
        )
    if margin is not None and variance in PAPER_VARIANCES:  # they are the score's, and give no test against one
        return found._replace(z=np.full_like(found.z, np.nan))
    return found.against(margin)
