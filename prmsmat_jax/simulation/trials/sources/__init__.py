"""Where a study's trials come from: a scenario or design, real control patients, or a user's own generator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np

from ....base.declaration import DataKind
from ....base.errors import DataError, as_list, check_integer, check_number, not_applied
from ....base.options import Devices, check_option
from ....core.layouts.panel import Panel
from ....data.cohort import Cohort
from ....inference.analysis import Data
from ....inference.keywords import described
from ....inference.settings import Settings
from ...designs.scenario import DesignOrScenario
from .designs import design_sources
from .own.generator import Draw, Generator
from .own.source import OwnSource, one_source, own_sources
from .patients import PatientSource
from .source import Source

Origin: TypeAlias = DesignOrScenario | Data | Generator | Draw
Origins: TypeAlias = Origin | Sequence[DesignOrScenario] | Sequence[Generator | Draw]


def _functions(origin: Origins) -> list[Draw]:
    """The user's, if it is one or a list of them, and else none."""
    listed = list(origin) if isinstance(origin, list | tuple) else [origin]
    return cast(list[Draw], listed) if all(map(callable, listed)) else []


def kind_of(origin: Origins) -> DataKind:
    if _functions(origin):
        return "your own generator"
    is_real = isinstance(getattr(origin, "cohort", origin), Cohort | Panel)
    return "a cohort's patients" if is_real else "a design's trials"


def sources_of(origin: Origins, settings: Settings) -> Sequence[Source]:
    if functions := _functions(origin):
        return own_sources([Generator(one) for one in functions], settings)
    if kind_of(origin) == "a cohort's patients":
        return [PatientSource.of(cast(Data, origin), settings.model, settings.drawing.n)]
    designs = [item for item in as_list(origin) if isinstance(item, DesignOrScenario)]
    if not designs or len(designs) != len(as_list(origin)):
        raise DataError(
            "A study takes a Scenario or a Design, a list of them such as Design(n=500).grid(event_effect=[0, -0.5]), "
            "a Cohort, a function from a key to a Trial or a Panel, or a Generator or a list of those."
        )
    return design_sources(designs, with_leaving=settings.model.with_leaving)


@described()
def simulate(
    design: DesignOrScenario | Generator | Draw,
    seed: int = 0,
    trial: int = 0,
    *,
    tau: float | None = None,
    intervals: int | None = None,
    device: Devices = None,
) -> Cohort:
    """One synthetic trial. Each event, death and censoring is dated at the end of its interval.

    That of a scenario or a design knows its subjects' times of `entry`, so `as_of` cuts it as a look does.

    Parameters
    ----------
    design : a Scenario, a Design, a Generator, or your own function from a key to a Trial or a Panel.
    seed, trial : it is the very one that `run_study` analyses as number `trial` with this seed.
    tau, intervals : for a generator of event times, the end of the grid and its number of intervals, as in that study.
        By default they are the trial's longest follow-up and 1,000.

    Examples
    --------
    >>> from prmsmat_jax import Design
    >>> len(simulate(Design(n=200), seed=1))
    200
    """
    if not (isinstance(design, DesignOrScenario) or callable(design)):
        raise DataError(
            f"This takes one Design or Scenario, one Generator, or a function of a key, not {type(design).__name__}."
        )
    settings = Settings.checked({"device": device, "intervals": intervals}, on=kind_of(design))
    seed, trial = check_option("seed", seed), check_integer("`trial=`", trial, 0)
    source = (
        design_sources([design])[0] if isinstance(design, DesignOrScenario) else one_source(Generator(design), settings)
    )
    notes = settings.notes + source.about.notes
    if tau is not None and not (isinstance(source, OwnSource) and source.times is None):
        notes += not_applied(["tau"], "it ends the grid of a generator of event times, and these trials have their own")
    end = None if tau is None else np.array([check_number("`tau=`", tau, 0, strict=True)])
    cohort = source.cohort(seed, trial, settings.hardware, end)
    return replace(cohort, notes=cohort.notes + notes)
