"""Where a study's trials come from: a scenario or design, real control patients, or a user's own generator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from ....base.errors import DataError, as_list, check_integer, listing
from ....base.types import Numbers
from ....core.layouts.panel import Panel
from ....data.cohort import Cohort
from ....inference.analysis import Data
from ....inference.keywords import DeviceOptions, described
from ....inference.options import check_seed
from ....inference.settings import Settings
from ....runtime.devices import Devices
from ...designs.in_words import in_words
from .designs import DesignOrScenario, DesignSource, design_sources
from .own import Generator, OwnSource
from .patients import PatientSource
from .source import Source

Origin: TypeAlias = DesignOrScenario | Data | Generator

# The options that only some sources take.
_OWN = {"covariates", "weighting", "trim"}
_PATIENTS = {"covariates", "intervals", "endpoint", "history", "n"}


def _refuse_options(given: set[str], allowed: set[str], what: str) -> None:
    if idle := sorted((given & (_OWN | _PATIENTS)) - allowed):
        raise DataError(f"{listing(idle)} does not apply to {what}. Leave it out.")


def sources_of(
    origin: Origin | Sequence[DesignOrScenario],
    settings: Settings,
    options: Mapping[str, object],
    n: Numbers | None = None,
) -> Sequence[Source]:
    """Of the `options`, it takes those that only some sources have."""
    given = set(options) if n is None else {*options, "n"}
    if callable(origin):
        _refuse_options(given, _OWN, "your own generator")
        source = OwnSource.of(origin, settings, options.get("weighting", False), options.get("trim", 0.0))
        return [source.for_a_study(settings.local)]
    if isinstance(getattr(origin, "cohort", origin), Cohort | Panel):
        _refuse_options(given, _PATIENTS, "a cohort's patients")
        return [PatientSource.of(cast(Data, origin), settings.model, n)]
    _refuse_options(given, set(), "a design's trials")
    designs = [item for item in as_list(origin) if isinstance(item, DesignOrScenario)]
    if not designs or len(designs) != len(as_list(origin)):
        raise DataError(
            "A study takes a Scenario or a Design, a list of them such as Design(n=500).grid(event_effect=[0, -0.5]), "
            "a Cohort, or a function from a key to a Panel."
        )
    return design_sources(designs, settings.model.with_leaving)


def what_was_simulated(sources: Sequence[Source], horizons: Sequence[np.ndarray]) -> list[str | pd.DataFrame]:
    """The lines that a printed result starts with."""
    first = sources[0]
    if isinstance(first, OwnSource):
        return [f"Simulated: trials of {first.subjects:,} subjects from your function {first.name!r}."]
    if isinstance(first, PatientSource):
        text = "Simulated: {:,} control and {:,} treated subjects, all drawn from the cohort's control patients."
        return [f"{text.format(*first.sizes)} So the true rate ratio and hazard ratio of death are 1."]
    designs = [source.design for source in sources if isinstance(source, DesignSource)]
    return in_words(designs, [float(tau.max()) for tau in horizons])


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
    settings = Settings.checked({"device": device}, DeviceOptions)
    source = design_sources([design])[0] if isinstance(design, DesignOrScenario) else OwnSource.of(design, settings)
    return source.cohort(check_seed(seed), check_integer("`trial=`", trial, 0), settings.hardware)
