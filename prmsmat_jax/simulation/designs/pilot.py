"""Fit a design to a pilot.

The frailty variance, the link to death and the arms' effects are by maximum likelihood, in the continuous-time form of
the design. The rates and the censoring are then tuned until the design itself gives the pilot's totals. A user's
arguments replace the fitted ones, none of which may contradict them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ...base.errors import DataError, as_list, check_choice, check_integer, check_number, warn
from ...base.types import TIME_TOLERANCE, Label
from ...data.cohort import Cohort
from ...data.gaps import late_start_in_words
from .blueprint import Blueprint

Link: TypeAlias = Literal["events", "frailty"]
PILOT_INTERVALS = 400
_LEAST_IN_STEP = 15
_LARGEST_CHANCE = 0.9  # of an event or a death in one interval


class Fit(NamedTuple):
    """What is fitted, under the names of a design's arguments."""

    n: int
    allocation: float
    duration: float
    event_rate: np.ndarray
    event_change_times: np.ndarray
    event_ratio: float
    death_rate: np.ndarray
    death_change_times: np.ndarray
    death_ratio: float
    death_per_event: float
    frailty_variance: float
    shared_frailty: bool
    censoring_rate: float
    accrual: float


Wanted = TypeVar("Wanted", bound=Blueprint)


class _Process(NamedTuple):
    """Events or deaths, with a rate that is constant between `edges`."""

    subject: np.ndarray
    step: np.ndarray
    edges: np.ndarray
    exposure: np.ndarray  # (subjects, steps)

    @classmethod
    def of(cls, subject: np.ndarray, time: np.ndarray, end: np.ndarray, most: int) -> _Process:
        steps = max(1, min(most, len(time) // _LEAST_IN_STEP))
        width = end.max() / PILOT_INTERVALS
        changes = np.empty(0)  # in intervals: the quantiles of the times, each taken to the end of its interval
        if steps > 1:
            quantiles = np.quantile(time, np.arange(1, steps) / steps)
            changes = np.unique(np.ceil(quantiles / width - 1e-9))
        edges = width * np.concatenate([[0], changes[(changes > 0) & (changes < PILOT_INTERVALS)], [PILOT_INTERVALS]])
        return cls(
            subject=subject,
            step=np.searchsorted(edges[1:-1] * (1 + 1e-9), time),
            edges=edges,
            exposure=np.clip(end[:, None] - edges[:-1], 0, np.diff(edges)),
        )

    def totals(self, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self.step, weights, len(self.edges) - 1).astype(float)

    def update(self, arm: np.ndarray, ratio: float, frailty: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, float]:
        """The rates and the arms' ratio, given each subject's frailty and each occurrence's share in this process."""
        rates = self.totals(share) / np.einsum("i,is->s", frailty * ratio**arm, self.exposure)
        observed = share[arm[self.subject] == 1].sum()
        expected = (arm * frailty * self.expected(rates)).sum()
        return rates, observed / expected if 0 < observed < share.sum() * (1 - 1e-9) else 1.0

    def expected(self, rates: np.ndarray) -> np.ndarray:
        return np.einsum("is,s->i", self.exposure, rates)

    def by_step(self, by_interval: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_interval, np.rint(self.edges[:-1] / self.edges[-1] * len(by_interval)).astype(int))


def _at_or_after(values: np.ndarray) -> np.ndarray:
    """For each position, the sum from there to the end."""
    return values[::-1].cumsum()[::-1]


def _frailty_variance(counts: np.ndarray, expected: np.ndarray) -> float:
    """The one that makes negative binomial counts likeliest."""
    from scipy.optimize import minimize_scalar

    beyond = _at_or_after(np.bincount(counts))[1:]  # how many counts exceed 0, 1, ...

    def loss(variance: float) -> float:
        spread = (beyond * np.log1p(variance * np.arange(len(beyond)))).sum()
        return ((counts + 1 / variance) * np.log1p(variance * expected)).sum() - spread

    found = minimize_scalar(loss, bounds=(1e-6, 20), method="bounded").x
    return float(found) if found > 1e-3 else 0.0


def _censoring(cohort: Cohort) -> tuple[float, float]:
    """The exponential rate and the accrual that lie closest to the reverse Kaplan-Meier curve."""
    from scipy.optimize import least_squares

    duration = cohort.follow_up.max()
    at_risk = _at_or_after(np.bincount(cohort.exit))
    uncensored = np.cumprod(1 - np.bincount(cohort.exit, ~cohort.died) / at_risk)
    # The curves are compared at the middle of each interval, with time as a share of the duration.
    time = (np.arange(PILOT_INTERVALS) + 0.5) / PILOT_INTERVALS
    position = np.searchsorted(cohort.times[: len(uncensored)], time * duration)
    observed = np.append(1, uncensored)[position]
    weight = np.sqrt(at_risk[position] / len(cohort)) + 0.1

    def distance(tried: np.ndarray) -> np.ndarray:
        rate, accrual = tried
        has_not_dropped_out, is_still_open = np.exp(-rate * time), np.minimum((1 - time) / accrual, 1)
        return weight * (has_not_dropped_out * is_still_open - observed)

    fits = (least_squares(distance, [0.1, start], bounds=([0, 1e-6], [np.inf, 1])) for start in (1e-5, 0.3, 0.9))
    rate, accrual = min(fits, key=lambda fit: fit.cost).x
    return rate / duration if rate > 1e-3 else 0.0, accrual * duration if accrual > 1 / PILOT_INTERVALS else 0.0


def _at_risk(design: Blueprint) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each interval, the expected time at risk, events and deaths of the whole trial."""
    counts = design.expected_counts()
    return design.width * counts.at_risk.sum(0), counts.events.sum(0), counts.deaths.sum(0)


def _capped(rates: np.ndarray, ratio: float, duration: float) -> np.ndarray:
    return np.minimum(rates, _LARGEST_CHANCE * PILOT_INTERVALS / duration / max(ratio, 1))


def _scales(process: _Process, expected: np.ndarray, time: np.ndarray, follow_up: float) -> tuple[np.ndarray, float]:
    """What the pilot's rates would give in the design's time at risk, over what it gives: by step, and in all."""
    rate_by_step, overall_rate = process.totals() / process.exposure.sum(0), process.totals().sum() / follow_up
    due = rate_by_step * process.by_step(time)
    due *= overall_rate * time.sum() / max(due.sum(), 1e-300)  # so that the steps together have the overall rate
    return due / np.maximum(process.by_step(expected), 1e-300), due.sum() / max(expected.sum(), 1e-300)


def _tuned(
    fit: Fit, as_wanted: Callable[[Fit], Blueprint], events: _Process, deaths: _Process, follow_up: float
) -> Fit:
    """Scale each step until it has the pilot's rate among those at risk, and censor until the follow-up agrees too."""
    for _ in range(10):
        wanted = as_wanted(fit)
        time, expected_events, expected_deaths = _at_risk(wanted)
        event_scales, _ = _scales(events, expected_events, time, follow_up)
        death_scales, of_all_deaths = _scales(deaths, expected_deaths, time, follow_up)
        # The further rate of censoring that would take off the excess of follow-up, to a first order.
        excess = np.log(time.sum() / follow_up) / np.average(wanted.times, weights=time)
        censoring = max(fit.censoring_rate + excess, 0.0)
        fit = fit._replace(
            event_rate=_capped(fit.event_rate * event_scales, fit.event_ratio, fit.duration),
            death_rate=_capped(fit.death_rate * death_scales, fit.death_ratio, fit.duration),
            death_per_event=fit.death_per_event * of_all_deaths,
            censoring_rate=censoring,
            accrual=fit.accrual if censoring else fit.accrual * min(time.sum() / follow_up, 1),
        )
    return fit


def fit_pilot(
    cohort: Cohort, link: Link, steps: int, endpoint: Label | None, as_wanted: Callable[[Fit], Wanted]
) -> Wanted:
    """The design or the scenario that `as_wanted` makes of the fit, which is tuned for that."""
    shared = check_choice("`link=`", link, ("events", "frailty")) == "frailty"
    most = check_integer("`steps=`", steps, 1, 50)
    counted, arm = cohort.counted(endpoint), cohort.arm
    if cohort.weights is not None or cohort.adjustment is not None or cohort.cluster is not None:
        warn("A design has independent, randomised subjects: the pilot's weights and clusters are not used.")
    if len(cohort.late_starters):
        raise DataError(
            f"{late_start_in_words(cohort.late_starters)}, and a design follows everybody from 0. Measure time from "
            "each subject's entry (`origin=`), or start those rows at 0."
        )
    end, dead = cohort.follow_up, np.flatnonzero(cohort.died)
    subject, interval = cohort.event_subject[counted], cohort.event_interval[counted]
    if len(subject) < 2 or end.max() <= 0 or np.bincount(arm).min() < 2:
        raise DataError("The pilot is too small to fit: it needs two subjects in each arm, follow-up, and two events.")
    if not cohort.has_event_times:
        mend = "" if shared else " Set `link=` to 'frailty', which needs only the counts."
        warn(
            "The pilot's events were counted by period, so their rate is taken as constant, and what each adds to "
            f"mortality cannot be fitted well.{mend}"
        )
    events = _Process.of(subject, cohort.times[interval], end, most if cohort.has_event_times else 1)
    deaths = _Process.of(dead, end[dead], end, most)
    for name, process in (("events", events), ("deaths", deaths)):
        if len(np.unique(arm[process.subject])) == 1:
            warn(f"An arm of the pilot has no {name}, so the design gives both arms the same rate of them.")
    counts = np.bincount(np.append(subject, dead) if shared else subject, minlength=len(cohort))
    before_death = np.bincount(subject[interval < cohort.exit[subject]], minlength=len(cohort))[dead]
    time_with_events = max((end[subject] - cohort.times[interval]).sum(), 1e-300)

    # Expectation-maximisation. What is unseen is each frailty, and the share of each death that earlier events caused.
    ones, event_ratio, death_ratio, variance = np.ones(len(cohort)), 1.0, 1.0, 0.0
    frailty, caused = ones, 0.5 * (before_death > 0) * (not shared)
    for turn in range(300):
        event_rates, event_ratio = events.update(arm, event_ratio, frailty, np.ones(len(subject)))
        death_rates, death_ratio = deaths.update(arm, death_ratio, frailty if shared else ones, 1 - caused)
        per_event = caused.sum() / time_with_events
        linked = per_event * before_death
        caused = linked / np.maximum(linked + death_rates[deaths.step] * death_ratio ** arm[dead], 1e-300)
        expected = events.expected(event_rates) * event_ratio**arm  # for each subject, at a frailty of 1
        if shared:
            expected += deaths.expected(death_rates) * death_ratio**arm
        if turn % 20 == 0:  # this search is the slow step
            variance = _frailty_variance(counts, expected)
        frailty = (1 + variance * counts) / (1 + variance * expected)

    duration = float(end.max())
    censoring, accrual = _censoring(cohort)
    fit = Fit(
        n=len(cohort),
        duration=duration,
        event_rate=_capped(event_rates, event_ratio, duration),
        event_change_times=events.edges[1:-1],
        event_ratio=event_ratio,
        death_rate=_capped(death_rates, death_ratio, duration),
        death_change_times=deaths.edges[1:-1],
        death_ratio=death_ratio,
        death_per_event=per_event,
        frailty_variance=variance,
        shared_frailty=shared,
        censoring_rate=censoring,
        accrual=min(accrual, duration),
        allocation=float(arm.mean()),
    )
    design = as_wanted(_tuned(fit, as_wanted, events, deaths, float(end.sum())))
    totals = {"follow-up": end.sum(), "events": len(subject), "deaths": len(dead)}
    for (name, observed), expected in zip(totals.items(), _at_risk(design), strict=True):
        if abs(expected.sum() - observed) > 0.1 * observed + 1e-9:
            warn(f"The design gives {expected.sum() / observed:.2f} times the pilot's {name}. Look at its figure.")
    return design


def steps_until(fitted: Blueprint, changes: Mapping[str, object], end: float) -> dict[str, object]:
    """The fitted steps that begin before the end. A rate that the user gives keeps their times only if it fits them."""
    steps: dict[str, object] = {}
    for rate, times in (("event_rate", "event_change_times"), ("death_rate", "death_change_times")):
        if times in changes:
            continue
        kept = [time for time in as_list(getattr(fitted, times)) if time < end * (1 - TIME_TOLERANCE)]
        steps[rate] = as_list(getattr(fitted, rate))[: len(kept) + 1]
        steps[times] = kept if len(as_list(changes.get(rate, steps[rate]))) == len(kept) + 1 else None
    return steps


def checked_length(name: str, value: object) -> float:
    return math.inf if value is None else check_number(f"`{name}=`", value, 0, strict=True)


def without_deaths(changes: Mapping[str, object]) -> dict[str, object]:
    """`death_rate=0` alone means that nobody dies, whatever the pilot's deaths were."""
    nobody_dies = "death_rate" in changes and not any(as_list(changes["death_rate"])) and "death_effect" not in changes
    return {"death_per_event": 0.0, "death_ratio": 1.0, "shared_frailty": False} if nobody_dies else {}
