"""The true course of survival and events: by a recursion for a design, and by closed forms for a scenario."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .assumptions import Assumptions
from .counts import chance_of_more_than
from .parameters import Parameters
from .steps import Steps

_NODES = 64
_NEGLIGIBLE = 1e-18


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


def by_recursion(design: Parameters) -> Course:
    frailty, weight = frailties(design.frailty_variance)
    k = design.intervals
    no_event = np.maximum(1 - design.event_probabilities, 0).T[:, :, None, None, None] ** frailty[:, None]
    dying = design.death_probabilities_by_interval.T
    dying_by_count = design.width * design.death_per_event * np.arange(k + 1)
    living = np.zeros((2, 2, len(frailty), k + 1))  # a_y, a_d, frailty, count
    living[..., 0] = weight
    alive = np.ones((2, 2, k + 1))
    increments = np.zeros((2, 2, k))
    exceeding = np.zeros((2, 2, k + 1))
    untouched = np.ones((2, 2, k + 1))
    top = 1  # counts from this one up have a negligible chance so far
    for interval in range(k):
        survives = np.maximum(1 - dying[interval, :, None, None] - dying_by_count[:top], 0)
        survivors = living[..., :top] * (survives ** frailty[:, None] if design.shared_frailty else survives)
        with_event = survivors * (1 - no_event[interval])
        living[..., :top] = survivors - with_event
        living[..., 1 : top + 1] += with_event
        by_count = with_event.sum(2)
        exceeding[..., :top] += by_count
        alive[..., interval + 1] = survivors.sum((2, 3))
        increments[..., interval] = by_count.sum(2)
        untouched[..., interval + 1] = living[..., 0].sum(2)
        top += int(living[..., top].max() > _NEGLIGIBLE)
    if not design.death_per_event:  # where nobody dies, rounding must not look like deaths
        alive[:, ~dying.any(0)] = 1
    return Course(
        alive=alive,
        increments=increments,
        living=alive[..., :-1],
        exceeding=np.maximum(exceeding[0, 0], exceeding[1, 1]),
        untouched=untouched[[0, 1], [0, 1]],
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


def in_closed_form(scenario: Assumptions) -> Course:
    """Given the frailty f, events are a Poisson process, and survival is exp(-(summed hazard) - f * fatal events)."""
    edges = np.append(0, scenario.times)

    def summed(hazards: tuple[Steps, Steps]) -> np.ndarray:
        return np.stack([hazard.integral(edges) for hazard in hazards])

    shared = scenario.shared_frailty
    is_selective = shared or scenario.death_per_event or scenario.has_dropout_by_events
    frailty, weight = _frailties_of_events(scenario.dispersion if is_selective else 0)
    events, deaths = np.diff(summed(scenario.event_hazards)), summed(scenario.death_hazards)

    # Survival has a factor that is the same for all, and one whose summed hazard grows with the frailty.
    common = 1 if shared else np.exp(-deaths)
    own = np.zeros((2, 2, len(frailty), len(edges)))  # a_y, a_d, frailty, time
    if shared:
        own += frailty[:, None] * deaths[:, None]
    so_far = np.pad(np.cumsum(events, axis=1), ((0, 0), (1, 0)))
    dropping = scenario.width * np.broadcast_to(scenario.dropout_per_event, 2)
    harmless = np.zeros_like(own)
    for a_d in (0, 1):
        if scenario.death_per_event or dropping[a_d]:
            killing = scenario.width * scenario.death_per_event * (frailty if shared else np.ones(1))
            harmless[:, a_d] = _harmless_events(events, killing + dropping[a_d])
            own[:, a_d] += frailty[:, None] * np.maximum(so_far[:, None] - harmless[:, a_d], 0)

    # The weights carry a factor f. That is right for the rate of events, and is divided out for the share who die.
    frailty_alive = common * np.einsum("f,ydft->ydt", weight, np.exp(-own))
    alive = common * np.maximum(1 + np.einsum("f,ydft->ydt", weight / frailty, np.expm1(-own)), 0)

    # Those who are still there have had only harmless events, each of which adds to their hazard of dropout.
    earlier_events = common * np.einsum("f,ydft->ydt", weight, harmless * np.exp(-own))

    # The mean of exp(-f x) over a gamma frailty is (1 + variance x)^(-1 / variance).
    by_frailty, variance = summed(scenario.event_hazards) + shared * deaths, scenario.dispersion
    untouched = common * np.exp(-np.log1p(variance * by_frailty) / variance if variance else -by_frailty)

    def within(at_edges: np.ndarray) -> np.ndarray:
        return (at_edges[..., :-1] + at_edges[..., 1:]) / 2

    return Course(
        alive=alive,
        increments=events[:, None] * within(frailty_alive),
        living=within(alive),
        exceeding=chance_of_more_than(scenario.largest_mean, scenario.dispersion),
        untouched=untouched,
        leaving=dropping[:, None] * within(earlier_events[[0, 1], [0, 1]]),
    )
