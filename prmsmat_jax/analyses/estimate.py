"""A user's own statistic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import DataError
from ..base.types import Alternative, CountVariance, Tau
from ..core.own_statistic import StatisticFunction
from ..inference.analysis import Data
from ..inference.keywords import AnalysisOptions, described
from ..inference.measuring import measure
from ..inference.preparation import prepare
from ..inference.result import Estimate
from ..inference.settings import Settings
from ..inference.testing import score_variances


@dataclass(frozen=True, eq=False, repr=False)
class EstimateResult(Estimate):
    """A row for each horizon. The interval is on the statistic's own scale, and the test is of the value 0.

    If the statistic returns a standard error, that is `se_model`, and the library's is `se_influence`.
    """

    method: str
    variance: str
    alternative: str

    def influence(self) -> pd.DataFrame:
        """Each subject's influence value, centred within arm, with a column for each horizon."""
        return self._influence([(self.analysis.methods[0].beta, i) for i in range(len(self.table))], ["tau"])


@described()
def estimate(
    data: Data,
    statistic: StatisticFunction,
    tau: Tau | None = None,
    *,
    variance: CountVariance | None = None,
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> EstimateResult:
    """The value of your own statistic, with its standard error, interval and test.

    Parameters
    ----------
    statistic : a function from `Curves` to one number that is 0 under its null, written with `jax.numpy`. It may
        return a pair (estimate, se), and `variance="model"` then tests by that standard error.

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
    settings = Settings.checked(
        options, formulas=["model"], variance=variance, alternative=alternative, confidence_level=confidence_level
    )
    analysis = prepare(data, tau, settings, statistic)
    (method,) = analysis.methods
    has_own_se = "model" in method.traits.variances
    if settings.variance == "model" and not has_own_se:
        raise DataError(
            f"`variance=` 'model' is a statistic's own standard error, and {method.name!r} returns none. Let it return "
            "a pair (estimate, se)."
        )
    measured = measure(analysis)
    test = measured.tests[method]
    low, high = test.limits(settings.level)
    columns = {"tau": analysis.tau, "estimate": test.beta, "se": test.se, "ci_low": low, "ci_high": high}
    columns |= test.test_columns(settings.alternative)
    if has_own_se:
        columns |= {f"se_{name}": np.sqrt(x) for name, x in score_variances(measured.values, method).items()}
    return EstimateResult(
        table=interleave([columns]),
        notes=measured.notes,
        analysis=analysis,
        confidence_level=settings.level,
        method=method.name,
        variance=analysis.variance,
        alternative=settings.alternative,
    )
