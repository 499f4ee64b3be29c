"""The log-rank test of death or, with strata or terms, the Cox model."""

from __future__ import annotations

from dataclasses import replace

import jax.numpy as jnp

from ..core.curves import Curves
from ..core.identity import FITTED, SUMMED, Quantities
from ..core.layouts.histories import Counted
from ..core.statistics import ARMS, log_rank_type, proportional_rates
from .expectation import Expectation, TrueValues
from .record import ArmCurve, Details, Record
from .scale import Scale

_HELP = """Compare the arms' mortality. The score is the log-rank score, and `rate_ratio` the hazard ratio.

With `stratify_by` or `adjust_for` it is the Cox model with those, by default over all follow-up, and the result has its
`coefficients`.
"""


def _formula(curves: Curves) -> Quantities:
    return log_rank_type(curves, [curves.hazard(a) for a in ARMS])


def _by_cox(curves: Curves) -> Quantities:
    histories = curves.histories
    subject = jnp.arange(len(histories.arm), dtype=jnp.int32)
    fit = proportional_rates(curves, histories.exit, Counted(subject, interval=histories.exit, number=histories.died))
    return {**fit, "curve": curves.integrals(*(curves.hazard(a) for a in ARMS))}


def _truth(expected: Expectation) -> TrueValues:
    return expected.log_rank_type(expected.dying / expected.living)


_LOG_RANK = Record(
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


class _Details(Details):
    with_terms = replace(
        _LOG_RANK,
        question="Cox model for the time to death",
        citation="a Cox model with Breslow's ties and a robust variance",
        formula=_by_cox,
        traits=FITTED._replace(counts="deaths", needs_event_times=False, adjusts_by="risk sets"),
    )


RECORD = replace(_LOG_RANK, details=_Details())
