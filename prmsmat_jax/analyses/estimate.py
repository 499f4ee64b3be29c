"""A user's own statistic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import pandas as pd

from ..base.errors import DataError
from ..base.types import Alternative, Numbers, PlainVariance
from ..core.identity import Method
from ..core.own_statistic import StatisticFunction
from ..inference.analysis import Analysis, Data
from ..inference.diagnostics import model_notes
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation
from ..inference.normal import margin_of
from ..inference.options import split_options
from ..inference.own_statistic import own_method
from ..inference.result import Estimate, interleave
from ..inference.testing import Testing


@dataclass(frozen=True, eq=False, repr=False)
class EstimateResult(Estimate):
    """A row for each horizon. The interval is on the statistic's own scale, and the test is of the value 0."""

    method: str
    variance: str
    alternative: str
    _method: Method

    def influence(self) -> pd.DataFrame:
        """Each subject's influence value, centred within arm, with a column for each horizon."""
        return self._influence([(self._method.beta, i) for i in range(len(self.table))], ["tau"])

    def sections(self) -> list[str | pd.DataFrame]:
        model = f" {self.analysis.describe_model()}" * bool(self._method.reweighted)
        return [
            f"The statistic {self.method}, {self.contrast}",
            self.table,
            f"The {self.level} interval and p_value ({self.alternative}) use the {self.variance} variance.{model}",
        ]


@described(AnalysisOptions)
def estimate(
    data: Data,
    statistic: StatisticFunction,
    tau: Numbers | None = None,
    *,
    variance: PlainVariance = "influence",
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> EstimateResult:
    """The value of your own statistic, with its standard error, interval and test.

    Parameters
    ----------
    statistic : a function from `Curves` to one number that is 0 under its null, written with `jax.numpy`.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> def direct(curves: pm.Curves):
    ...     return curves.integral(curves.increments(1, 0) - curves.increments(0, 0))
    >>> pm.estimate(pm.demo_cohort(), direct, tau=12).to_frame().columns.tolist()
    ['tau', 'estimate', 'se', 'ci_low', 'ci_high', 'z', 'p_value']
    """
    if not callable(statistic):
        raise DataError(f"`statistic=` must be a function of Curves, not {statistic!r}.")
    model, hardware, execution = split_options(options, AnalysisOptions)
    testing = Testing.checked(variance, alternative, confidence_level, execution, False)
    analysis = Analysis.prepare(data, tau, model, hardware, execution)
    method = own_method(statistic, len(analysis.modelled.times), hardware.dtype)
    fit = Linearisation(analysis, [method])
    notes = [*analysis.notes, *model_notes(fit, [method])]
    test = testing.columns(fit, [method], notes)[method]
    value, margin = test["beta"], margin_of(test["se"], testing.level, test.get("df"))
    columns = {
        "tau": analysis.tau,
        "estimate": value,
        "se": test["se"],
        "ci_low": value - margin,
        "ci_high": value + margin,
    }
    table = interleave([columns | {name: test[name] for name in ("z", "p_value", "df") if name in test}])
    return EstimateResult(table, tuple(notes), analysis, testing.level, method.name, variance, alternative, method)
