"""The true course of survival and events: by a recursion for a design, and by closed forms for a scenario."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

AS_ASSIGNED = [0, 1], [0, 1]  # the entries of a course in which a_y and a_d are both the arm's own
_NODES = 64
_NEGLIGIBLE = 1e-18


def chance_of_more_than(mean: float, dispersion: float) -> np.ndarray:
    """For each negative binomial count from 0, until the chance is negligible.

    The variance is mean + dispersion * mean^2."""
    count = np.arange(int(mean + 40 * (dispersion * mean + mean**0.5) + 40))
    # The chance of each count over that of the one before, and the chance of none.
    ratio = (1 + dispersion * count) / (count + 1) * mean / (1 + dispersion * mean)
    log_of_none = -np.log1p(dispersion * mean) / dispersion if dispersion else -mean
    chance_from_one = np.exp(log_of_none + np.cumsum(np.log(np.maximum(ratio, 1e-300))))
    return np.cumsum(chance_from_one[::-1])[::-1]


class Course(NamedTuple):
    """Without random censoring. Dropout by events counts as death here. The first two axes are a_y and a_d."""

    alive: np.ndarray  # (2, 2, intervals + 1): at the start of each interval, and at the end
    increments: np.ndarray  # (2, 2, intervals): of the mean number of events
    living: np.ndarray  # (2, 2, intervals): the time alive in each interval, as a share of its width
    exceeding: np.ndarray  # for each count y, at least the larger arm's chance of more than y events
    untouched: np.ndarray  # (2 arms, intervals + 1): alive and without an event, in each arm as it is assigned
    leaving: np.ndarray  # (2 arms, intervals): the share of each arm that drops out by events in each interval


def frailties(variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss quadrature for a gamma distribution of mean 1 (Golub and Welsch)."""
    if variance < 1e-12:
        return np.ones(1), np.ones(1)
    shape, i = 1 / variance, np.arange(_NODES)
    # The lower half of the matrix whose eigenvalues are the roots of the Laguerre polynomial.
    jacobi = np.diag(2 * i + shape) + np.diag(np.sqrt(i[1:] * (i[1:] + shape - 1)), -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    kept = vectors[0] ** 2 > _NEGLIGIBLE
    return nodes[kept] / shape, vectors[0, kept] ** 2


def by_recursion(
    *, event_chances: np.ndarray, death_chances: np.ndarray, death_per_event: float, variance: float, shared: bool
) -> Course:
    """From the chances in each interval, (2 arms, intervals), and the frailty's variance."""
    frailty, weight = frailties(variance)
    k = event_chances.shape[1]
    no_event = np.maximum(1 - event_chances, 0).T[:, :, None, None, None] ** frailty[:, None]
    dying = death_chances.T
    dying_by_count = death_per_event * np.arange(k + 1)
    living = np.zeros((2, 2, len(frailty), k + 1))  # a_y, a_d, frailty, count
    living[..., 0] = weight
    alive = np.ones((2, 2, k + 1))
    increments = np.zeros((2, 2, k))
    exceeding = np.zeros((2, 2, k + 1))
    untouched = np.ones((2, 2, k + 1))
    top = 1  # counts from this one up have a negligible chance so far
    for interval in range(k):
        survives = np.maximum(1 - dying[interval, :, None, None] - dying_by_count[:top], 0)
        survivors = living[..., :top] * (survives ** frailty[:, None] if shared else survives)
        with_event = survivors * (1 - no_event[interval])
        living[..., :top] = survivors - with_event
        living[..., 1 : top + 1] += with_event
        by_count = with_event.sum(2)
        exceeding[..., :top] += by_count
        alive[..., interval + 1] = survivors.sum((2, 3))
        increments[..., interval] = by_count.sum(2)
        untouched[..., interval + 1] = living[..., 0].sum(2)
        top += int(living[..., top].max() > _NEGLIGIBLE)
    if not death_per_event:  # where nobody dies, rounding must not look like deaths
        alive[:, ~dying.any(0)] = 1
    return Course(
        alive=alive,
        increments=increments,
        living=alive[..., :-1],
        exceeding=np.maximum(exceeding[0, 0], exceeding[1, 1]),
        untouched=untouched[AS_ASSIGNED],
        leaving=np.zeros((2, k)),
    )


def _frailties_of_events(variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Quadrature for the frailty behind a random event: the gamma density of mean 1, times the frailty.

    The nodes are evenly spaced in the logarithm, which stays accurate where the frail die far sooner than the rest.
    """
    if variance < 1e-10:
        return np.ones(1), np.ones(1)
    shape = 1 / variance + 1
    spread = shape**-0.5
    from_peak = np.linspace(-8 * spread - 22 / shape, 8 * spread, 2 * _NODES)
    density = np.exp(shape * (from_peak - np.expm1(from_peak)))
    return (1 + variance) * np.exp(from_peak), density / density.sum()


def _harmless_events(events: np.ndarray, killing: np.ndarray) -> np.ndarray:
    """(2 arms, frailties, intervals + 1): how many events so far would not, each by itself, have led to death by now.

    `events` has each arm's mean number in each interval. `killing` is the hazard of death that one event adds in an
    interval, at each frailty. An event at s is harmless up to t with the chance exp(-hazard * (t - s)).
    """
    harmless = np.zeros((events.shape[1] + 1, 2, len(killing)))
    through_an_interval = np.exp(-killing)
    through_its_own = -np.expm1(-killing) / killing  # on average, since it falls anywhere in it
    for interval, new in enumerate(events.T):
        harmless[interval + 1] = harmless[interval] * through_an_interval + new[:, None] * through_its_own
    return np.moveaxis(harmless, 0, -1)


def in_closed_form(
    *,
    summed_events: np.ndarray,
    deaths: np.ndarray,
    death_per_event: float,
    dropout_per_event: np.ndarray,
    variance: float,
    shared: bool,
    largest_mean: float,
) -> Course:
    """Given the frailty f, events are a Poisson process, and survival is exp(-(summed hazard) - f * fatal events).

    The first two are each arm's hazards, summed up to each edge of an interval. What an event adds is per interval.
    """
    is_selective = shared or death_per_event or dropout_per_event.any()
    frailty, weight = _frailties_of_events(variance if is_selective else 0)
    events = np.diff(summed_events)

    # Survival has a factor that is the same for all, and one whose summed hazard grows with the frailty.
    common = 1 if shared else np.exp(-deaths)
    own = np.zeros((2, 2, len(frailty), deaths.shape[1]))  # a_y, a_d, frailty, time
    if shared:
        own += frailty[:, None] * deaths[:, None]
    so_far = np.pad(np.cumsum(events, axis=1), ((0, 0), (1, 0)))
    killing = death_per_event * (frailty if shared else np.ones(1))
    # Arms with the same dropout share this.
    by_dropout = {
        rate: _harmless_events(events, killing + rate) for rate in {*dropout_per_event} if death_per_event or rate
    }
    harmless = np.zeros_like(own)
    for a_d, rate in enumerate(dropout_per_event):
        if rate in by_dropout:
            harmless[:, a_d] = by_dropout[rate]
            own[:, a_d] += frailty[:, None] * np.maximum(so_far[:, None] - harmless[:, a_d], 0)

    # The weights carry a factor f. That is right for the rate of events, and is divided out for the share who die.
    frailty_alive = common * np.einsum("f,ydft->ydt", weight, np.exp(-own))
    alive = common * np.maximum(1 + np.einsum("f,ydft->ydt", weight / frailty, np.expm1(-own)), 0)

    # Those who are still there have had only harmless events, each of which adds to their hazard of dropout.
    earlier_events = common * np.einsum("f,ydft->ydt", weight, harmless * np.exp(-own))

    # The mean of exp(-f x) over a gamma frailty is (1 + variance x)^(-1 / variance).
    by_frailty = summed_events + shared * deaths
    untouched = common * np.exp(-np.log1p(variance * by_frailty) / variance if variance else -by_frailty)

    def within(at_edges: np.ndarray) -> np.ndarray:
        return (at_edges[..., :-1] + at_edges[..., 1:]) / 2

    return Course(
        alive=alive,
        increments=events[:, None] * within(frailty_alive),
        living=within(alive),
        exceeding=chance_of_more_than(largest_mean, variance),
        untouched=untouched,
        leaving=dropout_per_event[:, None] * within(earlier_events[AS_ASSIGNED]),
    )


class Expected(NamedTuple):
    """What each arm of a whole trial is expected to have in each interval: (2 arms, intervals)."""

    at_risk: np.ndarray
    events: np.ndarray
    deaths: np.ndarray
    dropouts_by_events: np.ndarray
