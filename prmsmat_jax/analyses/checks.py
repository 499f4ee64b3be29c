"""PR-MSMaT with the checks that a claim of a direct effect must pass, and why it fails any."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..inference import words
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

    def doubts_of_the_bracket(self, z: float) -> list[str]:
        """A clause that follows "but", unless every bracket that applies rejects on the side of this z."""
        if self.leaving.matters and not any(one.is_of_leaving for one in self.brackets):
            return ["those who left early had more events, and the test that allows for that could not be computed"]
        if not (failing := [one for one in self.brackets if not _agrees(one, z)]):
            return []
        bracket = max(failing, key=_width)
        row, who = deciding_row(bracket), "die or leave" if bracket.is_of_leaving else "die"
        limits = f"is {words.number(row['ci_low'])} to {words.number(row['ci_high'])}"
        if math.isnan(row["ci_low"] + row["ci_high"]):
            limits = "is undefined"
        return [
            f"that rests on why those who {who} have had more events: the bracket's {bracket.level} interval for the "
            f"rate ratio {limits}"
        ]

    def reversal(self) -> str | None:
        """What the effect does over time, if the periods' ratios clearly differ and lie on both sides of 1."""
        test, table = self.periods.equality.iloc[0], self.periods.table
        rows = table[table["a_d"] == test.a_d]
        if test.p_value < 0.05 and rows["ci_high"].min() < 1 < rows["ci_low"].max():
            change = "reverses over time"
        elif test.p_value < CLEAR and rows["beta"].min() < 0 < rows["beta"].max():
            change = "changes over time and may reverse"  # one that only wanes ends near 1, on either side
        else:
            return None
        ratios = ", ".join(map(words.number, rows["rate_ratio"]))
        return f"{change} (rate ratios of {ratios} by period; {words.p_equals(test.p_value)})"
