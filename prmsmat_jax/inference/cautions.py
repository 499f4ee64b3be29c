"""What limits the conclusions of an analysis: few units, no event times, a look, or what a horizon leaves out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.display import format_value
from ..base.errors import joined_by_and, listing, plural, warn
from ..base.text import capitalised, name_key
from ..core.identity import Method
from ..data.cohort import Cohort
from ..data.grid import names_all
from ..methods.catalogue import FOR_COUNTS, tests_that
from ..methods.record import record_of
from .analysis import Analysis
from .phrases import independent_unit


def why_no_test(cohort: Cohort) -> str | None:
    """A clause, if an arm has only one unit."""
    if (arm := cohort.lone_arm) is None:
        return None
    unit = independent_unit(cohort)
    members = cohort.arm == arm
    who_counts = " with a weight and any follow-up" if members.sum() > 1 else ""
    return f"{cohort.arm_in_words(arm)} has only one {unit}{who_counts}, and so no variance of its own"


def small_sample_notes(analysis: Analysis) -> tuple[str, ...]:
    """If units are few, and its variance does not allow for that."""
    few = analysis.default_variance.few
    if few is None or analysis.variance == "jackknife" or analysis.has_strata_as_clusters:
        return ()
    note = f"{capitalised(few)}, so this may reject too often, and the jackknife's t test is the safer one."
    if analysis.has_default_variance:
        note += f" It is slow for {len(analysis.cohort):,} subjects. To wait for it, set `variance=` to 'jackknife'."
    return (warn(note),)


def _without_event_times(cohort: Cohort, methods: Sequence[Method]) -> list[str]:
    needing = [method for method in methods if method.traits.needs_event_times]
    if cohort.has_event_times or not needing:
        return []
    names = dict.fromkeys(record_of(method).in_prose for method in needing)
    return [
        f"The events were counted by period, so there are no event times for {joined_by_and(names)}. Each "
        "event is dated at the end of its period, which can give a false effect: draw no conclusion from that. Only "
        f"the counts are needed for {FOR_COUNTS.in_prose}. If the times are exact, read them with `event=`."
    ]


def _at_a_look(analysis: Analysis) -> list[str]:
    if analysis.concludes:
        return []
    return [
        f"This is an interim look, as of {analysis.cohort.cut_at}, so every p-value and interval is nominal. Only the "
        "plan's bound for this look can support a conclusion: `analyze` takes it as `bound=`."
    ]


def unseen_by_the_leaving_model(analysis: Analysis) -> list[str]:
    """On the columns that the arms were weighted or matched on, since those are likely to bring on leaving too."""
    if analysis.censoring != "history":
        return []
    cohort = analysis.cohort
    weighted_on = () if cohort.adjustment is None else cohort.adjustment.covariates
    seen = set(map(name_key, analysis.death_model_columns))
    unseen = [name for name in dict.fromkeys((*weighted_on, *cohort.matched_on)) if name_key(name) not in seen]
    if not unseen:
        return []
    return [
        f"The model for leaving sees {analysis.terms_in_words}, and not {listing(unseen)}, on which the arms were "
        f"{'weighted' if weighted_on else 'matched'}. Leaving for such a cause still biases the test. Name it in "
        "`covariates=` too."
    ]


def _on_a_coarse_grid(analysis: Analysis) -> list[str]:
    if analysis.censoring != "frailty" or analysis.model.intervals is None:
        return []
    return [
        "With `intervals=`, those who go in an interval seem to have had fewer events than those who stay, and "
        "`censoring=` 'frailty' takes them for less frail. That biases it. Leave `intervals=` out, or take hundreds."
    ]


def cautions(analysis: Analysis, beside: Sequence[Method] = ()) -> tuple[str, ...]:
    """Those that hold for any use of its methods on this cohort, and of any that the call runs `beside` them."""
    notes = _without_event_times(analysis.cohort, [*analysis.methods, *beside])
    notes += _at_a_look(analysis) + unseen_by_the_leaving_model(analysis) + _on_a_coarse_grid(analysis)
    if (reason := why_no_test(analysis.cohort)) is not None:
        notes.insert(0, f"Every test, standard error and interval is undefined: {reason}.")
    return tuple(map(warn, notes))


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
    tau, left_out = f"{format_value(analysis.tau.max())} {analysis.cohort.unit or ''}".rstrip(), _left_out(analysis)
    if analysis.asked is None and analysis.tau[0] > analysis.modelled.default_horizon:
        return [f"No horizon was given, so all follow-up is used, up to {tau}."]
    if analysis.asked is None:
        text = f"No horizon was given, so it is {tau}: the last time at which each arm has a tenth of its subjects"
        text += " at risk."
        if left_out:
            text += f" That leaves out {left_out}. To use all that the test can, set `tau=` to 'all'."
        return [text]
    if not left_out:
        return []
    if not names_all(analysis.asked):
        return [f"The horizon leaves out {left_out}."]
    return [
        f"With `tau=` 'all', the horizon is {tau}: the last time at which both arms have somebody at risk. That leaves "
        f"out {left_out}. Only {tests_that(lambda record: record.traits.takes_all_follow_up)} go further."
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
    if len(lost) > 1:
        note += f" Of the {len(lost)} horizons, {cutting} do so."
    return (warn(f"{note} With `tau=` 'all', {FOR_COUNTS.in_prose} loses none."),)


def horizon_notes(analysis: Analysis) -> tuple[str, ...]:
    """Warnings, if a horizon cuts periods, or one that the user did not name leaves anything out."""
    is_ours = analysis.asked is None or names_all(analysis.asked)
    notes = tuple(map(warn, horizon_in_words(analysis))) if is_ours and _left_out(analysis) else ()
    return notes + cut_period_notes(analysis)


def margin_notes(margin: float | None) -> tuple[str, ...]:
    """On one that looks like a difference or a percentage."""
    if margin is None or 1 / 3 < margin < 5:
        return ()
    return (warn(f"`margin=` is a ratio, treated over control, and {margin:g} is an unusual one. 10% worse is 1.1."),)
