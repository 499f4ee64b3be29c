"""The tests that have no death model: those that PR-MSMaT is compared with, and the test of mortality."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ..base.errors import DataError, as_list, check_choice, distinct, listing
from ..base.types import Alternative, MethodName, Numbers, PlainVariance, Tau
from ..core.identity import Method
from ..inference.analysis import Analysis, Data
from ..inference.cautions import cut_period_notes
from ..inference.keywords import RivalOptions, WhileAliveOptions, described
from ..inference.linearisation import Linearisation
from ..inference.margins import for_the_win_ratio
from ..inference.measuring import Measured, measure
from ..inference.methods import QUESTIONS, TITLES, formulas_of, meaning
from ..inference.normal import critical_value, positive_interval
from ..inference.preparation import prepare
from ..inference.result import Estimate, interleave
from ..inference.settings import Settings
from ..inference.testing import variance_of
from .means import curve_times
from .rival_details import WIN_RATIO_COLUMNS, details_of, further_sections, tiers_of

TEST_COLUMNS = ["tau", "beta", "se", "rate_ratio", "ci_low", "ci_high", "z", "p_value"]
# For each method, the name of each curve and the quantity behind it.
_CURVES = {
    "while_alive": {"rate": "rate", "loss": "rate", "rmst": "rmst", "survival": "survival"},
    "ghosh_lin": {"mean": "curve"},
    "nelson_aalen": {"cumulative_rate": "curve"},
    "area_under_mean": {"area": "area"},
    "mortality": {"cumulative_hazard": "curve"},
    "lwyy": {"cumulative_rate": "curve"},
    "negative_binomial": {"fitted_rate": "rate"},
    "first_event": {"incidence": "curve"},
    "win_ratio": {"pairs_won": "won"},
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

        The curve is "mean" (Ghosh-Lin), "cumulative_rate" (Nelson-Aalen, LWYY), "area", "cumulative_hazard"
        (mortality), "fitted_rate" (negative binomial), "incidence" (first event) or "pairs_won" (win ratio).
        The while-alive test has "rate", "loss" (L(t), the time times the rate), "rmst" and "survival".
        """
        cohort = self.analysis.modelled
        times = curve_times(cohort, end=self.analysis.tau.max()) if times is None else times
        fields, method = _CURVES[self.method], Method(self.method)
        fit = Linearisation(self.analysis.at(times, "times"))
        cut_period_notes(fit.analysis)
        names = {method.of_arm(field, arm) for field in fields.values() for arm in (0, 1)}
        errors = {name: np.sqrt(fit.variance(name)) for name in names}
        time, blocks = fit.analysis.tau, []
        for curve, field in fields.items():
            for arm in (0, 1):
                name, factor = method.of_arm(field, arm), time if curve == "loss" else 1
                value, se = factor * fit.values[name], factor * errors[name]
                limits = positive_interval(value, se, critical_value(self.confidence_level))
                if curve in ("survival", "rmst", "incidence", "pairs_won"):
                    limits["ci_high"] = np.minimum(limits["ci_high"], time if curve == "rmst" else 1)
                blocks.append({"time": time, "curve": curve, "arm": arm, "estimate": value, "se": se, **limits})
        return interleave(blocks)

    def tiers(self) -> pd.DataFrame:
        """For the win ratio: the shares of all pairs that the treated arm wins, loses and still ties at each tier."""
        if not self.is_win_ratio:
            raise DataError(f"Only the win ratio has tiers, and this is the {TITLES[self.method]} test.")
        return tiers_of(self.table)

    def sections(self) -> list[str | pd.DataFrame]:
        settings, columns = self.analysis.settings, TEST_COLUMNS
        interval = f"The {self.level} interval is for the rate ratio;"
        if self.is_win_ratio:
            columns = ["tau", *WIN_RATIO_COLUMNS, "beta", "se", "z", "p_value"]
            interval = "A win ratio above 1 favours treatment, and beta is minus its log."
            interval += f" The interval is {self.level}, and"
            if settings.margin is not None:
                interval = f"{for_the_win_ratio(settings.margin)} {interval}"
        return [
            f"{TITLES[self.method]} test: {QUESTIONS[self.method]}, {self.contrast}",
            *self._with_findings(self.table[columns + (["df"] if "df" in self.table else [])]),
            f"{interval} p_value is {self.sides}, by the {self.variance} variance.",
            *further_sections(self.method, self.table, settings.model.death_weight),
            *(f"{TITLES[self.method]}: {text}" for text in as_list(meaning(self.method, settings.model.death_weight))),
        ]


def rival_from(measured: Measured, method: Method) -> RivalResult:
    analysis, settings = replace(measured.analysis, methods=(method,)), measured.analysis.settings
    details = details_of(measured, method)
    columns = measured.columns(method) | details.columns | measured.tests[method].last_columns
    return RivalResult(
        table=interleave([{"tau": analysis.tau, **columns}]),
        notes=distinct(measured.notes, details.notes),
        analysis=analysis,
        confidence_level=settings.level,
        method=method.name,
        alternative=settings.alternative,
        variance=variance_of(method, settings.variance),
    )


def rival_of(analysis: Analysis) -> RivalResult:
    (method,) = analysis.methods
    return rival_from(measure(analysis), method)


def rival(
    name: MethodName,
    data: Data,
    tau: Tau | None,
    options: Mapping[str, object],
    *,
    variance: str,
    alternative: str,
    margin: float | None,
    level: float,
) -> RivalResult:
    """From the arguments of a public function."""
    if idle := [key for key in ("death_model", "covariates", "history", "weight_bounds", "theta") if key in options]:
        instead = " To adjust for covariates, analyse the result of `propensity_weights`." * ("covariates" in idle)
        raise DataError(f"{name} has no death model, so {listing(idle)} would do nothing. Leave it out.{instead}")
    if "censoring" in options:
        raise DataError(f"`censoring=` is for PR-MSMaT alone, and {name} takes leaving as independent. Leave it out.")
    settings = Settings.checked(
        options,
        RivalOptions,
        variance=variance,
        formulas=formulas_of([name]),
        alternative=alternative,
        margin=margin,
        confidence_level=level,
    )
    analysis = prepare(data, tau, settings, name)
    return rival_of(analysis.require_anything_to_test())


@described(WhileAliveOptions)
def while_alive(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    death_weight: float = 0.0,
    variance: PlainVariance = "influence",
    margin: float | None = None,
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
    return rival(
        "while_alive",
        data,
        tau,
        given,
        variance=variance,
        alternative=alternative,
        margin=margin,
        level=confidence_level,
    )


@described(RivalOptions)
def ghosh_lin(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """Compare the arms' mean numbers of events, which death cuts short (Ghosh and Lin 2000)."""
    return rival(
        "ghosh_lin",
        data,
        tau,
        options,
        variance=variance,
        alternative=alternative,
        margin=margin,
        level=confidence_level,
    )


@described(RivalOptions)
def nelson_aalen(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """Compare the arms' event rates among survivors: the Mantel-Haenszel form of the LWYY model."""
    return rival(
        "nelson_aalen",
        data,
        tau,
        options,
        variance=variance,
        alternative=alternative,
        margin=margin,
        level=confidence_level,
    )


@described(RivalOptions)
def area_under_mean(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """Compare the areas under the arms' mean numbers of events, up to tau. `rate_ratio` is their ratio."""
    return rival(
        "area_under_mean",
        data,
        tau,
        options,
        variance=variance,
        alternative=alternative,
        margin=margin,
        level=confidence_level,
    )


@described(RivalOptions)
def mortality(
    data: Data,
    tau: Tau | None = None,
    alternative: Alternative = "two-sided",
    *,
    variance: PlainVariance = "influence",
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[RivalOptions],
) -> RivalResult:
    """Compare the arms' mortality. The score is the log-rank score, and `rate_ratio` the hazard ratio."""
    return rival(
        "mortality",
        data,
        tau,
        options,
        variance=variance,
        alternative=alternative,
        margin=margin,
        level=confidence_level,
    )
