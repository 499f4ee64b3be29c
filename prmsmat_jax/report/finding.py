"""The result of an analysis in plain words."""

from __future__ import annotations

import math
from typing import Any

from ..analyses.matching import Matching
from ..analyses.workup import Workup


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}" if value < 0.1 else f"p = {value:.2f}"


def _size(row: Any, labels: tuple[str, str], level: str) -> str:
    control, treated = labels
    if math.isnan(row.beta):
        return "no rate ratio can be estimated"
    if math.isinf(row.beta):
        return f"\u201c{treated if row.beta < 0 else control}\u201d had no events, so there is no finite rate ratio"
    change = f"{abs(100 * (row.rate_ratio - 1)):.0f}% {'lower' if row.beta < 0 else 'higher'}"
    return (
        f"the event rate with \u201c{treated}\u201d is estimated to be {change} than with \u201c{control}\u201d "
        f"(rate ratio {row.rate_ratio:.2f}, {level} interval {row.ci_low:.2f} to {row.ci_high:.2f})"
    )


def finding(workup: Workup) -> list[str]:
    """Paragraphs about the largest horizon. The first is the headline."""
    main, cohort = workup.comparison.prmsmat, workup.cohort
    tau, alpha = main.analysis.tau.max(), 1 - main.confidence_level
    first, *others = main.table[main.table["tau"] == tau].drop_duplicates("a_d").itertuples()
    control, treated = (f"\u201c{label}\u201d" for label in cohort.labels)
    if math.isnan(first.p_value):
        headline = "The test is undefined for these data."
    elif first.p_value < alpha:
        direction = "lowers" if first.score < 0 else "raises"
        headline = f"The data indicate that {treated} {direction} the event rate, apart from any effect on survival."
    else:
        change = {"two-sided": "changes", "less": "lowers", "greater": "raises"}[main.alternative]
        headline = f"The data do not show that {treated} {change} the event rate, apart from any effect on survival."

    span = f"Over the first {tau:.4g} {cohort.unit}" if cohort.unit else f"Up to time {tau:.4g}"
    text = (
        f"{span}, with both arms given the mortality of {(control, treated)[first.a_d]},"
        f" {_size(first, cohort.labels, main.level)}."
    )
    if not math.isnan(first.p_value):
        text += f" The {main.alternative} test gives {_p(first.p_value)}."
        text += " That is not evidence that there is no effect." * (first.p_value >= alpha)
    for row in others:
        if math.isfinite(row.beta) and not math.isnan(row.p_value):
            text += (
                f" With the mortality of {(control, treated)[row.a_d]} the ratio is {row.rate_ratio:.2f}"
                f" ({_p(row.p_value)})."
            )
    paragraphs = [headline, text, *workup.horizon_note]
    if main.analysis.model.endpoint is not None:
        paragraphs.append(f"Only events of the kind \u201c{main.analysis.model.endpoint}\u201d are tested.")
    elif len(cohort.endpoints) > 1:
        paragraphs.append("This pools all kinds of event; each is tested on its own further down.")
    if len(main.analysis.tau) > 1:
        paragraphs.append("This is the largest of the horizons below; its p-value is not adjusted for the others.")
    if workup.bootstrap is not None:
        paragraphs.append(f"{workup.bootstrap.verdict} The test above uses the {main.variance} variance.")
    return paragraphs


def assumptions(workup: Workup) -> list[str]:
    analysis = workup.comparison.analysis
    if workup.balance is None:
        comparable = "The arms are comparable, as after randomisation" + (
            ", once the given weights are applied" if workup.cohort.weights is not None else ""
        )
    else:
        how = "matched" if isinstance(workup.balance, Matching) else "weighted"
        comparable = f"The covariates that were {how} on account for all that sets the arms apart"
    items = [
        f"{comparable}.",
        (
            "Treatment acts on events and on death by separate pathways, which could in principle be given one without"
            " the other."
        ),
        (
            "Nothing causes both events and death except what the death model sees. No variance mends a breach of"
            f" this; the sensitivity analysis shows what one would do. {analysis.describe_model()}"
        ),
        "Within an arm, those who are censored are like those who stay.",
        f"{'Subjects' if workup.cohort.cluster is None else 'Clusters (or pairs)'} are independent of each other.",
        "The rate ratio is an average over the follow-up; the effect itself may change with time.",
    ]
    covariates = analysis.cohort.covariates
    if covariates and analysis.modelled.covariates:
        used = [name for name in covariates.names if name in analysis.modelled.covariates.names]
        if covariates.select(used).varies:
            items.append("Treatment changes the time-varying covariates only by way of its pathway to events.")
    return items
