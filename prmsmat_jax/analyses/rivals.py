"""The tests that have no death model: those that PR-MSMaT is compared with, and the test of mortality."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ..base.errors import DataError, check_choice, listing, warn
from ..base.types import Alternative, Numbers, PlainVariance
from ..core.identity import WHILE_ALIVE, Method
from ..inference.analysis import Analysis, Data
from ..inference.keywords import RivalOptions, WhileAliveOptions, described
from ..inference.linearisation import Linearisation
from ..inference.methods import TITLES
from ..inference.normal import critical_value, positive_interval
from ..inference.options import split_options
from ..inference.result import Estimate, interleave
from ..inference.testing import Columns, Testing
from .means import curve_times

MEANINGS = {
    "while_alive": "events per unit of time alive",
    "ghosh_lin": "mean number of events, which a longer life raises",
    "nelson_aalen": "event rate among survivors, with death as censoring",
    "area_under_mean": "area under the mean number of events, in which an early event counts for more",
    "mortality": "log-rank test of death, with the Mantel-Haenszel hazard ratio",
}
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
        return self._influence([(Method(self.method)[statistic], i) for i in range(len(self.table))], ["tau"])

    def curves(self, times: Numbers | None = None) -> pd.DataFrame:
        """Each arm's curves with pointwise intervals, by default on an even grid up to the largest horizon.

        The curve is "mean" (Ghosh-Lin), "cumulative_rate" (Nelson-Aalen), "area" or "cumulative_hazard" (mortality).
        The while-alive test has "rate", "loss" (L(t), the time times the rate), "rmst" and "survival".
        """
        cohort = self.analysis.modelled
        times = curve_times(cohort, end=self.analysis.tau.max()) if times is None else times
        fields, method = _CURVES[self.method], Method(self.method)
        fit = Linearisation(replace(self.analysis, tau=cohort.check_horizons(times, "times")), [method])
        names = {method.of_arm(field, arm) for field in fields.values() for arm in (0, 1)}
        time, errors, blocks = fit.analysis.tau, {name: np.sqrt(fit.variance(name)) for name in names}, []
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
            f"{TITLES[self.method]} test: {MEANINGS[self.method]}, {self.contrast}",
            self.table[TEST_COLUMNS + ["df"] * ("df" in self.table)],
            (
                f"The {self.level} interval is for the rate ratio; p_value is {self.alternative}, by the"
                f" {self.variance} variance."
            ),
        ]
        if self.method == "while_alive":
            arms = [f"{name}_{arm}" for name in ("rate", "rmst") for arm in ("control", "treated")]
            sections += [self.table[["tau", *arms, "joint_chi2", "joint_p_value"]]]
            sections += [
                "rmst is the restricted mean survival time; the joint test (2 df) is of both ratios. "
                f"A death counts as {self.analysis.model.death_weight:g} events."
            ]
        return sections


def _survival_columns(fit: Linearisation, notes: list[str]) -> dict[str, np.ndarray]:
    """Each arm's rate and restricted mean survival, and the joint test of their two ratios."""
    names = (WHILE_ALIVE.beta, WHILE_ALIVE["log_rmst_ratio"])
    covariance = np.stack([fit.covariance([(name, i) for name in names]) for i in range(len(fit.analysis.tau))])
    (rate, rmst), (aa, ab, _, bb) = (fit.values[name] for name in names), covariance.reshape(-1, 4).T
    determinant = aa * bb - ab**2
    with np.errstate(invalid="ignore", divide="ignore"):
        regular = (bb > 1e-24) & (determinant > 1e-10 * aa * bb)
        chi2 = np.where(regular, (rate**2 * bb - 2 * rate * rmst * ab + rmst**2 * aa) / determinant, np.nan)
    if not regular.all():
        tau = fit.analysis.tau[~regular].max()
        notes.append(
            warn(f"The joint test is undefined at tau = {tau:g}: it needs deaths before then, and events in both arms.")
        )
    arms = {
        f"{name}_{role}": fit.values[WHILE_ALIVE.of_arm(name, arm)]
        for name in ("rate", "rmst")
        for arm, role in enumerate(("control", "treated"))
    }
    joint = {"joint_chi2": chi2, "joint_p_value": np.exp(-chi2 / 2)}
    return {**arms, "log_rmst_ratio": rmst, "log_rmst_ratio_se": np.sqrt(bb), **joint}


def _rival(
    name: str,
    data: Data,
    tau: Numbers | None,
    variance: str,
    alternative: str,
    level: float,
    options: Mapping[str, object],
) -> RivalResult:
    if idle := [key for key in ("death_model", "covariates", "history", "weight_bounds", "theta") if key in options]:
        raise DataError(f"{name} has no death model, so {listing(idle)} would do nothing. Leave it out.")
    model, hardware, execution = split_options(options, RivalOptions)
    testing, method = Testing.checked(variance, alternative, level, execution, False), Method(name)
    analysis = Analysis.prepare(data, tau, model.without_death_model(), hardware, execution)
    fit = Linearisation(analysis if model.death_weight or name == "mortality" else analysis.require_events(), [method])
    notes = list(analysis.notes)
    columns = testing.columns(fit, [method], notes)[method]
    last: Columns = {"df": columns.pop("df")} if "df" in columns else {}
    if method == WHILE_ALIVE:
        columns |= _survival_columns(fit, notes)
    elif name == "area_under_mean":
        columns |= {
            f"area_{role}": fit.values[method.of_arm("area", arm)] for arm, role in enumerate(("control", "treated"))
        }
    table = interleave([{"tau": analysis.tau, **columns, **last}])
    return RivalResult(table, tuple(notes), analysis, testing.level, name, testing.alternative, testing.variance)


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
    return _rival("while_alive", data, tau, variance, alternative, confidence_level, given)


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
    return _rival("ghosh_lin", data, tau, variance, alternative, confidence_level, options)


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
    return _rival("nelson_aalen", data, tau, variance, alternative, confidence_level, options)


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
    return _rival("area_under_mean", data, tau, variance, alternative, confidence_level, options)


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
    return _rival("mortality", data, tau, variance, alternative, confidence_level, options)
