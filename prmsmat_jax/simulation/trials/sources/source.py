"""What every source of trials offers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from jax import Array

from ....base.errors import DataError
from ....base.options import Model
from ....base.types import Tau
from ....core.arrays.random import Key
from ....core.counts import Units
from ....core.identity import Method, Statistic
from ....core.pipeline import Problem
from ....data.cohort import Cohort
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


class OwnFunction(NamedTuple):
    """Of a user's generator, without the function itself."""

    name: str
    subjects: int
    recorded_intervals: int | None  # None for a panel, which has its own
    traced: tuple[str, ...]  # the parameters that are


@dataclass(frozen=True, kw_only=True)
class About:
    """What a result tells of a source. It holds no patients and no generator, so it can be pickled.

    One of `design`, `patients` and `function` is given.
    """

    name: str
    design: DesignOrScenario | None = None
    patients: tuple[int, int] | None = None  # how many are drawn into each arm
    function: OwnFunction | None = None
    parameters: Mapping[str, Hashable] = field(default_factory=dict)  # the function's, as a table shows them
    notes: tuple[str, ...] = ()  # the warnings given when the source was made

    def cells(self) -> dict[str, Hashable]:
        return dict(self.parameters) if self.design is None else self.design.cells()


class StoredAs(NamedTuple):
    """What a checkpoint knows of a source."""

    identity: object  # what the folder must agree on
    may_have_ties: bool  # whether an event can fall in the interval of its subject's death
    excludes_gaps: bool = False


class Source(Hashable, Protocol):
    """Where trials come from. But for `about` and `stored_as`, its members are for drawing them."""

    @property
    def about(self) -> About: ...

    def stored_as(self, model: Model, methods: Sequence[Method]) -> StoredAs: ...

    @property
    def cuts(self) -> tuple[Cut, ...]:
        """Those at which each trial is analysed, if not as a whole."""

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

    def cut_at(self, cuts: tuple[Cut, ...]) -> Source: ...

    def suited_to(self, model: Model, tau: np.ndarray, methods: Sequence[Method]) -> tuple[Source, Model]:
        """With the room that the model needs, and the quickest model that gives the same results in these trials."""

    def intervals(self, model: Model) -> int: ...

    def check_horizons(self, tau: Tau | None) -> np.ndarray: ...

    def setup(self, model: Model, tau: np.ndarray, methods: Sequence[Method], hardware: Hardware) -> Setup: ...

    def able_to_draw(self, sizes: list[int], seed: int, trial: int, hardware: Hardware) -> Source:
        """A source with room for this trial too, whose `DrawnTrial.sizes` these are."""

    def cohort(self, seed: int, trial: int, hardware: Hardware, tau: np.ndarray | None = None) -> Cohort:
        """That trial of a study at those horizons, with its units in the order in which the device resamples them."""


class WithoutDesign:
    """What the sources that have no design share."""

    cuts: tuple[Cut, ...] = ()

    def cut_at(self, cuts: tuple[Cut, ...]) -> Source:
        raise DataError(
            "`looks=` needs a Scenario or a Design. Trials from a cohort's patients or from your own generator have no "
            "calendar to cut. Scenario.from_cohort fits one to a cohort."
        )


def designs_of(sources: Iterable[Source]) -> list[DesignOrScenario]:
    return [design for source in sources if (design := source.about.design) is not None]
