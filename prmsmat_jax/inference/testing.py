"""The columns of a test, for any method: beta with its interval, z and the p-value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.errors import concerning, warn
from ..base.types import Alternative, Variance
from ..core.identity import PAPER_VARIANCES, Method
from ..runtime.scheduler import Execution
from .jackknife import jackknife_variance, leave_one_out
from .linearisation import Linearisation
from .normal import explain_undefined, p_value, rate_ratio, standardised
from .options import check_alternative, check_level, check_variance
from .resampling import Resampler

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Testing:
    """How tests are made. The paper's variances apply to PR-MSMaT alone, and the others then use the influence one."""

    variance: Variance = "influence"
    alternative: Alternative = "two-sided"
    level: float = 0.95
    execution: Execution = field(default_factory=Execution)

    @classmethod
    def checked(cls, variance: str, alternative: str, level: float, execution: Execution, of_prmsmat: bool) -> Testing:
        return cls(check_variance(variance, of_prmsmat), check_alternative(alternative), check_level(level), execution)

    @property
    def unsaved(self) -> Testing:
        """For a second analysis in one call: a checkpoint belongs to one."""
        return replace(self, execution=replace(self.execution, checkpoint=None))

    def variance_of(self, method: Method) -> str:
        return self.variance if method.a_d is not None or self.variance == "jackknife" else "influence"

    def by_influence(self, fit: Linearisation, method: Method) -> Columns:
        score, variance = fit.values[method.score], fit.variance(method.tested)
        se = np.sqrt(variance if method.tested == method.beta else fit.variance(method.beta))
        z = standardised(score, variance)
        test = {"score": score, "var_influence": variance, "z": z, "p_value": p_value(z, self.alternative)}
        return rate_ratio(fit.values[method.beta], se, self.level) | test

    def resampler(self, fit: Linearisation, methods: Sequence[Method]) -> Resampler:
        return Resampler(fit.analysis, 0, 0, self.execution, methods, fit.starts)

    def columns(self, fit: Linearisation, methods: Sequence[Method], notes: list[str]) -> dict[Method, Columns]:
        """Each method's test. With the jackknife there is also `df`. Whatever is undefined is explained in `notes`."""
        analysis, found = fit.analysis, {method: self.by_influence(fit, method) for method in methods}
        with concerning(analysis.topic):
            for method, columns in found.items():
                if (name := self.variance_of(method)) in PAPER_VARIANCES:
                    columns["z"] = standardised(columns["score"], fit.values[method[PAPER_VARIANCES[name]]])
                    columns["p_value"] = p_value(columns["z"], self.alternative)
                what = "deaths" if method.name == "mortality" else "events"
                if method.function is None or np.isnan(columns["z"]).any():
                    notes += explain_undefined(
                        analysis.tau, columns["beta"], columns["z"], analysis.cohort.labels, what
                    )
            if self.variance == "jackknife":
                self._by_jackknife(fit, found, notes)
        return found

    def _by_jackknife(self, fit: Linearisation, found: dict[Method, Columns], notes: list[str]) -> None:
        draws, strata = leave_one_out(self.resampler(fit, list(found)), tuple(method.beta for method in found))
        for method, columns in found.items():
            variance, df = jackknife_variance(draws[method.beta], strata)
            z = standardised(columns["beta"], variance)
            columns |= rate_ratio(columns["beta"], np.sqrt(variance), self.level, df)
            columns |= {"z": z, "p_value": p_value(z, self.alternative, df), "df": df}
            if (undefined := np.isnan(variance)).any():
                unit = "subject" if fit.analysis.cohort.cluster is None else "cluster"
                notes.append(
                    warn(
                        f"At tau = {fit.analysis.tau[undefined].max():g} the jackknife is undefined: with one "
                        f"{unit} left out the estimate is infinite or undefined, as when that one has all of an arm's "
                        "events. Use a later horizon, or the influence variance."
                    )
                )
