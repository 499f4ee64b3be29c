"""The tests that a study applies to each trial, and what they need computed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

from ...base.errors import as_list
from ...base.types import Variance
from ...core.identity import PAPER_VARIANCES, Method, Statistic
from ...inference.methods import METHODS, MethodLike, methods_of
from ...inference.settings import Settings
from ...inference.stored import Draws
from ...inference.testing import Bracket, Evidence, check_bracket, evidence, variance_of
from ...runtime.compiled.frozen import name_of
from ..trials.kernel import NestedResampling

TestLike: TypeAlias = MethodLike | Literal["bracket"]


class TrialTest(NamedTuple):
    """One method or, for the bracket, the history and the frailty analysis."""

    name: str
    methods: tuple[Method, ...]
    margin: float | None = None
    counts: str = "events"  # as `Method.counts` gives it

    @property
    def main(self) -> Method:
        return self.methods[0]

    @property
    def given(self) -> Callable | None:
        """The user's function, if it is one."""
        return None if self.main.function is None else self.main.function.given

    def variances(self, asked: Sequence[Variance]) -> list[Variance]:
        """Those that it has among them; failing any, the influence variance."""
        usable = [name for name in asked if self.margin is None or name not in PAPER_VARIANCES]
        return [name for name in usable if variance_of(self.main, name) == name] or ["influence"]

    def evidence(self, rows: Draws, variance: Variance) -> Evidence | Bracket:
        found = [evidence(rows, method, variance, self.margin) for method in self.methods]
        return found[0] if len(found) == 1 else Bracket(history=found[0], frailty=found[1])


def _free_name(name: str, taken: set[str]) -> str:
    """Two lambdas, say, need names of their own."""
    numbered = (f"{name} {number}" for number in itertools.count(2))
    return next(free for free in itertools.chain([name], numbered) if free not in taken)


def tests_of(methods: TestLike | Sequence[TestLike], settings: Settings, intervals: int) -> list[TrialTest]:
    """For trials on a grid of that many intervals."""
    resolved = partial(methods_of, a_d=settings.a_d, intervals=intervals, dtype=settings.hardware.dtype)
    # A user's function keeps a name such as "lwyy" unless that test is asked for too.
    reserved = [name for name in METHODS if not Method(name).traits.by_horizon or name in as_list(methods)]
    tests, taken = [], {*reserved, "bracket", "mean", "frailty"}
    for method in dict.fromkeys(as_list(methods)):
        if method == "bracket":
            check_bracket(settings.model)
            tests += [TrialTest(name=method, methods=(one, one.under_frailty)) for one in resolved("prmsmat")]
        else:
            name = _free_name(name_of(method), taken) if callable(method) else method
            taken.add(name)
            tests += [TrialTest(name=name, methods=(one,)) for one in resolved(method, name=name)]
    death_weight = settings.model.death_weight
    return [test._replace(margin=settings.margin, counts=test.main.counts(death_weight)) for test in tests]


class Needs(NamedTuple):
    """What is computed in each trial."""

    statistics: tuple[Statistic, ...]
    varied: tuple[Statistic, ...] = ()  # those among them that get an influence variance
    nested: tuple[NestedResampling, ...] = ()


def needs_of(tests: Sequence[TrialTest], variances: Sequence[Variance], with_intervals: bool = True) -> Needs:
    methods = dict.fromkeys(method for test in tests for method in test.methods)
    by_jackknife = "jackknife" in variances
    estimates, formulas = list[Statistic](), list[Statistic]()
    for method in methods:
        estimates.append(method.tested)
        if (with_intervals or by_jackknife) and method.beta != method.tested:
            estimates.append(method.beta)
        formulas += [method.formula(name) for name in variances if name in method.traits.variances]
    jackknife = NestedResampling(scheme="jackknife", statistics=tuple(method.beta for method in methods))
    return Needs(
        statistics=(*estimates, *formulas),
        varied=tuple(estimates) if with_intervals or "influence" in variances else (),
        nested=(jackknife,) if by_jackknife else (),
    )
