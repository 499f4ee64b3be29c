"""What strata, terms and gaps do to a test, in a plan's words, and the notes on them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..base.errors import joined_by_and, listing, plural, warn
from ..core.identity import Adjusting, Method
from ..core.pipeline import propensity_fit
from ..data.terms import CohortTerms
from ..data.units import unit_of_each
from ..methods.record import record_of
from .analysis import Analysis
from .linearisation import Linearisation


def as_planned(analysis: Analysis) -> str:
    """Words to follow a test's name, as in ", stratified by region and adjusted for age"; or none."""
    terms, parts = analysis.terms, []
    if terms is not None and terms.stratified_by:
        parts.append(f"stratified by {joined_by_and(terms.at_baseline(terms.stratified_by))}")
    if terms is not None and terms.adjusted_for:
        parts.append(f"adjusted for {joined_by_and(terms.at_baseline(terms.adjusted_for))}")
    return f", {' and '.join(parts)}" * bool(parts) + ", with gaps excluded" * analysis.excludes_gaps


def _how(terms: CohortTerms, adjusts_by: Adjusting) -> str:
    """A clause on the model, and one on whom its ratio is for."""
    of_strata, columns = (joined_by_and(terms.at_baseline(own)) for own in (terms.stratified_by, terms.adjusted_for))
    strata = f"the {len(terms.strata):,} strata of {of_strata}" * (len(terms.strata) > 1)
    weighted_on = " and on ".join(filter(None, [strata * (adjusts_by == "weights"), columns]))
    by_strata = {
        "weights": "",
        "risk sets": f"each of {strata} has a baseline rate of its own",
        "terms": f"{strata} are categories in the model",
        "pairs": f"pairs are formed within {strata}, and weigh less in a larger one (Dong et al. 2018)",
    }
    parts = [by_strata[adjusts_by] * bool(strata)]
    if adjusts_by in ("risk sets", "terms"):
        parts.append(f"the model has {'terms' if len(terms.names) > 1 else 'a term'} for {columns}" * bool(columns))
    else:
        parts.append(f"subjects are weighted by their propensity scores on {weighted_on}" * bool(weighted_on))
    among = "among like subjects" if adjusts_by in ("risk sets", "terms") or parts[0] else "for the whole trial"
    return f"{', and '.join(filter(None, parts))}, so the ratio is {among}" if any(parts) else ""


def model_in_words(analysis: Analysis, methods: Iterable[Method] | None = None) -> list[str]:
    """A sentence for each way in which these tests, by default its own, allow for the plan's strata, terms and gaps."""
    methods, sentences = list(analysis.methods if methods is None else methods), []

    def names(chosen: Iterable[Method]) -> str:
        return joined_by_and(dict.fromkeys(record_of(method).in_prose for method in chosen))

    for way in dict.fromkeys(method.traits.adjusts_by for method in methods):
        if analysis.terms is not None and (how := _how(analysis.terms, way)):
            sentences.append(f"For {names(one for one in methods if one.traits.adjusts_by == way)}, {how}.")
    takers = [method for method in methods if method.takes("gaps")]
    if takers and analysis.model.gaps != "followed" and (gaps := analysis.cohort.gaps) is not None:
        others = " The other tests count them as followed." * (takers != methods)
        sentences.append(f"For {names(takers)}, nobody is at risk in the {plural(len(gaps.subject), 'gap')}.{others}")
    return sentences


def term_names(analysis: Analysis, method: Method) -> tuple[list[str], np.ndarray]:
    """Those of a regression after the arm, and the scale by which each was divided."""
    if (terms := analysis.terms) is None:
        return [], np.ones(0)
    strata = terms.strata[1:] if method.traits.adjusts_by == "terms" else []
    return strata + terms.names, np.append(np.ones(len(strata)), terms.scale)


def of_one_unit(analysis: Analysis, method: Method) -> np.ndarray:
    """For each of `term_names`, whether only one subject or cluster differs from the rest in it.

    The fit then leaves that unit no residual, so a robust error takes its part as known.
    """
    if (terms := analysis.terms) is None:
        return np.zeros(0, bool)
    unit = unit_of_each(analysis.cohort)
    differing = [column != np.median(column) for column in terms.x.T]
    if method.traits.adjusts_by == "terms":
        differing[:0] = [terms.stratum == stratum for stratum in range(1, len(terms.strata))]
    return np.array([who.any() and np.ptp(unit[who]) == 0 for who in differing], bool)


def _on_strata(analysis: Analysis, terms: CohortTerms) -> list[str]:
    cohort, reach = analysis.modelled, analysis.reach.max()
    mixed = terms.has_both_arms(cohort)
    idle = {"only one arm": ~mixed}
    for method in (one for one in analysis.methods if one.traits.is_a_regression):
        counts, has_any = method.counts(analysis.model.death_weight), analysis.has_outcome(method, reach)
        idle[f"no {counts} by the horizon"] = mixed & (np.bincount(terms.stratum, has_any) == 0)
    return [
        f"Of the {len(which):,} strata, {which.sum():,} {'has' if which.sum() == 1 else 'have'} {what}, so "
        f"{plural(int(which[terms.stratum].sum()), 'subject')} can add nothing to the comparison of the arms: "
        f"{listing(np.array(terms.strata)[which], 5)}. Consider merging small strata."
        for what, which in idle.items()
        if which.any() and len(which) > 1
    ]


def _on_terms(fit: Linearisation, terms: CohortTerms, method: Method) -> list[str]:
    """On those that were left out or that separate, in its own model or in that of its weights."""
    names, count = np.array(terms.names), len(terms.names)
    if method.traits.is_a_regression:
        first = 1 + len(term_names(fit.analysis, method)[0]) - count  # strata that are terms have notes of their own
        found = np.array([fit.values[method.of_term(first + i)] for i in range(count)])
        found = found[:, ~np.isnan(fit.values[method.beta])]
        left_out, separated = np.isnan(found).any(1), np.isinf(found).any(1)
        model = f"The model of {record_of(method).in_prose}"
        meaning = "as for a category without events. Its limit is used"
    else:
        optimum = fit.fits.optima[propensity_fit(method.traits.adjusts_by)]
        left_out, separated = ~optimum.identified[-count:], optimum.separated[-count:]
        model = "The propensity model"
        meaning = "as for a category in one arm only. Those subjects have no counterparts, so no weight balances it"
    notes = []
    if left_out.any():
        notes.append(
            f"{model} leaves out {listing(names[left_out])}: constant, or collinear with what is in it already."
        )
    if separated.any():
        infinite = f"{model} has an infinite coefficient for {listing(names[separated])}"
        notes.append(f"{infinite}: separation, {meaning}. Consider merging categories.")
    return notes


def adjusting_notes(fit: Linearisation) -> list[str]:
    analysis, terms, notes = fit.analysis, fit.analysis.terms, []
    if analysis.excludes_gaps and analysis.model.intervals is not None:
        notes.append(
            "With `intervals=`, a gap takes its subject out of a risk set only for the intervals that it fills."
        )
    if terms is not None:
        notes += [
            f"Ratios are against {reference!r}, since {first!r} has nothing to count or only one unit."
            for first, reference in terms.passed_over.items()
        ]
        notes += _on_strata(analysis, terms)
        notes += [note for method in analysis.methods if terms.names for note in _on_terms(fit, terms, method)]
    return [warn(note) for note in dict.fromkeys(notes)]
