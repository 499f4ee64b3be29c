"""The summaries of the tests."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..analyses.comparison import Comparison
from ..analyses.estimate import EstimateResult
from ..analyses.joint import JointResult
from ..analyses.periods import PeriodsResult
from ..analyses.rivals import RivalResult
from ..analyses.score_test import PrmsmatResult
from ..analyses.subgroups import SubgroupsResult
from ..base.display import Sections, format_value, sections_of
from ..base.errors import as_list, plural
from ..inference.settings import VARIANCES
from ..methods.catalogue import BUILT_IN, MAIN, RIVALS, title
from ..methods.record import record_of
from ..methods.scale import RATIO
from .estimates import contrast_of, level_of, on_the_scale, sides_of, with_findings
from .models import death_model_in_words, model_in_words, variance_in_words


def disagreement(result: PrmsmatResult, row: int) -> str | None:
    """Why a row's test and its interval disagree at the chosen level, if they do."""
    found, alpha = result.table.iloc[row], result.analysis.settings.alpha
    if result.analysis.is_a_look or np.isnan([found["p_value"], found["ci_low"], found["ci_high"]]).any():
        return None
    rejects = found["p_value"] < alpha
    null = result.analysis.settings.margin or 1
    includes_null = found["ci_low"] <= null <= found["ci_high"]
    if rejects != includes_null:
        return None
    # The same test by the interval's own variance, and that two-sided, show which difference is the cause.
    by_own_variance = found["p_value"] if result.variance == "jackknife" else found["p_influence"]
    two_sided = by_own_variance if result.alternative == "two-sided" else 2 * min(by_own_variance, 1 - by_own_variance)
    if (by_own_variance < alpha) != rejects:
        cause = f"the test uses the paper's {result.variance} variance and the interval the influence one"
    elif (two_sided < result.analysis.settings.interval_alpha) != rejects:
        sides = sides_of(result).partition(",")[0]
        cause = f"the test is {sides} at that level, and the interval two-sided at {level_of(result)}"
    else:
        cause = (
            "the test is of the score and the interval is for the log rate ratio: two approximations, which can "
            "differ near the line or with few events"
        )
    verdict = f"is {'' if rejects else 'not '}significant at {100 * alpha:g}%"
    interval = f"the interval {'includes' if includes_null else 'excludes'} {null:g}"
    return f"The test {verdict} although {interval}, because {cause}."


@sections_of.register
def _prmsmat(result: PrmsmatResult) -> Sections:
    beside = "influence" if result.variance == "martingale" else "martingale"
    tests = ["tau", "a_d", "beta", "se", "rate_ratio", "ci_low", "ci_high", "z", "p_value"]
    has_margin = result.analysis.settings.margin is not None
    tests += [] if has_margin else [f"z_{beside}", f"p_{beside}"]
    tests += [name for name in ("df", "theta") if name in result.table]
    variances = result.table[["tau", "a_d", "score", *(f"var_{name}" for name in VARIANCES)]]
    weights = result.diagnostics[["weight_min", "weight_max", "effective_sample_size", "floor_hits"]]
    control, treated = map(result.analysis.cohort.arm_in_words, (0, 1))
    papers = "the paper's, which gives no test against a margin" if has_margin else "the paper's"
    explanation = (
        f"Mortality is held at that of {control} (a_d = 0) or {treated} (a_d = 1). The {level_of(result)} interval is "
        f"for the rate ratio. z and p_value ({sides_of(result)}) use {variance_in_words(result.analysis)}; the "
        f"martingale variance is {papers}. {death_model_in_words(result.analysis)}"
    )
    for i, row in enumerate(result.table.itertuples()):
        if why := disagreement(result, i):
            explanation += f" At tau = {row.tau:.4g}, a_d = {row.a_d}: {why}"
            break
    sections = [
        f"PR-MSMaT: direct effect on the event rate, {contrast_of(result)}",
        *with_findings(result, result.table[tests]),
        " ".join([explanation, *model_in_words(result.analysis)]),
        pd.concat([variances, weights.rename(columns={"effective_sample_size": "ess"})], axis=1),
    ]
    if result.analysis.death_model == "cox":
        sections += ["Death model: log hazard ratios", result.coefficients]
    elif result.analysis.fitted.covariates is not None:
        sections += ["Death model: slopes summed up to the largest horizon", result.coefficients]
    return sections


def printed_terms(result: RivalResult) -> pd.DataFrame | None:
    """`further_terms`, with those that vary in time named as at baseline."""
    if (rows := result.further_terms) is None or (terms := result.analysis.terms) is None:
        return None
    return rows.assign(term=terms.at_baseline(rows["term"]))


@sections_of.register
def _rival(result: RivalResult) -> Sections:
    record, settings = record_of(result.analysis.methods[0]), result.analysis.settings
    scale, death_weight = record.scale, settings.model.death_weight
    columns = ["tau", *scale.columns, "z", "p_value", *(["df"] if "df" in result.table else [])]
    terms = printed_terms(result)
    interval = " ".join([*scale.on_the_margin(settings.margin), scale.on_the_interval(level_of(result))])
    return [
        f"{record.title} test: {record.question}, {contrast_of(result)}",
        *with_findings(result, result.table[columns]),
        f"{interval} p_value is {sides_of(result)}, by {variance_in_words(result.analysis)}.",
        *model_in_words(result.analysis),
        *([] if terms is None else [terms]),
        *record.details.sections(result.table, death_weight),
        *(f"{record.title}: {text}" for text in as_list(record.estimates(death_weight))),
    ]


def meanings_of(result: Comparison) -> dict[str, str]:
    """A sentence on each test that was added, by its title."""
    weight = result.analysis.model.death_weight
    records = [record_of(added.analysis.methods[0]) for added in result.added.values()]
    return {record.title: record.estimates(weight) or f"It is the {record.question}." for record in records}


def models_of(result: Comparison) -> list[str]:
    """Sentences on how each test allows for any strata, terms and gaps."""
    records = [BUILT_IN[name].suited_to(result.analysis.model) for name in result.table["method"].unique()]
    return model_in_words(result.analysis, [record.method for record in records])


@sections_of.register
def _comparison(result: Comparison) -> Sections:
    meanings = "; ".join(f"{record.name}: {record.question}" for record in (MAIN, *RIVALS))
    papers = ["z_martingale"] if result.analysis.settings.margin is None else []
    sections = [
        f"All tests, {contrast_of(result)}",
        *with_findings(
            result, result.table[["tau", "method", "a_d", *RATIO.columns, "z", "p_value", *papers, "variance"]]
        ),
        f"They answer different questions. {meanings}.",
        *models_of(result),
        *(f"{name}: {sentence}" for name, sentence in meanings_of(result).items()),
    ]
    for name, added in result.added.items():
        scale = BUILT_IN[name].scale
        sections += [*scale.beside_others(name, added.table), *scale.on_the_margin(result.analysis.settings.margin)]
    return sections


@sections_of.register
def _own_statistic(result: EstimateResult) -> Sections:
    model = f" {death_model_in_words(result.analysis)}" if result.analysis.methods[0].reweighted else ""
    return [
        f"The statistic {result.method}, {contrast_of(result)}",
        result.table,
        f"The {level_of(result)} interval and p_value ({sides_of(result)}) use "
        f"{variance_in_words(result.analysis)}.{model}",
    ]


@sections_of.register
def _joint(result: JointResult) -> Sections:
    source = "the bootstrap's covariance" if result.source == "bootstrap" else variance_in_words(result.analysis)
    model = f" {death_model_in_words(result.analysis)}" if result.analysis.methods[0].takes("a_d") else ""
    return [
        f"{title(result.method)}, {plural(len(result.table), 'test')} jointly, {contrast_of(result)}",
        *with_findings(result, result.table.drop(columns="score"), "p_adjusted"),
        *on_the_scale(result),
        f"Global test: chi2 = {format_value(result.chi2)} on {result.df} df, "
        f"p = {format_value(result.global_p_value)}. p_adjusted ({sides_of(result)}) is by the maximum statistic, with "
        f"{source}; the {level_of(result)} intervals are not adjusted.{model}",
    ]


@sections_of.register
def _periods(result: PeriodsResult) -> Sections:
    return [
        f"PR-MSMaT by period, {contrast_of(result)}",
        result.table,
        f"Wald test that the rate ratio is the same in all periods (by {variance_in_words(result.analysis)}):",
        result.equality,
    ]


@sections_of.register
def _subgroups(result: SubgroupsResult) -> Sections:
    return [
        f"{title(result.method)} by {result.by}, {contrast_of(result)}",
        *with_findings(result, result.table),
        *on_the_scale(result),
        "Interaction: Wald test that beta is the same in all subgroups that were analysed:",
        result.equality,
    ]
