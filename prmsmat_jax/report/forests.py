"""Forest plots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..analyses.bracket import BracketResult
from ..analyses.comparison import Comparison
from ..analyses.estimate import EstimateResult
from ..analyses.joint import JointResult
from ..analyses.periods import PeriodsResult
from ..analyses.rivals import RivalResult
from ..analyses.score_test import PrmsmatResult
from ..analyses.subgroups import SubgroupsResult
from ..analyses.workup import Workup
from ..base.display import draw
from ..base.errors import check_choice
from ..base.text import capitalised
from ..inference.phrases import up_to
from ..inference.result import EqualityResult, Estimate, at_the_largest_horizon
from ..methods.catalogue import MAIN, record_named, title
from ..methods.record import record_of
from ..wording import words
from ..wording.estimates import level_of
from ..wording.explanations import explanations_of, headings_of
from . import style
from .check_figures import weights
from .style import PLAIN, Axes, short


def height(rows: int) -> float:
    return 1.3 + 0.42 * rows


def forest(result: Estimate, ax: Axes | None, table: pd.DataFrame, names: Sequence[str], heading: str) -> Axes:
    """Ratios on a log scale with any margin, or a user's statistic on its own, each with its figures at the right."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    ax, place = style.axes(ax, (6.4, height(len(names)))), np.arange(len(names))
    ratios = "rate_ratio" in table and (table["rate_ratio"].notna().any() or table["beta"].isna().all())
    scale = record_of(result.analysis.methods[0]).scale
    table = scale.turned(table)
    own_scale = "estimate" if "estimate" in table else "beta"
    value = table["rate_ratio" if ratios else own_scale].to_numpy(float)
    low, high = table["ci_low"].to_numpy(float), table["ci_high"].to_numpy(float)
    shown = np.isfinite(value) & ((value > 0) | (not ratios))
    ax.hlines(place[shown], low[shown], high[shown], color=style.BLUE)
    ax.plot(value[shown], place[shown], "s", color=style.BLUE, markersize=5)
    ax.axvline(float(ratios), color=style.GREY, linewidth=0.8, linestyle="--")
    if (margin := result.analysis.settings.margin) is not None:
        margin = scale.margin_as_read(margin)
        ax.axvline(margin, color=style.VERMILION, linewidth=1.2, linestyle=":", label=f"Margin {margin:.4g}")
    statuses = table.get("status", ["analysed"] * len(place))
    for row, status, *numbers in zip(place, statuses, value, low, high, strict=True):
        text = words.estimate(*numbers) if status == "analysed" else status
        ax.text(1.02, int(row), text, transform=ax.get_yaxis_transform(), va="center", fontsize=8.5, **PLAIN)
    if ratios:
        ax.set_xscale("log")
        span = np.divide(*ax.get_xlim())
        wide = LogLocator(subs=(1, 2, 5) if span > 0.01 else (1,))
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5]) if span > 0.2 else wide)
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        ax.xaxis.set_minor_locator(NullLocator())
    style.name_ticks(ax.yaxis, names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    control, treated = map(short, result.arm_names)
    if margin is not None:
        ax.set_ylim(len(names) + 0.1, -0.5)  # with room for the legend
    return style.finish(ax, heading, scale.axis(treated, control) if ratios else "Estimate", "", {"loc": "lower left"})


def _names(result: Estimate, table: pd.DataFrame, first: Sequence[str] | None = None) -> list[str]:
    """After the `first` words, whatever else sets the rows apart."""
    names = []
    for i, row in enumerate(table.to_dict("records")):
        parts = [] if first is None else [first[i]]
        if first is None or table["tau"].nunique() > 1:
            parts.append(up_to(result.analysis.cohort, row["tau"]))
        pathway = not pd.isna(row.get("a_d")) and (first is None or table["a_d"].nunique(dropna=False) > 1)
        name = ", ".join(parts) if first is not None else capitalised(parts[0])
        names.append(name + (f",\nmortality as {short(result.arm_names[int(row['a_d'])])}" if pathway else ""))
    return names


def _with_level(result: Estimate, heading: str) -> str:
    return f"{heading} ({level_of(result)} intervals)"


def _equality(result: EqualityResult, word: str) -> str:
    p = result.equality["p_value"]
    if len(p) != 1 or p.isna().any():
        return ""
    return f"\n{word}: {words.p_equals(p.iloc[0])}"


def of_tests(result: Comparison, table: pd.DataFrame, ax: Axes | None) -> Axes:
    """The tests in these rows of its table, at the largest horizon."""
    table = at_the_largest_horizon(table)
    span = up_to(result.analysis.cohort, table["tau"].max())
    heading = _with_level(result, f"Tests {span}" if table["tau"].nunique() == 1 else "Tests")
    records, weight = list(map(record_named, table["method"])), result.analysis.model.death_weight
    names = [record.named(weight) + (", as losses / wins" if record.scale.is_inverted else "") for record in records]
    return forest(result, ax, table, _names(result, table, names), heading)


def of_horizons(result: RivalResult, ax: Axes | None) -> Axes:
    name = record_named(result.method).named(result.analysis.model.death_weight)
    return forest(result, ax, result.table, _names(result, result.table), _with_level(result, name))


@draw.register
def _prmsmat(result: PrmsmatResult, ax: Axes | None = None, kind: str = "effect") -> Axes:
    if check_choice("kind", kind, ("effect", "weights")) == "weights":
        return weights(result, style.axes(ax))
    return forest(result, ax, result.table, _names(result, result.table), _with_level(result, "PR-MSMaT"))


@draw.register
def _estimate(result: EstimateResult, ax: Axes | None = None) -> Axes:
    return forest(result, ax, result.table, _names(result, result.table), _with_level(result, short(result.method)))


@draw.register
def _joint(result: JointResult, ax: Axes | None = None) -> Axes:
    first = list(map(short, result.table["endpoint"])) if len(result.analysis.cohort.endpoints) > 1 else None
    return forest(
        result, ax, result.table, _names(result, result.table, first), _with_level(result, short(title(result.method)))
    )


@draw.register
def _subgroups(result: SubgroupsResult, ax: Axes | None = None) -> Axes:
    table = result.table
    first = [f"{short(row.subgroup)} (n = {row.n_control + row.n_treated:,})" for row in table.itertuples()]
    heading = _with_level(result, f"{short(title(result.method))} by {short(result.by)}")
    heading += _equality(result, "Interaction")
    return forest(result, ax, table, _names(result, table, first), heading)


@draw.register
def _periods(result: PeriodsResult, ax: Axes | None = None) -> Axes:
    table = result.table
    first = [words.period(result.analysis.cohort, row.start, row.stop) for row in table.itertuples()]
    heading = _with_level(result, "By period") + _equality(result, "Equal ratios")
    return forest(result, ax, table, _names(result, table, first), heading)


@draw.register
def _bracket(result: BracketResult, ax: Axes | None = None) -> Axes:
    """Both analyses, at the largest horizon."""
    table = _explanations(result)
    heading = _with_level(result, f"The bracket {up_to(result.analysis.cohort, result.analysis.tau.max())}")
    return forest(result, ax, table, _names(result, table, table["name"].tolist()), heading)


def _explanations(result: BracketResult) -> pd.DataFrame:
    """A row for each, at the largest horizon."""
    rows, columns = at_the_largest_horizon(result.table), ("rate_ratio", "ci_low", "ci_high")
    parts = [
        rows[["tau", "a_d"]].assign(name=name, beta=0, **{column: rows[f"{column}_{key}"] for column in columns})
        for key, name in headings_of(result).items()
    ]
    return pd.concat(parts).sort_index(kind="stable")


def of_the_finding(workup: Workup) -> tuple[pd.DataFrame, list[str]]:
    """The rows of a report's first figure, and their names: the primary test, and what its claim is set against."""
    primary, checks = workup.primary, workup.checks
    record = record_of(primary.analysis.methods[0])
    name = record.named(primary.analysis.model.death_weight)
    parts = [at_the_largest_horizon(primary.table).assign(name=name if workup.crude is None else f"{name}, adjusted")]
    if workup.crude is not None:
        parts.append(workup.crude.assign(name=f"{name}, crude"))
    if checks is not None and workup.prespecified is None and checks.bracket.has_two_explanations:
        rows = _explanations(checks.bracket)[:2]
        parts.append(rows.assign(name=[f"If {text}" for text in explanations_of(checks.bracket).values()]))
    elif checks is not None and workup.prespecified is not None and not record.scale.is_inverted:
        parts.append(at_the_largest_horizon(checks.prmsmat.table).assign(name=MAIN.title))
    table = pd.concat([rows.dropna(axis=1, how="all") for rows in parts], ignore_index=True)
    table = table.reindex(columns=["name", "tau", "a_d", "beta", "rate_ratio", "ci_low", "ci_high"])
    return table, _names(primary, table, table["name"].tolist())
