"""A trial in continuous time, in a protocol's words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd

from ...base.display import draw
from ...base.errors import DataError
from ...base.types import FilePath, Label
from ...inference.analysis import Data, as_cohort
from .as_toml import as_toml
from .assumptions import Assumptions, ScenarioChanges
from .pilot import Link, fit_pilot
from .pilot_changes import changed_scenario, in_continuous_time
from .truth import expected_totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Scenario(Assumptions):
    """A two-arm trial in continuous time, in which nothing happens unless it is asked for.

    With a gamma frailty f of mean 1, A = 1 for treated, y earlier events, and t the time since a subject's entry::

        hazard of an event = f * event_rate(t) * event_ratio(t)**A
        hazard of death    = death_rate(t) * death_ratio**A + death_per_event * y
        hazard of dropout  = -log(1 - dropout) / dropout_time + dropout_per_event * y

    All rates and times are in one unit, which is yours to choose.

    Parameters
    ----------
    n, allocation : the number of subjects, and the share of them who are treated.
    event_rate, death_rate : the control arm's, per subject and unit of time. Each is a number, a list of steps in time,
        or a function from one time to the rate then.
    event_ratio : the treated arm's rate over the control arm's: a number, or steps for an effect that is delayed or
        wanes.
    event_change_times, effect_change_times, death_change_times : when the steps of `event_rate`, `event_ratio` and
        `death_rate` change. By default they divide the longest follow-up equally.
    dispersion : the variance of f. Counts of mean m are negative binomial, with variance m + dispersion * m**2. It is
        1 / theta of R's `glm.nb`.
    death_ratio, death_per_event : as in the formula above.
    shared_frailty : whether f multiplies the hazard of death too.
    dropout, dropout_time : the share who would drop out by that time, at a constant hazard; or (control, treated).
    dropout_per_event : as in the formula above, or (control, treated). It biases the tests; `censoring="history"` is
        PR-MSMaT's answer to it.
    accrual, accrual_rates : subjects enter uniformly over this length of time, or in steps of these lengths at these
        relative rates.
    follow_up, duration : a subject is followed for `follow_up`, or until the trial closes `duration` after its opening,
        whichever is first. Give one or both.
    name : a label for tables and figures.

    Examples
    --------
    >>> scenario = Scenario(event_rate=1.4, event_ratio=0.75, dispersion=0.5, follow_up=1)
    >>> scenario.describe()["events"].round().tolist()
    [700.0, 525.0]
    """

    @classmethod
    def from_cohort(
        cls,
        pilot: Data,
        link: Link = "events",
        steps: int = 5,
        endpoint: Label | None = None,
        **changes: Unpack[ScenarioChanges],
    ) -> Scenario:
        """The scenario that best resembles a pilot, in its unit of time, but with an allocation of 1:1.

        Parameters
        ----------
        pilot, link, steps, endpoint : as for `Design.from_cohort`.
        **changes : any arguments of `Scenario`, which replace the fitted ones. A shorter `duration` cuts the fitted
            steps and accrual. `follow_up` without `duration` replaces the pilot's accrual and close.

        Examples
        --------
        >>> import prmsmat_jax as pm
        >>> scenario = pm.Scenario.from_cohort(pm.demo_cohort(), event_ratio=0.8, follow_up=6)
        >>> scenario.allocation, scenario.duration
        (0.5, None)
        """
        cls.check_arguments(changes)
        fitted = fit_pilot(as_cohort(pilot), link, steps, endpoint, as_wanted=in_continuous_time)
        return cls(**cast(ScenarioChanges, changed_scenario(in_continuous_time(fitted), changes)))

    def describe(self) -> pd.DataFrame:
        """Each arm's expected subjects, events, deaths, dropouts and total follow-up."""
        return expected_totals(self)

    def to_toml(self, path: FilePath | None = None) -> str:
        """The text of a file that `read_designs` reads back. It is also written to `path`, if one is given."""
        return as_toml(self, path)

    def plot(self, pilot: Data, ax: np.ndarray | None = None, trials: int = 20, seed: int = 0) -> Axes:
        """Lay simulated trials over the pilot's mean and survival curves, on two axes."""
        return draw(self, ax, pilot=as_cohort(pilot), trials=trials, seed=seed)


def scenario_of(values: Mapping[str, object]) -> Scenario:
    """From a file or flags, where an argument may be misspelt or missing."""
    Scenario.check_arguments(values)
    if "event_rate" not in values:
        raise DataError("A scenario needs `event_rate=`: the control arm's events per subject and unit of time.")
    return Scenario(**cast(ScenarioChanges, values))
