"""The summaries of a cohort, and of its matching or weighting."""

from __future__ import annotations

import math

import numpy as np

from ..analyses.matching import Matching
from ..analyses.propensity import Weighting, own_weights
from ..base.display import Sections, sections_of
from ..base.errors import plural
from ..data.cohort import Cohort
from ..inference.diagnostics import effective_size


@sections_of.register
def _cohort(cohort: Cohort) -> Sections:
    lines = [f"Treated is {cohort.labels[1]!r}; control is {cohort.labels[0]!r}."]
    lines += [f"Times are in {cohort.unit}."] if cohort.unit else []
    lines += [f"This is the cohort as of {cohort.cut_at}."] if cohort.cut_at else []
    lines += [] if cohort.has_event_times else ["The events were counted by period, and have no times."]
    if len(cohort.endpoints) > 1:
        kinds = zip(cohort.endpoints, np.bincount(cohort.event_kind, minlength=len(cohort.endpoints)), strict=True)
        lines.append("Kinds of event: " + ", ".join(f"{name} ({count:,})" for name, count in kinds) + ".")
    if cohort.default_endpoint is not None:
        lines.append(f"Only {cohort.default_endpoint!r} is tested; the others count in the history.")
    if cohort.covariates is not None:
        select = cohort.covariates.select
        names = [name + (" (time-varying)" if select([name]).varies else "") for name in cohort.covariates.names]
        lines.append(f"Covariates: {', '.join(names)}.")
        lines += [
            f"With {len(term.labels):,} categories, {term.covariate} can give strata, but is in no death model."
            for term in cohort.covariates.terms
            if term.labels
        ]
    if cohort.cluster is not None:
        lines.append(f"Subjects fall into {plural(int(cohort.cluster.max()) + 1, 'cluster')}.")
    if cohort.weights is not None:
        lines.append(f"Subjects have weights from {cohort.weights.min():.3g} to {cohort.weights.max():.3g}.")
    title = f"Cohort: {plural(len(cohort), 'subject')}, {plural(len(cohort.event_subject), 'event')}"
    return [f"{title}, {plural(int(cohort.died.sum()), 'death')}", cohort.describe(), " ".join(lines)]


@sections_of.register
def _matching(result: Matching) -> Sections:
    control, treated = np.bincount(result.left_out["arm"], minlength=2)
    caliper = f"a caliper of {result.width:.3g} logits" if math.isfinite(result.width) else "no caliper"
    units = "Pairs lie within a cluster, and the clusters stay" if result.within_clusters else "Pairs are"
    return [
        f"Balance by 1:1 matching on {', '.join(result.covariates)}",
        result.table,
        (
            f"Made {plural(len(result.pairs), 'pair')} with {caliper}. Left out for want of a partner: {treated:,}"
            f" treated and {control:,} control subjects. {units} the independent units of every variance."
        ),
    ]


@sections_of.register
def _weighting(result: Weighting) -> Sections:
    cohort, weights = result.cohort, result.weights.to_numpy()
    assert cohort.adjustment is not None
    sizes = [effective_size((weights * own_weights(cohort))[cohort.arm == arm]) for arm in (0, 1)]
    trim = cohort.adjustment.trim
    return [
        f"Balance by inverse-probability weighting on {', '.join(cohort.adjustment.covariates)}",
        result.table,
        f"Stabilised weights run from {weights.min():.3g} to {weights.max():.3g}. Effective sample sizes are "
        f"{sizes[0]:,.0f} (control) and {sizes[1]:,.0f} (treated)."
        + (f" Clipped {plural(result.trimmed, 'score')} to [{trim:g}, {1 - trim:g}]." if trim > 0 else ""),
    ]
