"""PR-MSMaT with the checks that a claim of a direct effect must pass."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..inference.result import deciding_row
from .bracket import BracketResult
from .leaving import LeavingCheck
from .periods import PeriodsResult
from .rivals import RivalResult
from .score_test import PrmsmatResult

CLEAR = 0.001  # a p-value for a constant ratio. It is small, since a first sentence has this chance to err as well.


def _agrees(bracket: BracketResult, z: float) -> bool:
    """Whether both of its analyses reject, and on the side of this z."""
    row = deciding_row(bracket)
    return bool(row["holds"] == "both" and row["z_history"] * z > 0)


def _width(bracket: BracketResult) -> float:
    row = deciding_row(bracket)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.nan_to_num(row["ci_high"] / row["ci_low"], nan=np.inf))


class Checks(NamedTuple):
    prmsmat: PrmsmatResult
    own_bracket: BracketResult
    leaving: LeavingCheck
    periods: PeriodsResult
    without_gaps: RivalResult | None  # LWYY, if there are gaps

    @property
    def brackets(self) -> list[BracketResult]:
        """Those that apply: the analysis's own unless nobody died, and any that the check of leaving called for."""
        return [one for one in (self.own_bracket, self.leaving.bracket) if one and one.has_two_explanations]

    @property
    def bracket(self) -> BracketResult:
        """The one that is shown: the widest that applies, but one that the test fails goes first."""
        z = deciding_row(self.prmsmat).z
        return max(self.brackets, key=lambda one: (not _agrees(one, z), _width(one)), default=self.own_bracket)

    @property
    def lacks_the_leaving_bracket(self) -> bool:
        """Whether one was called for, and could not be computed."""
        return self.leaving.matters and not any(one.is_of_leaving for one in self.brackets)

    def failing_bracket(self, z: float) -> BracketResult | None:
        """The widest of those that apply and do not reject on the side of this z."""
        return max((one for one in self.brackets if not _agrees(one, z)), key=_width, default=None)

    @property
    def by_period(self) -> pd.DataFrame:
        """The periods of the first a_d."""
        table = self.periods.table
        return table[table["a_d"] == self.periods.equality["a_d"].iloc[0]]

    @property
    def reversal(self) -> Literal["clear", "possible", None]:
        """Whether the periods' ratios differ, and lie on both sides of 1."""
        p, rows = self.periods.equality["p_value"].iloc[0], self.by_period
        if p < 0.05 and rows["ci_high"].min() < 1 < rows["ci_low"].max():
            return "clear"
        if p < CLEAR and rows["beta"].min() < 0 < rows["beta"].max():
            return "possible"  # an effect that only wanes ends near 1, on either side
        return None
