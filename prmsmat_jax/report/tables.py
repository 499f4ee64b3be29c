"""The report's tables, as a journal would set them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
import pandas as pd

from ..analyses.bootstrap import BootstrapResult
from ..analyses.bracket import BracketResult
from ..analyses.joint import JointResult
from ..analyses.periods import PeriodsResult
from ..analyses.permutation import PermutationResult
from ..analyses.propensity import Balanced
from ..analyses.rivals import RivalResult
from ..analyses.score_test import PrmsmatResult
from ..analyses.sensitivity import SensitivityResult
from ..analyses.subgroups import SubgroupsResult
from ..analyses.workup import Workup
from ..base.text import capitalised
from ..base.types import ROLES
from ..inference.phrases import up_to
from ..inference.result import Estimate, at_the_largest_horizon
from ..methods.catalogue import MAIN, OF_AREA, RIVALS, title
from ..methods.record import record_of
from ..wording import words
from ..wording.estimates import level_of, sides_of
from ..wording.explanations import headings_of
from ..wording.models import as_planned
from ..wording.resampling import reassignments_of
from ..wording.summary import all_tests, findings
from ..wording.tests import printed_terms
from ..wording.words import number, p_value

Column = tuple[str, Iterable[str]]  # a heading and its cells


def table(caption: str, names: Sequence[Column], numbers: Sequence[Column], note: str = "") -> str:
    """Names are set to the left and numbers to the right."""
    headings, columns = zip(*names, *numbers, strict=True)

    def row(cells: Sequence[str], tag: str) -> str:
        kinds = [' class="name"'] * len(names) + [""] * len(numbers)
        return "<tr>" + "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True)) + "</tr>"

    body = "".join(row(cells, "td") for cells in zip(*columns, strict=True))
    foot = f'<p class="note">{escape(note)}</p>' if note else ""
    return (
        f'<figure><figcaption>{escape(caption)}</figcaption><div class="table"><table><thead>{row(headings, "th")}'
        f"</thead><tbody>{body}</tbody></table></div>{foot}</figure>"
    )


def counts(values: Iterable[float]) -> list[str]:
    return [f"{value:,.0f}" for value in values]


def _keys(result: Estimate, rows: pd.DataFrame) -> list[Column]:
    """The horizon, and whose mortality, where a row has one."""
    keys: list[Column] = [("Horizon", [capitalised(up_to(result.analysis.cohort, tau)) for tau in rows["tau"]])]
    cells = ["" if pd.isna(a_d) else f"Mortality as {result.arm_names[int(a_d)]}" for a_d in rows.get("a_d", ())]
    return keys + ([("Held fixed", cells)] if any(cells) else [])


def _ratio(result: Estimate, rows: pd.DataFrame, heading: str | None = None, suffix: str = "") -> Column:
    """Without a `heading`, it is that of the result's own test, named and turned as its users read it."""
    if heading is None:
        scale = record_of(result.analysis.methods[0]).scale
        heading, rows = scale.heading, scale.turned(rows)
    cells = map(words.estimate, *(rows[name + suffix] for name in ("rate_ratio", "ci_low", "ci_high")))
    return f"{heading} ({level_of(result)} CI)", cells


def _p(rows: pd.DataFrame, name: str = "p_value", heading: str = "P value") -> Column:
    if "margin" in rows and name == "p_value":
        heading += " against the margin"
    return heading, map(p_value, rows[name])


def crude_table(workup: Workup, crude: pd.DataFrame) -> str:
    primary = workup.primary
    rows = pd.concat([crude, at_the_largest_horizon(primary.table)[:1]], ignore_index=True)
    how = "Matched" if workup.cohort.matched_on else "Weighted"
    names = [("Analysis", ["Crude", how + as_planned(primary.analysis)]), *_keys(primary, rows)]
    note = "The crude analysis takes all patients as they are, with no weights, matching, strata or covariates."
    return table(f"{title(crude['method'][0])}, crude and adjusted", names, [_ratio(primary, rows)], note)


def tests_table(workup: Workup) -> str:
    result, rows = workup.primary if workup.checks is None else workup.checks.prmsmat, all_tests(workup)
    usual = (MAIN, *RIVALS, OF_AREA) if workup.checks else ()
    note = "".join(f"{record.title}: {record.question}. " for record in usual)
    if workup.mortality is not None:
        note += "Mortality: the hazard of death. "
    note += f"CI: confidence interval. P values are {sides_of(result)}"
    if result.alternative != "two-sided":
        note += " (two-sided for mortality)"
    numbers = [_ratio(result, rows, "Ratio"), ("P value", map(p_value, rows["p_value"]))]
    if (margin := result.analysis.settings.margin) is not None:
        numbers.append((f"At a margin of {margin:g}", [text.capitalize() for text in findings(workup, rows)]))
        note += ", and against the margin, but for that of mortality"
    elif workup.checks:
        numbers.append(("By the paper's variance", ["" if math.isnan(p) else p_value(p) for p in rows["p_martingale"]]))
        note += "; the last column uses the paper's variance, which fails when patients differ in their rates"
    control, treated = result.arm_names
    treated = treated if workup.cohort.has_named_arms else treated.capitalize()
    names = [("Test", rows["name"]), *_keys(result, rows)]
    if rows["variance"].nunique() > 1:
        names.append(("Variance", rows["variance"].str.capitalize()))
    return table(f"{treated} against {control}", names, numbers, f"{note}.")


def terms_table(result: RivalResult) -> str:
    """Those of a regression, at the largest horizon."""
    if (rows := printed_terms(result)) is None:
        return ""
    rows = rows[rows["tau"] == result.analysis.tau.max()]
    heading, ratios = _ratio(result, rows)
    is_fitted = rows["status"].isin(["fitted", "no error"]).to_numpy()
    numbers = [
        (heading, np.where(is_fitted, list(ratios), rows["status"].str.capitalize()).tolist()),
        ("P value", rows["p_value"].map(p_value).where(rows["status"] == "fitted", "")),
    ]
    note = (
        "A number's ratio is for one of its units, and a category's is against the level that is not listed. "
        "P values are two-sided."
    )
    span = up_to(result.analysis.cohort, result.analysis.tau.max())
    caption = f"{title(result.method)}{as_planned(result.analysis)}, {span}"
    return table(caption, [("Term", rows["term"])], numbers, note)


def permutation_table(result: PermutationResult) -> str:
    rows = result.table
    numbers = [("z", map(number, rows["z"])), _p(rows)]
    if not result.exact:
        numbers.append(("Monte Carlo SE", (number(x, 4) for x in rows["mc_se"])))
    if "p_adjusted" in rows:
        numbers.append(_p(rows, "p_adjusted", "Adjusted over the horizons"))
    numbers += [_p(rows, "p_normal", "With z as normal"), _p(rows, "p_jackknife", "By the jackknife")]
    note = f"z is the estimate over its standard error. P values are {sides_of(result)}, and are of no effect."
    return table(f"{title(result.method)}, by {reassignments_of(result)}", _keys(result, rows), numbers, note)


def bracket_table(result: BracketResult) -> str:
    rows, first = result.table, result.table.iloc[0]
    numbers = [(name, _ratio(result, rows, suffix=f"_{key}")[1]) for key, name in headings_of(result).items()]
    holds = {"both": "Both", "history": "The first only", "frailty": "The second only", "neither": "Neither"}
    shown = "Shown under" if "margin" in rows else "Effect shown under"
    numbers.append(_p(rows))
    if result.analysis.concludes and result.analysis.cohort.lone_arm is None:
        numbers.append((shown, (holds.get(name, "Opposite effects") for name in rows["holds"])))
    note = "The P value is the bracket's, and is small only if both analyses show the effect."
    if not result.is_of_leaving:
        theta = words.estimate(first.theta, first.theta_low, first.theta_high)
        note += f" The variance of the frailty (theta) is estimated as {theta}."
    return table(f"Rate ratio ({level_of(result)} CI) under each explanation", _keys(result, rows), numbers, note)


def periods_table(result: PeriodsResult) -> str:
    rows, cohort = result.table, result.analysis.cohort
    names = [
        ("Period", (words.period(cohort, row.start, row.stop) for row in rows.itertuples())),
        *_keys(result, rows)[1:],
    ]
    tests = (
        f"{words.p_equals(row.p_value)} (mortality as {result.arm_names[row.a_d]})"
        for row in result.equality.itertuples()
    )
    numbers = [("Events", counts(rows["events"])), _ratio(result, rows)]
    return table("PR-MSMaT by period", names, numbers, f"Test that the ratio is constant: {'; '.join(tests)}.")


def subgroups_table(result: SubgroupsResult) -> str:
    rows, (heading, ratios) = result.table, _ratio(result, result.table)
    analysed = rows["status"] == "analysed"
    numbers: list[Column] = [
        (f"Subjects, {result.arm_names[i]}", counts(rows[f"n_{role}"])) for i, role in enumerate(ROLES)
    ]
    numbers += [
        ("Events", counts(rows["events"])),
        (heading, pd.Series(ratios).where(analysed, rows["status"].str.capitalize())),
    ]
    numbers += [(_p(rows)[0], rows["p_value"].map(p_value).where(analysed, ""))]
    note = f"Interaction, among the subgroups that were analysed: {words.p_equals(result.equality['p_value'].iloc[0])}."
    return table(
        f"{title(result.method)} by {result.by}", [(result.by, rows["subgroup"]), *_keys(result, rows)], numbers, note
    )


def joint_table(result: JointResult) -> str:
    rows = result.table
    note = f"Global test: chi-squared {number(result.chi2)} on {result.df} df, {words.p_equals(result.global_p_value)}."
    numbers = [_ratio(result, rows), _p(rows), _p(rows, "p_adjusted", "Adjusted P value")]
    return table(
        f"{title(result.method)}, jointly", [("Endpoint", rows["endpoint"]), *_keys(result, rows)], numbers, note
    )


def balance_table(result: Balanced) -> str:
    rows, names = result.table, (*result.cohort.arm_names, "Standardised difference")
    numbers: list[Column] = [
        (f"{name}, {stage}", map(number, rows[f"{key}_{stage}"]))
        for stage in ("before", "after")
        for key, name in zip((*ROLES, "smd"), names, strict=True)
    ]
    heading, _, text = result.sections()
    return table(f"{heading}: means", [("Covariate", rows["covariate"])], numbers, text)


def sensitivity_table(result: SensitivityResult) -> str:
    _, rows, *notes = result.sections()
    assert isinstance(rows, pd.DataFrame)
    note = words.without_symbols(" ".join(notes), result.analysis.cohort)
    numbers = [("Theta", map(number, rows["theta"])), _ratio(result, rows), _p(rows)]
    return table("PR-MSMaT under an assumed shared frailty", _keys(result, rows), numbers, note)


def variance_table(result: BootstrapResult) -> str:
    rows = result.table
    numbers: list[Column] = [
        (
            f"Over the {name} variance",
            (f"{number(x)} \u00b1 {number(e)}" for x, e in rows[[f"ratio_{name}", f"ratio_{name}_mc_se"]].to_numpy()),
        )
        for name in reversed(result.judged)
    ]
    numbers += [_p(rows, heading="Bootstrap P value"), ("Undefined replicates", counts(rows["undefined"]))]
    caption = (
        f"The bootstrap variance of the {title(result.method)} score, from {result.resampler.replicates:,} replicates"
    )
    return table(caption, _keys(result, rows), numbers, "1 is agreement; \u00b1 is the Monte Carlo error.")


def intervals_table(result: BootstrapResult, rows: pd.DataFrame) -> str:
    names = [*_keys(result, rows), ("Interval", (name.capitalize().replace("Bca", "BCa") for name in rows["interval"]))]
    ratios = np.exp(rows[["beta", "beta_low", "beta_high"]]).set_axis(["rate_ratio", "ci_low", "ci_high"], axis=1)
    return table("Bootstrap intervals", names, [_ratio(result, ratios)])


def weights_table(result: PrmsmatResult) -> str:
    rows = result.diagnostics
    numbers: list[Column] = [("Events weighted", counts(rows["weighted_events"]))]
    numbers += [
        ("Range of weights", (f"{number(row.weight_min)} to {number(row.weight_max)}" for row in rows.itertuples()))
    ]
    numbers += [
        ("Effective events", counts(rows["effective_sample_size"])),
        ("Predictions floored", counts(rows["floor_hits"])),
    ]
    note = "Each event is weighted by how much likelier its subject was to be alive under the other arm's mortality."
    return table("Weights", _keys(result, rows), numbers, note)


def coefficients_table(main: PrmsmatResult) -> str:
    if main.analysis.death_model not in ("aalen", "cox"):
        return ""
    rows = main.coefficients
    arm_names = dict(zip(main.labels, main.arm_names, strict=True))
    heading = "Log hazard ratio" if main.analysis.model.death_model == "cox" else "Slope, summed up to the horizon"
    names = [
        ("Arm", (arm_names[label] for label in rows["arm"])),
        ("Term", rows["term"]),
        ("Status", rows["status"].str.capitalize()),
    ]
    return table("The death model", names, [(heading, (number(x, 3) for x in rows["coefficient"]))])
