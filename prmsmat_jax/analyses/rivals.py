"""The tests that PR-MSMaT is compared with, and all of them in one table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import DataError, check_choice, listing, warn
from ..inference.analysis import Analysis
from ..inference.linearisation import Linearisation
from ..inference.normal import critical_value, explain_undefined, positive_interval
from ..inference.options import METHODS, VARIANCES, Model, check_alternative, check_level, check_pathways, split_options
from ..inference.result import Estimate, interleave
from ..runtime.devices import Hardware
from .means import curve_times
from .score_test import PrmsmatResult, prmsmat_from, score_columns

TITLES = {
    "prmsmat": "PR-MSMaT",
    "while_alive": "While-alive",
    "ghosh_lin": "Ghosh-Lin",
    "nelson_aalen": "Nelson-Aalen",
}
_MEANINGS = {
    "while_alive": "events per unit of time alive",
    "ghosh_lin": "mean number of events, which a longer life raises",
    "nelson_aalen": "event rate among survivors, with death as censoring",
}
_TEST_COLUMNS = ["tau", "beta", "se", "rate_ratio", "ci_low", "ci_high", "z", "p_value"]


@dataclass(frozen=True, eq=False, repr=False)
class RivalResult(Estimate):
    """A row for each horizon. `ci_low` and `ci_high` bound the rate ratio."""

    method: str
    alternative: str

    def influence(self, statistic: str = "score") -> pd.DataFrame:
        """Each subject's influence value for the "score" or "beta", with a column for each horizon."""
        check_choice("statistic", statistic, ("score", "beta"))
        return self._influence([(f"{self.method}.{statistic}", i) for i in range(len(self.table))], ["tau"])

    def curves(self, times: Any = None) -> pd.DataFrame:
        """Each arm's curves with pointwise intervals, by default on an even grid up to the largest horizon.

        The curve is "mean" (Ghosh-Lin) or "cumulative_rate" (Nelson-Aalen). The while-alive test has "rate",
        "loss" (L(t), the time times the rate), "rmst" and "survival".
        """
        cohort = self.analysis.modelled
        times = curve_times(cohort, end=self.analysis.tau.max()) if times is None else times
        fit = Linearisation(replace(self.analysis, tau=cohort.check_horizons(times, "times")))
        fields = {
            "while_alive": {"rate": "rate", "loss": "rate", "rmst": "rmst", "survival": "survival"},
            "ghosh_lin": {"mean": "curve"},
            "nelson_aalen": {"cumulative_rate": "curve"},
        }[self.method]
        names = {f"{self.method}.{field}{arm}" for field in fields.values() for arm in (0, 1)}
        time, errors, blocks = fit.analysis.tau, {name: np.sqrt(fit.variance(name)) for name in names}, []
        for curve, field in fields.items():
            for arm in (0, 1):
                name, factor = f"{self.method}.{field}{arm}", time if curve == "loss" else 1
                value, se = factor * fit.values[name], factor * errors[name]
                limits = positive_interval(value, se, critical_value(self.confidence_level))
                if curve in ("survival", "rmst"):
                    limits["ci_high"] = np.minimum(limits["ci_high"], time if curve == "rmst" else 1)
                blocks.append({"time": time, "curve": curve, "arm": arm, "estimate": value, "se": se, **limits})
        return interleave(blocks)

    def sections(self) -> list[str | pd.DataFrame]:
        sections = [
            f"{TITLES[self.method]} test: {_MEANINGS[self.method]}, {self.contrast}",
            self.table[_TEST_COLUMNS],
            (
                f"The {self.level} interval is for the rate ratio; p_value is {self.alternative}, by the influence"
                " variance."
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
    names = ("while_alive.beta", "while_alive.log_rmst_ratio")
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
        f"{name}_{role}": fit.values[f"while_alive.{name}{arm}"]
        for name in ("rate", "rmst")
        for arm, role in enumerate(("control", "treated"))
    }
    joint = {"joint_chi2": chi2, "joint_p_value": np.exp(-chi2 / 2)}
    return {**arms, "log_rmst_ratio": rmst, "log_rmst_ratio_se": np.sqrt(bb), **joint}


def _rival(method: str, data: Any, tau: Any, alternative: str, level: float, options: dict[str, Any]) -> RivalResult:
    if idle := [name for name in ("death_model", "covariates", "history", "weight_bounds", "theta") if name in options]:
        raise DataError(f"{method} has no death model, so {listing(idle)} would do nothing. Leave it out.")
    model, hardware = split_options(options, Model, Hardware)
    alternative, level = check_alternative(alternative), check_level(level)
    analysis = Analysis.prepare(data, tau, model.without_death_model(), hardware)
    fit = Linearisation(analysis if model.death_weight else analysis.require_events())
    columns = score_columns(fit, method, alternative, level)
    notes = [*analysis.notes, *explain_undefined(analysis.tau, columns["beta"], columns["z"], analysis.cohort.labels)]
    if method == "while_alive":
        columns |= _survival_columns(fit, notes)
    return RivalResult(
        interleave([{"tau": analysis.tau, **columns}]), tuple(notes), analysis, level, method, alternative
    )


def while_alive(
    data: Any,
    tau: Any = None,
    alternative: str = "two-sided",
    *,
    death_weight: float = 0.0,
    confidence_level: float = 0.95,
    **options: Any,
) -> RivalResult:
    """Compare the arms' events per unit of time alive (Mao 2023).

    A death counts as `death_weight` events. The options are layout, intervals, endpoint, device, dtype, primitives.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.while_alive(pm.demo_cohort(), tau=12)
    >>> bool(result.rmst_treated < result.rmst_control)
    True
    """
    return _rival("while_alive", data, tau, alternative, confidence_level, {**options, "death_weight": death_weight})


def ghosh_lin(
    data: Any, tau: Any = None, alternative: str = "two-sided", *, confidence_level: float = 0.95, **options: Any
) -> RivalResult:
    """Compare the arms' mean numbers of events, which death cuts short (Ghosh and Lin 2000). See `while_alive`."""
    return _rival("ghosh_lin", data, tau, alternative, confidence_level, options)


def nelson_aalen(
    data: Any, tau: Any = None, alternative: str = "two-sided", *, confidence_level: float = 0.95, **options: Any
) -> RivalResult:
    """Compare the arms' event rates among survivors, with death as censoring. See `while_alive`."""
    return _rival("nelson_aalen", data, tau, alternative, confidence_level, options)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Estimate):
    """A row for each horizon and test. `prmsmat` is that test's full result."""

    prmsmat: PrmsmatResult

    def sections(self) -> list[str | pd.DataFrame]:
        meanings = "; ".join(f"{method}: {meaning}" for method, meaning in _MEANINGS.items())
        return [
            f"All tests, {self.contrast}",
            self.table[["tau", "method", "a_d", *_TEST_COLUMNS[1:], "z_martingale"]],
            f"They answer different questions. prmsmat: event rate with mortality held fixed; {meanings}.",
        ]


def compare(
    data: Any,
    tau: Any = None,
    a_d: Any = (0, 1),
    variance: str = "influence",
    alternative: str = "two-sided",
    *,
    confidence_level: float = 0.95,
    **options: Any,
) -> Comparison:
    """Every test at every horizon, in one table. The arguments are those of `prmsmat`, and `death_weight`.

    The columns of the martingale and plug-in variances are empty for the tests that have only the influence one.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.compare(pm.demo_cohort(), tau=12, a_d=0).to_frame()["method"].tolist()
    ['prmsmat', 'while_alive', 'ghosh_lin', 'nelson_aalen']
    """
    model, hardware = split_options(options, Model, Hardware)
    pathways, alternative, level = check_pathways(a_d), check_alternative(alternative), check_level(confidence_level)
    check_choice("`variance=`", variance, VARIANCES)
    fit = Linearisation(Analysis.prepare(data, tau, model, hardware).require_events())
    main = prmsmat_from(fit, pathways, variance, alternative, level)
    kept = ["a_d", *_TEST_COLUMNS[1:], "score", *(f"var_{name}" for name in VARIANCES), "z_martingale", "p_martingale"]
    blocks = []
    for i in range(len(pathways)):
        columns = {name: main.table[name].to_numpy()[i :: len(pathways)] for name in kept}
        blocks.append({"tau": fit.analysis.tau, "method": "prmsmat", "variance": variance, **columns})
    for method in METHODS[1:]:
        keys = {"tau": fit.analysis.tau, "method": method, "variance": "influence", "a_d": None}
        blocks.append({**dict.fromkeys(kept, np.nan), **keys, **score_columns(fit, method, alternative, level)})
    return Comparison(interleave(blocks), main.notes, fit.analysis, level, main)
