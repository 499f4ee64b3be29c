"""PR-MSMaT and the tests that it is compared with, in one table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.errors import as_list, check_choice, distinct
from ..base.types import Alternative, Arms, MethodName, Tau, Variance
from ..core.identity import PRMSMAT, Method
from ..inference.analysis import Analysis, Data
from ..inference.keywords import AnalysisOptions, described
from ..inference.margins import for_the_win_ratio
from ..inference.measuring import Measured, measure
from ..inference.methods import METHODS, QUESTIONS, formulas_of, meaning, title
from ..inference.options import VARIANCES
from ..inference.preparation import prepare
from ..inference.result import Estimate, interleave
from ..inference.settings import Settings
from ..inference.testing import variance_of
from .rival_details import WIN_RATIO_COLUMNS
from .rivals import TEST_COLUMNS, RivalResult, rival_from
from .score_test import PrmsmatResult, prmsmat_columns, prmsmat_of

RIVALS: tuple[MethodName, ...] = ("while_alive", "ghosh_lin", "nelson_aalen")
_COLUMNS = [*TEST_COLUMNS[1:], "score", *(f"var_{name}" for name in VARIANCES), "z_martingale", "p_martingale"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Estimate):
    """A row for each horizon and test.

    Attributes
    ----------
    prmsmat : that test's full result.
    added : the full result of each test that `methods=` added, by its name.
    """

    prmsmat: PrmsmatResult
    added: dict[str, RivalResult] = field(default_factory=dict)

    @property
    def meanings(self) -> dict[str, str]:
        """A sentence on each test that was added, by its title."""
        weight = self.analysis.model.death_weight
        return {title(name): meaning(name, weight) or f"It is the {QUESTIONS[name]}." for name in self.added}

    def sections(self) -> list[str | pd.DataFrame]:
        meanings = "; ".join(f"{name}: {QUESTIONS[name]}" for name in RIVALS)
        papers = ["z_martingale"] if self.analysis.settings.margin is None else []
        sections = [
            f"All tests, {self.contrast}",
            *self._with_findings(self.table[["tau", "method", "a_d", *TEST_COLUMNS[1:], *papers]]),
            f"They answer different questions. prmsmat: event rate with mortality held fixed; {meanings}.",
            *(f"{name}: {sentence}" for name, sentence in self.meanings.items()),
        ]
        if "win_ratio" in self.added:
            sections += ["For win_ratio, the rate_ratio above is losses over wins. As wins over losses it is:"]
            sections += [self.added["win_ratio"].table[["tau", *WIN_RATIO_COLUMNS]]]
            sections += map(for_the_win_ratio, as_list(self.analysis.settings.margin))
        return sections


def check_added(methods: MethodName | Sequence[MethodName] | None) -> tuple[MethodName, ...]:
    """Those that are not in the table already."""
    names = [check_choice("`methods=`", name, METHODS) for name in as_list(methods)]
    return tuple(dict.fromkeys(name for name in names if name not in ("prmsmat", *RIVALS)))


def measure_prmsmat(analysis: Analysis) -> Measured:
    """As the first of several tests, of which another may have the variance that was asked for."""
    variance = variance_of(PRMSMAT[0], analysis.settings.variance)
    return measure(analysis.with_variance(variance).with_methods("prmsmat"), one_of_several=True)


def compare_of(analysis: Analysis, added: Sequence[MethodName] = (), own: Measured | None = None) -> Comparison:
    """`own` is what `measure_prmsmat` gave, if the caller has that already."""
    settings, own = analysis.settings, own or measure_prmsmat(analysis)
    # The tests that go by horizon have a kernel of their own, which is compiled only if one is asked for.
    groups = defaultdict[Hashable, list[MethodName]](list)
    for name in (*RIVALS, *added):
        groups[Method(name).traits.by_horizon, *analysis.horizons_of([Method(name)])].append(name)
    unnoted = replace(analysis, notes=())  # a note on its horizon need not hold for theirs
    others = [measure(unnoted.with_methods(*names), one_of_several=True) for names in groups.values()]
    rivals = {method.name: measured for measured in others for method in measured.analysis.methods}

    blocks = []
    tests = [(own, method) for method in own.analysis.methods]
    for measured, method in tests + [(rivals[name], Method(name)) for name in (*RIVALS, *added)]:
        found = prmsmat_columns(measured, method) if measured is own else measured.columns(method)
        variance = variance_of(method, settings.variance)
        keys = {"tau": measured.analysis.tau, "method": method.name, "variance": variance, "a_d": method.a_d}
        columns = {name: found.get(name, np.nan) for name in _COLUMNS}
        blocks.append({**keys, **columns, **measured.tests[method].last_columns})
    return Comparison(
        table=interleave(blocks),
        notes=distinct(own.notes, *(measured.notes for measured in others)),
        analysis=own.analysis,
        confidence_level=settings.level,
        prmsmat=prmsmat_of(own),
        added={name: rival_from(rivals[name], Method(name)) for name in added},
    )


@described(AnalysisOptions)
def compare(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = (0, 1),
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    *,
    methods: MethodName | Sequence[MethodName] | None = None,
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> Comparison:
    """PR-MSMaT, while-alive, Ghosh-Lin and Nelson-Aalen at every horizon, in one table.

    Parameters
    ----------
    variance : as for `prmsmat`. The other tests have neither of the paper's two, and those columns are empty. With
        the negative binomial among the methods it may be "model", which is that test's alone.
    methods : further tests to add, by name, such as ["lwyy", "win_ratio"].

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.compare(pm.demo_cohort(), tau=12, a_d=0).to_frame()["method"].tolist()
    ['prmsmat', 'while_alive', 'ghosh_lin', 'nelson_aalen']
    """
    added = check_added(methods)
    settings = Settings.checked(
        options,
        AnalysisOptions,
        a_d=a_d,
        variance=variance,
        formulas=formulas_of(["prmsmat", *added]),
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
    )
    return compare_of(prepare(data, tau, settings, "prmsmat", *RIVALS, *added).require_events(), added)
