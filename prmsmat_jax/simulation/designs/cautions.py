"""Notes on a design or a scenario that may not be what its user meant."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.errors import does_not_apply, joined_by_and
from ...base.types import Unset
from ...data.grid import intervals_by
from .assumptions import Assumptions
from .blueprint import CHANGE_TIMES
from .course import frailties
from .parameters import PAPER_MORTALITY, Parameters
from .presets import BASELINES
from .truth import TrialModel

_MOST_VARIANCE_LOST = 0.02
_MOST_HORIZON_LOST = 0.005


def idle_arguments(designs: Sequence[TrialModel]) -> list[str]:
    """Those that were given and have no effect in any of the designs."""
    notes, scenarios = [], [design for design in designs if isinstance(design, Assumptions)]
    if any(design.shared_frailty for design in designs):
        if not any(design.frailty_variance for design in designs):
            variance = "dispersion" if scenarios else "frailty_variance"
            notes += does_not_apply(["shared_frailty"], f"there is no frailty to share while `{variance}=` is 0")
        elif not any(design.has_deaths for design in designs):
            notes += does_not_apply(["shared_frailty"], "nobody dies")
    if any(design.death_ratio != 1 for design in designs) and not any(map(_has_death_rate, designs)):
        notes += does_not_apply(["death_ratio"], "it multiplies `death_rate=`, which is 0")
    if any(one.dropout_time != 1 for one in scenarios) and not any(np.any(one.dropout) for one in scenarios):
        notes += does_not_apply(["dropout_time"], "`dropout=` is 0")
    return notes


def _has_death_rate(design: TrialModel) -> bool:
    """Apart from what events add."""
    in_control = design.steps("death_rate").values.any()
    return bool(in_control or (isinstance(design, Parameters) and design.death_effect))


def horizons_cut_short(design: TrialModel, tau: np.ndarray) -> list[str]:
    """A scenario's user does not see its grid, and so is told where that shows."""
    reached = design.times[intervals_by(design.times, tau) - 1]
    worst = int(np.argmin(reached / tau))
    if isinstance(design, Parameters) or reached[worst] / tau[worst] > 1 - _MOST_HORIZON_LOST:
        return []
    return [
        f"Times are recorded in steps of {design.width:.3g}, so a test at `tau=` {tau[worst]:g} sees the trial up "
        f"to {reached[worst]:.4g}. A shorter `follow_up=` records them more finely."
    ]


def _paper_mortality(design: Parameters) -> list[str]:
    values = {name: getattr(design, name) for name in PAPER_MORTALITY}
    in_force = [f"`{name}=` {value:g}" for name, value in values.items() if isinstance(value, Unset) and value]
    same_deaths = (design.death_rate, design.death_ratio) == (1, 1)
    as_in_the_paper = design.event_rate in BASELINES.values() and design.duration == 1 and same_deaths
    if as_in_the_paper or not in_force:
        return []
    how_much = "The paper's mortality" if len(in_force) == len(values) else "Part of the paper's mortality"
    return [
        f"{how_much} is still in force, though the rates or the duration are your own: {joined_by_and(in_force)}. It "
        "can change the answer many times over. Set your own (`death_rate=` 0 alone means that nobody dies), or plan "
        "with a Scenario (prmsmat plan), which assumes nothing unasked."
    ]


def variance_lost(design: Parameters) -> float:
    """The share of the variance of a survivor's count that one event an interval takes off, in the worse arm."""
    frailty, weight = frailties(design.frailty_variance)
    lost = [0.0]
    for chances in design.event_probabilities[design.event_probabilities.any(1)]:
        distinct, repeats = np.unique(chances, return_counts=True)
        chance = 1 - np.maximum(1 - distinct, 0) ** frailty[:, None]
        mean, spread = chance @ repeats, (chance * (1 - chance)) @ repeats  # given each frailty
        variance = weight @ (spread + (mean - weight @ mean) ** 2)
        in_continuous_time = chances.sum() + design.frailty_variance * chances.sum() ** 2
        lost.append(1 - variance / in_continuous_time)
    return max(lost)


def _coarse_grid(design: Parameters) -> list[str]:
    if (lost := variance_lost(design)) <= _MOST_VARIANCE_LOST + 1e-9:
        return []
    return [
        f"With `intervals=` {design.intervals:,}, at most one event an interval takes {lost:.1%} off the variance of "
        "the counts, so the trial may look more powerful than it is. Raise `intervals=`, or plan with a Scenario "
        "(prmsmat plan), which is in continuous time."
    ]


def _pairs_read_as_steps(design: TrialModel) -> list[str]:
    """Two values with no change time may have been meant as the two arms, or as two alternatives."""
    return [
        f"The two values of `{name}=` are read as steps in time, which change halfway through follow-up: not as the "
        f"two arms, nor as alternatives. If that is meant, say when with `{times}=`."
        for name, times in CHANGE_TIMES.items()
        if isinstance(values := getattr(design, name), tuple) and len(values) == 2 and not getattr(design, times)
    ]


def planning_cautions(design: TrialModel) -> list[str]:
    """What could mislead one who plans a trial of their own."""
    of_the_paper = _paper_mortality(design) + _coarse_grid(design) if isinstance(design, Parameters) else []
    return of_the_paper + _pairs_read_as_steps(design)
