"""What a design or a scenario simulates, in words, and the arguments in which those of a grid differ."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...base.display import format_value as number
from ...base.errors import as_list, joined_by_and
from ...inference.options import Model
from ...methods.catalogue import MAIN, OF_DEATHS
from .assumptions import Assumptions
from .blueprint import CHANGE_TIMES
from .parameters import Parameters
from .steps import Rate, RateFunction
from .truth import TrialModel, expected_totals, known_values

_MOST_STEPS_LISTED = 6
_LISTS = {"event_rate": "event rates", "event_ratio": "rate ratios", "death_rate": "death rates"}


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 or value < 0.05 else f"{value:.1f}"


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _over_time(design: TrialModel, name: str, added: float = 0.0, times: float = 1.0) -> str:
    """A rate or a ratio, with a design's effects on it."""
    rate: Rate = getattr(design, name)
    steps = design.steps(name)
    values = (steps.values + added) * times
    if isinstance(rate, RateFunction):
        return f"{number(values.mean())} on average, by the {rate!r}"
    if len(values) > _MOST_STEPS_LISTED:
        return f"from {number(values[0])} to {number(values[-1])} in {len(values):,} steps"
    ends = steps.ends[:-1]
    earlier = (f"{number(value)} until time {number(end)}" for value, end in zip(values[:-1], ends, strict=True))
    return ", then ".join([*earlier, number(values[-1])])


def _subjects(design: TrialModel) -> str:
    control, treated = design.arm_sizes
    allocation = "allocation 1:1" if design.allocation == 0.5 else f"allocation {_percent(design.allocation)} treated"
    return f"{design.n:,} subjects, {allocation} ({control:,} control, {treated:,} treated)."


def _entry(design: TrialModel) -> str:
    lengths = as_list(design.accrual)
    if len(lengths) == 1:
        return f"Subjects enter uniformly over {number(lengths[0])}"
    assert isinstance(design, Assumptions)
    rates = joined_by_and(map(number, as_list(design.accrual_rates)))
    return f"Subjects enter in steps of length {joined_by_and(map(number, lengths))}, at the relative rates {rates}"


def _follow_up(design: TrialModel) -> str:
    longest, close = design.longest_follow_up, design.duration
    if not np.any(design.accrual):
        return f"Each is followed for up to {number(longest)}."
    if close is None or close >= longest + np.sum(design.accrual):
        return f"{_entry(design)}, which changes no result at the end: each is followed for {number(longest)}."
    cap = f", with nobody followed for more than {number(longest)}" if longest < close else ""
    return f"{_entry(design)}, and the trial closes at {number(close)}{cap}."


def _events(design: TrialModel) -> str:
    text = f"The control arm's rate of events per unit of time is {_over_time(design, 'event_rate')}"
    if not design.has_event_effect:
        text += "; treatment does not change it."
    elif isinstance(design, Parameters):
        text += f"; the treated arm's is {_over_time(design, 'event_rate', design.event_effect, design.event_ratio)}."
    else:
        text += f"; treatment multiplies it by {_over_time(design, 'event_ratio')}."
    if not design.frailty_variance:
        text += " Subjects do not differ in their rates (dispersion 0)."
    elif isinstance(design, Parameters):
        text += f" Subjects differ by a gamma frailty of variance {number(design.frailty_variance)}."
    else:
        text += f" The negative binomial's dispersion is {number(design.dispersion)}."
    if isinstance(design, Parameters):
        text += f" A subject has at most one event in each of {design.intervals:,} intervals."
    return text


def _deaths(design: TrialModel) -> str:
    if not design.has_deaths:
        return "Nobody dies."
    text = f"The control arm's hazard of death is {_over_time(design, 'death_rate')}"
    if isinstance(design, Parameters) and design.death_effect:
        text += f"; the treated arm's is {_over_time(design, 'death_rate', design.death_effect, design.death_ratio)}"
    elif design.death_ratio != 1:
        text += f"; treatment multiplies it by {number(design.death_ratio)}"
    else:
        text += "; treatment does not change it"
    if design.death_per_event:
        text += f". Each earlier event adds {number(design.death_per_event)} to it"
    if design.shared_frailty and design.frailty_variance:
        text += ". The frailty behind a subject's events multiplies it too"
    return f"{text}."


def _dropout(design: TrialModel) -> str:
    if isinstance(design, Parameters):
        if not (rate := design.censoring_rate):
            return "Nobody drops out."
        share = _percent(-np.expm1(-rate * design.duration))
        return f"The hazard of dropout is {number(rate)}, which takes {share} by time {number(design.duration)}."
    sentences = [_random_dropout(design)] if np.any(design.dropout) else []
    if design.has_dropout_by_events:
        hazards = [number(hazard) for hazard in as_list(design.dropout_per_event)]
        added = hazards[0] if len(hazards) == 1 else f"{hazards[0]} for controls and {hazards[1]} for the treated"
        sentences.append(f"Each earlier event adds to the hazard of dropout: {added}.")
    return " ".join(sentences) or "Nobody drops out."


def _random_dropout(design: Assumptions) -> str:
    shares = [_percent(share) for share in as_list(design.dropout)]
    who = shares[0] if len(shares) == 1 else f"{shares[0]} of controls and {shares[1]} of the treated"
    return f"Dropout takes {who} by time {number(design.dropout_time)}, at a constant hazard."


def assumptions_in_words(design: TrialModel) -> dict[str, str]:
    """Sentences, under their headings."""
    return {
        "Subjects": _subjects(design),
        "Follow-up": _follow_up(design),
        "Events": _events(design),
        "Deaths": _deaths(design),
        "Dropout": _dropout(design),
    }


def how_lists_were_read(designs: Iterable[TrialModel]) -> list[str]:
    """A sentence, if there are any."""
    lists = {
        (_LISTS[name], "change at the times given" if getattr(design, times) else "have steps of equal length"): None
        for design in designs
        for name, times in CHANGE_TIMES.items()
        if isinstance(getattr(design, name), tuple)
    }
    if not lists:
        return []
    each = joined_by_and(f"the {words} {when}" for words, when in lists)
    return [f"A list is read as steps in time since entry, not as the arms or as alternatives: {each}."]


def true_ratios(design: TrialModel, tau: float) -> tuple[float, float]:
    """What PR-MSMaT and the mortality test estimate up to tau."""
    methods = MAIN.method, OF_DEATHS.method
    values = known_values(design, methods, np.array([tau]), Model())
    events, deaths = (float(np.exp(values[method.beta][0])) for method in methods)
    return events, deaths


def truth_in_words(design: TrialModel, tau: float) -> str:
    events, deaths = (f"{ratio:.3g}" if np.isfinite(ratio) else "undefined" for ratio in true_ratios(design, tau))
    text = f"Up to time {number(tau)} the true rate ratio is {events}"
    if not design.has_deaths:
        return f"{text}; without deaths there is no hazard ratio of death."
    linked = design.death_per_event or (design.shared_frailty and design.frailty_variance)
    remark = ", between the arms as a whole" if linked else ""
    return f"{text} and the true hazard ratio of death is {deaths}{remark}."


def _expected(design: TrialModel) -> str:
    totals = expected_totals(design)
    names = {"events": "events", "deaths": "deaths", "dropouts": "dropouts", "total_follow_up": "units of follow-up"}
    shown = {column: words for column, words in names.items() if column == "events" or totals[column].any()}
    pairs = (f"{' and '.join(map(_count, totals[column]))} {words}" for column, words in shown.items())
    return f"Expected in the control and treated arms: {', '.join(pairs)}."


def in_words(designs: Sequence[TrialModel], horizons: Sequence[float]) -> list[str | pd.DataFrame]:
    """The first in full and, if there are more, a row for each. The true ratios are up to each one's horizon."""
    first = designs[0]
    lead = "Simulated" if len(designs) == 1 else f"Simulated first ({first.name})"
    sections: list[str | pd.DataFrame] = [
        " ".join([f"{lead}:", *assumptions_in_words(first).values(), *how_lists_were_read(designs)]),
        f"{_expected(first)} {truth_in_words(first, horizons[0])}",
    ]
    if len(designs) == 1:
        return sections
    rows = []
    for design, tau in zip(designs, horizons, strict=True):
        totals = expected_totals(design).drop(columns="arm")
        ratios = dict(zip(("rate_ratio", "death_hazard_ratio"), true_ratios(design, tau), strict=True))
        rows.append({"design": design.name, **{name: totals[name].sum() for name in totals}, **ratios})
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    return [*sections, "Expected in both arms together, with the true ratios:", table]


def varying_arguments(designs: Sequence[TrialModel]) -> list[str]:
    """Among those that all of them have, since designs and scenarios may be mixed."""
    if not designs:
        return []
    shared = [name for name in designs[0].arguments() if all(name in design.arguments() for design in designs)]
    return [name for name in shared if name != "name" and len({getattr(design, name) for design in designs}) > 1]


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return " ".join(f"{step:g}" for step in value)
    return repr(value) if callable(value) else value


def with_arguments(table: pd.DataFrame, designs: Sequence[TrialModel]) -> pd.DataFrame:
    """With a column, after the design's name, for each argument that varies. Steps are written as text."""
    lacking = [name for name in varying_arguments(designs) if name not in table]
    for position, name in enumerate(lacking, 1):
        cells = {design.name: _cell(getattr(design, name)) for design in designs}
        table.insert(position, name, table["design"].map(cells))
    return table
