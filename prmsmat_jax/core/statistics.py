"""The forms that several tests' formulas share. Each test's own is in the room `methods`."""

from __future__ import annotations

from collections.abc import Sequence

from jax import Array

from .arrays.logarithms import log_of_ratio
from .curves import Curves
from .identity import Quantities, of_term
from .layouts.histories import Counted
from .layouts.terms import Gaps
from .models.rate_regression import fit_rate_regression

ARMS = (0, 1)


def score_test(integrals: Sequence[Array]) -> Quantities:
    control, treated = integrals
    return {"integral": (control, treated), "score": treated - control, "beta": log_of_ratio(treated, control)}


def of_beta(beta: Array) -> Quantities:
    """For a test of beta itself."""
    return {"score": beta, "beta": beta}


def of_terms(values: Array, quantity: str = "beta") -> Quantities:
    """From a regression's row for the arm, and one for each further term."""
    return {of_term(position, quantity): row for position, row in enumerate(values)}


def proportional_rates(curves: Curves, exit: Array, counted: Counted, gaps: Gaps | None = None) -> Quantities:
    """That model with the plan's strata and terms. `exit` is each subject's last interval at risk."""
    assert curves.terms is not None
    by_horizon = counted._replace(number=counted.number * (counted.interval < curves.reach))
    coefficients = fit_rate_regression(
        curves.terms,
        curves.weights,
        arm=curves.histories.arm,
        exit=exit,
        gaps=gaps,
        counted=by_horizon,
        intervals=len(curves.times),
    )
    return of_beta(coefficients[0]) | of_terms(coefficients)


def wald_test(values: Sequence[Array]) -> Quantities:
    return of_beta(log_of_ratio(values[1], values[0]))


def log_rank_type(curves: Curves, increments: Sequence[Array]) -> Quantities:
    control, treated = curves.at_risk(0), curves.at_risk(1)
    h = curves.divide(control * treated, control + treated)
    integrals = curves.integrals(*(h * x for x in increments))
    return {**score_test(integrals), "curve": curves.integrals(*increments)}
