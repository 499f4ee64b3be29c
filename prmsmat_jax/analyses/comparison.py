"""PR-MSMaT and the tests that it is compared with, in one table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.types import Alternative, Arms, Numbers, Variance
from ..core.identity import PRMSMAT, WHILE_ALIVE, Method
from ..inference.analysis import Analysis, Data
from ..inference.keywords import AnalysisOptions, described
from ..inference.linearisation import Linearisation
from ..inference.options import VARIANCES, check_pathways, split_options
from ..inference.result import Estimate, interleave
from ..inference.testing import Testing
from .rivals import MEANINGS, TEST_COLUMNS
from .score_test import PrmsmatResult, prmsmat_from

RIVALS = (WHILE_ALIVE, Method("ghosh_lin"), Method("nelson_aalen"))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Estimate):
    """A row for each horizon and test. `prmsmat` is that test's full result."""

    prmsmat: PrmsmatResult

    def sections(self) -> list[str | pd.DataFrame]:
        meanings = "; ".join(f"{method.name}: {MEANINGS[method.name]}" for method in RIVALS)
        return [
            f"All tests, {self.contrast}",
            self.table[["tau", "method", "a_d", *TEST_COLUMNS[1:], "z_martingale"]],
            f"They answer different questions. prmsmat: event rate with mortality held fixed; {meanings}.",
        ]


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
    model, hardware, execution = split_options(options, AnalysisOptions)
    own, notes = [PRMSMAT[value] for value in check_pathways(a_d)], list[str]()
    testing = Testing.checked(variance, alternative, confidence_level, execution, True)
    analysis = Analysis.prepare(data, tau, model, hardware, execution).require_events()
    fit = Linearisation(analysis, one_of_several=True)
    tests = testing.columns(fit, own, notes)
    plain = Linearisation(analysis.without_death_model(), RIVALS, one_of_several=True)
    tests |= testing.unsaved.columns(plain, RIVALS, notes)
    main = prmsmat_from(fit, tests, testing, notes)
    kept = [*TEST_COLUMNS[1:], "score", *(f"var_{name}" for name in VARIANCES), "z_martingale", "p_martingale"]
    blocks = []
    for i, (method, columns) in enumerate(tests.items()):
        if method in own:
            columns |= {name: main.table[name].to_numpy()[i :: len(own)] for name in kept}
        keys = {
            "tau": fit.analysis.tau,
            "method": method.name,
            "variance": testing.variance_of(method),
            "a_d": method.a_d,
        }
        blocks.append({**keys, **dict.fromkeys(kept, np.nan), **columns})
    return Comparison(interleave(blocks), main.notes, fit.analysis, testing.level, main)
