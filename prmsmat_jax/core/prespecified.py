"""The tests that trials prespecify, as docs/method.md gives them. Each sees its curves at one horizon."""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .arrays.division import reciprocal
from .arrays.gathers import by_arm
from .arrays.logarithms import log_of_ratio
from .arrays.scans import running_survival
from .arrays.sums import sum_in_arms, sum_until
from .curves import Curves
from .models.negative_binomial import Counts, fit_negative_binomial
from .models.rate_ratio import fit_rate_ratio
from .pairs import TIERS, weighted_pairs
from .statistics import ARMS, Quantities, of_beta


def lwyy(curves: Curves) -> Quantities:
    at_risk = [curves.at_risk(a) for a in ARMS]
    counted = [curves.events(a) + curves.death_weight * curves.deaths(a) for a in ARMS]
    rates = [curves.divide(counted[a], at_risk[a]) for a in ARMS]
    return {**of_beta(fit_rate_ratio(counted, at_risk, curves.integrals)), "curve": curves.integrals(*rates)}


def first_event(curves: Curves) -> Quantities:
    histories, weights, intervals = curves._histories, curves._weights, len(curves.times)
    stop = jnp.minimum(histories.first_event, histories.exit)
    failed = (histories.first_event == stop) | histories.died
    at_risk = by_arm(sum_until(weights, stop, histories.arm, intervals))
    failures = sum_in_arms(weights, jnp.where(failed, stop, -1), histories.arm, intervals)
    hazards = [failures[a] * reciprocal(at_risk[a]) for a in ARMS]
    incidence = curves.integrals(*(running_survival(hazard) * hazard for hazard in hazards))
    return {**of_beta(fit_rate_ratio(failures, at_risk, curves.integrals)), "curve": incidence}


def negative_binomial(curves: Curves) -> Quantities:
    subjects = curves.subjects
    count = subjects.events + curves.death_weight * subjects.died
    fit = fit_negative_binomial(Counts(events=count, exposure=subjects.follow_up, arm=subjects.arm), subjects.weight)
    control, treated = fit.rate
    beta = log_of_ratio(treated, control)
    variance = jnp.where(jnp.isfinite(beta), reciprocal(fit.information).sum(0), jnp.nan)
    return {**of_beta(beta), "rate": (control, treated), "dispersion": fit.dispersion, "var_model": variance}


def win_ratio(curves: Curves) -> Quantities:
    """beta is log(losses / wins). The other quantities are the shares of the pairs that each arm wins."""
    histories, weights = curves._histories, curves._weights
    control, treated = ((weights * (histories.arm == a)[:, None]).sum(0) for a in ARMS)

    def shares(kinds: Callable[[Array], list[Array]]) -> Array:
        return curves.divide(weighted_pairs(histories, weights, curves._by_horizon.counts, kinds), control * treated)

    losses, wins = shares(lambda outcome: [outcome < 0, outcome > 0])
    # This second pass is made only where its results are wanted, so not for a replicate.
    by_tier = shares(lambda outcome: [outcome == sign * tier for tier in (1, 2, 3) for sign in (-1, 1)])
    tiers = {f"won_by_{name}": (by_tier[2 * i], by_tier[2 * i + 1]) for i, name in enumerate(TIERS)}
    return {**of_beta(log_of_ratio(losses, wins)), "won": (losses, wins), **tiers}


PRESPECIFIED: dict[str, Callable[[Curves], Quantities]] = {
    f.__name__: f for f in (lwyy, negative_binomial, first_event, win_ratio)
}
