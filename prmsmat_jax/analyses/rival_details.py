"""What some of the tests add to the columns and the summary that all of them have."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import warn
from ..base.types import ROLES
from ..core.identity import NEGATIVE_BINOMIAL, WHILE_ALIVE, WIN_RATIO, Method
from ..core.pairs import TIERS
from ..inference.measuring import Measured
from ..inference.result import interleave
from ..inference.testing import Columns

WIN_RATIO_COLUMNS = ["win_ratio", "win_ratio_low", "win_ratio_high"]


class Details(NamedTuple):
    columns: Columns
    notes: tuple[str, ...] = ()


def _of_each_arm(measured: Measured, method: Method, quantity: str) -> Columns:
    return {f"{quantity}_{role}": measured.values[method.of_arm(quantity, arm)] for arm, role in enumerate(ROLES)}


def _while_alive(measured: Measured) -> Details:
    """Each arm's rate and restricted mean survival, the joint test of their two ratios, and any note on that."""
    fit = measured.fit
    tau, statistics = fit.analysis.tau, (WHILE_ALIVE.beta, WHILE_ALIVE["log_rmst_ratio"])
    rate, rmst = (fit.values[statistic] for statistic in statistics)
    covariance = fit.covariance_by_horizon(statistics)
    of_rate, of_both, of_rmst = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    # Wald's statistic, with the 2 x 2 inverse written out.
    determinant = of_rate * of_rmst - of_both**2
    with np.errstate(invalid="ignore", divide="ignore"):
        regular = (of_rmst > 1e-24) & (determinant > 1e-10 * of_rate * of_rmst)
        chi2 = (rate**2 * of_rmst - 2 * rate * rmst * of_both + rmst**2 * of_rate) / determinant
    chi2, notes = np.where(regular, chi2, np.nan), tuple[str, ...]()
    if not regular.all() and fit.analysis.cohort.lone_arm is None:
        where = f"at tau = {tau[~regular].max():g}"
        notes = (warn(f"The joint test is undefined {where}: it needs deaths before then, and events in both arms."),)
    columns = _of_each_arm(measured, WHILE_ALIVE, "rate") | _of_each_arm(measured, WHILE_ALIVE, "rmst")
    columns |= {"log_rmst_ratio": rmst, "log_rmst_ratio_se": np.sqrt(of_rmst)}
    return Details(columns | {"joint_chi2": chi2, "joint_p_value": np.exp(-chi2 / 2)}, notes)


def _area(measured: Measured) -> Details:
    return Details(_of_each_arm(measured, Method("area_under_mean"), "area"))


def _negative_binomial(measured: Measured) -> Details:
    values, method = measured.values, NEGATIVE_BINOMIAL
    fitted = {"se_model": np.sqrt(values[method.formula("model")]), "dispersion": values[method["dispersion"]]}
    return Details(fitted | _of_each_arm(measured, method, "rate"))


def _win_ratio(measured: Measured) -> Details:
    """The ratio the way up that users read it, and the shares of all pairs that the treated arm wins and loses."""
    test, values = measured.tests[WIN_RATIO], measured.values
    low, high = test.limits(measured.analysis.settings.level)
    with np.errstate(over="ignore"):
        columns = dict(zip(WIN_RATIO_COLUMNS, np.exp([-test.beta, -high, -low]), strict=True))

    def shares(quantity: str, suffix: str = "") -> Columns:
        losses, wins = (values[WIN_RATIO.of_arm(quantity, arm)] for arm in (0, 1))
        return {f"wins{suffix}": wins, f"losses{suffix}": losses}

    columns |= shares("won")
    columns["ties"] = np.maximum(1 - columns["wins"] - columns["losses"], 0)
    for tier in TIERS:
        columns |= shares(f"won_by_{tier}", f"_{tier}")
    return Details(columns)


_DETAILS: dict[str, Callable[[Measured], Details]] = {
    "while_alive": _while_alive,
    "area_under_mean": _area,
    "negative_binomial": _negative_binomial,
    "win_ratio": _win_ratio,
}


def details_of(measured: Measured, method: Method) -> Details:
    return _DETAILS[method.name](measured) if method.name in _DETAILS else Details({})


def tiers_of(table: pd.DataFrame) -> pd.DataFrame:
    """From a win ratio's table. A tier's ties are the pairs that are still undecided after it."""
    blocks, undecided = [], np.ones(len(table))
    for tier in TIERS:
        wins, losses = table[f"wins_{tier}"].to_numpy(), table[f"losses_{tier}"].to_numpy()
        undecided = np.maximum(undecided - wins - losses, 0)
        blocks.append({"tau": table["tau"], "tier": tier, "wins": wins, "losses": losses, "ties": undecided})
    return interleave(blocks)


def further_sections(name: str, table: pd.DataFrame, death_weight: float) -> list[str | pd.DataFrame]:
    if name == "while_alive":
        arms = [f"{quantity}_{role}" for quantity in ("rate", "rmst") for role in ROLES]
        return [
            table[["tau", *arms, "joint_chi2", "joint_p_value"]],
            "rmst is the restricted mean survival time; the joint test (2 df) is of both ratios, by the influence "
            f"variance. A death counts as {death_weight:g} events.",
        ]
    if name == "negative_binomial":
        errors = table.assign(se_influence=np.sqrt(table["var_influence"]).where(np.isfinite(table["beta"])))
        return [
            errors[["tau", "rate_control", "rate_treated", "dispersion", "se_model", "se_influence"]],
            "The dispersion is k in variance = mean + k mean^2; at 0 the fit is Poisson. se_model, which R's glm.nb "
            "gives, is right only if the model is.",
        ]
    if name == "win_ratio":
        return [
            tiers_of(table),
            "These are shares of all pairs of a treated subject and a control. A tier's ties go on to the next.",
        ]
    return []
