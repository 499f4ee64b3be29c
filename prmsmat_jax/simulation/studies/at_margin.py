"""The design whose true ratio is the margin: the null of a test against one."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...base.errors import DataError
from ..trials.sources.designs import DesignOrScenario

_STEPS = 8
_TOLERANCE = 3e-4  # of beta


def at_margin(
    null: DesignOrScenario, margin: float, counts: str, beta_of: Callable[[DesignOrScenario], float]
) -> DesignOrScenario:
    """From a design whose beta is 0, by the secant method on the log of the ratio of what the test `counts`."""

    def with_log_ratio(log_ratio: float) -> DesignOrScenario:
        design = null if counts == "deaths" else null.replace(event_ratio=math.exp(log_ratio))
        return design.replace(death_ratio=math.exp(log_ratio)) if "deaths" in counts and null.has_deaths else design

    target = math.log(margin)
    earlier, earlier_beta, log_ratio = 0.0, 0.0, target
    for _ in range(_STEPS):
        design = with_log_ratio(log_ratio)
        beta = beta_of(design)
        if abs(beta - target) < _TOLERANCE:
            return design
        if not math.isfinite(beta) or beta == earlier_beta:
            break
        step = (target - beta) * (log_ratio - earlier) / (beta - earlier_beta)
        earlier, earlier_beta, log_ratio = log_ratio, beta, log_ratio + max(min(step, 1), -1)
    raise DataError(
        f"No effect of treatment was found that puts this {null.kind}'s true ratio at the margin of {margin:g}, so "
        "the test's size cannot be simulated. Check `margin=`."
    )
