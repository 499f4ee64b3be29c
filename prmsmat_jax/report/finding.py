"""The result of an analysis in plain words."""

from __future__ import annotations

import math

import pandas as pd

from ..analyses.bracket import EXPLANATIONS
from ..analyses.leaving import LEVEL, LeavingCheck
from ..analyses.matching import Matching
from ..analyses.permutation import PermutationResult
from ..analyses.rival_details import WIN_RATIO_COLUMNS
from ..analyses.workup import Workup
from ..data.cohort import Cohort
from ..inference import words
from ..inference.analysis import Analysis
from ..inference.margins import claim_of
from ..inference.methods import title
from ..inference.result import at_the_largest_horizon
from ..inference.words import p_equals as _p
from ..inference.words import quoted


def _size(row: pd.Series, cohort: Cohort, level: str) -> str:
    if math.isnan(row.beta):
        return "no rate ratio can be estimated"
    if math.isinf(row.beta):
        return f"{words.arm(cohort, int(row.beta < 0))} had no events, so there is no finite rate ratio"
    change = f"{abs(100 * (row.rate_ratio - 1)):.0f}% {'lower' if row.beta < 0 else 'higher'}"
    return (
        f"the event rate {words.in_arm(cohort, 1)} is estimated to be {change} than {words.in_arm(cohort, 0)} "
        f"(rate ratio {row.rate_ratio:.2f}, {level} interval {row.ci_low:.2f} to {row.ci_high:.2f})"
    )


def _on_the_margin(workup: Workup, row: pd.Series, margin: float) -> str:
    settings = workup.comparison.analysis.settings
    rejects = row.p_value < settings.alpha
    name = claim_of(margin, settings.alternative, row.z, rejects).name
    one_sided = settings.alpha / (2 if settings.alternative == "two-sided" else 1)
    return (
        f"The data {'show' if rejects else 'do not show'} {name} for the event rate {words.in_arm(workup.cohort, 1)}, "
        f"apart from any effect on survival (one-sided level {100 * one_sided:g}%)."
    )


def finding(workup: Workup) -> list[str]:
    """Paragraphs about the largest horizon. The first is the headline. `checks` says how far it holds."""
    main, cohort = workup.comparison.prmsmat, workup.cohort
    tau, alpha = main.analysis.tau.max(), main.analysis.settings.alpha
    first, *others = (row for _, row in at_the_largest_horizon(main.table).iterrows())
    treated, margin = words.treatment(cohort), main.analysis.settings.margin
    if math.isnan(first.p_value):
        headline = "The test is undefined for these data."
    elif margin is not None:
        headline = _on_the_margin(workup, first, margin)
    elif first.p_value < alpha:
        direction = "lowers" if first.z < 0 else "raises"
        headline = f"The data indicate that {treated} {direction} the event rate, apart from any effect on survival."
    else:
        change = {"two-sided": "changes", "less": "lowers", "greater": "raises"}[main.alternative]
        headline = f"The data do not show that {treated} {change} the event rate, apart from any effect on survival."
    if first.p_value < alpha and at_the_largest_horizon(workup.bracket.table)["holds"].iloc[0] != "both":
        headline += " But that rests on why those who die have had more events: see the bracket."

    span = f"Over the first {words.duration(cohort, tau)}" if cohort.unit else f"Up to time {words.time(tau)}"
    held = "mortality and leaving" if main.analysis.models_leaving else "mortality"
    if is_reweighted := main.analysis.anybody_dies or main.analysis.models_leaving:
        span += f", with both arms given the {held} of {words.arm(cohort, int(first.a_d))}"
    text = f"{span}, {_size(first, cohort, main.level)}."
    against = "" if margin is None else " against the margin"
    if not math.isnan(first.p_value):
        text += f" The {main.alternative} test{against} gives {_p(first.p_value)}."
        if first.p_value >= alpha:
            text += f" That is not evidence {'that there is no effect' if margin is None else 'of the opposite'}."
        if why := main.disagreement(first.name):
            text += f" {why}"
    for row in others if is_reweighted else ():
        if math.isfinite(row.beta) and not math.isnan(row.p_value):
            other = words.arm(cohort, int(row.a_d))
            text += f" With the {held} of {other} the ratio is {row.rate_ratio:.2f} ({_p(row.p_value)})."
    paragraphs = [headline, text, *workup.horizon_note]
    if main.analysis.model.endpoint is not None:
        paragraphs.append(f"Only events of the kind \u201c{main.analysis.model.endpoint}\u201d are tested.")
    elif len(cohort.endpoints) > 1:
        paragraphs.append("This pools all kinds of event; each is also tested on its own.")
    if len(main.analysis.tau) > 1:
        paragraphs.append("This is the largest of the horizons below; its p-value is not adjusted for the others.")
    return paragraphs


def _ratio(row: pd.Series, suffix: str = "") -> str:
    return words.estimate(*(row[name + suffix] for name in ("rate_ratio", "ci_low", "ci_high")))


def _bracket(workup: Workup) -> str:
    result, rows = workup.bracket, at_the_largest_horizon(workup.bracket.table)
    if result.link is None:
        return result.without_deaths
    row = rows.iloc[0]
    ratios = " and ".join(f"{_ratio(row, f'_{name}')} if {text}" for name, text in EXPLANATIONS.items())
    text = f"{result.conclusion(rows.index[0])} {result.link} The rate ratio is {ratios}; together, {_p(row.p_value)}."
    for index, other in rows[rows["holds"] != row.holds].iterrows():
        text += f" With the mortality of {words.arm(workup.cohort, other.a_d)} instead: {result.conclusion(index)}"
    return text


def _permutation(result: PermutationResult) -> str:
    row = at_the_largest_horizon(result.table).iloc[0]
    if math.isnan(row.p_value):
        return f"{title(result.method)} has no beta / se to permute, since that is undefined."
    error = "exact" if result.exact else f"Monte Carlo error {row.mc_se:.2g}"
    text = f"{title(result.method)}, tested for no effect by {result.how}, gives {_p(row.p_value)} ({error})."
    return text + (f" Adjusted over the horizons, {_p(row.p_adjusted)}." if "p_adjusted" in row else "")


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
    row = check.test.table.iloc[0]
    return (
        f"{text} Allowing for that (censoring \u201chistory\u201d), the rate ratio is {_ratio(row)}, {_p(row.p_value)}."
    )


def _constancy(workup: Workup, alpha: float) -> str:
    test, rows = workup.periods.equality.iloc[0], workup.periods.table
    if math.isnan(test.p_value):
        return "There are too few events to judge whether the rate ratio is constant."
    ratios = ", ".join(map(words.number, rows["rate_ratio"][rows["a_d"] == test.a_d]))
    if test.p_value < alpha:
        return f"The rate ratio changes with time ({ratios} by period; {_p(test.p_value)}), so it is an average."
    return f"The rate ratio looks constant, as far as these data show ({ratios} by period; {_p(test.p_value)})."


def _added_tests(workup: Workup) -> dict[str, str]:
    """What each estimates. The table has their ratios, but for the win ratio's own."""
    comparison = workup.comparison
    found = comparison.meanings
    if (result := comparison.added.get("win_ratio")) is not None:
        row = result.table.loc[result.table["tau"].idxmax()]
        found[title("win_ratio")] += (
            f" It is {words.estimate(*row[WIN_RATIO_COLUMNS])}: {words.arm(workup.cohort, 1)} wins {row.wins:.1%} "
            f"of the pairs and loses {row.losses:.1%}, and {row.ties:.1%} are tied."
        )
    return {name: text for name, text in found.items() if name != title("mortality")}


def checks(workup: Workup) -> dict[str, str]:
    """Each check's verdict, by its name."""
    main, cohort, rates = workup.comparison.prmsmat, workup.cohort, workup.rates
    alpha, found = main.analysis.settings.alpha, {"Bracket": _bracket(workup)}
    if workup.jackknife is not None:
        row = at_the_largest_horizon(workup.jackknife.table).iloc[0]
        found["Jackknife"] = f"{workup.jackknife_reason} It gives {_ratio(row)}, {_p(row.p_value)}."
    if workup.permutation is not None:
        found["Permutation"] = _permutation(workup.permutation)
    if workup.leaving is not None and workup.leaving.matters:
        found["Leaving"] = _leaving(workup.leaving, main.analysis)
    found["Mortality"] = "Nobody died by the horizon."
    if workup.mortality is not None:
        row, sides = workup.mortality.table.iloc[0], "" if main.alternative == "two-sided" else "two-sided "
        found["Mortality"] = (
            f"The hazard ratio of death {words.in_arm(cohort, 1)} is {_ratio(row)}, {sides}{_p(row.p_value)}."
        )
    observed = (f"{words.rate(rates['events_per_100'][arm])} {words.in_arm(cohort, arm)}" for arm in (1, 0))
    found["Rates"] = f"Events per 100 {words.person_time(cohort)}: {' and '.join(observed)}."
    found["Over time"] = _constancy(workup, alpha)
    if workup.balance is not None:
        before, after = (workup.balance.table[f"smd_{stage}"].abs().max() for stage in ("before", "after"))
        how = "matching" if isinstance(workup.balance, Matching) else "weighting"
        found["Balance"] = f"The largest standardised difference is {after:.2f} after {how}, and was {before:.2f}."
        if isinstance(workup.balance, Matching):
            found["Balance"] += f" Left out for want of a partner: {len(workup.balance.left_out):,} subjects."
    for name, result in workup.subgroups.items():
        p = result.equality["p_value"].iloc[0]
        verdict = "The effect differs" if p < alpha else "The data do not show that the effect differs"
        found[f"By {name}"] = (
            "Too few subgroups can be analysed to compare them."
            if math.isnan(p)
            else f"{verdict} between the subgroups (interaction {_p(p)})."
        )
    if (joint := workup.joint) is not None:
        best = joint.table.loc[joint.table["p_adjusted"].idxmin()]
        which = f"{quoted(best.endpoint)} " * (len(cohort.endpoints) > 1) + words.up_to(cohort, best.tau)
        found["Joint tests"] = (
            f"The global test of all {len(joint.table)} gives {_p(joint.global_p_value)}. The strongest, {which}, has "
            f"an adjusted {_p(best.p_adjusted)}."
        )
    if workup.sensitivity is not None:
        findings = (workup.sensitivity.findings()[i] for i in at_the_largest_horizon(workup.sensitivity.tipping).index)
        found["Sensitivity"] = words.without_symbols(" ".join(findings), cohort)
    if workup.bootstrap is not None:
        verdict = words.without_symbols(workup.bootstrap.verdict, cohort)
        added = workup.comparison.added.get(workup.bootstrap.method)
        users = "The tests here use" if added is None else f"That is for one test ({title(added.method)}), which uses"
        found["Variance"] = f"{verdict} {users} the {(added or main).variance} variance."
    return found | _added_tests(workup)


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
            "What links events and death is what the death model sees or, in the bracket's other analysis, a shared"
            f" frailty. No variance mends a breach of this. {analysis.describe_model()}"
        ),
        "Within an arm, those who are censored are like those who stay"
        + (", or for PR-MSMaT differ only in what its death model sees." if analysis.models_leaving else "."),
        f"{'Subjects' if workup.cohort.cluster is None else 'Clusters (or pairs)'} are independent of each other.",
    ]
    covariates = analysis.cohort.covariates
    if covariates and analysis.modelled.covariates:
        used = [name for name in covariates.names if name in analysis.modelled.covariates.names]
        if covariates.select(used).varies:
            items.append("Treatment changes the time-varying covariates only by way of its pathway to events.")
    return items
