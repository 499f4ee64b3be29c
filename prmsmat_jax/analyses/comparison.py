"""PR-MSMaT and the tests that it is compared with, in one table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.errors import distinct
from ..base.types import Alternative, Arms, MethodName, Numbers, Variance
from ..inference.analysis import Analysis, Data
from ..inference.keywords import AnalysisOptions, described
from ..inference.measuring import measure
from ..inference.methods import QUESTIONS
from ..inference.options import VARIANCES
from ..inference.preparation import prepare
from ..inference.result import Estimate, interleave
from ..inference.settings import Settings
from ..inference.testing import variance_of
from .rivals import TEST_COLUMNS
from .score_test import PrmsmatResult, prmsmat_columns, prmsmat_of

RIVALS: tuple[MethodName, ...] = ("while_alive", "ghosh_lin", "nelson_aalen")
_COLUMNS = [*TEST_COLUMNS[1:], "score", *(f"var_{name}" for name in VARIANCES), "z_martingale", "p_martingale"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Estimate):
    """A row for each horizon and test. `prmsmat` is that test's full result."""

    prmsmat: PrmsmatResult

    def sections(self) -> list[str | pd.DataFrame]:
        meanings = "; ".join(f"{name}: {QUESTIONS[name]}" for name in RIVALS)
        return [
            f"All tests, {self.contrast}",
            self.table[["tau", "method", "a_d", *TEST_COLUMNS[1:], "z_martingale"]],
            f"They answer different questions. prmsmat: event rate with mortality held fixed; {meanings}.",
        ]


def compare_of(analysis: Analysis) -> Comparison:
    own = measure(analysis.with_methods("prmsmat"), one_of_several=True)
    rivals = measure(analysis.with_methods(*RIVALS), one_of_several=True)
    blocks = []
    for measured in (own, rivals):
        for method in measured.analysis.methods:
            found = prmsmat_columns(measured, method) if measured is own else measured.columns(method)
            variance = variance_of(method, analysis.settings.variance)
            keys = {"tau": analysis.tau, "method": method.name, "variance": variance, "a_d": method.a_d}
            columns = {name: found.get(name, np.nan) for name in _COLUMNS}
            blocks.append({**keys, **columns, **measured.tests[method].df_column})
    return Comparison(
        table=interleave(blocks),
        notes=distinct(own.notes, rivals.notes),
        analysis=own.analysis,
        confidence_level=analysis.settings.level,
        prmsmat=prmsmat_of(own),
    )


@described(AnalysisOptions)
def compare(
    data: Data,
    tau: Numbers | None = None,
    a_d: Arms = (0, 1),
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    *,
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> Comparison:
    """PR-MSMaT, while-alive, Ghosh-Lin and Nelson-Aalen at every horizon, in one table.

    Parameters
    ----------
    variance : as for `prmsmat`. The other tests have neither of the paper's two, and those columns are empty.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.compare(pm.demo_cohort(), tau=12, a_d=0).to_frame()["method"].tolist()
    ['prmsmat', 'while_alive', 'ghosh_lin', 'nelson_aalen']
    """
    settings = Settings.checked(
        options,
        AnalysisOptions,
        a_d=a_d,
        variance=variance,
        paper_variances=True,
        alternative=alternative,
        confidence_level=confidence_level,
    )
    return compare_of(prepare(data, tau, settings, "prmsmat", *RIVALS).require_events())
