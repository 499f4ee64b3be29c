"""How the declared options show themselves: to an editor as types, and in `help`."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from typing import TypedDict, TypeVar

from numpy.typing import DTypeLike

from ..base.declaration import DataKind, OneOf
from ..base.errors import listing
from ..base.options import OPTIONS, SHARED, Devices
from ..base.types import (
    Censoring,
    DeathModel,
    FilePath,
    GapTime,
    History,
    Label,
    LayoutName,
    Names,
    Numbers,
    Primitives,
)
from ..methods import METHODS
from ..runtime.cluster import Client

Function = TypeVar("Function", bound=Callable[..., object])
_TESTS = listing(METHODS, most=len(METHODS))
_ANALYSED: tuple[DataKind, ...] = ("a cohort",)
STUDIED: tuple[DataKind, ...] = ("a cohort's patients", "your own generator", "a design's trials")


# A type checker cannot read the declarations, so these repeat their types. A test holds them to those.
# Each leaves out what its functions name in their signatures.
class _CommonOptions(TypedDict, total=False):
    covariates: Names | None
    history: History
    weight_bounds: Numbers | None
    censoring: Censoring
    endpoint: Label | None
    intervals: Numbers | None
    stratify_by: Names | None
    adjust_for: Names | None
    gaps: GapTime | None
    device: Devices
    dtype: DTypeLike
    primitives: Primitives
    progress: bool | None
    chunk_size: int | None
    client: Client | None
    checkpoint: FilePath | None


class PrmsmatOptions(_CommonOptions, total=False):
    death_weight: float
    theta: float | None


class _ModelAndLayout(_CommonOptions, total=False):
    death_model: DeathModel
    layout: LayoutName


class SensitivityOptions(_ModelAndLayout, total=False):
    death_weight: float


class RivalOptions(_ModelAndLayout, total=False):
    theta: float | None


class AnalysisOptions(PrmsmatOptions, _ModelAndLayout, total=False): ...


class StudyOptions(AnalysisOptions, total=False):
    weighting: bool | Names
    trim: float


def _meaning(name: str) -> str:
    """The declaration's help, with what a signature cannot show of an option that is passed in `**options`."""
    option = OPTIONS[name]
    text = option.help
    if name in SHARED and isinstance(option.check, OneOf):
        text += f" One of {listing(option.check.choices)}."
    if name in SHARED and option.default is not None:
        text += f" The default is {option.default!r}."
    return text


_MEANINGS = {
    "data": "a Cohort, a Panel, or the result of `match` or `propensity_weights`.",
    "method": f"a test, by its name: {_TESTS}; or your own statistic, a function of `Curves`. The default is PR-MSMaT.",
    "methods": "another name for `method`.",
    **{name: _meaning(name) for name in OPTIONS},
}


def _wrapped(line: str) -> str:
    return textwrap.fill(line, 116, subsequent_indent="    ")


def described(on: Collection[DataKind] = _ANALYSED, idle: Collection[str] = ()) -> Callable[[Function], Function]:
    """Add to a docstring each declared option that it does not describe itself, and fill in any {tests}.

    `on` and `idle` say which of a function's `**options` apply, as for `Settings.checked`.
    """

    def extend(function: Function) -> Function:
        lines = inspect.cleandoc(function.__doc__ or "").split("\n")
        text = "\n".join(_wrapped(line.format(tests=_TESTS)) if "{tests}" in line else line for line in lines)
        own = {name for line in re.findall(r"^([\w, ]+) : ", text, re.M) for name in line.split(", ")}
        names = set(inspect.signature(function).parameters)
        further = set(StudyOptions.__annotations__) if "options" in names else set()
        for_other_data = {name for name in further - names if not set(on) & set(OPTIONS[name].data)}
        unused = [name for name in SHARED if name in idle or name in for_other_data]
        listed = (names | further) - own - set(unused)
        meanings = {name: meaning for name, meaning in _MEANINGS.items() if name in listed}
        for must_apply, outcome in ((True, "is an error"), (False, "brings a warning")):
            alike = [name for name in unused if OPTIONS[name].must_apply == must_apply]
            for on_one_line in textwrap.wrap(", ".join(alike), 108):
                meanings[on_one_line.rstrip(",")] = f"no effect here. Giving one {outcome}."
        lines = [_wrapped(f"{name} : {meaning}") for name, meaning in meanings.items()]
        body, heading, examples = text.partition("\n\nExamples\n")
        function.__doc__ = "\n".join([body, "", "Other Parameters", "-" * 16, *lines]) + heading + examples
        return function

    return extend
