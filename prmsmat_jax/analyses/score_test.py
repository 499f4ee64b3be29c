"""PR-MSMaT."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import check_choice
from ..inference.analysis import Analysis
from ..inference.diagnostics import death_coefficients, event_weights, weight_diagnostics
from ..inference.linearisation import Linearisation
from ..inference.normal import explain_undefined, p_value, rate_ratio, standardised
from ..inference.options import VARIANCES, Model, check_alternative, check_level, check_pathways, split_options
from ..inference.result import Estimate, interleaved
from ..runtime.devices import Hardware


@dataclass(frozen=True, eq=False, repr=False)
class PrmsmatResult(Estimate):
    """A row for each horizon and a_d. `ci_low` and `ci_high` bound the rate ratio."""

    variance: str
    alternative: str
    _diagnostics: list[dict[str, Any]]
    _coefficients: dict[str, Any]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The range of the weights W, their effective sample size (in events) and the floor hits."""
        return pd.DataFrame(self._diagnostics)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The death model's coefficients in each arm and, for Cox, its convergence."""
        return pd.DataFrame(self._coefficients)

    def influence(self, statistic: str = "score") -> pd.DataFrame:
        """Each subject's influence value for the "score" or "beta", with a column for each row of the table.

        They are centred within arm. Their squares (of their sums by cluster, if any) add up to the variance.
        """
        check_choice("statistic", statistic, ("score", "beta"))
        pathways = len(self.table) // len(self.analysis.tau)
        rows = [(f"prmsmat{a_d}.{statistic}", i // pathways) for i, a_d in enumerate(self.table["a_d"])]
        return self._influence(rows, ["tau", "a_d"])

    def event_weights(self) -> pd.DataFrame:
        """Each event up to the largest horizon with its W under the other arm's mortality, before any clipping."""
        analysis, cohort = self.analysis, self.analysis.modelled
        subject = cohort.event_subject
        events = {"id": cohort.ids[subject], "arm": cohort.arm[subject], "time": cohort.times[cohort.event_interval]}
        frame = pd.DataFrame({**events, "weight": event_weights(Linearisation(analysis))[0]})
        return frame[analysis.counted & (cohort.event_interval < analysis.reach.max())].reset_index(drop=True)

    def sections(self) -> list[str | pd.DataFrame]:
        beside = "influence" if self.variance == "martingale" else "martingale"
        tests = [
            "tau",
            "a_d",
            "beta",
            "se",
            "rate_ratio",
            "ci_low",
            "ci_high",
            "z",
            "p_value",
            f"z_{beside}",
            f"p_{beside}",
        ]
        variances = self.table[["tau", "a_d", "score", *(f"var_{name}" for name in VARIANCES)]]
        weights = self.diagnostics[["weight_min", "weight_max", "effective_sample_size", "floor_hits"]]
        sections = [
            f"PR-MSMaT: direct effect on the event rate, {self.contrast}",
            self.table[tests],
            (
                f"Mortality is held at that of arm {self.labels[0]!r} (a_d = 0) or {self.labels[1]!r} (a_d = 1). The"
                f" {self.level} interval is for the rate ratio. z and p_value ({self.alternative}) use the"
                f" {self.variance} variance; the martingale variance is the paper's. {self.analysis.describe_model()}"
            ),
            pd.concat([variances, weights.rename(columns={"effective_sample_size": "ess"})], axis=1),
        ]
        if self.analysis.model.death_model == "cox":
            sections += ["Death model: log hazard ratios", self.coefficients]
        elif self.analysis.modelled.covariates is not None:
            sections += ["Death model: slopes summed up to the largest horizon", self.coefficients]
        return sections


def score_columns(fit: Linearisation, group: str, alternative: str, level: float) -> dict[str, np.ndarray]:
    """beta with its interval, and the test by the influence variance, for any method."""
    score, variance = fit.values[f"{group}.score"], fit.variance(f"{group}.score")
    se = np.sqrt(variance if group == "while_alive" else fit.variance(f"{group}.beta"))
    z = standardised(score, variance)
    return {
        **rate_ratio(fit.values[f"{group}.beta"], se, level),
        "score": score,
        "var_influence": variance,
        "z": z,
        "p_value": p_value(z, alternative),
    }


def prmsmat_from(
    fit: Linearisation, pathways: Sequence[int], variance: str, alternative: str, level: float
) -> PrmsmatResult:
    analysis, blocks = fit.analysis, []
    for a_d in pathways:
        block = {"tau": analysis.tau, "a_d": a_d, **score_columns(fit, f"prmsmat{a_d}", alternative, level)}
        del block["z"], block["p_value"]
        block |= {f"var_{name}": fit.values[f"prmsmat{a_d}.var_{name}"] for name in ("martingale", "plugin")}
        for name, z, p in [(variance, "z", "p_value"), *((name, f"z_{name}", f"p_{name}") for name in VARIANCES)]:
            block[z] = standardised(block["score"], block[f"var_{name}"])
            block[p] = p_value(block[z], alternative)
        blocks.append(block)
    table = interleaved(blocks)
    diagnostics, weight_notes = weight_diagnostics(fit, pathways, range(len(analysis.tau)))
    coefficients, model_notes = death_coefficients(fit)
    undefined = explain_undefined(table["tau"], table["beta"], table["z"], analysis.cohort.labels)
    notes = (*analysis.notes, *model_notes, *weight_notes, *undefined)
    return PrmsmatResult(pd.DataFrame(table), notes, analysis, level, variance, alternative, diagnostics, coefficients)


def prmsmat(
    data: Any,
    tau: Any = None,
    a_d: Any = 0,
    variance: str = "influence",
    alternative: str = "two-sided",
    death_model: str = "aalen",
    layout: str = "auto",
    *,
    confidence_level: float = 0.95,
    **options: Any,
) -> PrmsmatResult:
    """Test whether treatment changes the event rate, with mortality held at one arm's.

    Parameters
    ----------
    data : a Cohort, a Panel, or the result of `match` or `propensity_weights`.
    tau : one horizon or several. The default is the last time at which each arm has a tenth of its subjects at risk.
    a_d : whose mortality both arms are given: 0 (control), 1 (treated) or both.
    variance : "influence", or the paper's "martingale" or "plugin", for z and its p-value. The standard error of
        beta always uses the influence variance.
    alternative : "two-sided", or that beta is "less" or "greater" than 0.
    death_model : "aalen", "cox" or "marginal".
    layout : "auto", "compact" or "dense". They agree to rounding.
    **options : intervals, covariates, endpoint, history, weight_bounds, theta, device, dtype, primitives.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.prmsmat(pm.demo_cohort(), tau=[6, 12], a_d=[0, 1])
    >>> result.to_frame()[["tau", "a_d"]].to_numpy().tolist()
    [[6.0, 0.0], [6.0, 1.0], [12.0, 0.0], [12.0, 1.0]]
    """
    model, hardware = split_options({**options, "death_model": death_model, "layout": layout}, Model, Hardware)
    checked = (check_pathways(a_d), check_choice("`variance=`", variance, VARIANCES), check_alternative(alternative))
    level = check_level(confidence_level)
    return prmsmat_from(Linearisation(Analysis.prepare(data, tau, model, hardware).require_events()), *checked, level)
