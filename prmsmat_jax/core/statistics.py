"""The forms that several tests' formulas share. Each test's own is in the room `methods`."""

from __future__ import annotations

from collections.abc import Sequence

from jax import Array

from .arrays.logarithms import log_of_ratio
from .curves import Curves
from .identity import Quantities

ARMS = (0, 1)


def score_test(integrals: Sequence[Array]) -> Quantities:
    control, treated = integrals
    return {"integral": (control, treated), "score": treated - control, "beta": log_of_ratio(treated, control)}


def of_beta(beta: Array) -> Quantities:
    """For a test of beta itself."""
    return {"score": beta, "beta": beta}


def wald_test(values: Sequence[Array]) -> Quantities:
    return of_beta(log_of_ratio(values[1], values[0]))


def log_rank_type(curves: Curves, increments: Sequence[Array]) -> Quantities:
    control, treated = curves.at_risk(0), curves.at_risk(1)
    h = curves.divide(control * treated, control + treated)
    integrals = curves.integrals(*(h * x for x in increments))
    return {**score_test(integrals), "curve": curves.integrals(*increments)}
