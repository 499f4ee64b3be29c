"""Whether a plan of looks suits the trials and tests, and the notes on what it gave."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...base.errors import DataError, as_list, distinct, does_not_apply, plural, warn
from ...base.types import TIME_TOLERANCE, Alternative
from ...core.identity import AT_LOOK
from ...methods.scale import RATIO
from ..designs.scenario import DesignOrScenario
from ..trials.trial_tests import TrialTest
from .monitoring import Monitoring
from .plan import Looks

_SELDOM = 0.05  # a share of trials whose events never come that is not worth a warning
_FEWEST_INTERVALS = 50  # of a scenario's, up to its first look


def _check_times(times: Sequence[float], design: DesignOrScenario, subject: str) -> list[str]:
    close = design.duration or design.end
    if times[-1] > close * (1 + TIME_TOLERANCE):
        raise DataError(
            f"The look at {design.when(times[-1])} is after the close of {subject}, at {design.how_long(close)}. Look "
            "earlier, or lengthen the trial. If you meant numbers of events, give them as those."
        )
    if times[-1] > design.end * (1 - 1e-3):
        return []
    return [
        f"The last look, at {design.when(times[-1])}, is the final analysis, though {subject} could run until "
        f"{design.how_long(design.end)}. If it should, add a look then."
    ]


def check_looks(
    looks: Looks,
    designs: Sequence[DesignOrScenario],
    *,
    alternatives: Sequence[Alternative],
    tests: Sequence[TrialTest],
) -> tuple[str, ...]:
    """Before anything is simulated. Returns the notes."""
    if not isinstance(looks, Looks):
        raise DataError(f"`looks=` takes Looks(times=...) or Looks(events=...), not {looks!r}.")
    if looks.futility is not None and "two-sided" in alternatives:
        raise DataError(
            "Futility bounds need a one-sided test. For a lower rate, set `alternative=` to 'less', and `alpha=` to "
            "the one-sided level, such as 0.025."
        )
    notes = []
    for design in designs if looks.times else ():
        subject = f"the {design.kind} {design.name!r}" if len(designs) > 1 else f"the {design.kind}"
        notes += _check_times(looks.at, design, subject)
    if len(looks) == 1 and looks.spending != "obrien-fleming":
        notes += does_not_apply(["spending"], "one look spends all of alpha")
    if looks.events:
        notes += filter(None, (test.record.details.at_looks for test in tests))
    return tuple(map(warn, distinct(notes)))


def _on_the_bounds(monitored: Sequence[Monitoring]) -> list[str]:
    looks, alpha, notes = monitored[0].looks, monitored[0].alpha, []
    if looks.efficacy is not None:
        levels = [one.bounds.level for one in monitored]
        if not any(math.isclose(level, alpha, rel_tol=0.1) for level in levels):
            reason = (
                f"the bounds are given, and their level is {levels[0]:.3g} ({RATIO.sides(monitored[0].alternative)})"
            )
            notes += does_not_apply(["alpha"], reason)
    futility = as_list(looks.futility)
    # gsDesign ends its lower bounds with the last efficacy bound, which changes nothing.
    is_idle = len(futility) == len(looks) and math.isfinite(futility[-1])
    if is_idle and abs(futility[-1] - monitored[0].bounds.efficacy[-1]) > 0.05:
        notes.append("The last value of `futility=` has no effect: the last look is the final analysis.")
    return notes


def look_notes(monitored: Sequence[Monitoring], designs: Sequence[DesignOrScenario]) -> tuple[str, ...]:
    """On the trials, of which each is of the design beside it."""
    notes, trials = _on_the_bounds(monitored), plural(len(monitored[0].z), "trial")
    up_to = "up to " if len(monitored) > 1 else ""
    if (unreached := max(one.unreached[:, -1].mean() for one in monitored)) > _SELDOM:
        notes.append(
            f"In {up_to}{unreached:.1%} of the trials the last look's events never come, and it is at the trial's end. "
            "More subjects or a longer trial would bring them."
        )
    if undefined := max(int(np.isnan(one.z[:, :-1]).any(1).sum()) for one in monitored):
        notes.append(f"In {up_to}{undefined:,} of {trials} the test is undefined at an interim look. These go on.")
    for one, design in zip(monitored, designs, strict=True):
        first = one.rows[AT_LOOK["time"]][:, 0].mean()
        if design.is_continuous and first < _FEWEST_INTERVALS * design.width:
            notes.append(
                f"Times are recorded in steps of {design.how_long(design.width)}, which is coarse for so early a first "
                "look. A shorter `follow_up=` or `duration=` records them more finely."
            )
    return tuple(map(warn, distinct(notes)))
