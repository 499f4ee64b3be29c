"""The log-rank test of death."""

from __future__ import annotations

from ..core.curves import Curves
from ..core.identity import SUMMED, Quantities
from ..core.statistics import ARMS, log_rank_type
from .expectation import Expectation, TrueValues
from .record import ArmCurve, Details, Record
from .scale import Scale

_HELP = """Compare the arms' mortality. The score is the log-rank score, and `rate_ratio` the hazard ratio."""


def _formula(curves: Curves) -> Quantities:
    return log_rank_type(curves, [curves.hazard(a) for a in ARMS])


def _truth(expected: Expectation) -> TrueValues:
    return expected.log_rank_type(expected.dying / expected.living)


RECORD = Record(
    name="mortality",
    title="Mortality",
    in_prose="the mortality test",
    question="log-rank test of death, with the Mantel-Haenszel hazard ratio",
    citation="the log-rank score, with a robust variance",
    help=_HELP,
    formula=_formula,
    traits=SUMMED._replace(counts="deaths", needs_event_times=False),
    options=(),
    meaning=None,
    scale=Scale(outcome="the hazard of death", name="hazard ratio"),
    curves={"cumulative_hazard": ArmCurve("curve", "Cumulative hazard of death")},
    details=Details(),
    truth=_truth,
    truth_is_general=True,
)
