"""An analysis on one screen: the cohort, the finding, one table of tests, and the checks' verdicts."""

from __future__ import annotations

import pandas as pd

from ..analyses.workup import Workup
from ..inference import words
from ..inference.margins import label_of
from ..inference.result import at_the_largest_horizon
from .finding import checks, finding


def all_tests(workup: Workup) -> pd.DataFrame:
    """PR-MSMaT at every horizon, then the other tests at the largest."""
    table = workup.comparison.table
    own = table["method"] == "prmsmat"
    last = {result.method: result.table for result in (workup.area, workup.mortality) if result}
    rivals = at_the_largest_horizon(table[~own & ~table["method"].isin(last)])
    parts = [table[own], rivals, *(rows.assign(method=name) for name, rows in last.items())]
    tests = pd.concat(parts, ignore_index=True)
    weight = workup.comparison.analysis.model.death_weight
    return tests.assign(name=[words.test_name(name, weight) for name in tests["method"]])


def findings(workup: Workup, tests: pd.DataFrame) -> list[str]:
    """What each of `all_tests` shows of the margin. That of mortality has none."""
    settings = workup.comparison.analysis.settings
    return [
        "" if pd.isna(row.margin) else label_of(row.margin, settings.alternative, row.z, row.p_value, settings.alpha)
        for row in tests.itertuples()
    ]


def _ratios(table: pd.DataFrame, level: str) -> dict[str, list[str]]:
    ratios = [words.estimate(row.rate_ratio, row.ci_low, row.ci_high) for row in table.itertuples()]
    return {f"ratio ({level} interval)": ratios, "p": list(map(words.p_value, table["p_value"]))}


def brief(workup: Workup) -> list[str | pd.DataFrame]:
    tests = all_tests(workup)
    labels = workup.cohort.arm_names
    level = workup.comparison.level
    names = {"test": tests["name"], "tau": tests["tau"]}
    names["mortality as"] = [None if pd.isna(a_d) else labels[int(a_d)] for a_d in tests["a_d"]]
    headline, *paragraphs = finding(workup)
    sections = [*workup.cohort.sections(), "", headline, " ".join(paragraphs), ""]
    beside = {"finding": findings(workup, tests)} if "margin" in tests else {"paper's z": tests["z_martingale"]}
    sections.append(pd.DataFrame({**names, **_ratios(tests, level), "z": tests["z"], **beside}))
    for name, result in workup.subgroups.items():
        table = result.table
        sizes = {name: table["subgroup"], "subjects": table["n_control"] + table["n_treated"]}
        sections += ["", pd.DataFrame({**sizes, **_ratios(table, level), "status": table["status"]})]
    if workup.joint is not None and len(workup.cohort.endpoints) > 1:
        table = workup.joint.table
        adjusted = {"adjusted p": list(map(words.p_value, table["p_adjusted"]))}
        sections += [
            "",
            pd.DataFrame({"endpoint": table["endpoint"], "tau": table["tau"], **_ratios(table, level), **adjusted}),
        ]
    if workup.intervals is not None:
        sections += ["", workup.intervals]
    return [*sections, "", *(f"{name}: {verdict}" for name, verdict in checks(workup).items())]
