"""The result of an analysis in plain words."""

from __future__ import annotations

import math

import pandas as pd

from ..analyses.bracket import BracketResult
from ..analyses.checks import Checks
from ..analyses.conclusion import Primary, is_shown
from ..analyses.leaving import LEVEL, LeavingCheck
from ..analyses.matching import Matching
from ..analyses.permutation import PermutationResult
from ..analyses.score_test import PrmsmatResult
from ..analyses.subgroups import SubgroupsResult
from ..analyses.workup import Workup
from ..inference.analysis import Analysis
from ..inference.cautions import horizon_in_words
from ..inference.phrases import duration, time_in_words, up_to
from ..inference.result import at_the_largest_horizon, deciding_row
from ..methods.catalogue import BUILT_IN, OF_DEATHS, takers_of, title
from ..methods.record import record_of
from . import words
from .conclusion import look_in_words, why_no_conclusion
from .estimates import level_of
from .explanations import conclusion_of, explanations_of, link_of, tipping_in_words, without_deaths
from .models import as_planned, model_in_words, variance_in_words
from .resampling import reassignments_of
from .tests import disagreement, meanings_of
from .words import p_equals, quoted
from .workup import not_shown


def _size(row: pd.Series, analysis: Analysis, level: str) -> str:
    cohort, method, death_weight = analysis.cohort, analysis.methods[0], analysis.model.death_weight
    scale = record_of(method).scale
    if math.isnan(row.beta):
        return f"no {scale.name} can be estimated"
    if math.isinf(row.beta):
        why = scale.why_infinite(method.counts(death_weight))
        return f"{words.arm(cohort, int(row.beta < 0))} {why}, so there is no finite {scale.name}"
    _, low, high = row[list(scale.as_read)]
    return scale.size(
        row,
        outcome=words.rate_tested(method, death_weight),
        treated=words.in_arm(cohort, 1),
        control=words.in_arm(cohort, 0),
        interval=f"{level} interval {low:.2f} to {high:.2f}" if math.isfinite(row.se) else "with no interval",
    )


def _p_value(p: float, analysis: Analysis) -> str:
    """A sentence, with the test's level unless that is the usual one."""
    settings, test = analysis.settings, "two-sided test"
    if settings.alternative != "two-sided":
        test = f"one-sided test for {record_of(analysis.methods[0]).scale.direction(settings.alternative)}"
    if settings.margin is not None:
        test += " against the margin"
    if analysis.is_a_look:
        return f"The {test} gives a nominal {p_equals(p)}."
    if settings.alternative == "two-sided" and settings.alpha == 0.05:
        return f"The {test} gives {p_equals(p)}."
    return f"The {test} gives {p_equals(p)}, and its level is {100 * settings.alpha:g}%."


def _estimate(result: Primary) -> str:
    """A test's ratio and p-value."""
    analysis, settings, cohort = result.analysis, result.analysis.settings, result.analysis.cohort
    first, *others = (row for _, row in at_the_largest_horizon(result.table).iterrows())
    span = f"Over the first {duration(cohort, first.tau)}" if cohort.unit else f"Up to time {time_in_words(first.tau)}"
    held = "mortality and leaving" if analysis.models_leaving else "mortality"
    if is_reweighted := "a_d" in first and (analysis.anybody_dies or analysis.models_leaving):
        span += f", with both arms given the {held} of {words.arm(cohort, int(first.a_d))}"
    text = f"{span}, {_size(first, analysis, level_of(result))}."
    if not math.isnan(first.p_value):
        text += f" {_p_value(first.p_value, analysis)}"
        if why_no_conclusion(result) is None and not is_shown(result):
            text += (
                f" That is not evidence {'that there is no effect' if settings.margin is None else 'of the opposite'}."
            )
        if isinstance(result, PrmsmatResult) and (why := disagreement(result, first.name)):
            text += f" {why}"
    for row in others if is_reweighted else ():
        if math.isfinite(row.beta) and not math.isnan(row.p_value):
            other = words.arm(cohort, int(row.a_d))
            text += f" With the {held} of {other} the ratio is {row.rate_ratio:.2f} ({p_equals(row.p_value)})."
    return text


def _on_leaving(analysis: Analysis) -> list[str]:
    if analysis.censoring == "frailty":
        return ["Death and leaving may depend on any frailty behind the events, but not on the events."]
    return [f"The model for death and leaving sees {analysis.terms_in_words}."] if analysis.models_leaving else []


def finding(workup: Workup) -> list[str]:
    """Paragraphs about the largest horizon. The first is the headline. `checks` says how far it holds."""
    analysis = workup.primary.analysis
    paragraphs = [workup.headline, f"{_estimate(workup.primary)} The test uses {variance_in_words(analysis)}."]
    if planned := as_planned(analysis):
        name = record_of(analysis.methods[0]).in_prose
        paragraphs.append(" ".join([f"The analysis is by {name}{planned}.", *model_in_words(analysis)]))
    paragraphs += [*look_in_words(workup.primary), *horizon_in_words(workup.primary.analysis)]
    paragraphs += not_shown(workup)
    paragraphs += _on_leaving(analysis)
    if analysis.model.endpoint is not None:
        paragraphs.append(f"Only events of the kind \u201c{analysis.model.endpoint}\u201d are tested.")
    elif len(workup.cohort.endpoints) > 1:
        paragraphs.append("This pools all kinds of event; each is also tested on its own.")
    if len(analysis.tau) > 1:
        paragraphs.append("This is the largest of the horizons below; its p-value is not adjusted for the others.")
    return paragraphs


def _ratio(row: pd.Series, suffix: str = "") -> str:
    return words.estimate(*(row[name + suffix] for name in ("rate_ratio", "ci_low", "ci_high")))


def _bracket(result: BracketResult) -> str:
    if not result.has_two_explanations:
        return without_deaths(result)
    rows = at_the_largest_horizon(result.table)
    row, link = rows.iloc[0], "" if result.is_of_leaving else f" {link_of(result)}"
    ratios = " and ".join(f"{_ratio(row, f'_{name}')} if {text}" for name, text in explanations_of(result).items())
    text = (
        f"{conclusion_of(result, rows.index[0])}{link} The rate ratio is {ratios}; together, {p_equals(row.p_value)}."
    )
    for index, other in rows[(rows["holds"] != row.holds) & result.analysis.concludes].iterrows():
        arm = words.arm(result.analysis.cohort, other.a_d)
        text += f" With the mortality of {arm} instead: {conclusion_of(result, index)}"
    return text


def _permutation(result: PermutationResult) -> str:
    row = deciding_row(result)
    if math.isnan(row.p_value):
        return f"{title(result.method)} has no beta / se to permute, since that is undefined."
    error = "exact" if result.exact else f"Monte Carlo error {row.mc_se:.2g}"
    text = f"{title(result.method)}, tested for no effect by {reassignments_of(result)}, "
    text += f"gives {p_equals(row.p_value)} ({error})."
    return text + (f" Adjusted over the horizons, {p_equals(row.p_adjusted)}." if "p_adjusted" in row else "")


def _leaving(check: LeavingCheck, analysis: Analysis) -> str:
    ratios = [
        f"{words.estimate(row.ratio, row.ci_low, row.ci_high)} {words.in_arm(analysis.cohort, row.Index)}"
        for row in check.table[::-1].itertuples()
        if math.isfinite(row.ratio)
    ]
    text = "Those who left early had more events than those who stayed beside them: the ratio "
    text += f"({LEVEL:.0%} interval) is {' and '.join(ratios)}."
    if analysis.models_leaving:
        return f"{text} PR-MSMaT allows for that here, and the other tests do not."
    if check.test is None:
        return f"{text} The test that allows for that could not be computed: see the notes."
    return f"{text} A bracket allows for that, with a model of leaving that sees {check.test.analysis.terms_in_words}."


def _constancy(checked: Checks, alpha: float) -> str:
    periods = checked.periods
    test = periods.equality.iloc[0]
    if math.isnan(test.p_value):
        few = "events" if periods.analysis.cohort.lone_arm is None else "units"
        return f"There are too few {few} to judge whether the rate ratio is constant."
    ratios = ", ".join(map(words.number, checked.by_period["rate_ratio"]))
    if test.p_value < alpha:
        return f"The rate ratio changes with time ({ratios} by period; {p_equals(test.p_value)}), so it is an average."
    return f"The rate ratio looks constant, as far as these data show ({ratios} by period; {p_equals(test.p_value)})."


def _added_tests(workup: Workup) -> dict[str, str]:
    """What each estimates. The table has their ratios, but not that of a test which is read otherwise."""
    comparison, found = workup.comparison, {}
    for name, result in comparison.added.items():
        record, row = BUILT_IN[name], deciding_row(result)
        ratio = words.estimate(*row[list(record.scale.as_read)])
        sentences = record.scale.in_a_finding(row, ratio=ratio, treated=words.arm(workup.cohort, 1))
        sentences += record.scale.on_the_margin(comparison.analysis.settings.margin)
        found[record.title] = " ".join([meanings_of(comparison)[record.title], *sentences])
    found.pop(OF_DEATHS.title, None)  # every analysis has a line for that
    return found


def _rates(workup: Workup) -> str:
    """Those of the analysis first, if it is weighted."""
    cohort, rates = workup.cohort, workup.rates
    unit, factor = words.patient_time(cohort)

    def by_arm(column: str) -> str:
        return " and ".join(f"{words.rate(factor * rates[column][arm])} {words.in_arm(cohort, arm)}" for arm in (1, 0))

    per = f"Events per 100 {unit}"
    if workup.primary.analysis.excludes_gaps:
        per += ", gaps excluded"
    if "weighted_events_per_100" in rates:
        return f"{per}, weighted: {by_arm('weighted_events_per_100')}. Unweighted: {by_arm('events_per_100')}."
    if cohort.matched_on:
        per += ", among the matched"
    return f"{per}: {by_arm('events_per_100')}."


def _interaction(result: SubgroupsResult, alpha: float) -> str:
    p = result.equality["p_value"].iloc[0]
    if math.isnan(p):
        return "Too few subgroups can be analysed to compare them."
    if result.analysis.cohort.cut_at is not None:
        return f"The test that the effect differs between the subgroups gives a nominal {p_equals(p)}."
    verdict = "The effect differs" if p < alpha else "The data do not show that the effect differs"
    return f"{verdict} between the subgroups (interaction {p_equals(p)})."


def _of_prmsmat(workup: Workup, checked: Checks, alpha: float) -> dict[str, str]:
    """The checks that need event times."""
    found, prmsmat = {}, checked.prmsmat
    if workup.prespecified is not None:
        lead = "It checks that an effect is not survival's, and the bracket and the periods are its own."
        sentences = [lead, _estimate(prmsmat), *model_in_words(prmsmat.analysis), *_on_leaving(prmsmat.analysis)]
        if prmsmat.variance != workup.primary.variance:
            sentences.append(f"It uses {variance_in_words(prmsmat.analysis)}.")
        found["PR-MSMaT"] = " ".join(sentences)
    if checked.leaving.matters:
        found["Leaving"] = _leaving(checked.leaving, prmsmat.analysis)
    of_gaps = "It counts the gaps as time at risk. " if checked.without_gaps and checked.brackets else ""
    found["Bracket for leaving" if checked.bracket.is_of_leaving else "Bracket"] = of_gaps + _bracket(checked.bracket)
    found["Over time"] = _constancy(checked, alpha)
    if workup.sensitivity is not None and workup.cohort.lone_arm is None:
        findings = (
            tipping_in_words(workup.sensitivity)[i] for i in at_the_largest_horizon(workup.sensitivity.tipping).index
        )
        found["Sensitivity"] = words.without_symbols(" ".join(findings), workup.cohort)
    return found


def checks(workup: Workup) -> dict[str, str]:
    """Each check's verdict, by its name."""
    main, cohort = workup.primary, workup.cohort
    alpha = main.analysis.settings.interval_alpha
    found = {} if workup.checks is None else _of_prmsmat(workup, workup.checks, alpha)
    if workup.permutation is not None:
        found["Permutation"] = _permutation(workup.permutation)
    found["Mortality"] = "It is not tested." if len(main.analysis.late_starters) else "Nobody died by the horizon."
    if workup.mortality is not None:
        row, sides = workup.mortality.table.iloc[0], "" if main.alternative == "two-sided" else "two-sided "
        found["Mortality"] = (
            f"The hazard ratio of death {words.in_arm(cohort, 1)} is {_ratio(row)}, {sides}{p_equals(row.p_value)}."
        )
        if workup.mortality.analysis.terms is not None:
            found["Mortality"] += f" It is by the Cox model{as_planned(workup.mortality.analysis)}."
        if row.tau != main.analysis.tau.max():
            found["Mortality"] += f" That is {up_to(cohort, row.tau)}."
    found["Rates"] = _rates(workup)
    if (without_gaps := workup.without_gaps) is not None:
        row, name = deciding_row(without_gaps), title(without_gaps.method)
        found["Gaps"] = (
            f"Without that time, {name} gives a rate ratio of {_ratio(row)}, {p_equals(row.p_value)}. Only "
            f"{takers_of('gaps')} can leave it out. The other tests count it as followed."
        )
    if workup.balance is not None:
        before, after = (workup.balance.table[f"smd_{stage}"].abs().max() for stage in ("before", "after"))
        how = "matching" if isinstance(workup.balance, Matching) else "weighting"
        found["Balance"] = f"The largest standardised difference is {after:.2f} after {how}, and was {before:.2f}."
        if isinstance(workup.balance, Matching):
            found["Balance"] += f" Left out for want of a partner: {len(workup.balance.left_out):,} subjects."
    found |= {f"By {name}": _interaction(result, alpha) for name, result in workup.subgroups.items()}
    if (joint := workup.joint) is not None and joint.table["p_adjusted"].notna().any():
        best = joint.table.loc[joint.table["p_adjusted"].idxmin()]
        which = up_to(cohort, best.tau)
        if len(cohort.endpoints) > 1:
            which = f"{quoted(best.endpoint)} {which}"
        found["Joint tests"] = (
            f"The global test of all {len(joint.table)} gives {p_equals(joint.global_p_value)}. The strongest, "
            f"{which}, has an adjusted {p_equals(best.p_adjusted)}."
        )
    if workup.bootstrap is not None:
        verdict = words.without_symbols(workup.bootstrap.verdict, cohort)
        added = workup.comparison.added.get(workup.bootstrap.method)
        users = "The tests here use" if added is None else f"That is for one test ({title(added.method)}), which uses"
        found["Variance"] = f"{verdict} {users} the {(added or main).variance} variance."
    return found | (_added_tests(workup) if cohort.has_event_times else {})
