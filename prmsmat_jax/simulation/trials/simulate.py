"""One simulated trial, as a cohort."""

from __future__ import annotations

from ...base.errors import DataError, check_integer
from ...data.cohort import Cohort
from ...inference.keywords import DeviceOptions, described
from ...inference.options import check_seed
from ...inference.settings import Settings
from ...runtime.devices import Devices
from .sources.designs import DesignOrScenario, design_sources
from .sources.own import Generator, OwnSource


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
