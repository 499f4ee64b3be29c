"""The correction for coarse times. It is this project's own, and not the paper's.

Where times are rounded, whoever dies in an interval was at risk for about half of it, and has events in it. The weights
W give the other arm's mortality only to those who survive an interval, so those events need a factor of their own.
"""

from __future__ import annotations

from jax import Array

SHARE_LIVED = 0.5  # of an interval, by those who die in it. Estimating it does worse where events bring on death.


def tie_factors(share_lived: Array, control_hazard: Array, treated_hazard: Array) -> tuple[Array, Array]:
    """On each arm's crossed increments. A hazard is the share of an arm's risk set that dies in each interval."""
    excess = share_lived * (treated_hazard - control_hazard)
    return 1 + excess, 1 - excess
