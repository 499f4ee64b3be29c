"""What an analysis fitted: its variance, its death model, and what its strata, terms and gaps do to a test."""

from __future__ import annotations

from collections.abc import Iterable

from ..base.errors import joined_by_and, plural
from ..core.identity import Adjusting, Method
from ..data.terms import CohortTerms
from ..inference.analysis import Analysis
from ..methods.record import record_of


def variance_in_words(analysis: Analysis) -> str:
    """With the reason, if the default is not the usual one."""
    text = f"the {analysis.variance} variance"
    if analysis.has_strata_as_clusters:
        text += " with the strata as clusters"
    is_for_few = analysis.has_strata_as_clusters or (analysis.has_default_variance and analysis.variance == "jackknife")
    return f"{text}, since {analysis.default_variance.few}" if is_for_few else text


def death_model_in_words(analysis: Analysis) -> str:
    """What the death model sees."""
    if analysis.censoring == "frailty":
        return (
            "No death model is fitted: death and leaving may depend on any frailty behind the events, and both "
            "arms get one pattern of death and of frailty among those who stay."
        )
    if analysis.model.death_model == "frailty":
        seen = "no history, with a shared frailty whose variance is estimated"
    elif analysis.model.death_model == "marginal":
        seen = "no history"
    else:
        seen = analysis.terms_in_words
    text = f"Death model: {analysis.model.death_model}, on {seen}."
    if analysis.models_leaving:
        text += " It takes in those who leave alive as well, so both arms get one pattern of death and leaving."
    return text + (f" Sensitivity parameter theta = {analysis.model.theta:g}." if analysis.model.theta else "")


def as_planned(analysis: Analysis) -> str:
    """Words to follow a test's name, as in ", stratified by region and adjusted for age"; or none."""
    terms, parts = analysis.terms, []
    if terms is not None and terms.stratified_by:
        parts.append(f"stratified by {joined_by_and(terms.at_baseline(terms.stratified_by))}")
    if terms is not None and terms.adjusted_for:
        parts.append(f"adjusted for {joined_by_and(terms.at_baseline(terms.adjusted_for))}")
    text = f", {' and '.join(parts)}" if parts else ""
    return f"{text}, with gaps excluded" if analysis.excludes_gaps else text


def _how(terms: CohortTerms, adjusts_by: Adjusting) -> str:
    """A clause on the model, and one on whom its ratio is for."""
    of_strata, columns = (joined_by_and(terms.at_baseline(own)) for own in (terms.stratified_by, terms.adjusted_for))
    strata, has_strata = f"the {len(terms.strata):,} strata of {of_strata}", len(terms.strata) > 1
    by_strata = {
        "risk sets": f"each of {strata} has a baseline rate of its own",
        "terms": f"{strata} are categories in the model",
        "pairs": f"pairs are formed within {strata}, and weigh less in a larger one (Dong et al. 2018)",
    }
    is_regression, is_within_strata = adjusts_by in ("risk sets", "terms"), has_strata and adjusts_by in by_strata
    parts = [by_strata[adjusts_by]] if is_within_strata else []
    weighted_on = [strata] if has_strata and adjusts_by == "weights" else []
    if columns and is_regression:
        parts.append(f"the model has {'terms' if len(terms.names) > 1 else 'a term'} for {columns}")
    elif columns:
        weighted_on.append(columns)
    if weighted_on:
        parts.append(f"subjects are weighted by their propensity scores on {' and on '.join(weighted_on)}")
    among = "among like subjects" if is_regression or is_within_strata else "for the whole trial"
    return f"{', and '.join(parts)}, so the ratio is {among}" if parts else ""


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
        others = " The other tests count them as followed." if takers != methods else ""
        sentences.append(f"For {names(takers)}, nobody is at risk in the {plural(len(gaps.subject), 'gap')}.{others}")
    return sentences
