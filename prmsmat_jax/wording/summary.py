"""An analysis on one screen: the cohort, the finding, one table of tests, and the checks' verdicts."""

from __future__ import annotations

import pandas as pd

from ..analyses.joint import JointResult
from ..analyses.subgroups import SubgroupsResult
from ..analyses.workup import Workup
from ..inference.cautions import events_cut_off
from ..inference.phrases import up_to
from ..inference.result import at_the_largest_horizon
from ..methods.catalogue import MAIN, OF_AREA, record_named
from . import words
from .estimates import level_of, sides_of
from .finding import checks, finding
from .tests import printed_terms


def all_tests(workup: Workup) -> pd.DataFrame:
    """The primary test and PR-MSMaT at every horizon, then the others at the largest. Each ratio is as it is read.

    Without event times, the only other is mortality's.
    """
    last = {one.method: one.table.assign(variance=one.variance) for one in (workup.area, workup.mortality) if one}
    if workup.counts is None:
        table, primary = workup.comparison.table, workup.primary.analysis.methods[0].name
        last.pop(primary, None)
        first = [table[table["method"] == name] for name in dict.fromkeys([primary, MAIN.name])]
        parts = [*first, at_the_largest_horizon(table[~table["method"].isin([primary, MAIN.name, *last])])]
    else:
        parts = [workup.counts.table.assign(method=workup.counts.method, a_d=None, variance=workup.counts.variance)]
        last.pop(OF_AREA.name, None)
    tests = pd.concat([*parts, *(rows.assign(method=name) for name, rows in last.items())], ignore_index=True)
    weight = workup.comparison.analysis.model.death_weight
    tests = tests.assign(name=[record_named(name).listed(weight) for name in tests["method"]])
    as_read = [record_named(name).scale.turned(rows) for name, rows in tests.groupby("method")]
    return pd.concat(as_read).sort_index()


def findings(workup: Workup, tests: pd.DataFrame) -> list[str]:
    """What each of `all_tests` shows of the margin. That of mortality has none."""
    alternative = workup.primary.alternative
    alpha = None if events_cut_off(workup.primary.analysis).any() else workup.primary.analysis.alpha
    return [
        ""
        if pd.isna(row.margin)
        else record_named(row.method).scale.finding(row.margin, alternative, z=row.z, p=row.p_value, alpha=alpha)
        for row in tests.itertuples()
    ]


def _ratios(table: pd.DataFrame, level: str) -> dict[str, list[str]]:
    ratios = [words.estimate(row.rate_ratio, row.ci_low, row.ci_high) for row in table.itertuples()]
    return {f"ratio ({level} interval)": ratios, "p": list(map(words.p_value, table["p_value"]))}


def _heading(result: SubgroupsResult | JointResult, by: str) -> str:
    """The test of a short table, and what its p-values are of."""
    analysis = result.analysis
    text = f"{record_named(result.method).listed(analysis.model.death_weight)}, by {by}"
    if len(analysis.tau) == 1:
        text += f", {up_to(analysis.cohort, analysis.tau[0])}"
    if (a_d := analysis.methods[0].a_d) is not None and analysis.anybody_dies:
        text += f", with the mortality of {words.arm(analysis.cohort, a_d)}"
    if (margin := analysis.settings.margin) is None:
        return f"{text}; p is {sides_of(result)}"
    as_read = record_named(result.method).scale.margin_as_read(margin)
    return f"{text}; p is {sides_of(result)}, against the margin of {as_read:.4g}"


def brief(workup: Workup) -> list[str | pd.DataFrame]:
    tests, level = all_tests(workup), level_of(workup.comparison)
    columns = {"test": tests["name"], "tau": tests["tau"]}
    if workup.checks is not None:
        columns["mortality as"] = [None if pd.isna(a_d) else workup.cohort.arm_names[int(a_d)] for a_d in tests["a_d"]]
    columns |= {**_ratios(tests, level), "z": tests["z"]}
    if "margin" in tests:
        columns["finding"] = findings(workup, tests)
    elif workup.checks is not None:
        columns["paper's z"] = tests["z_martingale"]
    if tests["variance"].nunique() > 1:
        columns["variance"] = tests["variance"]
    headline, *paragraphs = finding(workup)
    sections = [*workup.cohort.sections(), "", headline, " ".join(paragraphs), "", pd.DataFrame(columns)]
    for name, test in workup.further_tests.items():
        if (terms := printed_terms(test)) is not None and (workup.counts is None or test is workup.counts):
            terms = terms[terms["tau"] == test.analysis.tau.max()]
            rows = pd.DataFrame({"term": terms["term"], **_ratios(terms, level), "status": terms["status"]})
            sections += [
                "",
                f"{record_named(name).title}: the terms of the model; p is two-sided, and of a ratio of 1",
                rows,
            ]
    for name, result in workup.subgroups.items():
        table = record_named(result.method).scale.turned(result.table)
        sizes = {name: table["subgroup"], "subjects": table["n_control"] + table["n_treated"]}
        rows = pd.DataFrame({**sizes, **_ratios(table, level), "status": table["status"]})
        sections += ["", _heading(result, name), rows]
    if workup.joint is not None and len(workup.cohort.endpoints) > 1:
        table = record_named(workup.joint.method).scale.turned(workup.joint.table)
        adjusted = {"adjusted p": list(map(words.p_value, table["p_adjusted"]))}
        rows = pd.DataFrame({"endpoint": table["endpoint"], "tau": table["tau"], **_ratios(table, level), **adjusted})
        sections += ["", _heading(workup.joint, "endpoint"), rows]
    if workup.bootstrap is not None and workup.intervals is not None:
        record = record_named(workup.bootstrap.method)
        heading = f"{record.named(workup.comparison.analysis.model.death_weight)}: {level} intervals for the log ratio"
        sections += ["", heading, workup.intervals, *record.scale.on_beta(with_rate_ratio=True)]
    return [*sections, "", *(f"{name}: {verdict}" for name, verdict in checks(workup).items())]
