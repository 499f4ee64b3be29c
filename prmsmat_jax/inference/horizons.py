"""What a horizon leaves out, in words."""

from __future__ import annotations

import numpy as np

from ..base.display import format_value
from ..base.errors import joined_by_and, plural, warn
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
    if analysis.asked is None and analysis.tau[0] > analysis.modelled.default_horizon:
        return [f"No tau was given, so all follow-up is used, up to {tau}."]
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


def events_cut_off(analysis: Analysis) -> np.ndarray:
    """(horizons, arms): the events that are lost with a period in which they were counted, and which a horizon cuts."""
    cohort, lost = analysis.modelled, np.zeros((len(analysis.tau), 2), int)
    if (periods := cohort.count_periods) is None or all(
        method.traits.counts == "deaths" for method in analysis.methods
    ):
        return lost
    counts = periods.counts[:, np.unique(cohort.event_kind[analysis.counted])].sum(1)
    seen_until = np.append(-1, cohort.times)[analysis.reach]  # the end of the last whole interval
    for i, (tau, seen) in enumerate(zip(analysis.tau, seen_until, strict=True)):
        is_cut = periods.begun_before(tau) & ~periods.ended_by(seen)
        lost[i] = np.bincount(cohort.arm[periods.subject], counts * is_cut, 2)
    return lost


def cut_period_notes(analysis: Analysis) -> tuple[str, ...]:
    """On the horizon that loses the most."""
    lost = events_cut_off(analysis)
    if not lost.any():
        return ()
    worst, cutting = lost.sum(1).argmax(), int(lost.any(1).sum())
    by_arm = joined_by_and(f"{lost[worst, arm]:,} in {analysis.cohort.arm_in_words(arm)}" for arm in (0, 1))
    note = (
        f"The horizon {analysis.tau[worst]:.6g} cuts periods over which events were counted. It keeps their time at "
        f"risk and loses their {plural(int(lost[worst].sum()), 'event')}, {by_arm}, which biases the rates."
    )
    note += f" Of the {len(lost)} horizons, {cutting} do so." * (len(lost) > 1)
    return (warn(f"{note} The negative binomial with `tau=` 'all' loses none."),)


def horizon_notes(analysis: Analysis) -> tuple[str, ...]:
    """Warnings, if a horizon cuts periods, or one that the user did not name leaves anything out."""
    is_ours = analysis.asked is None or names_all(analysis.asked)
    notes = tuple(map(warn, horizon_in_words(analysis))) if is_ours and _left_out(analysis) else ()
    return notes + cut_period_notes(analysis)
