"""Where a study's trials come from: a scenario or design, real control patients, or a user's own generator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, cast

from ....base.declaration import DataKind
from ....base.errors import DataError, as_list, check_integer
from ....base.options import Devices, check_option
from ....core.layouts.panel import Panel
from ....data.cohort import Cohort
from ....inference.analysis import Data
from ....inference.keywords import described
from ....inference.settings import Settings
from ...designs.scenario import DesignOrScenario
from .designs import design_sources
from .own import Generator, OwnSource
from .patients import PatientSource
from .source import Source

Origin: TypeAlias = DesignOrScenario | Data | Generator


def kind_of(origin: Origin | Sequence[DesignOrScenario]) -> DataKind:
    if callable(origin):
        return "your own generator"
    is_real = isinstance(getattr(origin, "cohort", origin), Cohort | Panel)
    return "a cohort's patients" if is_real else "a design's trials"


def sources_of(origin: Origin | Sequence[DesignOrScenario], settings: Settings) -> Sequence[Source]:
    if callable(origin):
        return [OwnSource.of(origin, settings).for_a_study(settings.local)]
    if kind_of(origin) == "a cohort's patients":
        return [PatientSource.of(cast(Data, origin), settings.model, settings.drawing.n)]
    designs = [item for item in as_list(origin) if isinstance(item, DesignOrScenario)]
    if not designs or len(designs) != len(as_list(origin)):
        raise DataError(
            "A study takes a Scenario or a Design, a list of them such as Design(n=500).grid(event_effect=[0, -0.5]), "
            "a Cohort, or a function from a key to a Panel."
        )
    return design_sources(designs, with_leaving=settings.model.with_leaving)


@described()
def simulate(design: DesignOrScenario | Generator, seed: int = 0, trial: int = 0, *, device: Devices = None) -> Cohort:
    """One synthetic trial. Each event, death and censoring is dated at the end of its interval.

    That of a scenario or a design knows its subjects' times of `entry`, so `as_of` cuts it as a look does.

    Parameters
    ----------
    design : a Scenario, a Design, or your own function from a key to a Panel.
    seed, trial : it is the very one that `run_study` analyses as number `trial` with this seed.

    Examples
    --------
    >>> from prmsmat_jax import Design
    >>> len(simulate(Design(n=200), seed=1))
    200
    """
    if not (isinstance(design, DesignOrScenario) or callable(design)):
        raise DataError(
            f"This takes one Design or Scenario, or a function from a key to a Panel, not {type(design).__name__}."
        )
    settings = Settings.checked({"device": device})
    source = design_sources([design])[0] if isinstance(design, DesignOrScenario) else OwnSource.of(design, settings)
    return source.cohort(check_option("seed", seed), check_integer("`trial=`", trial, 0), settings.hardware)
