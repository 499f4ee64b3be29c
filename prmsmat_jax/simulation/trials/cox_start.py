"""Where the quick Cox fit begins at a look. Its one regressor is the number of earlier events.

A study without looks leaves these cases to the safe fit, which stops up to 1e-4 short of the limit in a tiny trial.
Its stored replicates must stay as they are.
"""

from __future__ import annotations

import jax.numpy as jnp

from ...core.layouts.spells import Spells
from ...core.models.optimum import Start
from ...core.pipeline import Problem

_LIMIT = -40.0  # stands for minus infinity: its exponential is lost to rounding beside 1


def started_for_cox(problem: Problem) -> Problem:
    """At 0, or held at its final value in an arm where nobody died after an event.

    There the likelihood rises for ever as the coefficient falls, or is flat if nobody with an event was at risk at a
    death. Both are common at an early look, and the safe fit is slow to find them.
    """
    layout = problem.layout
    if not isinstance(layout, Spells):
        return problem
    after_an_event = (layout.x[:, 0] > 0) & (layout.arm == jnp.arange(2)[:, None])  # (arms, spells)
    somebody_died = (after_an_event & layout.fatal).any(1, keepdims=True)
    somebody_at_risk = (after_an_event & (layout.stop > layout.first)).any(1, keepdims=True)
    coefficients = jnp.where(somebody_at_risk & ~somebody_died, _LIMIT, 0)
    start = Start(coefficients=coefficients.astype(layout.x.dtype), identified=somebody_died)
    return problem._replace(starts={"cox": start})
