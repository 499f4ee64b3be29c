"""The test of the areas under the mean numbers of events."""

from __future__ import annotations

import jax.numpy as jnp

from ..core.curves import Curves
from ..core.identity import SUMMED, Quantities
from ..core.statistics import ARMS, wald_test
from .expectation import Expectation, TrueValues, true_ratio
from .record import ArmCurve, Details, Found, Further, Record
from .scale import Scale

_HELP = """Compare the areas under the arms' mean numbers of events, up to tau. `rate_ratio` is their ratio."""


def _formula(curves: Curves) -> Quantities:
    """The sum of (tau - t) dmu(a, a)."""
    areas = []
    for a in ARMS:
        increments = curves.increments(a, a)
        events, event_times = curves.integrals(increments, curves.times * increments)
        area = curves.tau * events - event_times
        # An area no larger than its rounding error is 0, so that events at tau itself add exactly nothing.
        above_rounding = area > 8 * jnp.finfo(area.dtype).eps * event_times
        areas.append(jnp.where(above_rounding, area, 0))
    return {**wald_test(areas), "area": tuple(areas)}


def _truth(expected: Expectation) -> TrueValues:
    events, event_times = map(expected.integral, (expected.increments, expected.times * expected.increments))
    return true_ratio(expected.tau * events - event_times)


class _Details(Details):
    def columns(self, found: Found) -> Further:
        return Further(columns=found.of_each_arm("area"))


RECORD = Record(
    name="area_under_mean",
    title="Area under the mean",
    in_prose="the area under the mean",
    question="area under the mean number of events, in which an early event counts for more",
    citation="the area under the mean",
    help=_HELP,
    formula=_formula,
    traits=SUMMED._replace(tests_beta=True, stops_with_follow_up=False),
    options=("endpoint",),
    meaning=None,
    scale=Scale(outcome="the area under the mean number of events", name="ratio"),
    curves={"area": ArmCurve("area", "Area under the mean number of events")},
    details=_Details(),
    truth=_truth,
    truth_is_general=True,
)
