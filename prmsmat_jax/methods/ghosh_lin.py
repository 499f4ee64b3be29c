"""The test of Ghosh and Lin (2000)."""

from __future__ import annotations

from ..core.curves import Curves
from ..core.identity import SUMMED, Quantities
from ..core.statistics import ARMS, log_rank_type
from .expectation import Expectation, TrueValues
from .record import ArmCurve, Details, Record
from .scale import Scale

_HELP = """Compare the arms' mean numbers of events, which death cuts short (Ghosh and Lin 2000)."""


def _formula(curves: Curves) -> Quantities:
    return log_rank_type(curves, [curves.increments(a, a) for a in ARMS])


def _truth(expected: Expectation) -> TrueValues:
    return expected.log_rank_type(expected.increments)


RECORD = Record(
    name="ghosh_lin",
    title="Ghosh-Lin",
    in_prose="Ghosh-Lin",
    question="mean number of events, which a longer life raises",
    citation="the Ghosh-Lin test (2000)",
    help=_HELP,
    formula=_formula,
    traits=SUMMED,
    options=("endpoint",),
    meaning=None,
    scale=Scale(outcome="the mean number of events", name="ratio"),
    curves={"mean": ArmCurve("curve", "Mean events per subject")},
    details=Details(),
    truth=_truth,
    truth_is_general=True,
)
