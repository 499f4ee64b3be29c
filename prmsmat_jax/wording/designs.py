"""What a design or a scenario simulates, and what is expected of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..base.display import Sections
from ..base.display import format_value as number
from ..base.errors import as_list, joined_by_and
from ..simulation.designs.blueprint import CHANGE_TIMES, percent
from ..simulation.designs.design import Design
from ..simulation.designs.scenario import DesignOrScenario, Scenario
from ..simulation.designs.truth import rates_per_100, true_ratios

_MOST_STEPS_LISTED = 6
_LISTS = {"event_rate": "event rates", "event_ratio": "rate ratios", "death_rate": "death rates"}


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 or value < 0.05 else f"{value:.1f}"


def _over_time(design: DesignOrScenario, name: str, added: float = 0.0, times: float = 1.0) -> str:
    """A rate or a ratio in words, with any effects on it."""
    rate, steps = getattr(design, name), design.steps(name)
    values = (steps.values + added) * times
    if callable(rate):
        return f"{number(values.mean())} on average, by the {rate!r}"
    if len(values) > _MOST_STEPS_LISTED:
        return f"from {number(values[0])} to {number(values[-1])} in {len(values):,} steps"
    ends = steps.ends[:-1]
    earlier = (f"{number(value)} until {design.when(end)}" for value, end in zip(values[:-1], ends, strict=True))
    return ", then ".join([*earlier, number(values[-1])])


def _entry(design: DesignOrScenario) -> str:
    if not isinstance(design, Scenario) or len(as_list(design.accrual)) == 1:
        return f"Subjects enter uniformly over {design.how_long(float(np.sum(design.accrual)))}"
    lengths, rates = (joined_by_and(map(number, as_list(x))) for x in (design.accrual, design.accrual_rates))
    unit = f" {design.unit}" if design.unit else ""
    return f"Subjects enter in steps of length {lengths}{unit}, at the relative rates {rates}"


def _effect_on_events(design: DesignOrScenario) -> str:
    if not design.has_event_effect:
        return "treatment does not change it"
    if isinstance(design, Scenario):
        return f"treatment multiplies it by {_over_time(design, 'event_ratio')}"
    return f"the treated arm's is {_over_time(design, 'event_rate', design.event_effect, design.event_ratio)}"


def _effect_on_death(design: DesignOrScenario) -> str:
    if isinstance(design, Design) and design.death_effect:
        return f"the treated arm's is {_over_time(design, 'death_rate', design.death_effect, design.death_ratio)}"
    if design.death_ratio == 1:
        return "treatment does not change it"
    return f"treatment multiplies it by {number(design.death_ratio)}"


def _frailty(design: DesignOrScenario) -> str:
    if not design.frailty_variance:
        return "Subjects do not differ in their rates (dispersion 0)."
    if isinstance(design, Scenario):
        return f"The negative binomial's dispersion is {number(design.dispersion)}."
    return f"Subjects differ by a gamma frailty of variance {number(design.frailty_variance)}."


def _subjects(design: DesignOrScenario) -> str:
    control, treated = design.arm_sizes
    allocation = "allocation 1:1" if design.allocation == 0.5 else f"allocation {percent(design.allocation)} treated"
    return f"{design.n:,} subjects, {allocation} ({control:,} control, {treated:,} treated)."


def _follow_up(design: DesignOrScenario, may_end_early: bool) -> str:
    longest, close = design.longest_follow_up, design.duration
    length = design.how_long(longest)
    if not np.any(design.accrual):
        return f"Each is followed for up to {length}."
    if close is None or close >= longest + np.sum(design.accrual):
        if may_end_early:
            return f"{_entry(design)}, and each is followed for up to {length}."
        return f"{_entry(design)}, which changes no result at the end: each is followed for {length}."
    cap = f", with nobody followed for more than {length}" if longest < close else ""
    closes = f"closes at {design.how_long(close)}"
    if may_end_early:
        closes += " at the latest"
    return f"{_entry(design)}, and the trial {closes}{cap}."


def _events(design: DesignOrScenario) -> str:
    per_unit = design.per_unit or " per unit of time"
    rate = f"The control arm's rate of events{per_unit} is {_over_time(design, 'event_rate')}"
    sentences = [f"{rate}; {_effect_on_events(design)}.", _frailty(design)]
    if not design.is_continuous:
        sentences.append(f"A subject has at most one event in each of {design.intervals:,} intervals.")
    return " ".join(sentences)


def _deaths(design: DesignOrScenario) -> str:
    if not design.has_deaths:
        return "Nobody dies."
    text = f"The control arm's hazard of death{design.per_unit} is {_over_time(design, 'death_rate')}"
    text += f"; {_effect_on_death(design)}"
    if design.death_per_event:
        text += f". Each earlier event adds {number(design.death_per_event)} to it"
    if design.shared_frailty and design.frailty_variance:
        text += ". The frailty behind a subject's events multiplies it too"
    return f"{text}."


def assumptions_in_words(design: DesignOrScenario, may_end_early: bool = False) -> dict[str, str]:
    """Sentences, under their headings."""
    return {
        "Subjects": _subjects(design),
        "Follow-up": _follow_up(design, may_end_early),
        "Events": _events(design),
        "Deaths": _deaths(design),
        "Dropout": design.dropout_in_words() or "Nobody drops out.",
    }


def how_lists_were_read(designs: Iterable[DesignOrScenario]) -> list[str]:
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


def _within(design: DesignOrScenario, tau: float, end: float | None) -> float:
    return tau if end is None else min(tau, max(float(f"{end:.3g}"), design.width))


def truth_in_words(design: DesignOrScenario, tau: float, end: float | None = None) -> str:
    """Up to the horizon, or to the planned `end` if that is earlier."""
    tau = _within(design, tau, end)
    events, deaths = (f"{ratio:.3g}" if np.isfinite(ratio) else "undefined" for ratio in true_ratios(design, tau))
    text = f"Up to {design.when(tau)} the true rate ratio is {events}"
    if not design.has_deaths:
        return f"{text}; without deaths there is no hazard ratio of death."
    linked = design.death_per_event or (design.shared_frailty and design.frailty_variance)
    remark = ", between the arms as a whole" if linked else ""
    return f"{text} and the true hazard ratio of death is {deaths}{remark}."


def rates_in_words(design: DesignOrScenario, until: float | None = None) -> list[str]:
    """A sentence, if a rate will be observed to differ from the one put in."""

    def by_arm(values: pd.Series) -> str:
        return " and ".join(f"{rate:.3g}" if rate < 1000 else _count(rate) for rate in values)

    rates, differing = rates_per_100(design, until), []
    for name in ("events", "deaths"):
        observed, stated = rates[f"{name}_per_100"], rates[f"{name}_per_100_put_in"]
        if not np.allclose(observed, stated, rtol=0.01):
            differing.append(f"{by_arm(observed)} {name}, where {by_arm(stated)} were put in")
    lead = f"Per 100 {design.unit or 'units'} of follow-up, the control and treated arms will show"
    return [f"{lead} {'; and '.join(differing)}."] if differing else []


def _expected(design: DesignOrScenario, until: float | None) -> str:
    totals, follow_up = design.describe(until), f"{design.unit or 'units'} of follow-up"
    names = {"events": "events", "deaths": "deaths", "dropouts": "dropouts", "total_follow_up": follow_up}
    shown = {column: words for column, words in names.items() if column == "events" or totals[column].any()}
    pairs = (f"{' and '.join(map(_count, totals[column]))} {words}" for column, words in shown.items())
    by_then = "" if until is None else f" at the last look, after about {design.how_long(float(f'{until:.3g}'))}"
    return " ".join(
        [f"Expected in the control and treated arms{by_then}: {', '.join(pairs)}.", *rates_in_words(design, until)]
    )


def designs_in_words(
    designs: Sequence[DesignOrScenario], horizons: Sequence[float], ends: Sequence[float | None] | None = None
) -> Sections:
    """The first in full and, if there are more, a row for each. The true ratios are up to each one's horizon.

    `ends` has the time of each one's last look, if it has looks.
    """
    first, ends = designs[0], ends or [None] * len(designs)
    horizons = list(map(_within, designs, horizons, ends))
    lead = "Simulated" if len(designs) == 1 else f"Simulated first ({first.name})"
    assumed = assumptions_in_words(first, may_end_early=ends[0] is not None).values()
    sections: Sections = [
        " ".join([f"{lead}:", *assumed, *how_lists_were_read(designs)]),
        f"{_expected(first, ends[0])} {truth_in_words(first, horizons[0])}",
    ]
    if len(designs) == 1:
        return sections
    rows = []
    for design, tau, end in zip(designs, horizons, ends, strict=True):
        totals = design.describe(end).drop(columns="arm")
        ratios = dict(zip(("rate_ratio", "death_hazard_ratio"), true_ratios(design, tau), strict=True))
        rows.append({"design": design.name, **{name: totals[name].sum() for name in totals}, **ratios})
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    return [*sections, "Expected in both arms together, with the true ratios:", table]
