"""A trial to simulate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd

from ...base.display import draw
from ...base.errors import check_choice
from ...base.types import FilePath, Label
from ...inference.analysis import Data, as_cohort
from .as_toml import as_toml
from .parameters import Changes, Parameters
from .pilot import Link, fit_pilot
from .pilot_changes import changed_design
from .presets import PRESETS
from .truth import expected_totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Design(Parameters):
    """A two-arm trial on `intervals` intervals of width d. The defaults are the paper's constant-rate null.

    In each interval death is drawn first, and a survivor then has at most one event. With A = 1 for treated and y
    earlier events::

        P(death) = d * ((death_rate + death_effect * A) * death_ratio**A + death_per_event * y)
        P(event) = d * (event_rate + event_effect * A) * event_ratio**A

    The paper states no `death_rate` or `death_per_event`; 1 and 0.5 are this package's choice. This mortality is in
    force unless it is changed; `death_rate=0` alone means that nobody dies. To plan a trial, use a `Scenario`.

    Parameters
    ----------
    n, allocation : the number of subjects, and the share of them who are treated.
    intervals, duration : the grid, and the longest follow-up.
    event_rate, event_change_times, death_rate, death_change_times : one rate, or steps; they are of equal length
        unless the times are given.
    event_effect, event_ratio, death_effect, death_ratio, death_per_event : as in the formulas above.
    frailty_variance : of a gamma frailty f with mean 1, which turns P(event) into 1 - (1 - P)**f.
    shared_frailty : whether it acts on P(death) too.
    censoring_rate : of exponential censoring.
    accrual : subjects enter uniformly over this length of time, and all follow-up closes `duration` after the first
        entry.
    name : a label for tables and figures.

    Examples
    --------
    >>> Design.preset("decreasing", n=200).event_rate
    (3.0, 2.5, 2.0, 1.5, 1.0)
    """

    @classmethod
    def preset(cls, preset: str, /, **changes: Unpack[Changes]) -> Design:
        """One of the paper's designs, listed in `PRESETS`, with any changes."""
        return cls(name=preset).replace(**PRESETS[check_choice("`preset=`", preset, PRESETS)]).replace(**changes)

    @classmethod
    def from_cohort(
        cls,
        pilot: Data,
        link: Link = "events",
        steps: int = 5,
        endpoint: Label | None = None,
        **changes: Unpack[Changes],
    ) -> Design:
        """The design that best resembles a pilot: its rates, frailty, link to death, censoring and effects.

        Parameters
        ----------
        pilot : a cohort, as for any analysis. The design keeps its unit of time.
        link : why those who die have had more events: "events" raise mortality (`death_per_event`), or a "frailty" is
            shared. Data can hardly tell, so plan under both.
        steps : the most that each rate has. They hold equal numbers of events, or of deaths.
        endpoint : the kind of event to model. The default pools them.
        **changes : any arguments of `Design`, which replace the fitted ones, as in `event_ratio=0.8`. A shorter
            `duration` cuts the fitted steps and accrual.

        Examples
        --------
        >>> import prmsmat_jax as pm
        >>> design = pm.Design.from_cohort(pm.demo_cohort(), event_ratio=0.8)
        >>> design.n, design.event_rate[0] > design.event_rate[-1]
        (2102, True)
        """
        cls.check_arguments(changes)
        fitted = fit_pilot(as_cohort(pilot), link, steps, endpoint, as_wanted=lambda design: design)
        return cls(**cast(Changes, changed_design(fitted, changes)))

    def describe(self) -> pd.DataFrame:
        """Each arm's expected subjects, events, deaths, dropouts and total follow-up."""
        return expected_totals(self)

    def to_toml(self, path: FilePath | None = None) -> str:
        """The text of a file that `read_designs` reads back. It is also written to `path`, if one is given."""
        return as_toml(self, path)

    def plot(self, pilot: Data, ax: np.ndarray | None = None, trials: int = 20, seed: int = 0) -> Axes:
        """Lay simulated trials over the pilot's mean and survival curves, on two axes."""
        return draw(self, ax, pilot=as_cohort(pilot), trials=trials, seed=seed)
