"""One test in one design, at whatever sample size is asked: by the normal approximation, and by simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, plural, warn
from ...base.types import Alternative, Variance
from ...inference.cautions import FEW_SUBJECTS
from ...inference.normal import extremity
from ...inference.resampling.draws import Draws
from ...methods.catalogue import title
from ...methods.scale import RATIO
from ...runtime.checkpoint import digest
from ..designs.scenario import DesignOrScenario
from ..designs.truth import known_values
from ..looks.monitoring import Monitoring, own_looks
from ..looks.plan import Looks
from ..looks.wording import look_notes
from ..studies.runner import Runner
from ..trials.cuts import Cut
from ..trials.job import TrialJob
from ..trials.layout import Capacity
from ..trials.rates import Parts
from ..trials.sources.designs import DesignSource
from ..trials.summaries import Undefined, average, proportion, undefined_notes, with_error
from ..trials.trial_tests import TrialTest, needs_of
from .approximation import Approximation, ApproximationWithLooks, Growth, probes

_STEPS = 8
_TOLERANCE = 3e-4  # of beta
LARGE_TRIAL = 50_000
_LARGE_TRIALS = 8  # that stand in for a true value that is not known
_PAIRED_TRIAL = 5000  # a test of pairs takes as many subjects in trials of this size, which hold a tenth of the pairs
_NULL_STREAM = 99


def at_margin(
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
        earlier, earlier_beta, log_ratio = log_ratio, beta, log_ratio + max(min(step, 1), -1)
    raise DataError(
        f"No effect of treatment was found that puts this {null.kind}'s true ratio at the margin of {margin:g}, so "
        "the test's size cannot be simulated. Check `margin=`."
    )


class _LargeTrials(NamedTuple):
    n: int
    trials: int


class _Tested(NamedTuple):
    value: float
    variance: float  # in a trial of n
    n: int
    error: float  # of the value, where that is a mean over the large trials
    rows: Draws


class _Decisions(NamedTuple):
    rejects: np.ndarray
    undefined: int
    monitoring: Monitoring | None = None


class Simulated(NamedTuple):
    """The power at one size, and what became of the trials at any looks."""

    row: dict[str, float]
    monitoring: Monitoring | None


def _at_the_horizon(rows: Draws) -> Draws:
    return {statistic: values[..., 0] for statistic, values in rows.items()}


@dataclass(frozen=True, eq=False)
class Planner:
    runner: Runner
    design: DesignOrScenario
    tau: np.ndarray  # one horizon
    test: TrialTest
    variance: Variance
    alpha: float
    replicates: int
    prefix: str  # of its design's parts of a checkpoint
    tests: Mapping[TrialTest, Variance]  # all that the call asks about, its own among them
    kept: dict[str, Draws]  # trials that were run for several of them at once, by their part's name
    looks: Looks | None = None

    @property
    def alternative(self) -> Alternative:
        return self.runner.settings.alternative

    @property
    def margin(self) -> float | None:
        return self.runner.settings.margin

    @property
    def is_own(self) -> bool:
        return self.test.given is not None

    def _truth(self, design: DesignOrScenario, test: TrialTest) -> Draws:
        return known_values(design, [test.main], self.tau, self.runner.settings.model)

    def _true_beta(self, design: DesignOrScenario) -> float | None:
        known = self._truth(design, self.test).get(self.test.main.beta)
        return None if known is None else float(known[0])

    @cached_property
    def is_known(self) -> bool:
        """Whether beta has a true value. If not, its mean in large trials stands in."""
        return self._true_beta(self.design) is not None

    def _job(
        self,
        design: DesignOrScenario,
        tests: Mapping[TrialTest, Variance],
        *,
        count: int,
        room: int = 0,
        cuts: tuple[Cut, ...] = (),
    ) -> TrialJob:
        capacity = Capacity.of(
            design.replace(n=max(design.n, room)), count, with_leaving=self.runner.settings.model.with_leaving
        )
        source = DesignSource(design, capacity=capacity, parts=Parts.of([design]), cuts=cuts)
        with_intervals = self.margin is not None or bool(cuts)
        needs = needs_of(list(tests), list(dict.fromkeys(tests.values())), with_intervals=with_intervals)
        return self.runner.job(source, self.tau, needs)

    def checked_sizes(self, n: int | Sequence[int] | None) -> list[int]:
        """Those given, or the design's own. Making a job refuses a trial that is too large for a test or the device."""
        designs = [self.design.replace(n=size) for size in as_list(n) or [self.design.n]]
        self._job(max(designs, key=lambda design: design.n), self.tests, count=self.replicates)
        return [design.n for design in designs]

    def _trials(
        self,
        design: DesignOrScenario,
        tests: Mapping[TrialTest, Variance],
        *,
        count: int,
        stream: int,
        room: int = 0,
        cuts: tuple[Cut, ...] = (),
    ) -> Draws:
        """Each `stream` has trials of its own. Sizes that are given the same `room`, in subjects, share their code."""
        part = f"{self.prefix}n{design.n}-stream{stream}"
        if len(self.tests) > 1 or self.margin is not None:  # then one size and stream can serve several purposes
            part += "-" + digest([test.name for test in tests], design.parameters(), count)[:12]
        if cuts:
            part += "-" + digest(cuts)[:12]
        if part in self.kept:
            return self.kept[part]
        job = self._job(design, tests, count=count, room=room, cuts=cuts)
        job = replace(job, seed=(job.seed + (stream << 48)) % 2**64)
        rows = self.runner.run(job, count, label=f"n = {design.n:,}", part=part)
        if len(tests) > 1:
            self.kept[part] = rows
        return rows

    def _large_trials_for(self, test: TrialTest, is_known: bool) -> _LargeTrials:
        n = _PAIRED_TRIAL if test.main.traits.compares_pairs else LARGE_TRIAL
        return _LargeTrials(n=n, trials=LARGE_TRIAL // n * (1 if is_known else _LARGE_TRIALS))

    @cached_property
    def _large_trial(self) -> _Tested:
        """What is tested, with its influence variance, in a large trial."""
        sizes = {
            test: self._large_trials_for(test, test.main.beta in self._truth(self.design, test)) for test in self.tests
        }
        n, count = sizes[self.test]
        design = self.design.replace(n=n)
        together: dict[TrialTest, Variance] = {test: "influence" for test in sizes if sizes[test] == (n, count)}
        cuts = () if self.looks is None else probes(self.looks, design)
        at_cuts = _at_the_horizon(self._trials(design, together, count=count, stream=1, cuts=cuts))
        rows = {statistic: values[:, -1] for statistic, values in at_cuts.items()} if cuts else at_cuts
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

    @property
    def aim(self) -> str | None:
        """What a rejection against the margin shows."""
        if self.margin is None:
            return None
        below = self.alternative == "less" or (self.alternative == "two-sided" and self.beta <= self.null_beta)
        # The usual claim, and then that of any test which is read otherwise.
        claims = {test.record.scale.claim(self.margin, below, as_read=True).name: test.record for test in self.tests}
        if len(claims) == 1:
            return next(iter(claims))
        usual = RATIO.claim(self.margin, below).name
        return "; ".join([usual, *(f"for {record.in_prose}, {own}" for own, record in claims.items() if own != usual)])

    @property
    def true_ratio(self) -> str:
        """In words, on the scale of its `aim`."""
        return self.test.record.scale.true_ratio(self.beta)

    def test_in_words(self, same_horizon: bool = True, name: str | None = None) -> str:
        horizon = f"at tau = {self.tau[0]:g}" if same_horizon else "over each one's whole follow-up"
        level = "by the given bounds" if self.looks and self.looks.efficacy else f"level {self.alpha:g}"
        direction = (RATIO if name else self.test.record.scale).sides(self.alternative)
        text = f"{name or title(self.test.name)} {horizon}, {level}, {direction}"
        return text if self.aim is None else f"{text}, to show {self.aim}"

    @property
    def title(self) -> str:
        effect = f"true beta {self.beta:.4g}"
        if not self.is_known:
            whose = "its" if self.is_own else "beta's"
            effect = f"{whose} mean in large trials is {self.beta:.3g}"
        return f"{self.test_in_words()}; {effect}"

    @cached_property
    def approximation(self) -> Approximation | ApproximationWithLooks:
        large = self._large_trial
        if self.looks is None:
            drift = (large.value - self.null_beta) / math.sqrt(large.variance * large.n)
            toward = float(extremity(drift, self.alternative))
            return Approximation(drift=toward, alternative=self.alternative, alpha=self.alpha)
        growth = Growth.of(large.rows, self.test, n=large.n, beta=self.beta, by_events=self.looks.times is None)
        return ApproximationWithLooks(looks=self.looks, growth=growth, alternative=self.alternative, alpha=self.alpha)

    def _decisions(
        self,
        design: DesignOrScenario,
        planned: Monitoring | None,
        *,
        stream: int,
        room: int = 0,
        count: int | None = None,
    ) -> _Decisions:
        """With looks, the bounds are those of a `planned` trial, or else follow from these trials' own information."""
        looks = self.looks if planned is None else replace(planned.looks, information=planned.bounds.shares)
        # Stream 0 is the power at a size that the user gave, which every test is asked for.
        tests = self.tests if stream == 0 and count is None else {self.test: self.variance}
        cuts = () if looks is None else looks.cuts(test.counts for test in tests)
        rows = self._trials(design, tests, count=count or self.replicates, stream=stream, room=room, cuts=cuts)
        if looks is None:
            p = self.test.evidence(rows, self.variance).p_value(self.alternative)[:, 0]
            return _Decisions(rejects=p < self.alpha, undefined=int(np.isnan(p).sum()))
        monitoring = Monitoring(
            rows=_at_the_horizon(own_looks(rows, cuts, looks, self.test)),
            looks=looks,
            test=self.test,
            variance=self.variance,
            alternative=self.alternative,
            alpha=self.alpha,
            trials_of=f"trials of {design.n:,} subjects",
        )
        undefined = int(np.isnan(monitoring.at_the_stop(monitoring.z)).sum())
        return _Decisions(rejects=monitoring.rejects, undefined=undefined, monitoring=monitoring)

    def simulate(
        self, n: int, *, stream: int = 0, room: int = 0, count: int | None = None, planned: Monitoring | None = None
    ) -> Simulated:
        design, approximate = self.design.replace(n=n), self.approximation.power(n)
        found = self._decisions(design, planned, stream=stream, room=room, count=count)
        power, error = proportion(found.rejects)
        row = {
            "n": n,
            "n_control": n - design.n_treated,
            "n_treated": design.n_treated,
            "power": power,
            "mc_se": error,
            "approximate_power": approximate,
            "replicates": len(found.rejects),
            "undefined": found.undefined,
        }
        return Simulated(row=row, monitoring=found.monitoring)

    def on_stopping(self, simulated: Simulated) -> dict[str, float]:
        """The further columns of a trial with looks. The bias is that of beta, at stopping."""
        if (monitoring := simulated.monitoring) is None:
            return {}
        mean, error = average(monitoring.at_the_stop(monitoring.evidence.beta))
        error = error if self.is_known else math.hypot(error, self._large_trial.error)
        return monitoring.without_futility("power") | monitoring.ends() | with_error("bias", (mean - self.beta, error))

    def table(self, rows: Sequence[Mapping[str, float]]) -> pd.DataFrame:
        table = pd.DataFrame(rows)
        return table if self.margin is None else table.assign(margin=self.margin)

    def whole(self, n: float) -> int:
        """Rounded up, and with two subjects in each arm."""
        allocation = self.design.allocation
        return max(math.ceil(n), math.ceil(2 / min(allocation, 1 - allocation)))

    def curve(self, n: int, planned: Monitoring | None = None) -> list[dict[str, float]]:
        """From half to one and a half times n, with a fifth of the trials each, and the `planned` trial's bounds."""
        sizes = list(dict.fromkeys(self.whole(n * quarters / 4) for quarters in range(2, 7)))
        count = max(self.replicates // 5, 10)
        return [self.simulate(size, room=sizes[-1], count=count, planned=planned).row for size in sizes]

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
            n, count = self._large_trials_for(self.test, is_known=False)
            rows = self._trials(one.replace(n=n), {self.test: "influence"}, count=count, stream=1)
            return float(rows[self.test.main.beta].mean())

        def beta_of(one: DesignOrScenario) -> float:
            """The true one, or else that of large trials less the null's, with which they share random numbers."""
            known = self._true_beta(one)
            return simulated_beta(one) - simulated_beta(design) if known is None else known

        return at_margin(design, self.margin, self.test.counts, beta_of)

    @property
    def null_in_words(self) -> str:
        return "no effect" if self.margin is None else "the true ratio at the margin"

    def type_1_error(self, n: int, planned: Monitoring | None = None) -> dict[str, float]:
        """With looks, by the bounds of the `planned` trial."""
        found = self._decisions(self.null.replace(n=n), planned, stream=_NULL_STREAM)
        rate, error = proportion(found.rejects)
        row = {"n": n, "rejection_rate": rate, "mc_se": error, "replicates": len(found.rejects)}
        row["undefined"] = found.undefined
        if (monitoring := found.monitoring) is None:
            return row
        return row | monitoring.without_futility("rejection_rate") | monitoring.ends()

    def is_small(self, n: int) -> bool:
        """Whether `analyze` would add the jackknife."""
        return bool(self.design.replace(n=n).arm_sizes.min() < FEW_SUBJECTS)

    def notes_on_size(self, null: Mapping[str, float], level: float) -> tuple[str, ...]:
        """From a row that `type_1_error` gave, and the nominal level."""
        # Futility bounds do not bind, so the size is that without them.
        ignored = "rejection_rate_without_futility"
        n, rate = int(null["n"]), null.get(ignored, null["rejection_rate"])
        error = null.get(f"{ignored}_mc_se", null["mc_se"])
        found = (
            f"With {self.null_in_words} at n = {n:,}, the test's simulated size is {rate:.1%} +- {error:.1%} "
            f"({plural(int(null['replicates']), 'trial')}), at a nominal {100 * level:g}%."
        )
        notes = []
        if self.is_small(n):
            mend = "" if self.variance == "jackknife" else " To plan for that test, set `variance=` to 'jackknife'."
            few = f"An arm has under {FEW_SUBJECTS} subjects, so `analyze` would add the jackknife."
            notes.append(f"{few} {found}{mend}")
        chance = 3 * math.sqrt(level * (1 - level) / null["replicates"])
        if rate > 1.5 * level + chance:
            cause = " A statistic is tested against 0, so return a difference or the log of a ratio." * self.is_own
            lead = "That is" if notes else f"{found} That is"
            notes.append(f"{lead} well above the level, so some of the power is not from the effect.{cause}")
        return (warn(" ".join(notes)),) if notes else ()

    def notes_on(self, simulated: Sequence[Simulated]) -> tuple[str, ...]:
        undefined = [Undefined(untested=int(one.row["undefined"])) for one in simulated]
        notes = undefined_notes(undefined, self.replicates, with_beta=False)
        monitored = [one.monitoring for one in simulated if one.monitoring is not None]
        return notes + (look_notes(monitored, [self.design] * len(monitored)) if monitored else ())

    def rescale(self, n: int, power: float, target: float) -> int:
        """The n with the target power, given the power at n."""
        power = min(max(power, 1.2 * self.alpha), 1 - 0.5 / self.replicates)
        return self.whole(self.approximation.rescale(n, power, target))
