"""One test in one design, at whatever sample size is asked: by the normal approximation, and by simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...base.errors import DataError
from ...base.types import Alternative, Variance
from ...inference.normal import extremity
from ...inference.resampling.draws import Draws
from ..designs.scenario import DesignOrScenario
from ..designs.truth import known_values
from ..looks.monitoring import Decisions, Monitoring, decide
from ..looks.plan import Looks
from ..studies.large_trials import LARGE_STREAM, LargeTrials
from ..trials.summaries import average, proportion, with_error
from ..trials.trial_tests import TrialTest
from .approximation import Approximation, ApproximationWithLooks, Growth, probes
from .rooms import Run
from .trials import PlanTrials, Variances, variance_in

SIZE_COLUMNS = ("n", "n_control", "n_treated", "events")
_STEPS = 8
_TOLERANCE = 3e-4  # of beta
# The streams besides that of the large trials. The search takes the streams from 2 on, one for each round.
_GIVEN_SIZE_STREAM, FIRST_SEARCH_STREAM, _NULL_STREAM = 0, 2, 99


def _at_margin(
    null: DesignOrScenario, margin: float, counts: str, beta_of: Callable[[DesignOrScenario], float]
) -> DesignOrScenario:
    """From a design whose beta is 0, by the secant method on the log of the ratio of what the test `counts`."""

    def with_log_ratio(log_ratio: float) -> DesignOrScenario:
        design = null if counts == "deaths" else null.replace(event_ratio=math.exp(log_ratio))
        return design.replace(death_ratio=math.exp(log_ratio)) if "deaths" in counts and null.has_deaths else design

    target = math.log(margin)
    earlier, earlier_beta, log_ratio = 0.0, 0.0, target
    for _ in range(_STEPS):
        design = with_log_ratio(log_ratio)
        beta = beta_of(design)
        if abs(beta - target) < _TOLERANCE:
            return design
        if not math.isfinite(beta) or beta == earlier_beta:
            break
        step = (target - beta) * (log_ratio - earlier) / (beta - earlier_beta)
        earlier, earlier_beta = log_ratio, beta
        log_ratio += max(min(step, 1), -1)
    raise DataError(
        f"No effect of treatment was found that puts this {null.kind}'s true ratio at the margin of {margin:g}, so "
        "the test's size cannot be simulated. Check `margin=`."
    )


def _counts(decided: Decisions) -> dict[str, float]:
    return {"replicates": len(decided.z), "undefined": int(np.isnan(decided.z).sum())}


class _Tested(NamedTuple):
    """What a test is of, in large trials."""

    value: float
    variance: float  # in a trial of n
    n: int
    error: float  # of the value, where that is a mean over the large trials
    rows: Draws


class Simulated(NamedTuple):
    """The power at one size, and the decisions behind it."""

    row: dict[str, float]
    decisions: Decisions

    @property
    def monitoring(self) -> Monitoring | None:
        return self.decisions.monitoring


@dataclass(frozen=True, eq=False)
class Planner:
    """One test in one design."""

    trials: PlanTrials
    design: DesignOrScenario
    test: TrialTest
    alpha: float
    replicates: int
    looks: Looks | None = None
    seeks_events: bool = False  # a size is then the events at the last look, and n is the design's

    @property
    def _alone(self) -> Variances:
        return {self.test: self.trials.tests[self.test]}

    def variance(self, n: int) -> Variance:
        return variance_in(self.design.replace(n=n), self.trials.tests[self.test])

    @property
    def tau(self) -> float:
        return float(self.trials.tau[0])

    @property
    def alternative(self) -> Alternative:
        return self.trials.runner.settings.alternative

    @property
    def margin(self) -> float | None:
        return self.trials.runner.settings.margin

    @property
    def is_own(self) -> bool:
        return self.test.given is not None

    def _truth(self, design: DesignOrScenario, test: TrialTest) -> Draws:
        return known_values(design, [test.main], self.trials.tau, self.trials.runner.settings.model)

    def _true_beta(self, design: DesignOrScenario) -> float | None:
        known = self._truth(design, self.test).get(self.test.main.beta)
        return None if known is None else float(known[0])

    @cached_property
    def is_known(self) -> bool:
        """Whether beta has a true value. If not, its mean in large trials stands in."""
        return self._true_beta(self.design) is not None

    @cached_property
    def _large_trials(self) -> tuple[LargeTrials, Variances]:
        """Their size, and the tests that need the same ones, which are computed in one run of them."""
        is_known = {test: test.main.beta in self._truth(self.design, test) for test in self.trials.tests}
        sizes = {test: LargeTrials.of(test, is_known[test]) for test in self.trials.tests}
        return sizes[self.test], {test: "influence" for test in sizes if sizes[test] == sizes[self.test]}

    def coming_large(self) -> Run:
        (n, count), together = self._large_trials
        return self.trials.coming(self.design.replace(n=n), together, count=count, cuts=0, is_large=True)

    def coming(self, n: int, *, tests: Variances | None = None, count: int | None = None, times: int = 1) -> Run:
        """What `simulate` will run, by default for this test alone."""
        design, looks = self.design.replace(n=n), len(self.looks.at) if self.looks else 0
        tests = tests or self._alone
        return self.trials.coming(design, tests, count=count or self.replicates, cuts=looks, times=times)

    @cached_property
    def _large_trial(self) -> _Tested:
        """What is tested, with its influence variance, in a large trial."""
        (n, count), together = self._large_trials
        design = self.design.replace(n=n)
        cuts = () if self.looks is None else probes(self.looks, design)
        at_cuts = self.trials.run(design, together, count=count, stream=LARGE_STREAM, cuts=cuts)
        rows = {statistic: values[:, -1] for statistic, values in at_cuts.items()} if cuts else at_cuts  # at the end
        tested = self.test.main.tested if self.margin is None else self.test.main.beta
        value = float(self._truth(design, self.test)[tested][0] if self.is_known else rows[tested].mean())
        variance = float(rows[tested.variance].mean())
        if not (variance > 0 and np.isfinite(value)):
            rate = "death_rate" if self.test.main.traits.counts == "deaths" else "event_rate"
            raise DataError(
                f"This {self.design.kind} leaves the test undefined even in a large trial. Raise `{rate}=` or `tau=`."
            )
        return _Tested(value=value, variance=variance, n=n, error=math.sqrt(variance / count), rows=at_cuts)

    @cached_property
    def beta(self) -> float:
        known = self._true_beta(self.design)
        return self._large_trial.value if known is None else known

    @property
    def null_beta(self) -> float:
        return math.log(self.margin or 1)

    @property
    def has_effect(self) -> bool:
        """Whether beta differs from the null's: where it is not known, by enough for the large trials to tell."""
        least = 1e-9 if self.is_known else 3 * self._large_trial.error
        return not abs(self.beta - self.null_beta) < least

    @cached_property
    def approximation(self) -> Approximation | ApproximationWithLooks:
        large = self._large_trial
        if self.looks is None:
            drift = (large.value - self.null_beta) / math.sqrt(large.variance * large.n)
            toward = float(extremity(drift, self.alternative))
            return Approximation(drift=toward, alternative=self.alternative, alpha=self.alpha)
        growth = Growth.of(large.rows, self.test, n=large.n, beta=self.beta, by_events=self.looks.times is None)
        return ApproximationWithLooks(
            looks=self.looks,
            growth=growth,
            alternative=self.alternative,
            alpha=self.alpha,
            fixed_n=self.design.n if self.seeks_events else None,
        )

    def of_size(self, size: int) -> tuple[Planner, int]:
        """The planner and the n of a trial of that size."""
        if not (self.seeks_events and self.looks):
            return self, size
        planner = replace(self, looks=self.looks.ending_at(size))
        vars(planner)["_large_trial"] = self._large_trial  # which does not depend on the numbers of events
        return planner, self.design.n

    def planned_end(self, n: int) -> float | None:
        """The time of the last look, if there are looks."""
        return None if self.looks is None else self.looks.planned_end(self.design.replace(n=n), self.test.counts)

    def _decisions(
        self,
        design: DesignOrScenario,
        tests: Variances,
        *,
        count: int,
        stream: int,
        planned: Monitoring | None,
    ) -> Decisions:
        """Its own, in trials that compute all these `tests`."""
        looks = self.looks
        if looks and planned:  # keep that trial's bounds, which would otherwise follow these trials' information
            looks = replace(looks, information=planned.bounds.shares)
        cuts = () if looks is None else looks.cuts(test.counts for test in tests)
        return decide(
            self.trials.run(design, tests, count=count, stream=stream, cuts=cuts),
            self.test,
            variance=self.variance(design.n),
            alternative=self.alternative,
            alpha=self.alpha,
            looks=looks,
            cuts=cuts,
            trials_of=f"trials of {design.n:,} subjects",
        )

    def simulate(
        self,
        n: int,
        *,
        stream: int = _GIVEN_SIZE_STREAM,
        count: int | None = None,
        planned: Monitoring | None = None,
    ) -> Simulated:
        """With `count` trials, by default `replicates`, and the bounds of any `planned` trial."""
        events = {"events": self.looks.at[-1]} if self.seeks_events and self.looks else {}
        design, approximate = self.design.replace(n=n), self.approximation.power(events.get("events", n))
        # Every test is asked for its power at a size that the user gave, so one run serves them all.
        is_given_size = stream == _GIVEN_SIZE_STREAM and count is None
        tests = self.trials.tests if is_given_size else self._alone
        decided = self._decisions(design, tests, count=count or self.replicates, stream=stream, planned=planned)
        power, error = proportion(decided.rejects)
        row = {"n": n, "n_control": n - design.n_treated, "n_treated": design.n_treated}
        found = {"power": power, "mc_se": error, "approximate_power": approximate}
        return Simulated(row={**row, **events, **found, **_counts(decided)}, decisions=decided)

    def columns(self, simulated: Simulated) -> dict[str, object]:
        """Its whole row, but for `own_columns`. With looks, the bias is that of beta at stopping."""
        sizes = {name: size for name, size in simulated.row.items() if name in SIZE_COLUMNS}
        test: dict[str, object] = {"variance": self.variance(int(sizes["n"]))}
        if self.margin is not None:
            test["margin"] = self.margin
        columns = {**sizes, **test, **simulated.row, **simulated.decisions.on_stopping("power")}
        if self.looks is not None:
            mean, error = average(simulated.decisions.evidence.beta)
            error = error if self.is_known else math.hypot(error, self._large_trial.error)
            columns |= with_error("bias", (mean - self.beta, error))
        return columns

    def own_columns(self, n: int) -> dict[str, float]:
        """Any that its test adds to a plan, as they are at the last look, from a fifth as many trials."""
        details, method = self.test.record.details, self.test.main
        if details.of_a_plan is None:
            return {}
        statistics = tuple(method.of_arm(details.of_a_plan, arm) for arm in (0, 1))
        cuts = () if self.looks is None else self.looks.cuts([self.test.counts])
        count = max(self.replicates // 5, 10)
        means = self.trials.mean_of(
            self.design.replace(n=n), statistics, count=count, stream=_GIVEN_SIZE_STREAM, cuts=cuts
        )
        return details.plan_columns(*means.values())

    @cached_property
    def null(self) -> DesignOrScenario:
        """The design without its effect on events, or with the one that puts the ratio at the margin.

        The effect on death stays, unless the test might respond to it.
        """
        design = self.design.without_event_effect()
        if (beta := self._true_beta(design)) is None or not abs(beta) < 1e-9:
            design = design.without_death_effect()
        if self.margin is None:
            return design

        @cache
        def simulated_beta(one: DesignOrScenario) -> float:
            n, count = LargeTrials.of(self.test, is_known=False)
            rows = self.trials.run(one.replace(n=n), {self.test: "influence"}, count=count, stream=LARGE_STREAM)
            return float(rows[self.test.main.beta].mean())

        def beta_of(one: DesignOrScenario) -> float:
            """The true one, or else that of large trials less the null's, with which they share random numbers."""
            known = self._true_beta(one)
            return simulated_beta(one) - simulated_beta(design) if known is None else known

        return _at_margin(design, self.margin, self.test.counts, beta_of)

    def type_1_error(self, n: int, planned: Monitoring | None = None) -> dict[str, float]:
        """With looks, by the bounds of the `planned` trial."""
        design = self.null.replace(n=n)
        decided = self._decisions(design, self._alone, count=self.replicates, stream=_NULL_STREAM, planned=planned)
        rate, error = proportion(decided.rejects)
        return {
            "n": n,
            "rejection_rate": rate,
            "mc_se": error,
            **_counts(decided),
            **decided.on_stopping("rejection_rate"),
        }
