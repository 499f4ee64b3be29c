"""The test of the Nelson-Aalen rates of events."""

from __future__ import annotations

from ..core.curves import Curves
from ..core.identity import SUMMED, Quantities
from ..core.statistics import ARMS, log_rank_type
from .expectation import Expectation, TrueValues
from .record import ArmCurve, Details, Record
from .scale import RATIO

_HELP = """Compare the arms' event rates among survivors: the Mantel-Haenszel form of the LWYY model."""


def _formula(curves: Curves) -> Quantities:
    return log_rank_type(curves, [curves.divide(curves.events(a), curves.at_risk(a)) for a in ARMS])


def _truth(expected: Expectation) -> TrueValues:
    return expected.log_rank_type(expected.increments / expected.living)


RECORD = Record(
    name="nelson_aalen",
    title="Nelson-Aalen",
    in_prose="Nelson-Aalen",
    question="event rate among survivors, with death as censoring",
    citation="the Nelson-Aalen test",
    help=_HELP,
    formula=_formula,
    traits=SUMMED,
    options=("endpoint",),
    meaning=None,
    scale=RATIO,
    curves={"cumulative_rate": ArmCurve("curve", "Cumulative rate among survivors")},
    details=Details(),
    truth=_truth,
    truth_is_general=True,
)
