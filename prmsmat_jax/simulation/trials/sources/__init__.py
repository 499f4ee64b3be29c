"""Where a study's trials come from: a design, real control patients, or a user's own generator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from ....base.errors import DataError, as_list, listing
from ....base.types import Numbers
from ....core.layouts.panel import Panel
from ....data.cohort import Cohort
from ....inference.analysis import Data
from ....inference.options import Model
from ...designs.design import Design
from .designs import design_sources
from .own import Generator, OwnSource
from .patients import PatientSource
from .source import Source

Origin: TypeAlias = Design | Data | Generator

# The options that only some sources take.
_OWN = {"covariates", "weighting", "trim"}
_PATIENTS = {"covariates", "intervals", "endpoint", "history", "n"}


def sources_of(
    origin: Origin | Sequence[Design], model: Model, options: Mapping[str, object], n: Numbers | None = None
) -> Sequence[Source]:
    given = {*options, *["n"] * (n is not None)} & (_OWN | _PATIENTS)
    real = isinstance(getattr(origin, "cohort", origin), Cohort | Panel)
    if idle := sorted(given - (_PATIENTS if real else _OWN if callable(origin) else set())):
        what = "a cohort's patients" if real else "your own generator" if callable(origin) else "a design's trials"
        raise DataError(f"{listing(idle)} does not apply to {what}. Leave it out.")
    if callable(origin):
        own = OwnSource.of(origin, model, options)
        own.warn_if_constant()
        return [own]
    if real and not isinstance(origin, Design | Sequence):
        return [PatientSource.of(origin, n)]
    designs = [item for item in as_list(origin) if isinstance(item, Design)]
    if not designs or len(designs) != len(as_list(origin)):
        raise DataError(
            "A study takes a Design, a list of them such as Design(n=500).grid(event_effect=[0, -0.5]), a Cohort, or a "
            "function from a key to a Panel."
        )
    return design_sources(designs)


def one_source(sources: Sequence[Source]) -> Source:
    if len(sources) != 1:
        raise DataError("This takes one Design. Only a study runs a grid of them.")
    return sources[0]
