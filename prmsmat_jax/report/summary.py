"""An analysis on one screen: the cohort, the finding, one table of tests, and the checks' verdicts."""

from __future__ import annotations

import pandas as pd

from ..analyses.workup import Workup
from ..inference.methods import title
from . import words
from .finding import checks, finding


def all_tests(workup: Workup) -> pd.DataFrame:
    """PR-MSMaT at every horizon, then the other tests at the largest."""
    table = workup.comparison.table
    own = table["method"] == "prmsmat"
    others = [result.table.assign(method=result.method) for result in (workup.area, workup.mortality) if result]
    return pd.concat([table[own], table[~own & (table["tau"] == table["tau"].max())], *others], ignore_index=True)


def _ratios(table: pd.DataFrame, level: str) -> dict[str, list[str]]:
    ratios = [words.estimate(row.rate_ratio, row.ci_low, row.ci_high) for row in table.itertuples()]
    return {f"ratio ({level} interval)": ratios, "p": list(map(words.p_value, table["p_value"]))}


def brief(workup: Workup) -> list[str | pd.DataFrame]:
    tests = all_tests(workup)
    labels = workup.cohort.arm_names
    level = workup.comparison.level
    names = {"test": list(map(title, tests["method"])), "tau": tests["tau"]}
    names["mortality as"] = [None if pd.isna(a_d) else labels[int(a_d)] for a_d in tests["a_d"]]
    headline, *paragraphs = finding(workup)
    sections = [*workup.cohort.sections(), "", headline, " ".join(paragraphs), ""]
    sections.append(
        pd.DataFrame({**names, **_ratios(tests, level), "z": tests["z"], "paper's z": tests["z_martingale"]})
    )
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
