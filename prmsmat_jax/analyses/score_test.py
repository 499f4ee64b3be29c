"""PR-MSMaT."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Unpack

import pandas as pd

from ..base.errors import check_choice
from ..base.types import Alternative, Arms, DeathModel, LayoutName, Numbers, Variance
from ..core.identity import PAPER_VARIANCES, PRMSMAT, THETA, Method
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import death_coefficients, event_weights, weight_diagnostics
from ..inference.keywords import AnalysisOptions, PrmsmatOptions, described
from ..inference.linearisation import Linearisation
from ..inference.normal import p_value, standardised
from ..inference.options import VARIANCES, check_pathways, split_options
from ..inference.result import Estimate, interleave
from ..inference.testing import Columns, Testing


@dataclass(frozen=True, eq=False, repr=False)
class PrmsmatResult(Estimate):
    """A row for each horizon and a_d. `ci_low` and `ci_high` bound the rate ratio."""

    variance: Variance
    alternative: Alternative
    _diagnostics: list[dict[str, float]]
    _coefficients: dict[str, object]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The range of the weights W, their effective sample size (in events) and the floor hits."""
        return pd.DataFrame(self._diagnostics)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The death model's coefficients in each arm and, for Cox, its convergence."""
        return pd.DataFrame(self._coefficients)

    def influence(self, statistic: Literal["score", "beta"] = "score") -> pd.DataFrame:
        """Each subject's influence value for the "score" or "beta", with a column for each row of the table.

        They are centred within arm. Their squares (of their sums by cluster, if any) add up to the variance.
        """
        check_choice("statistic", statistic, ("score", "beta"))
        pathways = len(self.table) // len(self.analysis.tau)
        rows = [(PRMSMAT[a_d][statistic], i // pathways) for i, a_d in enumerate(self.table["a_d"])]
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
            *(name for name in ("df", "theta") if name in self.table),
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


def prmsmat_from(
    fit: Linearisation, tests: Mapping[Method, Columns], testing: Testing, notes: Sequence[str]
) -> PrmsmatResult:
    """From the columns of the tests, among which are PR-MSMaT's."""
    analysis, blocks = fit.analysis, []
    for method in (method for method in tests if method in PRMSMAT):
        columns = dict(tests[method])
        last = {name: columns.pop(name) for name in ("z", "p_value")}
        extra = {"df": columns.pop("df")} if "df" in columns else {}
        extra |= {"theta": fit.values[THETA]} if analysis.model.death_model == "frailty" else {}
        columns |= {quantity: fit.values[method[quantity]] for quantity in PAPER_VARIANCES.values()} | last
        for name in VARIANCES:
            columns[f"z_{name}"] = standardised(columns["score"], columns[f"var_{name}"])
            columns[f"p_{name}"] = p_value(columns[f"z_{name}"], testing.alternative)
        blocks.append({"tau": analysis.tau, "a_d": method.a_d, **columns, **extra})
    pathways = [PRMSMAT.index(method) for method in tests if method in PRMSMAT]
    diagnostics, weight_notes = weight_diagnostics(fit, pathways, range(len(analysis.tau)))
    coefficients, model_notes = death_coefficients(fit)
    all_notes = tuple(dict.fromkeys((*analysis.notes, *model_notes, *weight_notes, *notes)))
    settings = (testing.level, testing.variance, testing.alternative)
    return PrmsmatResult(interleave(blocks), all_notes, analysis, *settings, diagnostics, coefficients)


@described(PrmsmatOptions)
def prmsmat(
    data: Data,
    tau: Numbers | None = None,
    a_d: Arms = 0,
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    death_model: DeathModel = "aalen",
    layout: LayoutName = "auto",
    *,
    confidence_level: float = 0.95,
    **options: Unpack[PrmsmatOptions],
) -> PrmsmatResult:
    """Test whether treatment changes the event rate, with mortality held at one arm's.

    Parameters
    ----------
    variance : "influence", or the paper's "martingale" or "plugin", for z and its p-value; beta's standard error is
        then the influence one. Or "jackknife", for a small trial: it gives se, the interval and a t test.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> result = pm.prmsmat(pm.demo_cohort(), tau=[6, 12], a_d=[0, 1])
    >>> result.to_frame()[["tau", "a_d"]].to_numpy().tolist()
    [[6.0, 0.0], [6.0, 1.0], [12.0, 0.0], [12.0, 1.0]]
    """
    given = {**options, "death_model": death_model, "layout": layout}
    model, hardware, execution = split_options(given, AnalysisOptions)
    methods, notes = [PRMSMAT[value] for value in check_pathways(a_d)], list[str]()
    testing = Testing.checked(variance, alternative, confidence_level, execution, True)
    fit = Linearisation(Analysis.prepare(data, tau, model, hardware, execution).require_events())
    return prmsmat_from(fit, testing.columns(fit, methods, notes), testing, notes)
