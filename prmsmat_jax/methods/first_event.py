"""The Cox model for the time to a first event or death."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from ..core.arrays.division import reciprocal
from ..core.arrays.gathers import by_arm
from ..core.arrays.scans import running_survival
from ..core.arrays.sums import sum_in_arms, sum_until
from ..core.curves import Curves
from ..core.identity import FITTED, Quantities
from ..core.layouts.histories import Counted
from ..core.models.rate_ratio import fit_rate_ratio
from ..core.statistics import ARMS, of_beta, proportional_rates
from .expectation import Expectation, TrueValues
from .record import ArmCurve, Details, Meaning, Record
from .scale import Scale

_HELP = """The Cox model for the time to a subject's first event or death. `rate_ratio` is the hazard ratio."""


def _formula(curves: Curves) -> Quantities:
    histories, weights, intervals = curves.histories, curves.weights, len(curves.times)
    stop = jnp.minimum(histories.first_event, histories.exit)
    failed = (histories.first_event == stop) | histories.died
    at_risk = by_arm(sum_until(weights, stop, histories.arm, intervals))
    failures = sum_in_arms(weights, jnp.where(failed, stop, -1), histories.arm, intervals)
    hazards = [failures[a] * reciprocal(at_risk[a]) for a in ARMS]
    incidence = curves.integrals(*(running_survival(hazard) * hazard for hazard in hazards))
    if curves.terms is None:
        fit = of_beta(fit_rate_ratio(failures, at_risk, curves.integrals))
    else:
        subject = jnp.arange(len(stop), dtype=jnp.int32)
        fit = proportional_rates(curves, stop, Counted(subject=subject, interval=stop, number=failed))
    return {**fit, "curve": incidence}


def _truth(expected: Expectation) -> TrueValues:
    at_risk, failures = expected.untouched[:, :-1], np.abs(np.diff(expected.untouched))
    if expected.is_continuous:  # those who fail are at risk for half of the interval
        at_risk = at_risk - failures / 2
    return expected.proportional_rates(expected.followed * failures, expected.followed * at_risk)


class _Details(Details):
    at_looks = "The looks count all events and deaths, also for the first-event test: not first events alone."


RECORD = Record(
    name="first_event",
    title="First event",
    in_prose="the first event",
    question="Cox model for the time to a first event or death",
    citation="a Cox model for the time to a first event or death",
    help=_HELP,
    formula=_formula,
    traits=FITTED._replace(counts="events or deaths", adjusts_by="risk sets"),
    options=("endpoint",),
    meaning=Meaning(
        plain="the hazard ratio of a first event or death; a death counts as much as an event, and all that follows "
        "the first is ignored",
    ),
    scale=Scale(outcome="the hazard of a first event or death", name="hazard ratio"),
    curves={"incidence": ArmCurve("curve", "Share with an event or death", at_most="1")},
    details=_Details(),
    truth=_truth,
    truth_is_general=True,
)
