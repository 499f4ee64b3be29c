"""PR-MSMaT and the tests that it is compared with, in one table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np
import pandas as pd

from ..base.display import interleave
from ..base.errors import as_list, check_choice, distinct
from ..base.types import Alternative, Arms, Tau, Variance
from ..inference.adjusting import model_in_words
from ..inference.analysis import Analysis, Data
from ..inference.keywords import AnalysisOptions, described
from ..inference.measuring import Measured, measure
from ..inference.preparation import prepare
from ..inference.result import Estimate
from ..inference.settings import VARIANCES, Settings, either, formulas_of
from ..inference.testing import variance_of
from ..methods import METHODS, MethodName
from ..methods.catalogue import BUILT_IN, MAIN, RIVALS
from ..methods.prmsmat import PRMSMAT
from ..methods.record import Record
from ..methods.scale import RATIO
from .rivals import RivalResult, rival_from
from .score_test import PrmsmatResult, prmsmat_columns, prmsmat_of

_TEST_COLUMNS = [*RATIO.columns, "z", "p_value"]
_COLUMNS = [*_TEST_COLUMNS, "score", *(f"var_{name}" for name in VARIANCES), "z_martingale", "p_martingale"]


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
        records = [BUILT_IN[name] for name in self.added]
        return {record.title: record.estimates(weight) or f"It is the {record.question}." for record in records}

    @property
    def models(self) -> list[str]:
        """Sentences on how each test allows for any strata, terms and gaps."""
        return model_in_words(self.analysis, [BUILT_IN[name].method for name in self.table["method"].unique()])

    def sections(self) -> list[str | pd.DataFrame]:
        meanings = "; ".join(f"{record.name}: {record.question}" for record in (MAIN, *RIVALS))
        papers = ["z_martingale"] if self.analysis.settings.margin is None else []
        sections = [
            f"All tests, {self.contrast}",
            *self._with_findings(self.table[["tau", "method", "a_d", *_TEST_COLUMNS, *papers]]),
            f"They answer different questions. {meanings}.",
            *self.models,
            *(f"{name}: {sentence}" for name, sentence in self.meanings.items()),
        ]
        for name, result in self.added.items():
            scale = BUILT_IN[name].scale
            sections += [*scale.beside_others(name, result.table), *scale.on_the_margin(self.analysis.settings.margin)]
        return sections


def check_added(methods: str | Sequence[str] | None) -> tuple[Record, ...]:
    """Those that are not in the table already."""
    records = [BUILT_IN[check_choice("`methods=`", name, METHODS)] for name in as_list(methods)]
    return tuple(dict.fromkeys(record for record in records if record not in (MAIN, *RIVALS)))


def measure_prmsmat(analysis: Analysis) -> Measured:
    """As the first of several tests, of which another may have the variance that was asked for."""
    variance = variance_of(PRMSMAT[0], analysis.settings.variance)
    return measure(analysis.with_variance(variance).with_methods(MAIN), one_of_several=True)


def compare_of(analysis: Analysis, added: Sequence[Record] = (), own: Measured | None = None) -> Comparison:
    """`own` is what `measure_prmsmat` gave, if the caller has that already."""
    settings, own = analysis.settings, own or measure_prmsmat(analysis)
    # The tests that go by horizon have a kernel of their own, which is compiled only if one is asked for.
    groups = defaultdict[Hashable, list[Record]](list)
    for record in (*RIVALS, *added):
        groups[record.traits.by_horizon, *analysis.horizons_of([record.method])].append(record)
    unnoted = replace(analysis, notes=())  # a note on its horizon need not hold for theirs
    others = [measure(unnoted.with_methods(*group), one_of_several=True) for group in groups.values()]
    rivals = {method.name: measured for measured in others for method in measured.analysis.methods}

    blocks = []
    tests = [(own, method) for method in own.analysis.methods]
    for measured, method in tests + [(rivals[record.name], record.method) for record in (*RIVALS, *added)]:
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
        added={record.name: rival_from(rivals[record.name], record.method) for record in added},
    )


@described()
def compare(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = (0, 1),
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    *,
    methods: MethodName | Sequence[MethodName] | None = None,
    method: MethodName | Sequence[MethodName] | None = None,
    margin: float | None = None,
    confidence_level: float = 0.95,
    **options: Unpack[AnalysisOptions],
) -> Comparison:
    """PR-MSMaT, while-alive, Ghosh-Lin and Nelson-Aalen at every horizon, in one table.

    Parameters
    ----------
    variance : as for `prmsmat`. The other tests have neither of the paper's two, and those columns are empty. With
        the negative binomial among the methods it may be "model", which is that test's alone.
    methods, method : two names for one argument: further tests to add, by name. Any of {tests}.

    Examples
    --------
    >>> import prmsmat_jax as pm
    >>> pm.compare(pm.demo_cohort(), tau=12, a_d=0).to_frame()["method"].tolist()
    ['prmsmat', 'while_alive', 'ghosh_lin', 'nelson_aalen']
    """
    added = check_added(either(method=method, methods=methods, default=()))
    settings = Settings.checked(
        options,
        a_d=a_d,
        variance=variance,
        formulas=formulas_of([MAIN, *added]),
        alternative=alternative,
        margin=margin,
        confidence_level=confidence_level,
    )
    return compare_of(prepare(data, tau, settings, MAIN, *RIVALS, *added).require_events(), added)
