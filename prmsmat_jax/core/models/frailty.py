"""Corrections for a frailty that multiplies the event rate. Each is a factor on the crossed increments."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from ..arrays.division import divide, reciprocal
from ..arrays.logarithms import log_of_positive
from ..arrays.scans import running_sum, survival_by_arm
from ..layouts.hazards import EventsHeld

LEAST_EVENTS = 10  # in a risk set. With fewer, those who go say too little of its mean frailty.


def gamma_factor(theta: Array, other_alive: Array, own_alive: Array) -> Array:
    """For a gamma frailty behind death: (S[other] / S[own]) ** theta, and 1 once either arm has died out."""
    ratio = divide(other_alive, own_alive)
    return jnp.exp(theta * log_of_positive(jnp.where(ratio > 0, ratio, 1)))


def mean_frailty(events: EventsHeld, at_risk: Array, mean_weight: Array) -> Sequence[Array]:
    """Each arm's, among those at risk at the start of each interval, for any frailty and whyever subjects go.

    A risk set's mean count of events is in proportion to its mean frailty. So when some go, the mean frailty moves as
    the mean count does. The idea is that of Wang, Qin and Chiang (2001).
    """
    of_stayers = running_sum(events.gained - events.lost)
    of_all = of_stayers + events.lost
    stayers = jnp.concatenate([at_risk[1:], jnp.zeros_like(at_risk[:1])])
    step = of_stayers * at_risk * reciprocal(of_all * stayers)

    eps = float(jnp.finfo(at_risk.dtype).eps)
    has_enough = of_all >= LEAST_EVENTS * mean_weight * (1 - max(1e-7, 100 * eps))
    # What is left by rounding, once all who had an event have gone, is no event.
    any_stay = (of_stayers > 16 * eps * events.gained.sum(0)) & (stayers > 0)
    # The product of the steps before each interval, as a survival curve is of 1 less the hazards.
    return survival_by_arm(jnp.where(has_enough & any_stay, 1 - step, 0))
