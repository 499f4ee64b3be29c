"""What is said of a design or a scenario: what it simulates, what may not be meant, and how those of a grid differ."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from ...base.display import format_value as number
from ...base.errors import does_not_apply, joined_by_and
from ...base.options import Model
from ...methods.catalogue import MAIN, OF_DEATHS
from .blueprint import CHANGE_TIMES, percent
from .scenario import DesignOrScenario
from .truth import known_values

_LISTS = {"event_rate": "event rates", "event_ratio": "rate ratios", "death_rate": "death rates"}


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 or value < 0.05 else f"{value:.1f}"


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
            return f"{design.entry_in_words()}, and each is followed for up to {length}."
        return f"{design.entry_in_words()}, which changes no result at the end: each is followed for {length}."
    cap = f", with nobody followed for more than {length}" if longest < close else ""
    closes = f"closes at {design.how_long(close)}{' at the latest' * may_end_early}"
    return f"{design.entry_in_words()}, and the trial {closes}{cap}."


def _events(design: DesignOrScenario) -> str:
    rate = (
        f"The control arm's rate of events{design.per_unit or ' per unit of time'} is {design.over_time('event_rate')}"
    )
    effect = design.event_effect_in_words() if design.has_event_effect else "treatment does not change it"
    alike = "Subjects do not differ in their rates (dispersion 0)."
    sentences = [f"{rate}; {effect}.", design.frailty_in_words() if design.frailty_variance else alike]
    if not design.is_continuous:
        sentences.append(f"A subject has at most one event in each of {design.intervals:,} intervals.")
    return " ".join(sentences)


def _deaths(design: DesignOrScenario) -> str:
    if not design.has_deaths:
        return "Nobody dies."
    text = f"The control arm's hazard of death{design.per_unit} is {design.over_time('death_rate')}"
    text += f"; {design.death_effect_in_words()}"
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


def true_ratios(design: DesignOrScenario, tau: float) -> tuple[float, float]:
    """What PR-MSMaT and the mortality test estimate up to tau."""
    methods = MAIN.method, OF_DEATHS.method
    values = known_values(design, methods, np.array([tau]), Model())
    events, deaths = (float(np.exp(values[method.beta][0])) for method in methods)
    return events, deaths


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


def rates_per_100(design: DesignOrScenario, until: float | None = None) -> pd.DataFrame:
    """Each arm's rates of events and of deaths: as they will be observed, and as they were put in.

    The second are averaged over the same follow-up. They differ from the first where the frail die sooner, say.
    """
    counts, columns = design.expected_counts(until), {}
    at_risk = counts.at_risk.sum(1)
    for name, found, stated in zip(
        ("events", "deaths"), (counts.events, counts.deaths), design.stated_rates(), strict=True
    ):
        columns[f"{name}_per_100"] = 100 * np.abs(found.sum(1)) / (design.width * at_risk)
        columns[f"{name}_per_100_put_in"] = 100 * (stated * counts.at_risk).sum(1) / at_risk
    return pd.DataFrame(columns)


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


def in_words(
    designs: Sequence[DesignOrScenario], horizons: Sequence[float], ends: Sequence[float | None] | None = None
) -> list[str | pd.DataFrame]:
    """The first in full and, if there are more, a row for each. The true ratios are up to each one's horizon.

    `ends` has the time of each one's last look, if it has looks.
    """
    first, ends = designs[0], ends or [None] * len(designs)
    horizons = list(map(_within, designs, horizons, ends))
    lead = "Simulated" if len(designs) == 1 else f"Simulated first ({first.name})"
    assumed = assumptions_in_words(first, may_end_early=ends[0] is not None).values()
    sections: list[str | pd.DataFrame] = [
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


class GridPoint(Protocol):
    """A design, a scenario, or a source of trials."""

    @property
    def name(self) -> str: ...

    def cells(self) -> dict[str, Hashable]:
        """Its arguments, but for the name."""


def varying_arguments(points: Sequence[GridPoint]) -> list[str]:
    """Among those that all of them have, since designs and scenarios may be mixed."""
    of_each = [point.cells() for point in points]
    shared = [name for first in of_each[:1] for name in first if all(name in cells for cells in of_each)]
    return [name for name in shared if len({cells[name] for cells in of_each}) > 1]


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return " ".join(f"{step:g}" for step in value)
    return repr(value) if callable(value) else value


def argument_columns(points: Sequence[GridPoint], taken: Collection[str]) -> dict[str, str]:
    """The column of each argument that varies. A generator's may be named as a result is, and then gains a "_"."""
    return {name: name + "_" * (name in taken) for name in varying_arguments(points)}


def with_arguments(
    table: pd.DataFrame, points: Sequence[GridPoint], columns: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """With these `columns` after the design's name; by default one for each argument that varies and that it lacks.

    Steps are written as text.
    """
    if columns is None:
        columns = {name: name for name in varying_arguments(points) if name not in table}
    cells = {point.name: point.cells() for point in points}
    for offset, (name, column) in enumerate(columns.items(), 1):
        of_design = {label: _cell(own[name]) for label, own in cells.items()}
        table.insert(list(table).index("design") + offset, column, table["design"].map(of_design))
    return table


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
