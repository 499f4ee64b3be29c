"""The tests that trials prespecify, written out subject by subject, with SciPy's solvers."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats


class Person(NamedTuple):
    arm: int
    events: np.ndarray
    end: float
    died: bool


def people(cohort, tau, endpoint=None):
    counted, found = cohort.counted(endpoint), []
    for i, end in enumerate(cohort.follow_up):
        times = cohort.times[cohort.event_interval[counted & (cohort.event_subject == i)]]
        found.append(Person(int(cohort.arm[i]), times[times <= tau], min(end, tau), cohort.died[i] and end <= tau))
    return found


def lwyy(group, weights, death_weight=0):
    arm, end = np.array([p.arm for p in group]), np.array([p.end for p in group])
    rows = [(t, p.arm, w) for p, w in zip(group, weights, strict=True) for t in p.events]
    rows += [(p.end, p.arm, w * death_weight) for p, w in zip(group, weights, strict=True) if p.died]
    time, own_arm, weight = np.array(rows).T
    control, treated = (((end >= time[:, None]) & (arm == a)) @ weights for a in (0, 1))

    def score(beta):
        return weight @ (own_arm - treated * np.exp(beta) / (control + treated * np.exp(beta)))

    return optimize.brentq(score, -25, 25, xtol=1e-14)


def first_event(group, weights):
    cut = [Person(p.arm, p.events[:1], p.events[0], False) if len(p.events) else p for p in group]
    return lwyy(cut, weights, death_weight=1)


def count_likelihood(group, weights, death_weight=0):
    """As a function of the two arms' log rates and the dispersion."""
    kept = np.array([p.end > 0 for p in group])
    rows = np.array([(len(p.events) + death_weight * p.died, p.end, p.arm) for p in group])
    (y, t, arm), weights = rows[kept].T, weights[kept]

    def likelihood(control, treated, k):
        mean = t * np.exp(np.where(arm, treated, control))
        return weights @ (
            stats.nbinom.logpmf(y, 1 / k, 1 / (1 + k * mean)) if k > 1e-7 else stats.poisson.logpmf(y, mean)
        )

    return likelihood


def negative_binomial(group, weights, death_weight=0):
    """beta, the dispersion and the log-likelihood: the best from several starts."""
    likelihood = count_likelihood(group, weights, death_weight)
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxiter": 3000}
    fits = [
        optimize.minimize(
            lambda x: -likelihood(x[0], x[1], x[2] ** 2), [-1, -1, root], method="Nelder-Mead", options=options
        )
        for root in (0.1, 2)
    ]
    best = min(fits, key=lambda fit: fit.fun)
    return best.x[1] - best.x[0], best.x[2] ** 2, -best.fun


def _outcome(treated, control):
    """The tier that decides, and whether the treated subject wins."""
    time = min(treated.end, control.end)
    dead = [p.died and p.end == time for p in (treated, control)]
    own, other = (p.events[p.events <= time] for p in (treated, control))
    if dead[0] != dead[1]:
        return 0, dead[1]
    if len(own) != len(other):
        return 1, len(own) < len(other)
    if len(own) and own[-1] != other[-1]:
        return 2, own[-1] > other[-1]
    return None


def pair_shares(group, weights):
    """(tiers, 2): the shares of all pairs that the treated subject loses, and wins."""
    arms = [[(p, w) for p, w in zip(group, weights, strict=True) if p.arm == arm] for arm in (0, 1)]
    shares = np.zeros((3, 2))
    for control, w in arms[0]:
        for treated, v in arms[1]:
            if (outcome := _outcome(treated, control)) is not None:
                shares[outcome[0], int(outcome[1])] += w * v
    return shares / np.prod([sum(w for _, w in arm) for arm in arms])


def win_ratio(group, weights):
    losses, wins = pair_shares(group, weights).sum(0)
    return np.log(losses / wins)
