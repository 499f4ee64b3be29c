"""The few phrases that notes and errors need too. The room `wording` has the rest."""

from __future__ import annotations

from ..data.cohort import Cohort


def independent_unit(cohort: Cohort) -> str:
    return "subject" if cohort.cluster is None else "cluster"


def time_in_words(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def duration(cohort: Cohort, value: float) -> str:
    unit = (cohort.unit or "").removesuffix("s" if value == 1 else "")
    return f"{time_in_words(value)} {unit}".rstrip()


def up_to(cohort: Cohort, tau: float) -> str:
    return f"up to {'' if cohort.unit else 'time '}{duration(cohort, tau)}"
