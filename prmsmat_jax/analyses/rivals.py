"""The tests that have no death model: those that PR-MSMaT is compared with, and the test of mortality."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ..base.errors import DataError, check_choice, distinct, listing, warn
from ..base.types import ROLES, Alternative, MethodName, Numbers, PlainVariance
from ..core.identity import WHILE_ALIVE, Method
from ..inference.analysis import Analysis, Data
from ..inference.keywords import RivalOptions, WhileAliveOptions, described
from ..inference.linearisation import Linearisation
from ..inference.measuring import measure
from ..inference.methods import QUESTIONS, TITLES
from ..inference.normal import critical_value, positive_interval
from ..inference.preparation import prepare
from ..inference.result import Estimate, interleave
from ..inference.settings import Settings
from ..inference.testing import Columns, variance_of
from .means import curve_times

TEST_COLUMNS = ["tau", "beta", "se", "rate_ratio", "ci_low", "ci_high", "z", "p_value"]
# For each method, the name of each curve and the quantity behind it.
_CURVES = {
    "while_alive": {"rate": "rate", "loss": "rate", "rmst": "rmst", "survival": "survival"},
    "ghosh_lin": {"mean": "curve"},
    "nelson_aalen": {"cumulative_rate": "curve"},
    "area_under_mean": {"area": "area"},
    "mortality": {"cumulative_hazard": "curve"},
}


@dataclass(frozen=True, eq=False, repr=False)
class RivalResult(Estimate):
    """A row for each horizon. `ci_low` and `ci_high` bound the rate ratio."""

    method: str
    alternative: str
    variance: str = "influence"

    def influence(self, statistic: Literal["score", "beta"] = "score") -> pd.DataFrame:
        """Each subject's influence value for the "score" or "beta", with a column for each horizon."""
        check_choice("statistic", statistic, ("score", "beta"))
        return self._influence(self.analysis.rows(statistic), ["tau"])

    def curves(self, times: Numbers | None = None) -> pd.DataFrame:
        """Each arm's curves with pointwise intervals, by default on an even grid up to the largest horizon.

        The curve is "mean" (Ghosh-Lin), "cumulative_rate" (Nelson-Aalen), "area" or "cumulative_hazard" (mortality).
        The while-alive test has "rate", "loss" (L(t), the time times the rate), "rmst" and "survival".
        """
        cohort = self.analysis.modelled
        times = curve_times(cohort, end=self.analysis.tau.max()) if times is None else times
        fields, method = _CURVES[self.method], Method(self.method)
        fit = Linearisation(self.analysis.at(times, "times"))
        names = {method.of_arm(field, arm) for field in fields.values() for arm in (0, 1)}
        errors = {name: np.sqrt(fit.variance(name)) for name in names}
        time, blocks = fit.analysis.tau, []
        for curve, field in fields.items():
            for arm in (0, 1):
                name, factor = method.of_arm(field, arm), time if curve == "loss" else 1
                value, se = factor * fit.values[name], factor * errors[name]
                limits = positive_interval(value, se, critical_value(self.confidence_level))
                if curve in ("survival", "rmst"):
                    limits["ci_high"] = np.minimum(limits["ci_high"], time if curve == "rmst" else 1)
                blocks.append({"time": time, "curve": curve, "arm": arm, "estimate": value, "se": se, **limits})
        return interleave(blocks)

    def sections(self) -> list[str | pd.DataFrame]:
        sections = [
            f"{TITLES[self.method]} test: {QUESTIONS[self.method]}, {self.contrast}",
            self.table[TEST_COLUMNS + (["df"] if "df" in self.table else [])],
            (
                f"The {self.level} interval is for the rate ratio; p_value is {self.alternative}, by the"
                f" {self.variance} variance."
            ),
        ]
        if self.method == "while_alive":
            arms = [f"{name}_{arm}" for name in ("rate", "rmst") for arm in ROLES]
            sections += [self.table[["tau", *arms, "joint_chi2", "joint_p_value"]]]
            sections += [
                "rmst is the restricted mean survival time; the joint test (2 df) is of both ratios, by the influence "
                "variance. "
                f"A death counts as {self.analysis.model.death_weight:g} events."
            ]
        return sections


def _of_each_arm(fit: Linearisation, method: Method, quantity: str) -> Columns:
    return {f"{quantity}_{role}": fit.values[method.of_arm(quantity, arm)] for arm, role in enumerate(ROLES)}


def _survival_columns(fit: Linearisation) -> tuple[Columns, list[str]]:
    """Each arm's rate and restricted mean survival, the joint test of their two ratios, and any note on that."""
    tau, statistics = fit.analysis.tau, (WHILE_ALIVE.beta, WHILE_ALIVE["log_rmst_ratio"])
    rate, rmst = (fit.values[statistic] for statistic in statistics)
    covariance = fit.covariance_by_horizon(statistics)
    of_rate, of_both, of_rmst = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    # Wald's statistic, with the 2 x 2 inverse written out.
    determinant = of_rate * of_rmst - of_both**2
    with np.errstate(invalid="ignore", divide="ignore"):
        regular = (of_rmst > 1e-24) & (determinant > 1e-10 * of_rate * of_rmst)
        chi2 = (rate**2 * of_rmst - 2 * rate * rmst * of_both + rmst**2 * of_rate) / determinant
    chi2, notes = np.where(regular, chi2, np.nan), []
    if not regular.all():
        where = f"at tau = {tau[~regular].max():g}"
        notes.append(
            warn(f"The joint test is undefined {where}: it needs deaths before then, and events in both arms.")
        )
    columns = _of_each_arm(fit, WHILE_ALIVE, "rate") | _of_each_arm(fit, WHILE_ALIVE, "rmst")
    columns |= {"log_rmst_ratio": rmst, "log_rmst_ratio_se": np.sqrt(of_rmst)}
    return columns | {"joint_chi2": chi2, "joint_p_value": np.exp(-chi2 / 2)}, notes


def rival_of(analysis: Analysis) -> RivalResult:
    (method,), settings = analysis.methods, analysis.settings
    measured, further, notes = measure(analysis), Columns(), list[str]()
    if method == WHILE_ALIVE:
        further, notes = _survival_columns(measured.fit)
    elif method.name == "area_under_mean":
        further = _of_each_arm(measured.fit, method, "area")
    columns = measured.columns(method) | further | measured.tests[method].df_column
    return RivalResult(
        table=interleave([{"tau": analysis.tau, **columns}]),
        notes=distinct(measured.notes, notes),
        analysis=analysis,
        confidence_level=settings.level,
        method=method.name,
        alternative=settings.alternative,
        variance=variance_of(method, settings.variance),
    )


def _rival(
    name: MethodName,
    data: Data,
    tau: Numbers | None,
    options: Mapping[str, object],
    *,
    variance: str,
    alternative: str,
    level: float,
) -> RivalResult:
    if idle := [key for key in ("death_model", "covariates", "history", "weight_bounds", "theta") if key in options]:
        raise DataError(f"{name} has no death model, so {listing(idle)} would do nothing. Leave it out.")
    settings = Settings.checked(
        options, RivalOptions, variance=variance, alternative=alternative, confidence_level=level
    )
    analysis = prepare(data, tau, settings, name)
    deaths_count = settings.model.death_weight or analysis.methods[0].traits.counts == "deaths"
    return rival_of(analysis if deaths_count else analysis.require_events())


@described(WhileAliveOptions)
def while_alive(
    data: Data,
    tau: Numbers | None = None,
    alternative: Alternative = "two-sided",
    *,
    death_weight: float = 0.0,
    variance: PlainVariance = "influence",
    confidence_level: float = 0.95,
    **options: Unpack[WhileAliveOptions],
) -> RivalResult:
    """Compare the arms' events per unit of time alive (Mao 2023).

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.while_alive(pm.demo_cohort(), tau=12)
    >>> bool(result.rmst_treated < result.rmst_control)
    True
    """
    given = {**options, "death_weight": death_weight}
    return _rival("while_alive", data, tau, given, variance=variance, alternative=alternative, level=confidence_level)


@described(RivalOptions)
def ghosh_lin(
    data: Data,
    tau: Numbers | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """Compare the arms' mean numbers of events, which death cuts short (Ghosh and Lin 2000)."""
    return _rival("ghosh_lin", data, tau, options, variance=variance, alternative=alternative, level=confidence_level)


@described(RivalOptions)
def nelson_aalen(
    data: Data,
    tau: Numbers | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """Compare the arms' event rates among survivors: the Mantel-Haenszel form of the LWYY model."""
    return _rival(
        "nelson_aalen", data, tau, options, variance=variance, alternative=alternative, level=confidence_level
    )


@described(RivalOptions)
def area_under_mean(
    data: Data,
    tau: Numbers | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """Compare the areas under the arms' mean numbers of events, up to tau. `rate_ratio` is their ratio."""
    return _rival(
        "area_under_mean", data, tau, options, variance=variance, alternative=alternative, level=confidence_level
    )


@described(RivalOptions)
def mortality(
    data: Data,
    tau: Numbers | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """Compare the arms' mortality. The score is the log-rank score, and `rate_ratio` the hazard ratio."""
    return _rival("mortality", data, tau, options, variance=variance, alternative=alternative, level=confidence_level)
