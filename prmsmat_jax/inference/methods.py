"""From a `method=` argument to the methods that `core` evaluates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

from numpy.typing import DTypeLike

from ..base.errors import DataError, listing
from ..base.types import Arms, Variance
from ..core.identity import Method
from ..core.own_statistic import StatisticFunction
from ..methods import METHODS, MethodName
from ..methods.catalogue import BUILT_IN
from ..methods.own import own_method
from ..methods.record import Record, record_of
from .options import Model, check_pathways
from .resampling.old_checkpoints import of_statistic
from .settings import Settings

MethodLike: TypeAlias = MethodName | StatisticFunction  # as a user gives one
Asked: TypeAlias = MethodLike | Record


def _built_in(asked: Sequence[Asked]) -> list[Record]:
    names = [one.name if isinstance(one, Record) else one for one in asked]
    return [BUILT_IN[str(name)] for name in names if name in METHODS]


def formulas_of(methods: Sequence[Asked]) -> list[Variance]:
    """The variances that these have as their own."""
    return [name for record in _built_in(methods) for name in record.traits.variances]


def model_for(methods: Sequence[Asked], model: Model) -> Model:
    """Without what none of them can use. A user's statistic is not traced yet, so it may need a death model."""
    taken = {name for record in _built_in(methods) for name in record.options}
    if "death_model" not in taken and not any(map(callable, methods)):
        return model.without_death_model()
    return model if "censoring" in taken else model.without_leaving()


def methods_of(
    method: Asked, a_d: Arms, intervals: int, dtype: DTypeLike, name: str | None = None
) -> tuple[Method, ...]:
    """One for each a_d, if it takes that. A user's function is traced for a grid of that many intervals, in `dtype`."""
    if callable(method):
        return (own_method(method, intervals, dtype, name, partial(of_statistic, method, intervals)),)
    if not _built_in([method]):
        raise DataError(f"`method=` must be one of {listing(METHODS, 20)}, or a function of Curves, not {method!r}.")
    (record,) = _built_in([method])
    return record.methods(check_pathways(a_d)) if "a_d" in record.options else record.methods()


def check_methods(methods: Sequence[Method], settings: Settings, subjects: int) -> None:
    if settings.margin is not None and any(method.function is not None for method in methods):
        raise DataError(
            "`margin=` is for the built-in tests, since your own statistic need not be the log of a ratio. Subtract "
            "the margin inside it."
        )
    for method in methods:
        record_of(method).details.check(settings.model.death_weight, subjects)
