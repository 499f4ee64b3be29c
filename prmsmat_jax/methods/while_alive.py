"""The while-alive test of Mao (2023)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..base.types import ROLES
from ..core.arrays.logarithms import log_of_ratio
from ..core.curves import Curves
from ..core.identity import SUMMED, Quantities
from ..core.statistics import ARMS, wald_test
from .expectation import Expectation, TrueValues, true_ratio
from .record import ArmCurve, Details, Found, Further, Record
from .scale import RATIO

_HELP = """Compare the arms' events per unit of time alive (Mao 2023).

Examples
--------
>>> import prmsmat_jax as pm
>>> result = pm.while_alive(pm.demo_cohort(), tau=12)
>>> bool(result.rmst_treated < result.rmst_control)
True
"""


def _formula(curves: Curves) -> Quantities:
    rate, rmst, survival = [], [], []
    for a in ARMS:
        dying = curves.survival_before(a) * curves.hazard(a)
        events, dead, time_of_dead = curves.integrals(curves.increments(a, a), dying, curves.times * dying)
        survival.append(1 - dead)
        rmst.append(curves.tau * (1 - dead) + time_of_dead)  # the mean of min(time of death, tau)
        rate.append(curves.divide(events + curves.death_weight * dead, rmst[a]))
    by_arm: Quantities = {"rate": tuple(rate), "rmst": tuple(rmst), "survival": tuple(survival)}
    return {**wald_test(rate), "log_rmst_ratio": log_of_ratio(rmst[1], rmst[0]), **by_arm}


def _truth(expected: Expectation) -> TrueValues:
    events, dead = expected.integral(expected.increments), expected.integral(expected.dying)
    rmst = expected.tau * (1 - dead) + expected.integral(expected.times * expected.dying)
    rate = (events + expected.death_weight * dead) / rmst
    return {**true_ratio(rate), "rate": tuple(rate)}


class _Details(Details):
    def columns(self, found: Found) -> Further:
        """Each arm's rate and restricted mean survival, and the joint test of their two ratios."""
        statistics = found.method.beta, found.method["log_rmst_ratio"]
        rate, rmst = (found.values[statistic] for statistic in statistics)
        covariance = found.covariance(statistics)
        of_rate, of_both, of_rmst = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
        # Wald's statistic, with the 2 x 2 inverse written out.
        determinant = of_rate * of_rmst - of_both**2
        with np.errstate(invalid="ignore", divide="ignore"):
            regular = (of_rmst > 1e-24) & (determinant > 1e-10 * of_rate * of_rmst)
            chi2 = (rate**2 * of_rmst - 2 * rate * rmst * of_both + rmst**2 * of_rate) / determinant
        chi2 = np.where(regular, chi2, np.nan)
        columns = found.of_each_arm("rate") | found.of_each_arm("rmst")
        columns |= {"log_rmst_ratio": rmst, "log_rmst_ratio_se": np.sqrt(of_rmst)}
        columns |= {"joint_chi2": chi2, "joint_p_value": np.exp(-chi2 / 2)}
        if regular.all() or not found.has_variance:
            return Further(columns=columns)
        where = f"at tau = {found.tau[~regular].max():g}"
        note = f"The joint test is undefined {where}: it needs deaths before then, and events in both arms."
        return Further(columns=columns, notes=(note,))

    def sections(self, table: pd.DataFrame, death_weight: float) -> list[str | pd.DataFrame]:
        arms = [f"{quantity}_{role}" for quantity in ("rate", "rmst") for role in ROLES]
        return [
            table[["tau", *arms, "joint_chi2", "joint_p_value"]],
            "rmst is the restricted mean survival time; the joint test (2 df) is of both ratios, by the influence "
            f"variance. A death counts as {death_weight:g} events.",
        ]


RECORD = Record(
    name="while_alive",
    title="While-alive",
    in_prose="the while-alive test",
    question="events per unit of time alive",
    citation="the while-alive test (Mao 2023)",
    help=_HELP,
    formula=_formula,
    traits=SUMMED._replace(tests_beta=True, stops_with_follow_up=False),
    options=("endpoint", "death_weight"),
    meaning=None,
    scale=RATIO,
    curves={
        "rate": ArmCurve("rate", "Events per unit of time alive", is_usual=False),
        "loss": ArmCurve("rate", "Loss L(t): time x rate while alive", is_times_time=True),
        "rmst": ArmCurve("rmst", "Restricted mean survival time", at_most="the time"),
        "survival": ArmCurve("survival", "Share alive", at_most="1"),
    },
    details=_Details(),
    truth=_truth,
    truth_is_general=True,
)
