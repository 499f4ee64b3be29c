"""The notes on a design's arguments that have no effect, or that may not be meant."""

from __future__ import annotations

from collections.abc import Sequence

from ...base.errors import does_not_apply
from .blueprint import CHANGE_TIMES
from .scenario import DesignOrScenario


def idle_arguments(designs: Sequence[DesignOrScenario]) -> list[str]:
    """Notes on those that were given and have no effect in any of the designs."""
    of_each = [design.dependent_arguments() for design in designs]
    reasons = {name: reason for own in of_each for name, reason in own.items() if reason is not None}
    effective = {name for own in of_each for name, reason in own.items() if reason is None}
    return [
        note for name, reason in reasons.items() if name not in effective for note in does_not_apply([name], reason)
    ]


def _pairs_read_as_steps(design: DesignOrScenario) -> list[str]:
    """Two values with no change time may have been meant as the two arms, or as two alternatives."""
    return [
        f"The two values of `{name}=` are read as steps in time, which change halfway through follow-up: not as the "
        f"two arms, nor as alternatives. If that is meant, say when with `{times}=`."
        for name, times in CHANGE_TIMES.items()
        if isinstance(values := getattr(design, name), tuple) and len(values) == 2 and getattr(design, times) is None
    ]


def planning_cautions(design: DesignOrScenario) -> list[str]:
    """What could mislead one who plans a trial of their own."""
    return design.own_cautions() + _pairs_read_as_steps(design)
