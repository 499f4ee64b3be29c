"""How simulated trials come to their decisions: at the end, or at the look where they stop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, joined_by_and
from ...base.types import Alternative, Variance
from ...core.identity import AT_LOOK
from ...inference.normal import critical_z, standardised
from ...inference.resampling.draws import Draws
from ...inference.spending import rise
from ...inference.testing import Bracket, Evidence
from ...methods.catalogue import title
from ..trials.cuts import Cut
from ..trials.summaries import average, proportion, with_error
from ..trials.trial_tests import TrialTest
from .plan import Bounds, Looks


def own_looks(rows: Draws, cuts: Sequence[Cut], looks: Looks, test: TrialTest) -> Draws:
    """From (trials, cuts, ...), the cuts that are this test's looks."""
    first = cuts.index(looks.cuts([test.counts])[0])
    return {statistic: values[:, first : first + len(looks)] for statistic, values in rows.items()}


def counted(rows: Draws, test: TrialTest) -> np.ndarray:
    """The events by each look, as the test counts them."""
    return np.sum([rows[AT_LOOK[name]] for name in ("events", "deaths") if name in test.counts], axis=0)


def mean_information(found: Evidence | Bracket) -> np.ndarray:
    """At each look, the mean of 1 / se**2 over the trials in which that is finite. It is 0 if there are none."""
    information = standardised(np.ones(1), found.se.astype(float) ** 2) ** 2
    return np.nansum(information, 0) / np.maximum(np.isfinite(information).sum(0), 1)


@dataclass(frozen=True, eq=False)
class Monitoring:
    """At one horizon, so that `rows` has (trials, looks) of each statistic."""

    rows: Draws
    looks: Looks
    test: TrialTest
    variance: Variance
    alternative: Alternative
    alpha: float
    trials_of: str  # what was simulated, for an error

    def __post_init__(self) -> None:
        self._check_information()
        self._check_bounds()

    @cached_property
    def evidence(self) -> Evidence | Bracket:
        return self.test.evidence(self.rows, self.variance)

    @cached_property
    def information(self) -> np.ndarray:
        return mean_information(self.evidence)

    @cached_property
    def events(self) -> np.ndarray:
        return counted(self.rows, self.test)

    def _recorded(self, name: str) -> np.ndarray:
        return self.rows[AT_LOOK[name]]

    def _check_information(self) -> None:
        name, events = title(self.test.name), self.events.mean(0)
        times = [f"{time:.4g}" for time in self._recorded("time").mean(0)]
        for k in range(len(self.looks)):
            if events[k] < 1 or not self.information[k]:
                raise DataError(
                    f"Look {k + 1}, at time {times[k]}, comes too early for {name} in {self.trials_of}: before anybody "
                    f"has an event, or before the test is defined. Trials have {events[k]:.3g} {self.test.counts} by "
                    "then, on average. Look later, and check that rates and times are in the same unit."
                )
        shares = self.information / self.information[-1]
        if self.looks.information is None and not rise(shares):
            raise DataError(
                f"The information shares of {name} do not rise from look to look in {self.trials_of}: they are "
                f"{joined_by_and(f'{share:.4g}' for share in shares)}, at the mean times {joined_by_and(times)}. "
                "Leave out a look whose events seldom come, or that follows all follow-up up to `tau=`. If the "
                "statistic grows with follow-up, set `tau=` to a time that every look has reached. Or give the shares "
                "in `information=`."
            )

    def _check_bounds(self) -> None:
        efficacy, futility = self.bounds.efficacy, self.bounds.futility
        if (crossed := np.flatnonzero(futility >= efficacy)).size:
            k = crossed[0]
            raise DataError(
                f"At look {k + 1} the futility bound, {futility[k]:g}, is not below the efficacy bound, "
                f"{efficacy[k]:.4g}, so every trial would stop there. Lower it in `futility=`."
            )

    @cached_property
    def bounds(self) -> Bounds:
        shares = as_list(self.looks.information) or (self.information / self.information[-1]).tolist()
        return Bounds.of(self.looks, shares, self.alternative, self.alpha)

    @cached_property
    def z(self) -> np.ndarray:
        """Toward the alternative. Where it is undefined, it crosses no bound."""
        return self.evidence.toward(self.alternative)

    @property
    def _is_efficacious(self) -> np.ndarray:
        return self.z >= self.bounds.efficacy

    @cached_property
    def last_look(self) -> np.ndarray:
        """Of each trial, from 0."""
        stops = self._is_efficacious | (self.z < self.bounds.futility)
        stops[:, -1] = True
        return stops.argmax(1)

    @cached_property
    def _cell_of_the_stop(self) -> np.ndarray:
        return np.arange(len(self.last_look)) * len(self.looks) + self.last_look

    def at_the_stop(self, values: np.ndarray) -> np.ndarray:
        return np.take(values, self._cell_of_the_stop)

    @property
    def rejects(self) -> np.ndarray:
        return self.at_the_stop(self._is_efficacious)

    @property
    def unreached(self) -> np.ndarray:
        """Whether a look's events never come."""
        return self.events < (self.looks.events or 0)

    def without_futility(self, name: str) -> dict[str, float]:
        """The rejection rate, under that name, if the committee never stops for futility. Empty if it cannot."""
        if self.looks.futility is None:
            return {}
        return with_error(f"{name}_without_futility", proportion(self._is_efficacious.sum(1) > 0))

    def ends(self) -> dict[str, float]:
        """The columns on when trials end, and how large they are by then."""
        duration = self.at_the_stop(self._recorded("time"))
        return {
            **with_error("expected_duration", average(duration)),
            **with_error("expected_subjects", average(self.at_the_stop(self._recorded("subjects")))),
            **with_error("expected_events", average(self.at_the_stop(self.events))),
            **_spread("duration", duration),
            **with_error("unreached", proportion(self.unreached[:, -1])),
        }

    def _as_beta(self, bound: float, look: int) -> float:
        """The estimate that has that z at the look's usual standard error. A two-sided test has one above too."""
        sign = 1 if self.alternative == "greater" else -1
        return np.log(self.test.margin or 1) + sign * bound / self.information[look] ** 0.5

    def _as_ratio(self, bound: float, look: int) -> float:
        is_a_log_ratio = self.test.given is None
        return float(np.exp(self._as_beta(bound, look))) if is_a_log_ratio else np.nan

    def table(self) -> pd.DataFrame:
        """A row for each look. Its means are over all trials, as if none had stopped."""
        rows, bounds, rejects, events, unreached = [], self.bounds, self.rejects, self.events, self.unreached
        for k, share in enumerate(bounds.shares):
            time, stops = self._recorded("time")[:, k], self.last_look == k
            futility = bounds.futility[k] if np.isfinite(bounds.futility[k]) else np.nan
            is_interim = k + 1 < len(self.looks)
            rows.append({
                "look": k + 1,
                "time": self.looks.at[k] if self.looks.times else time.mean(),
                "subjects": self._recorded("subjects")[:, k].mean(),
                "events": events[:, k].mean(),
                "information": share,
                "bound": bounds.efficacy[k],
                "bound_ratio": self._as_ratio(bounds.efficacy[k], k),
                "futility_bound": futility,
                "futility_ratio": self._as_ratio(futility, k),
                **with_error("stop_efficacy", proportion(stops & rejects)),
                **with_error("stop_futility", proportion(stops & ~rejects & is_interim)),
                **_spread("time", time),
                **with_error("unreached", proportion(unreached[:, k])),
                "bound_beta": self._as_beta(bounds.efficacy[k], k),
                "simulated_information": self.information[k] / self.information[-1],
                "horizon": self._recorded("horizon")[:, k].mean(dtype=float),
                "undefined": int(np.isnan(self.z[:, k]).sum()),
            })  # fmt: skip
        return pd.DataFrame(rows)


class Decisions(NamedTuple):
    """Each trial's test where it ends, and whether it rejects."""

    evidence: Evidence | Bracket
    z: np.ndarray  # toward the alternative
    rejects: np.ndarray
    monitoring: Monitoring | None  # if there are looks

    def on_stopping(self, rate: str) -> dict[str, float]:
        """The further columns of trials with looks. `rate` is what the share that rejects is called."""
        return {} if self.monitoring is None else self.monitoring.without_futility(rate) | self.monitoring.ends()


def decide(
    rows: Draws,
    test: TrialTest,
    *,
    variance: Variance,
    alternative: Alternative,
    alpha: float,
    looks: Looks | None,
    cuts: Sequence[Cut],
    trials_of: str,
) -> Decisions:
    """At one horizon, for a study or a plan. The `rows` are (trials,) or, with looks, (trials, cuts)."""
    if looks is None:
        found = test.evidence(rows, variance)
        z = found.toward(alternative)
        return Decisions(evidence=found, z=z, rejects=z > critical_z(alpha, alternative), monitoring=None)
    monitoring = Monitoring(
        rows=own_looks(rows, cuts, looks, test),
        looks=looks,
        test=test,
        variance=variance,
        alternative=alternative,
        alpha=alpha,
        trials_of=trials_of,
    )
    found = test.evidence({key: monitoring.at_the_stop(values) for key, values in monitoring.rows.items()}, variance)
    return Decisions(evidence=found, z=found.toward(alternative), rejects=monitoring.rejects, monitoring=monitoring)


def _spread(name: str, times: np.ndarray) -> dict[str, float]:
    centiles = dict(zip(("p10", "median", "p90"), np.percentile(times, [10, 50, 90]), strict=True))
    # Less the first, so that equal times have no spread at all.
    return {f"{name}_{which}": value for which, value in {"sd": np.std(times - times[0], ddof=1), **centiles}.items()}
