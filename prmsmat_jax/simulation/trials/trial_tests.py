"""The tests that are applied to each trial, what they need computed, and their true values."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ...base.errors import DataError, as_list, check_number, listing
from ...base.options import Model
from ...base.types import Numbers, Variance
from ...core.identity import PAPER_VARIANCES, Method, Statistic
from ...inference.resampling.draws import Draws
from ...inference.settings import VARIANCES, MethodLike, Settings, methods_of
from ...inference.testing import Bracket, Evidence, check_bracket, evidence, variance_of
from ...methods import METHODS
from ...methods.catalogue import BUILT_IN, MAIN
from ...methods.record import Record, record_of
from ...runtime.compiled.frozen import name_of
from ...runtime.devices import precision
from ..designs.truth import known_values
from .kernel import NestedResampling
from .sources.own.source import OwnSource
from .sources.source import Source

TestLike: TypeAlias = MethodLike | Literal["bracket"]
Truth: TypeAlias = Numbers | Callable[..., Numbers]  # a function is of a generator's parameters, or a design's
GivenTruth: TypeAlias = Truth | Mapping[str, Truth] | Mapping[Callable, Truth] | None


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
    def record(self) -> Record:
        return record_of(self.main)

    @property
    def given(self) -> Callable | None:
        """The user's function, if it is one."""
        return None if self.main.function is None else self.main.function.given

    def with_its_own(self, asked: Sequence[Variance]) -> Sequence[Variance]:
        """A study's default names the paper's variances, and stands for a user's standard error too."""
        return (*asked, "model") if self.given and tuple(asked) == VARIANCES else asked

    def variances(self, asked: Sequence[Variance]) -> list[Variance]:
        """Those that it has among them; failing any, the influence variance."""
        usable = [name for name in self.with_its_own(asked) if self.margin is None or name not in PAPER_VARIANCES]
        return [name for name in usable if variance_of(self.main, name) == name] or ["influence"]

    def evidence(self, rows: Draws, variance: Variance) -> Evidence | Bracket:
        found = [evidence(rows, method, variance, self.margin) for method in self.methods]
        return found[0] if len(found) == 1 else Bracket(history=found[0], frailty=found[1])


def _free_name(name: str, taken: set[str]) -> str:
    """Two lambdas, say, need names of their own."""
    numbered = (f"{name} {number}" for number in itertools.count(2))
    return next(free for free in itertools.chain([name], numbered) if free not in taken)


def tests_of(
    methods: TestLike | Sequence[TestLike], settings: Settings, intervals: int, covariates: tuple[str, ...] = ()
) -> list[TrialTest]:
    """For trials on a grid of that many intervals, with those covariates."""
    dtype = settings.hardware.dtype
    resolved = partial(methods_of, settings=settings, intervals=intervals, dtype=dtype, covariates=covariates)
    # A user's function keeps a name such as "lwyy" unless that test is asked for too.
    reserved = [name for name in METHODS if not BUILT_IN[name].traits.by_horizon or name in as_list(methods)]
    tests, taken = [], {*reserved, "bracket", "mean", "frailty"}
    for method in dict.fromkeys(as_list(methods)):
        if method == "bracket":
            check_bracket(settings.model)
            tests += [
                TrialTest(name=method, methods=one.in_a_bracket(settings.model.censoring)) for one in resolved(MAIN)
            ]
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
    methods = {method: test.with_its_own(variances) for test in tests for method in test.methods}
    by_jackknife = "jackknife" in variances
    estimates, formulas = list[Statistic](), list[Statistic]()
    for method, asked in methods.items():
        estimates.append(method.tested)
        if (with_intervals or by_jackknife) and method.beta != method.tested:
            estimates.append(method.beta)
        formulas += [method.own_variance(name) for name in asked if name in method.traits.variances]
    jackknife = NestedResampling(scheme="jackknife", statistics=tuple(method.beta for method in methods))
    return Needs(
        statistics=(*estimates, *formulas),
        varied=tuple(estimates) if with_intervals or "influence" in variances else (),
        nested=(jackknife,) if by_jackknife else (),
    )


def _called(truth: Callable[..., Numbers], arguments: Mapping[str, object], tau: np.ndarray) -> Numbers:
    """With those of the arguments that it names, and the horizons if it names `tau`."""
    parameters = inspect.signature(truth).parameters.values()
    offered = {"tau": tau, **arguments}
    named = [one for one in parameters if one.kind is not one.VAR_KEYWORD]
    unknown = [one.name for one in named if one.name not in offered and one.default is one.empty]
    if unknown := unknown + [one.name for one in named if one.kind in (one.POSITIONAL_ONLY, one.VAR_POSITIONAL)]:
        raise DataError(
            f"The function in `truth=` takes {listing(unknown)}, which it cannot be passed. Name its arguments as the "
            f"parameters are named: {listing(offered, 30)}."
        )
    passed = {one.name: offered[one.name] for one in named if one.name in offered}
    with precision():
        return truth(**({**arguments, **passed} if len(named) < len(parameters) else passed))


def _known(source: Source, methods: Sequence[Method], tau: np.ndarray, model: Model) -> Draws:
    if source.about.design is not None:
        return known_values(source.about.design, methods, tau, model)
    if source.about.patients is not None:  # both arms are drawn from the same ones
        return {method.beta: np.zeros(len(tau)) for method in methods if method.function is None}
    return {}


def true_betas(
    tests: Sequence[TrialTest], source: Source, given: GivenTruth, tau: np.ndarray, model: Model
) -> list[np.ndarray]:
    """For each test, at each horizon; NaN where it is not known. A plain `given` is for those that are not."""
    known = _known(source, [test.main for test in tests], tau, model)
    arguments = source.generator.parameters if isinstance(source, OwnSource) else source.about.cells()
    by_key = dict[object, Truth](given.items()) if isinstance(given, Mapping) else {}
    if unknown := by_key.keys() - {key for test in tests for key in (test.name, test.given)}:
        names = listing(name_of(key) if callable(key) else key for key in unknown)
        raise DataError(f"`truth=` names {names}, which is not among the methods. Correct it.")
    if given is not None and not by_key and all(test.main.beta in known for test in tests):
        raise DataError(
            "The true values of these methods are known. Leave `truth=` out, or map a method's name to its value."
        )
    found = []
    for test in tests:
        value = by_key.get(test.name, by_key.get(test.given))
        if value is None and test.main.beta not in known and not isinstance(given, Mapping):
            value = given
        if value is None:
            found.append(known.get(test.main.beta, np.full(len(tau), np.nan)))
            continue
        value = _called(value, arguments, tau) if callable(value) else value
        numbers = [check_number("`truth=`", number) for number in as_list(value)]
        if len(numbers) not in (1, len(tau)):
            raise DataError(f"`truth=` has {len(numbers)} values for {len(tau)} horizons. Give one, or one for each.")
        found.append(np.broadcast_to(numbers, len(tau)))
    return found
