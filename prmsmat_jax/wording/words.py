"""Numbers as a journal writes them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from ..base.text import capitalised, name_key
from ..base.types import ROLES, SECONDS_PER
from ..core.identity import Method
from ..data.cohort import Cohort
from ..inference.phrases import duration, time_in_words, up_to
from ..methods.record import record_of

UNDEFINED = "not estimable"


def number(value: float, digits: int = 2) -> str:
    """With that many decimals, or more where they would show nothing."""
    if not math.isfinite(value):
        return UNDEFINED
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.2g}" if 1e-4 <= abs(value) < 0.5 * 10**-digits else f"{value:z.{digits}f}"


def rate(value: float) -> str:
    """With three figures at the least."""
    return f"{value:#.3g}" if 1e-4 <= abs(value) < 1 else number(value)


def estimate(value: float, low: float, high: float, shown: Callable[[float], str] = number) -> str:
    if not all(map(math.isfinite, (value, low, high))):
        return shown(value) + (" (no interval)" if math.isfinite(value) else "")
    return f"{shown(value)} ({shown(low)} to {shown(high)})"


def p_value(p: float) -> str:
    if math.isnan(p):
        return UNDEFINED
    if p < 0.001:
        return "< 0.001"
    if p > 0.99:
        return "> 0.99"
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_equals(p: float) -> str:
    text = p_value(p)
    return f"p = {text}" if text[0].isdigit() else f"p {text}"


def rate_tested(method: Method, death_weight: float) -> str:
    rate = "the event rate" if method.counts(death_weight) == "events" else "the rate of events and deaths"
    return record_of(method).scale.outcome or rate


def quoted(label: str) -> str:
    return f"\u201c{label}\u201d"


def arm(cohort: Cohort, which: int) -> str:
    """As a noun: its label in quotes, or "the treated arm"."""
    return quoted(cohort.labels[which]) if cohort.has_named_arms else f"the {ROLES[which]} arm"


def in_arm(cohort: Cohort, which: int) -> str:
    return f"{'with' if cohort.has_named_arms else 'in'} {arm(cohort, which)}"


def treatment(cohort: Cohort) -> str:
    """As that which has an effect."""
    return quoted(cohort.labels[1]) if cohort.has_named_arms else "being treated"


def without_symbols(text: str, cohort: Cohort) -> str:
    """A verdict's "tau = 15, a_d = 0" in words."""

    def spelt(match: re.Match[str]) -> str:
        pathway = f", with the mortality of {arm(cohort, int(match[3]))}" if match[3] else ""
        span = up_to(cohort, float(match[2]))
        return (capitalised(span) if match[1] == "At " else span) + pathway

    return re.sub(r"(At |at )?tau = (\d+(?:\.\d+)?(?:e[+-]\d+)?)(?:, a_d = ([01]))?", spelt, text)


def period(cohort: Cohort, start: float, stop: float) -> str:
    return f"{time_in_words(start)} to {duration(cohort, stop)}"


def patient_time(cohort: Cohort) -> tuple[str, float]:
    """What rates are given per, and how many of the cohort's units of time make one of that."""
    unit = name_key(cohort.unit).removesuffix("s") + "s"
    if unit in SECONDS_PER:
        return "patient-years", SECONDS_PER["years"] / SECONDS_PER[unit]
    return f"patient-{cohort.unit}" if cohort.unit else "units of follow-up", 1.0
