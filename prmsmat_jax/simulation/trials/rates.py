"""A design or a scenario as the traced arrays that the generator takes. Times are in intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...data.padding import traced
from ..designs.parameters import Parameters
from ..designs.steps import Steps
from ..designs.truth import TrialModel
from .waiting_times import FEW_STEPS, Continuous, Stepped


class Entry(NamedTuple):
    """The steps of accrual."""

    length: Array
    share: Array  # of the subjects who enter in it
    earlier: Array  # the share who enter before it

    @classmethod
    def of(cls, density: Steps, width: float) -> Entry:
        lengths = np.diff(density.ends, prepend=0)
        shares = density.values * lengths if len(lengths) > 1 else np.ones(1)
        return cls(length=traced(lengths / width), share=traced(shares), earlier=traced(np.cumsum(shares) - shares))

    def time(self, quantile: Array) -> Array:
        """By when that share of the subjects has entered."""
        gone = jnp.clip((quantile[:, None] - self.earlier) / jnp.maximum(self.share, 1e-300), 0, 1)
        return (self.length * gone).sum(1)


class Parts(NamedTuple):
    """Those of the generator that are compiled. Designs that are to share their code have all that any needs."""

    frailty: bool
    deaths: bool
    dropout_by_events: bool

    @classmethod
    def of(cls, designs: Sequence[TrialModel]) -> Parts:
        return cls(
            frailty=any(design.frailty_variance for design in designs),
            deaths=any(design.has_deaths for design in designs),
            dropout_by_events=any(design.has_dropout_by_events for design in designs),
        )


class Rates(NamedTuple):
    n: Array
    n_control: Array
    intervals: Array
    event: Stepped | Continuous
    death: Stepped | Continuous | None  # before any event. None leaves the drawing of deaths out of the code.
    death_per_event: Array | None  # None lets the time of death be drawn once, at entry
    frailty_variance: Array | None  # None leaves out the drawing of frailties
    shared_frailty: Array
    censoring: Array  # for each arm
    dropout_per_event: Array | None  # for each arm. None leaves it out of the code.
    entry: Entry
    close: Array  # of the trial, from its opening

    @classmethod
    def of(cls, design: TrialModel, parts: Parts) -> Rates:
        event: Stepped | Continuous
        death: Stepped | Continuous
        if isinstance(design, Parameters):
            event = Stepped.of(design.event_probabilities, FEW_STEPS)
            death = Stepped.of(design.death_probabilities_by_interval, 1)
            censoring, per_event = np.full(2, design.censoring_rate), np.zeros(2)
            entry = Steps(values=np.ones(1), ends=np.array([design.accrual]))
        else:
            event = Continuous.of(design.event_hazards, design.times)
            death = Continuous.of(design.death_hazards, design.times)
            censoring, entry = design.dropout_hazards, design.entry
            per_event = np.broadcast_to(design.dropout_per_event, 2)
        # A design draws the wait for death anew after every event, needed or not, and its seeds must keep their trials.
        redrawn = isinstance(design, Parameters) or design.death_per_event > 0
        return cls(
            n=traced(np.int32(design.n)),
            n_control=traced(np.int32(design.n - design.n_treated)),
            intervals=traced(float(design.intervals)),
            event=event,
            death=death if parts.deaths else None,
            death_per_event=traced(design.width * design.death_per_event) if redrawn else None,
            frailty_variance=traced(design.frailty_variance) if parts.frailty else None,
            shared_frailty=traced(design.shared_frailty),
            censoring=traced(design.width * censoring),
            dropout_per_event=traced(design.width * per_event) if parts.dropout_by_events else None,
            entry=Entry.of(entry, design.width),
            close=traced((design.duration or np.inf) / design.longest_follow_up * design.intervals),
        )

    @property
    def is_continuous(self) -> bool:
        """If not, times are whole, and an interval holds at most one event of a subject."""
        return isinstance(self.event, Continuous)
