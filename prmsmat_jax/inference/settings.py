"""The shared arguments of a public function, checked once. All below that function takes them from here."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias, TypeVar, cast, get_args

from numpy.typing import DTypeLike

from ..base.declaration import DataKind
from ..base.errors import (
    DataError,
    as_list,
    check_choice,
    does_not_apply,
    joined_by_and,
    listing,
    warn,
)
from ..base.options import OPTIONS, SHARED, Drawing, Execution, Model, Question, check_option
from ..base.types import Variance
from ..core.identity import FORMULAS, PAPER_VARIANCES, Method
from ..core.own_statistic import StatisticFunction
from ..methods import METHODS, MethodName
from ..methods.catalogue import BUILT_IN, owner_of
from ..methods.own import own_method
from ..methods.record import Record, record_of
from ..runtime.devices import Hardware
from .normal import p_value
from .resampling.old_checkpoints import as_released, of_statistic

VARIANCES: tuple[Variance, ...] = ("influence", "martingale", "plugin")  # those that need no refitting
MethodLike: TypeAlias = MethodName | StatisticFunction  # as a user gives one
Methods: TypeAlias = MethodLike | Sequence[MethodLike]
Chosen = TypeVar("Chosen")
Asked: TypeAlias = MethodLike | Record


def check_variance(variance: object, formulas: Collection[Variance] = FORMULAS) -> Variance:
    """`formulas` are those that the methods in hand have as their own."""
    choices = [name for name in get_args(Variance) if name in formulas or name not in FORMULAS]
    if isinstance(variance, str) and variance == "model" and variance not in choices:
        raise DataError(
            f"`variance=` must be one of {listing(choices)}, not 'model': that is {owner_of(variance)}'s own, and "
            "needs that test. That of your own statistic is for `estimate`, studies and plans."
        )
    return cast(Variance, check_choice("`variance=`", variance, choices))


def usual_alpha(alternative: str, two_sided: float = 0.05) -> float:
    """A one-sided test takes half of it, so that it agrees with the two-sided interval."""
    return two_sided if alternative == "two-sided" else two_sided / 2


def check_margin_with(variances: Iterable[str | None], margin: float | None) -> None:
    if margin is not None and (papers := [name for name in variances if name in PAPER_VARIANCES]):
        raise DataError(
            f"The paper's {papers[0]} variance is that of the score, which cannot take a `margin=`. Set `variance=` to "
            "'influence' or 'jackknife'."
        )


def refuse_or_note(reasons: Mapping[str, str], *, used_later: Collection[str] = ()) -> tuple[str, ...]:
    """The one way in which options that have no effect are treated, by the reason for each.

    One that must apply is an error, unless it is `used_later`. The others get a warning, which is also a note.
    """
    refused = {name: why for name, why in reasons.items() if _must_apply(name) and name not in used_later}
    if refused:
        raise DataError(" ".join(_not_applying(refused, is_an_error=True)))
    return tuple(map(warn, _not_applying(reasons)))


def _not_applying(reasons: Mapping[str, str], *, is_an_error: bool = False) -> list[str]:
    """A message for each reason."""
    messages = []
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name, own in reasons.items() if own == reason]
        advice = [OPTIONS[name].instead for name in names if name in OPTIONS]
        if is_an_error:
            advice.insert(0, "Leave it out." if len(names) == 1 else "Leave them out.")
        messages.append(" ".join([*does_not_apply(names, reason), *filter(None, advice)]))
    return messages


def _must_apply(name: str) -> bool:
    return name in ("method", "methods") or OPTIONS[name].must_apply


def _why_idle(
    given: Mapping[str, object], stray: Mapping[str, object], on: DataKind, idle: Mapping[str, str]
) -> dict[str, str]:
    """For each option that the call has no use for, whatever its tests are. The `stray` ones are other functions'."""
    reasons = {}
    for name, value in stray.items():
        is_set = OPTIONS[name].is_set(value) if name in OPTIONS else value is not None
        if is_set:
            reasons[name] = "this function takes no such argument"
    for name, option in SHARED.items():
        if name not in given or (on in option.data and name not in idle) or not option.is_set(given[name]):
            continue
        reasons[name] = idle.get(name, f"it is for {joined_by_and(option.data)}, and not for {on}")
    return reasons


@dataclass(frozen=True)
class Settings(Question):
    """What is estimated, how it is tested, and where and how the work runs."""

    model: Model = field(default_factory=Model)
    drawing: Drawing = field(default_factory=Drawing)
    hardware: Hardware = field(default_factory=Hardware)
    execution: Execution = field(default_factory=Execution)
    notes: tuple[str, ...] = ()  # on the options that do not apply to the call, which are left at their defaults

    @classmethod
    def checked(
        cls,
        options: Mapping[str, object],
        *,
        on: DataKind = "a cohort",
        idle: Mapping[str, str] | None = None,
        formulas: Collection[Variance] = (),
        **named: object,
    ) -> Settings:
        """From a function's `**options`, and the declared ones that are `named` in its signature.

        `idle` gives the reason for any that the function has no use for. `formulas` is for `check_variance`.
        """
        if unknown := [name for name in options if name not in (*OPTIONS, "method", "methods")]:
            raise TypeError(f"Unexpected argument {listing(unknown)}. The options are {listing(SHARED, 30)}.")
        stray = {name: value for name, value in options.items() if name not in SHARED}
        given = {name: value for name, value in options.items() if name in SHARED} | named
        reasons = _why_idle(given, stray, on, idle or {})
        for name, value in (given | stray).items():
            if name in reasons and name in OPTIONS:
                check_option(name, value)
        given = {name: value for name, value in given.items() if name not in reasons}
        if given.get("variance") is not None:
            check_variance(given["variance"], formulas)
        settings = cls.of(
            given,
            model=Model.of(given),
            drawing=Drawing.of(given),
            hardware=Hardware.of(given),
            execution=Execution.of(given),
            notes=refuse_or_note(reasons),
        )
        check_margin_with([settings.variance], settings.margin)
        if settings.execution.client is None:
            settings.hardware.check()
        return settings

    def stored_options(self, *, of_a_study: bool = False) -> dict[str, object]:
        """Those that a checkpoint must agree on."""
        changed = self.identity() | self.model.identity() | self.drawing.identity() | self.hardware.identity()
        return as_released(changed, self.model, self.hardware, of_a_study=of_a_study)

    @property
    def alpha(self) -> float:
        """The level at which a summary calls a test of an effect significant. A bound stands for its nominal level."""
        if self.bound is not None:
            toward = -self.bound if self.alternative == "less" else self.bound
            return max(float(p_value(toward, self.alternative)), 1e-300)
        return self.given_alpha or usual_alpha(self.alternative, self.interval_alpha)

    @property
    def interval_alpha(self) -> float:
        """The level that goes with the intervals. It judges the two-sided checks, as of an interaction."""
        return round(1 - self.level, 12)

    @property
    def local(self) -> Hardware:
        """For what is computed in this process. With a cluster, the chosen device is the workers'."""
        return self.hardware if self.execution.client is None else replace(self.hardware, device=None)

    def __getstate__(self) -> dict[str, object]:
        """A result holds its settings and can be pickled, which a client cannot. Its copy works where it is loaded."""
        return {**vars(self), "hardware": self.local.by_name(), "execution": replace(self.execution, client=None)}


def _built_in(asked: Sequence[Asked]) -> list[Record]:
    return [
        one if isinstance(one, Record) else BUILT_IN[str(one)]
        for one in asked
        if isinstance(one, Record) or one in METHODS
    ]


def formulas_of(methods: Sequence[Asked]) -> list[Variance]:
    """The variances that these have as their own."""
    return [name for record in _built_in(methods) for name in record.traits.variances]


def either(*, method: Chosen | None, methods: Chosen | None, default: Chosen) -> Chosen:
    """Where only one of `method=` and `methods=` means anything, the other is another name for it."""
    if method is not None and methods is not None and as_list(method) != as_list(methods):
        raise DataError("`methods=` is another name for `method=`, and the two differ. Give one of them.")
    return next(chosen for chosen in (method, methods, default) if chosen is not None)


def one_method(method: Methods | None, methods: Methods | None) -> MethodLike:
    """For a function that takes one test, under either name."""
    chosen = as_list(either(method=method, methods=methods, default="prmsmat"))
    if len(chosen) != 1:
        raise DataError(f"This takes one method, not {len(chosen)}. Call it for each, or use `compare` or `run_study`.")
    return chosen[0]


def model_for(methods: Sequence[Asked], model: Model) -> Model:
    """Without what none of them can use. A user's statistic is not traced yet, so it may need a death model."""
    taken = {name for record in _built_in(methods) for name in record.options}
    if "death_model" not in taken and not any(map(callable, methods)):
        return model.without_death_model()
    return model if "censoring" in taken else model.without_leaving()


def methods_of(
    method: Asked,
    settings: Settings,
    intervals: int,
    dtype: DTypeLike,
    covariates: tuple[str, ...],
    name: str | None = None,
) -> tuple[Method, ...]:
    """One for each a_d, if it takes that. A user's function is traced for those intervals, precision and columns."""
    if callable(method):
        return (own_method(method, intervals, dtype, name, partial(of_statistic, method, intervals), covariates),)
    if not _built_in([method]):
        raise DataError(f"`method=` must be one of {listing(METHODS, 20)}, or a function of Curves, not {method!r}.")
    record = _built_in([method])[0].suited_to(settings.model)
    return record.methods(list(dict.fromkeys(map(int, as_list(settings.a_d)))))


def check_methods(methods: Sequence[Method], settings: Settings, subjects: int) -> None:
    if settings.margin is not None and any(method.function is not None for method in methods):
        raise DataError(
            "`margin=` is for the built-in tests, since your own statistic need not be the log of a ratio. Subtract "
            "the margin inside it."
        )
    for method in methods:
        record_of(method).scale.check_margin(settings.margin)
        record_of(method).details.check(settings.model.death_weight, subjects)
