"""The names of a model's strata and terms, and the notes on those and on gaps."""

from __future__ import annotations

import numpy as np

from ..base.errors import listing, plural, warn
from ..core.identity import Method
from ..core.pipeline import propensity_fit
from ..data.terms import CohortTerms
from ..data.units import unit_of_each
from ..methods.record import record_of
from .analysis import Analysis
from .linearisation import Linearisation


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
