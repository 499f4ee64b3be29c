"""The proportional rates model of Lin, Wei, Yang and Ying (2000)."""

from __future__ import annotations

from ..core.curves import Curves
from ..core.identity import FITTED, Quantities
from ..core.models.rate_ratio import fit_rate_ratio
from ..core.statistics import ARMS, of_beta
from .expectation import Expectation, TrueValues
from .record import ArmCurve, Details, Meaning, Record
from .scale import RATIO

_HELP = """The proportional rates model of Lin, Wei, Yang and Ying (2000): Andersen-Gill with a robust variance.

Parameters
----------
death_weight : the events that a death counts as. 1 gives the composite of all events and death.

Examples
--------
>>> import prmsmat_jax as pm
>>> cohort = pm.demo_cohort()  # its treated arm has fewer events and more deaths
>>> bool(pm.lwyy(cohort, tau=12).rate_ratio < 1 < pm.lwyy(cohort, tau=12, death_weight=1).rate_ratio)
True
"""


def _formula(curves: Curves) -> Quantities:
    at_risk = [curves.at_risk(a) for a in ARMS]
    counted = [curves.events(a) + curves.death_weight * curves.deaths(a) for a in ARMS]
    rates = [curves.divide(counted[a], at_risk[a]) for a in ARMS]
    return {**of_beta(fit_rate_ratio(counted, at_risk, curves.integrals)), "curve": curves.integrals(*rates)}


def _truth(expected: Expectation) -> TrueValues:
    counted = expected.increments + expected.death_weight * expected.dying
    return expected.proportional_rates(expected.followed * counted, expected.followed * expected.living)


RECORD = Record(
    name="lwyy",
    title="LWYY",
    in_prose="LWYY",
    question="proportional rates model, with a robust variance",
    citation="the proportional rates model (Lin, Wei, Yang and Ying 2000)",
    help=_HELP,
    formula=_formula,
    traits=FITTED,
    options=("endpoint", "death_weight"),
    meaning=Meaning(
        plain="the ratio of event rates among those still alive; death only ends follow-up, so an arm that keeps "
        "sicker patients alive looks worse",
        with_deaths="the ratio of the rates of events and deaths together, among those still alive",
    ),
    scale=RATIO,
    curves={"cumulative_rate": ArmCurve("curve", "Cumulative rate among survivors")},
    details=Details(),
    truth=_truth,
    truth_is_general=True,
)
