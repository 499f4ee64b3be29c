"""The bracket: PR-MSMaT under both explanations of why those who die have had more events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.errors import DataError, concerning
from ..base.types import Alternative, Arms, Numbers, Variance
from ..core.identity import PRMSMAT, THETA
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import model_notes
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation
from ..inference.normal import bracket_p_value, critical_value, p_value
from ..inference.options import check_pathways, split_options
from ..inference.result import Estimate, interleave
from ..inference.testing import Columns, Testing

EXPLANATIONS = {"history": "events raise mortality", "frailty": "sicker patients have more of both"}


@dataclass(frozen=True, eq=False, repr=False)
class BracketResult(Estimate):
    """A row for each horizon and a_d. `ci_low` to `ci_high` spans both analyses' intervals for the rate ratio.

    `holds` says under which explanations there is an effect, at one minus the confidence level: "both", "history",
    "frailty", "neither", or "opposite" if they find effects in opposite directions.
    """

    variance: str
    alternative: str

    def conclusion(self, row: int) -> str:
        """One row in plain words."""
        found = self.table.iloc[row]
        if np.isnan(found["p_value"]):
            return "The bracket is undefined, since one of its two tests is."
        if (holds := found["holds"]) == "neither":
            return "An effect on the event rate is shown under neither explanation."
        if holds == "opposite":
            return "The two explanations give effects in opposite directions, so neither can be claimed."
        rate = f"A {'lower' if found['z_frailty' if holds == 'frailty' else 'z_history'] < 0 else 'higher'} event rate"
        if holds == "both":
            return f"{rate} holds under both explanations."
        (other,) = (text for name, text in EXPLANATIONS.items() if name != holds)
        return f"{rate} holds under one explanation only: if {EXPLANATIONS[holds]}, but not if {other}."

    def sections(self) -> list[str | pd.DataFrame]:
        table, first = self.table, self.table.iloc[0]
        return [
            f"Bracket of PR-MSMaT, {self.contrast}",
            table[
                ["tau", "a_d", "beta_history", "p_history", "beta_frailty", "p_frailty", "ci_low", "ci_high", "p_value"]
            ],
            f"Those who died had {1 + first['theta']:.2f} times the earlier events of those at risk beside them (theta"
            f" {first['theta']:.2f}, {self.level} interval {first['theta_low']:.2f} to {first['theta_high']:.2f})."
            f" Either {EXPLANATIONS['history']} (history) or {EXPLANATIONS['frailty']} (frailty). The "
            f"bracket's interval, for the rate ratio, spans both. Its p_value ({self.alternative}) is small only if "
            "both are.",
            *(f"At tau = {row.tau:g}, a_d = {row.a_d}: {self.conclusion(row.Index)}" for row in table.itertuples()),
        ]


def _holds(history: Columns, frailty: Columns, alpha: float) -> np.ndarray:
    by_history, by_frailty = (test["p_value"] < alpha for test in (history, frailty))
    agree = np.sign(history["z"]) == np.sign(frailty["z"])
    cases = [by_history & by_frailty & agree, by_history & by_frailty, by_history, by_frailty]
    return np.select(cases, ["both", "opposite", "history", "frailty"], "neither")


@described(AnalysisOptions)
def bracket(
    data: Data,
    tau: Numbers | None = None,
    a_d: Arms = 0,
    *,
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> BracketResult:
    """Run PR-MSMaT with your death model and with the frailty one, and claim an effect only where both show it.

    Those who die have usually had more events. Either events raise mortality, for which "aalen" and "cox" are right,
    or sicker patients have more of both, for which "frailty" is. Data can hardly tell the two apart.

    Parameters
    ----------
    variance : as for `prmsmat`.
    death_model : that of the history analysis, which alone takes `covariates`, `history` and `theta`.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.bracket(pm.demo_cohort(), tau=12)
    >>> bool(result.p_value >= max(result.p_history, result.p_frailty))
    True
    """
    model, hardware, execution = split_options(options, AnalysisOptions)
    if model.death_model == "frailty":
        raise DataError(
            "The bracket runs the frailty model itself. Set `death_model=` to the other one, such as 'aalen'."
        )
    testing = Testing.checked(variance, alternative, confidence_level, execution, True)
    methods = [PRMSMAT[value] for value in check_pathways(a_d)]
    analysis = Analysis.prepare(data, tau, model, hardware, execution).require_events()
    fit = Linearisation(analysis, one_of_several=True)
    notes = [*analysis.notes, *model_notes(fit, methods)]
    histories = testing.columns(fit, methods, notes)
    fit = Linearisation(analysis.under_frailty())
    with concerning("Frailty analysis"):
        notes += model_notes(fit, methods)
    frailties = testing.unsaved.columns(fit, methods, notes)
    theta, se = fit.values[THETA], fit.covariance([(THETA, 0)])[0, 0] ** 0.5

    blocks = []
    for method in methods:
        both = {"history": histories[method], "frailty": frailties[method]}
        less, greater = ([p_value(t["z"], side, t.get("df")) for t in both.values()] for side in ("less", "greater"))
        block = {"tau": analysis.tau, "a_d": method.a_d, "theta": theta}
        block |= {f"beta_{name}": test["beta"] for name, test in both.items()}
        block["ci_low"] = np.minimum(*(test["ci_low"] for test in both.values()))
        block["ci_high"] = np.maximum(*(test["ci_high"] for test in both.values()))
        block["p_value"] = bracket_p_value(less, greater, testing.alternative)
        block["holds"] = _holds(histories[method], frailties[method], 1 - testing.level)
        for column in ("se", "rate_ratio", "ci_low", "ci_high", "z", "p_value"):
            block |= {f"{column.removesuffix('_value')}_{name}": test[column] for name, test in both.items()}
        margin = critical_value(testing.level) * se
        blocks.append(block | {"theta_se": se, "theta_low": theta - margin, "theta_high": theta + margin})
    return BracketResult(
        interleave(blocks), tuple(dict.fromkeys(notes)), analysis, testing.level, variance, alternative
    )
