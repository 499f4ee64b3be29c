"""PR-MSMaT and the tests that it is compared with, in one table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np

from ..base.display import interleave
from ..base.errors import as_list, check_choice, distinct
from ..base.types import Alternative, Arms, Tau, Variance
from ..core.identity import Method
from ..inference.analysis import Analysis, Data
from ..inference.keywords import AnalysisOptions, described
from ..inference.measuring import Measured, measure
from ..inference.preparation import prepare
from ..inference.result import Estimate
from ..inference.settings import VARIANCES, Settings, either, formulas_of
from ..methods import METHODS, MethodName
from ..methods.catalogue import BUILT_IN, MAIN, RIVALS
from ..methods.record import Record, record_of
from ..methods.scale import RATIO
from .rivals import RivalResult, rival_from
from .score_test import PrmsmatResult, prmsmat_columns, prmsmat_of

_COLUMNS = [*RATIO.columns, "margin", "z", "df", "p_value", "score"]
_COLUMNS += [*(f"var_{name}" for name in VARIANCES), "z_martingale", "p_martingale"]
_IF_ANY = ("margin", "df")  # the table has these only if one of its tests does


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Estimate):
    """A row for each horizon and test. If any is by the jackknife there is a `df`, which is infinite for the others.

    Attributes
    ----------
    prmsmat : that test's full result. It is None only where `analyze` had to go on without it.
    added : the full result of each test that `methods=` added, by its name.
    """

    prmsmat: PrmsmatResult | None
    added: dict[str, RivalResult] = field(default_factory=dict)


def check_added(methods: str | Sequence[str] | None) -> tuple[Record, ...]:
    """Those that are not in the table already."""
    records = [BUILT_IN[check_choice("`methods=`", name, METHODS)] for name in as_list(methods)]
    return tuple(dict.fromkeys(record for record in records if record not in (MAIN, *RIVALS)))


def measure_prmsmat(analysis: Analysis) -> Measured:
    """As the first of several tests."""
    return measure(analysis.with_methods(MAIN), one_of_several=True)


def _measure_others(analysis: Analysis, records: Sequence[Record]) -> dict[Method, Measured]:
    """Those that share their horizons and variance go together. The tests that go by horizon have their own kernel."""
    methods = [record.suited_to(analysis.model).method for record in records]
    groups = defaultdict[Hashable, list[Record]](list)
    for record, method in zip(records, methods, strict=True):
        has_own_variance = analysis.settings.variance in method.traits.variances
        groups[method.traits.by_horizon, has_own_variance, *analysis.horizons_of([method])].append(record)
    unnoted = replace(analysis, notes=())  # a note on its horizon need not hold for theirs
    together = [measure(unnoted.with_methods(*group), one_of_several=True) for group in groups.values()]
    found = {method: measured for measured in together for method in measured.analysis.methods}
    return {method: found[method] for method in methods}


def comparison_from(own: Measured | None, analysis: Analysis, added: Sequence[Record]) -> Comparison:
    """`own` is what `measure_prmsmat` gave. Without it, there are only the tests that were added."""
    others = _measure_others(analysis, added if own is None else (*RIVALS, *added))
    tests = others if own is None else dict.fromkeys(own.analysis.methods, own) | others
    found = {
        method: prmsmat_columns(measured, method) if measured is own else measured.columns(method)
        for method, measured in tests.items()
    }
    names = [name for name in _COLUMNS if name not in _IF_ANY or any(name in one for one in found.values())]
    blocks = []
    for method, measured in tests.items():
        keys = {"tau": measured.analysis.tau, "method": method.name, "a_d": method.a_d}
        columns = {name: found[method].get(name, np.inf if name == "df" else np.nan) for name in names}
        blocks.append({**keys, "variance": measured.analysis.variance, **columns})
    further = [method for method in others if record_of(method) not in RIVALS]
    return Comparison(
        table=interleave(blocks),
        notes=distinct(*(measured.notes for measured in tests.values())),
        analysis=next(iter(tests.values())).analysis,
        confidence_level=analysis.settings.level,
        prmsmat=None if own is None else prmsmat_of(own),
        added={method.name: rival_from(others[method], method) for method in further},
    )


def compare_of(analysis: Analysis, added: Sequence[Record] = ()) -> Comparison:
    return comparison_from(measure_prmsmat(analysis), analysis, added)


@described()
def compare(
    data: Data,
    tau: Tau | None = None,
    a_d: Arms = (0, 1),
    variance: Variance | None = None,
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
