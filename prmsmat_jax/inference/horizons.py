"""What a horizon leaves out, in words."""

from __future__ import annotations

from ..base.display import format_value
from ..base.errors import joined_by_and, warn
from ..data.grid import names_all
from .analysis import Analysis


def _left_out(analysis: Analysis) -> str:
    """What its tests count after the largest horizon, as in "9 of the 442 events"; or nothing."""
    cohort, reach = analysis.modelled, analysis.reach.max()
    counted = " ".join(method.counts(analysis.model.death_weight) for method in analysis.methods)
    intervals = {"events": cohort.event_interval[analysis.counted], "deaths": cohort.exit[cohort.died]}
    return joined_by_and(
        f"{late:,} of the {len(own):,} {name}"
        for name, own in intervals.items()
        if name in counted and (late := int((own >= reach).sum()))
    )


def horizon_in_words(analysis: Analysis) -> list[str]:
    """A sentence or two, unless the user named the horizon and it takes in everything."""
    tau, left_out = format_value(analysis.tau.max()), _left_out(analysis)
    if analysis.asked is None:
        text = f"No tau was given, so it is {tau}: the last time at which each arm has a tenth of its subjects at risk."
        return [
            text + f" That leaves out {left_out}. To use all that the test can, set `tau=` to 'all'." * bool(left_out)
        ]
    if not left_out:
        return []
    if not names_all(analysis.asked):
        return [f"The horizon leaves out {left_out}."]
    return [
        f"With `tau=` 'all', the horizon is {tau}: the last time at which both arms have somebody at risk. That leaves "
        f"out {left_out}. Only LWYY, the negative binomial, the first event and the win ratio go further."
    ]


def horizon_notes(analysis: Analysis) -> tuple[str, ...]:
    """A warning, if a horizon that the user did not name leaves anything out."""
    is_ours = analysis.asked is None or names_all(analysis.asked)
    return tuple(map(warn, horizon_in_words(analysis))) if is_ours and _left_out(analysis) else ()
