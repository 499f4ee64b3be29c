"""One test in one design, at whatever sample size is asked: by the normal approximation, and by simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ...base.errors import DataError, check_integer
from ...base.types import Alternative, Numbers, Variance
from ...core.identity import Statistic
from ...inference.methods import title
from ...inference.normal import extremity, quantile
from ...inference.options import check_alpha, check_variance
from ...inference.stored import Draws, method_name
from ..designs.design import Design
from ..designs.truth import true_statistics
from ..trials.capacity import Capacity
from ..trials.sources.designs import DesignSource
from .runner import Runner
from .summaries import Undefined, proportion, undefined_notes
from .trial_tests import TestLike, TrialTest, needs_of, tests_of

LARGE_TRIAL = 50_000
MAX_SAMPLE_SIZE = 1_000_000


@dataclass(frozen=True, eq=False)
class Planner:
    runner: Runner
    design: Design
    tau: np.ndarray  # one horizon
    test: TrialTest
    variance: Variance
    alpha: float
    replicates: int
    notes: tuple[str, ...]

    @classmethod
    def checked(
        cls, runner: Runner, *, tau: Numbers | None, method: TestLike, variance: str, alpha: float, replicates: int
    ) -> Planner:
        source = runner.source
        if not isinstance(source, DesignSource) or callable(method):
            raise DataError("Power takes a Design and a built-in test. `run_study` gives that of any other.")
        horizons = source.check_horizons(tau)
        tests = tests_of(method, runner.settings, source.design.intervals)
        if len(horizons) != 1 or len(tests) != 1:
            raise DataError("Power is for one test: give one `tau=` and one `a_d=`. A study takes several.")
        (test,) = tests
        planner = cls(
            runner=runner,
            design=source.design,
            tau=horizons,
            test=test,
            variance=check_variance(variance, test.main.a_d is not None),
            alpha=check_alpha(alpha, below=0.5),
            replicates=check_integer("`replicates=`", replicates, 10),
            notes=runner.notes(test.methods),
        )
        particulars = {"tau": horizons.tolist(), "test": [*map(method_name, test.methods), variance]}
        return replace(planner, runner=runner.saving("power", particulars))

    @property
    def alternative(self) -> Alternative:
        return self.runner.settings.alternative

    def _true(self, statistic: Statistic, n: int) -> float:
        known = true_statistics(self.design.replace(n=n), self.tau, self.runner.settings.model.death_weight)
        return known[statistic][0]

    @property
    def true_beta(self) -> float:
        return self._true(self.test.main.beta, self.design.n)

    @property
    def title(self) -> str:
        test = f"{title(self.test.name)} at tau = {self.tau[0]:g}"
        return f"{test}, level {self.alpha:g}, {self.alternative}; true beta {self.true_beta:.4g}"

    def _trials(self, n: int, *, count: int, stream: int, variance: Variance, room: int = 0) -> Draws:
        """Each `stream` has trials of its own. Sizes that are given the same `room`, in subjects, share their code."""
        source = DesignSource(self.design.replace(n=n), Capacity.of(self.design.replace(n=max(n, room))))
        job = self.runner.job(source, self.tau, needs_of([self.test], [variance], with_intervals=False))
        job = replace(job, seed=(job.seed + (stream << 48)) % 2**64)
        return self.runner.run(job, count, label=f"n = {n:,}", part=f"n{n}-stream{stream}")

    def drift(self) -> float:
        """The mean of z over the root of n: the true score, and the influence variance of one large trial."""
        tested = self.test.main.tested
        variance = self._trials(LARGE_TRIAL, count=1, stream=1, variance="influence")[tested.variance][0, 0]
        score = self._true(tested, LARGE_TRIAL)
        if not (variance > 0 and np.isfinite(score)):
            raise DataError(
                "This design leaves the test undefined even in a large trial. Raise `event_rate=` or `tau=`."
            )
        return float(extremity(score / math.sqrt(variance * LARGE_TRIAL), self.alternative))

    def approximate(self, drift: float, n: float) -> float:
        tails = (1, -1) if self.alternative == "two-sided" else (1,)
        critical = quantile(1 - self.alpha / len(tails))
        return sum(NormalDist().cdf(sign * drift * math.sqrt(n) - critical) for sign in tails)

    def simulate(self, n: int, drift: float, *, stream: int = 0, room: int = 0) -> dict[str, float]:
        rows = self._trials(n, count=self.replicates, stream=stream, variance=self.variance, room=room)
        p = self.test.evidence(rows, self.variance).p_value(self.alternative)[:, 0]
        power, error = proportion(p < self.alpha)
        treated = self.design.replace(n=n).n_treated
        return {
            "n": n,
            "n_control": n - treated,
            "n_treated": treated,
            "power": power,
            "mc_se": error,
            "approximate_power": self.approximate(drift, n),
            "replicates": len(p),
            "undefined": int(np.isnan(p).sum()),
        }

    def notes_on(self, simulated: Sequence[Mapping[str, float]]) -> tuple[str, ...]:
        """With its own, from rows that `simulate` gave."""
        undefined = [Undefined(untested=int(row["undefined"])) for row in simulated]
        return self.notes + undefined_notes(undefined, self.replicates, with_beta=False)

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
