"""The proportional rates model of Lin, Wei, Yang and Ying (2000)."""

from __future__ import annotations

import jax.numpy as jnp

from ..core.arrays.gathers import by_arm
from ..core.curves import Curves
from ..core.identity import FITTED, Quantities
from ..core.layouts.histories import Counted
from ..core.models.rate_ratio import fit_rate_ratio
from ..core.statistics import ARMS, of_beta, proportional_rates
from .expectation import Expectation, TrueValues
from .record import ArmCurve, Details, Meaning, Record
from .scale import RATIO

_HELP = """The proportional rates model of Lin, Wei, Yang and Ying (2000): Andersen-Gill with a robust variance.

The result's `coefficients` has the ratio of the arm and of each term in `adjust_for`.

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


def _events_and_deaths(curves: Curves) -> Counted:
    histories = curves.histories
    subject = jnp.arange(len(histories.arm), dtype=jnp.int32)
    deaths = Counted(subject=subject, interval=histories.exit, number=curves.death_weight * histories.died)
    return Counted(*(jnp.concatenate(both) for both in zip(histories.counted(), deaths, strict=True)))


def _formula(curves: Curves) -> Quantities:
    at_risk = [curves.at_risk(a) for a in ARMS]
    if curves.gaps is not None:
        absent = by_arm(curves.gaps.sum_absent(curves.weights, curves.histories.arm, len(curves.times)))
        at_risk = [at_risk[a] - absent[a] for a in ARMS]
    counted = [curves.events(a) + curves.death_weight * curves.deaths(a) for a in ARMS]
    if curves.terms is None:
        fit = of_beta(fit_rate_ratio(counted, at_risk, curves.integrals))
    else:
        fit = proportional_rates(curves, curves.histories.exit, _events_and_deaths(curves), curves.gaps)
    return {**fit, "curve": curves.integrals(*(curves.divide(counted[a], at_risk[a]) for a in ARMS))}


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
    traits=FITTED._replace(adjusts_by="risk sets"),
    options=("endpoint", "death_weight", "gaps"),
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
