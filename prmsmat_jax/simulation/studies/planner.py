"""One test in one design, at whatever sample size is asked: by the normal approximation, and by simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from statistics import NormalDist

import numpy as np

from ...analyses.analyze import FEW_SUBJECTS
from ...base.errors import DataError, check_integer, distinct, plural, warn
from ...base.types import Alternative, Numbers, Variance
from ...inference.methods import title
from ...inference.normal import extremity, quantile
from ...inference.options import check_alpha, check_variance
from ...inference.stored import Draws, fingerprints, method_name
from ..designs.cautions import planning_cautions
from ..designs.truth import true_statistics
from ..trials.capacity import Capacity
from ..trials.sources.designs import DesignOrScenario, DesignSource
from .runner import Runner
from .summaries import Undefined, proportion, undefined_notes
from .trial_tests import TestLike, TrialTest, needs_of, tests_of

LARGE_TRIAL = 50_000
MAX_SAMPLE_SIZE = 1_000_000
_LARGE_TRIALS = 8  # that stand in for the true value of a user's statistic
_NULL_STREAM = 99


@dataclass(frozen=True, eq=False)
class Planner:
    runner: Runner
    design: DesignOrScenario
    tau: np.ndarray  # one horizon
    test: TrialTest
    variance: Variance
    alpha: float
    replicates: int
    prefix: str  # of its parts of a checkpoint

    @property
    def alternative(self) -> Alternative:
        return self.runner.settings.alternative

    @property
    def is_own(self) -> bool:
        """Whether the test is a user's statistic, which has no true value."""
        return self.test.given is not None

    def _truth(self, design: DesignOrScenario) -> Draws:
        return true_statistics(design, self.tau, self.runner.settings.model.death_weight)

    def _trials(self, design: DesignOrScenario, *, count: int, stream: int, variance: Variance, room: int = 0) -> Draws:
        """Each `stream` has trials of its own. Sizes that are given the same `room`, in subjects, share their code."""
        source = DesignSource(design, Capacity.of(design.replace(n=max(design.n, room)), count))
        job = self.runner.job(source, self.tau, needs_of([self.test], [variance], with_intervals=False))
        job = replace(job, seed=(job.seed + (stream << 48)) % 2**64)
        return self.runner.run(job, count, label=f"n = {design.n:,}", part=f"{self.prefix}n{design.n}-stream{stream}")

    @cached_property
    def _large_trial(self) -> tuple[float, float]:
        """The true score of one, and its influence variance. A user's statistic has their means over a few."""
        design, tested = self.design.replace(n=LARGE_TRIAL), self.test.main.tested
        rows = self._trials(design, count=_LARGE_TRIALS if self.is_own else 1, stream=1, variance="influence")
        score = float(rows[tested].mean() if self.is_own else self._truth(design)[tested][0])
        variance = float(rows[tested.variance].mean())
        if not (variance > 0 and np.isfinite(score)):
            rate = "death_rate" if self.test.main.traits.counts == "deaths" else "event_rate"
            raise DataError(
                f"This {self.design.kind} leaves the test undefined even in a large trial. Raise `{rate}=` or `tau=`."
            )
        return score, variance

    @property
    def beta(self) -> float:
        return self._large_trial[0] if self.is_own else self._truth(self.design)[self.test.main.beta][0]

    @property
    def has_effect(self) -> bool:
        """For a user's statistic, one that the large trials tell from 0."""
        least = 3 * math.sqrt(self._large_trial[1] / _LARGE_TRIALS) if self.is_own else 1e-9
        return not abs(self.beta) < least

    @property
    def drift(self) -> float:
        """The mean of z over the root of n."""
        score, variance = self._large_trial
        return float(extremity(score / math.sqrt(variance * LARGE_TRIAL), self.alternative))

    def test_in_words(self, same_horizon: bool = True) -> str:
        horizon = f"at tau = {self.tau[0]:g}" if same_horizon else "over each one's whole follow-up"
        return f"{title(self.test.name)} {horizon}, level {self.alpha:g}, {self.alternative}"

    @property
    def title(self) -> str:
        effect = f"its mean in large trials is {self.beta:.3g}" if self.is_own else f"true beta {self.beta:.4g}"
        return f"{self.test_in_words()}; {effect}"

    def approximate(self, drift: float, n: float) -> float:
        tails = (1, -1) if self.alternative == "two-sided" else (1,)
        critical = quantile(1 - self.alpha / len(tails))
        return sum(NormalDist().cdf(sign * drift * math.sqrt(n) - critical) for sign in tails)

    def _p_values(self, design: DesignOrScenario, stream: int, room: int = 0, count: int | None = None) -> np.ndarray:
        rows = self._trials(design, count=count or self.replicates, stream=stream, variance=self.variance, room=room)
        return self.test.evidence(rows, self.variance).p_value(self.alternative)[:, 0]

    def simulate(self, n: int, *, stream: int = 0, room: int = 0, count: int | None = None) -> dict[str, float]:
        design, approximate = self.design.replace(n=n), self.approximate(self.drift, n)
        p = self._p_values(design, stream, room, count)
        power, error = proportion(p < self.alpha)
        return {
            "n": n,
            "n_control": n - design.n_treated,
            "n_treated": design.n_treated,
            "power": power,
            "mc_se": error,
            "approximate_power": approximate,
            "replicates": len(p),
            "undefined": int(np.isnan(p).sum()),
        }

    def whole(self, n: float) -> int:
        """Rounded up, and with two subjects in each arm."""
        allocation = self.design.allocation
        return max(math.ceil(n), math.ceil(2 / min(allocation, 1 - allocation)))

    def curve(self, n: int) -> list[dict[str, float]]:
        """From half to one and a half times n, with a fifth of the trials each."""
        sizes = list(dict.fromkeys(self.whole(n * quarters / 4) for quarters in range(2, 7)))
        return [self.simulate(size, room=sizes[-1], count=max(self.replicates // 5, 10)) for size in sizes]

    @cached_property
    def null(self) -> DesignOrScenario:
        """The design without its effect on events. That on death stays too, unless the test might respond to it."""
        design = self.design.without_event_effect()
        unmoved = not self.is_own and abs(self._truth(design)[self.test.main.beta][0]) < 1e-9
        return design if unmoved else design.without_death_effect()

    def type_1_error(self, n: int) -> dict[str, float]:
        p = self._p_values(self.null.replace(n=n), _NULL_STREAM)
        rate, error = proportion(p < self.alpha)
        undefined = int(np.isnan(p).sum())
        return {"n": n, "rejection_rate": rate, "mc_se": error, "replicates": len(p), "undefined": undefined}

    def is_small(self, n: int) -> bool:
        """Whether `analyze` would add the jackknife."""
        return bool(self.design.replace(n=n).arm_sizes.min() < FEW_SUBJECTS)

    def notes_on_size(self, null: Mapping[str, float]) -> tuple[str, ...]:
        """From a row that `type_1_error` gave."""
        n, rate = int(null["n"]), null["rejection_rate"]
        found = (
            f"With no effect at n = {n:,}, the test's simulated size is {rate:.1%} +- {null['mc_se']:.1%} "
            f"({plural(int(null['replicates']), 'trial')}), at a nominal {100 * self.alpha:g}%."
        )
        notes = []
        if self.is_small(n):
            mend = "" if self.variance == "jackknife" else " To plan for that test, set `variance=` to 'jackknife'."
            few = f"An arm has under {FEW_SUBJECTS} subjects, so `analyze` would add the jackknife."
            notes.append(f"{few} {found}{mend}")
        chance = 3 * math.sqrt(self.alpha * (1 - self.alpha) / null["replicates"])
        if rate > 1.5 * self.alpha + chance:
            cause = " A statistic is tested against 0, so return a difference or the log of a ratio." * self.is_own
            lead = "That is" if notes else f"{found} That is"
            notes.append(f"{lead} well above the level, so some of the power is not from the effect.{cause}")
        return (warn(" ".join(notes)),) if notes else ()

    def notes_on(self, simulated: Sequence[Mapping[str, float]]) -> tuple[str, ...]:
        """From rows that `simulate` gave."""
        undefined = [Undefined(untested=int(row["undefined"])) for row in simulated]
        return undefined_notes(undefined, self.replicates, with_beta=False)

    def size_for(self, target: float, drift: float) -> float:
        """The n at which the approximation has the target power, by bisection."""
        low, high = 0.0, 10.0 * MAX_SAMPLE_SIZE
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if self.approximate(drift, middle) < target else (low, middle)
        return high

    def rescale(self, n: int, power: float, target: float) -> float:
        """The n with the target power, given the power at n: z's mean grows as the root of n."""
        power = min(max(power, 1.2 * self.alpha), 1 - 0.5 / self.replicates)
        return n * self.size_for(target, 1) / self.size_for(power, 1)


def planners_of(
    runner: Runner, *, tau: Numbers | None, method: TestLike, variance: str, alpha: float, replicates: int
) -> tuple[list[Planner], tuple[str, ...]]:
    """One for each design, by default at its own longest follow-up, and the notes on them."""
    if not (designs := runner.designs):
        raise DataError("Power takes a Scenario or a Design, whose size it can change. `run_study` takes any other.")
    tests_on_grid = cache(partial(tests_of, method, runner.settings))  # so that a user's statistic is traced once
    planners = []
    for i, design in enumerate(designs):
        horizons = design.check_horizons(tau)
        tests = tests_on_grid(design.intervals)
        if len(horizons) != 1 or len(tests) != 1:
            raise DataError("Power is for one test: give one `tau=` and one `a_d=`. A study takes several.")
        planner = Planner(
            runner=runner,
            design=design,
            tau=horizons,
            test=tests[0],
            variance=check_variance(variance, tests[0].main.a_d is not None),
            alpha=check_alpha(alpha, below=0.5),
            replicates=check_integer("`replicates=`", replicates, 10),
            prefix=f"design{i}-" if i else "",
        )
        planners.append(planner)
    methods, of_each = planners[0].test.methods, [planner.tau for planner in planners]
    cautions = distinct(*map(planning_cautions, designs))
    notes = runner.notes(methods, of_each) + tuple(map(warn, cautions))
    particulars = {"tau": np.concatenate(of_each).tolist(), "test": [*map(method_name, methods), variance]}
    runner = runner.saving("power", {**particulars, **fingerprints(methods)})
    return [replace(planner, runner=runner) for planner in planners], notes
