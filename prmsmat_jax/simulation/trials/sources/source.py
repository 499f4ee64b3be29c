"""What every source of trials offers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from jax import Array

from ....base.errors import DataError
from ....base.options import Model
from ....base.types import Tau
from ....core.arrays.random import Key
from ....core.counts import Units
from ....core.identity import Method, Statistic
from ....core.pipeline import Problem
from ....data.cohort import Cohort
from ....inference.resampling.draws import Draws
from ....runtime.devices import Hardware
from ...designs.scenario import DesignOrScenario
from ..cuts import Cut


class InBothArms(NamedTuple):
    """One trial with each subject in both arms, to be permuted. The fields are as for `DrawnTrial`."""

    problem: Problem
    units: Units
    cluster: Array | None
    sizes: Array


class DrawnTrial(NamedTuple):
    """One trial, on the device."""

    problem: Problem
    counts: Array  # (subjects, 1)
    units: Units
    cluster: Array | None
    sizes: Array  # whole numbers, to be set against `Source.room`
    in_both_arms: Callable[[], InBothArms]
    record: dict[Statistic, Array] | None = None  # what is kept beside its statistics
    with_leaving_as_death: Callable[[], DrawnTrial] | None = None  # the same trial, for `censoring="history"`


class TrialAtLooks(NamedTuple):
    """One trial, to be analysed at each of several cuts. Its rows get an axis for those, with `room` for more."""

    at: Callable[[Array], DrawnTrial]  # from a cut's number
    cuts: Array  # how many
    room: int


class Sampler(Protocol):
    """The static part of a source. It is hashable, and compiled."""

    def __call__(self, inputs: tuple, key: Key, /) -> DrawnTrial | TrialAtLooks: ...


class Setup(NamedTuple):
    """All that a kernel needs of a source."""

    sampler: Sampler
    inputs: tuple  # a pytree of host arrays
    bytes_per_column: int  # roughly, the memory of one analysis without its variance


class Source(Hashable, Protocol):
    """Where trials come from. A study asks it all that depends on that."""

    @property
    def name(self) -> str: ...

    @property
    def kind(self) -> str:
        """What to call one of its trials."""

    @property
    def design(self) -> DesignOrScenario | None: ...

    @property
    def cuts(self) -> tuple[Cut, ...]:
        """Those at which each trial is analysed, if not as a whole."""

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings given when it was made."""

    @property
    def caveats(self) -> tuple[str, ...]:
        """What a calibration on its trials cannot show."""

    @property
    def smaller(self) -> str:
        """How to ask for less, if even one trial does not fit in memory."""

    @property
    def subjects(self) -> int:
        """How many a trial's arrays hold, before any padding."""

    @property
    def room(self) -> tuple[int, ...]:
        """The most of each of `DrawnTrial.sizes` with which a trial is sound."""

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """Those that a user's statistic sees."""

    @property
    def arguments(self) -> Mapping[str, object]:
        """Those of its design or generator, which a function given as `truth=` is passed."""

    def cells(self) -> dict[str, Hashable]:
        """The same, as a table shows them."""

    def in_words(self, sources: Sequence[Source], horizons: Sequence[np.ndarray]) -> list[str | pd.DataFrame]:
        """The lines that a printed result starts with, for all the sources of a study in which it is the first."""

    def notes_on_study(
        self, sources: Sequence[Source], horizons: Sequence[np.ndarray], methods: Sequence[Method], model: Model
    ) -> tuple[str, ...]:
        """For those sources too: on each option and argument that their trials give nothing to act on."""

    def notes_on_trials(self, rows: Draws) -> tuple[str, ...]:
        """On what its `DrawnTrial.record`s show."""

    def cut_at(self, cuts: tuple[Cut, ...]) -> Source: ...

    def suited_to(self, model: Model, tau: np.ndarray, methods: Sequence[Method]) -> tuple[Source, Model]:
        """With the room that the model needs, and the quickest model that gives the same results in these trials."""

    def intervals(self, model: Model) -> int: ...

    def leaves_out_gaps(self, model: Model, methods: Sequence[Method]) -> bool: ...

    def may_have_ties(self, model: Model) -> bool:
        """Whether an event can fall in the interval of its subject's death."""

    def identity(self, model: Model) -> object:
        """What a checkpoint must agree on."""

    def check_horizons(self, tau: Tau | None) -> np.ndarray: ...

    def truth(self, methods: Sequence[Method], tau: np.ndarray, model: Model) -> Draws:
        """The true values that are known, at each horizon."""

    def setup(self, model: Model, tau: np.ndarray, methods: Sequence[Method], hardware: Hardware) -> Setup: ...

    def able_to_draw(self, sizes: list[int], seed: int, trial: int, hardware: Hardware) -> Source:
        """A source with room for this trial too, whose `DrawnTrial.sizes` these are."""

    def cohort(self, seed: int, trial: int, hardware: Hardware, tau: np.ndarray | None = None) -> Cohort:
        """That trial of a study at those horizons, with its units in the order in which the device resamples them."""


class WithoutDesign:
    """What the sources that have no design share."""

    design = None
    cuts: tuple[Cut, ...] = ()

    def cut_at(self, cuts: tuple[Cut, ...]) -> Source:
        raise DataError(
            "`looks=` needs a Scenario or a Design. Trials from a cohort's patients or from your own generator have no "
            "calendar to cut. Scenario.from_cohort fits one to a cohort."
        )


def designs_of(sources: Iterable[Source]) -> list[DesignOrScenario]:
    return [source.design for source in sources if source.design is not None]
