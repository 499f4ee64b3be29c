"""Power and sample size: a normal approximation to start from, and simulation to confirm it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, check_integer, check_number, plural, warn
from ...base.types import Alternative, MethodName, Numbers, Variance
from ...inference.keywords import StudyOptions, described
from ...inference.methods import title
from ...inference.normal import extremity, quantile
from ...inference.options import check_alternative, check_seed, check_variance
from ...inference.result import Result
from ...inference.stored import Draws, method_name
from ..designs.design import Design
from ..designs.truth import true_statistics
from ..trials.capacity import Capacity
from ..trials.job import TrialJob
from ..trials.sources import one_source, sources_of
from ..trials.sources.designs import DesignSource
from .runner import Runner
from .summaries import proportion, undefined_notes
from .trial_tests import needs, score_variances, tests_of

LARGE_TRIAL = 50_000
MAX_SAMPLE_SIZE = 1_000_000
_ROUNDS = 6


class _Planner:
    """One test in one design, at whatever sample size is asked."""

    def __init__(
        self,
        design: Design,
        tau: Numbers | None,
        method: MethodName | Literal["bracket"],
        a_d: int,
        variance: str,
        alternative: str,
        alpha: float,
        replicates: int,
        seed: int,
        options: Mapping[str, object],
    ) -> None:
        runner, self.alternative = Runner.of(options), check_alternative(alternative)
        self.model, source = runner.model, one_source(sources_of(design, runner.model, options))
        if not isinstance(source, DesignSource) or callable(method):
            raise DataError("Power takes a Design and a built-in test. `run_study` gives that of any other.")
        self.design, self.tau = source.design, source.check_horizons(tau)
        tests = tests_of(method, a_d, self.model, self.design.intervals, runner.hardware.dtype)
        if len(self.tau) != 1 or len(tests) != 1:
            raise DataError("Power is for one test: give one `tau=` and one `a_d=`. A study takes several.")
        (self.test,), main = tests, tests[0].main
        self.variance = check_variance(variance, main.a_d is not None)
        self.alpha = check_number("`alpha=`", alpha, 0, 0.5, strict=True)
        self.replicates, self.seed = check_integer("`replicates=`", replicates, 10), check_seed(seed)
        self.critical = quantile(1 - self.alpha / (2 if alternative == "two-sided" else 1))
        self.true_beta = true_statistics(self.design, self.tau, self.model.death_weight)[main.beta][0]
        settings = {
            "seed": self.seed,
            "tau": self.tau.tolist(),
            "test": [*map(method_name, self.test.methods), variance],
        }
        self.runner = runner.saving("power", [source], settings)
        self.title = (
            f"{title(method)} at tau = {self.tau[0]:g}, level {self.alpha:g}, {alternative}; true beta"
            f" {self.true_beta:.4g}"
        )

    def _trials(self, n: int, count: int, stream: int, variance: str, room: int = 0) -> Draws:
        """Sizes that are given the same `room`, in subjects, share their compiled code."""
        source = DesignSource(self.design.replace(n=n), Capacity.of(self.design.replace(n=max(n, room))))
        job = TrialJob(
            source, (self.seed + (stream << 48)) % 2**64, self.tau, self.model, *needs([self.test], [variance], False)
        )
        return self.runner.run(job, count, f"n = {n:,}", f"n{n}-stream{stream}")

    def drift(self) -> float:
        """The mean of z over the root of n: the true score, and the influence variance of one large trial."""
        variance = score_variances(self._trials(LARGE_TRIAL, 1, 1, "influence"), self.test.main)["influence"][0, 0]
        true = true_statistics(self.design.replace(n=LARGE_TRIAL), self.tau, self.model.death_weight)
        score = true[self.test.main.tested][0]
        if not (variance > 0 and np.isfinite(score)):
            raise DataError(
                "This design leaves the test undefined even in a large trial. Raise `event_rate=` or `tau=`."
            )
        return float(extremity(score / math.sqrt(variance * LARGE_TRIAL), self.alternative))

    def approximate(self, drift: float, n: float) -> float:
        tails = (1, -1) if self.alternative == "two-sided" else (1,)
        return sum(NormalDist().cdf(sign * drift * math.sqrt(n) - self.critical) for sign in tails)

    def simulate(self, n: int, drift: float, stream: int = 0, room: int = 0) -> dict[str, float]:
        rows, treated = (
            self._trials(n, self.replicates, stream, self.variance, room),
            self.design.replace(n=n).n_treated,
        )
        p = self.test.p_values(rows, self.variance, self.alternative)[:, 0]
        power, error = proportion(p < self.alpha)
        return {
            **{"n": n, "n_control": n - treated, "n_treated": treated, "power": power, "mc_se": error},
            **{
                "approximate_power": self.approximate(drift, n),
                "replicates": len(p),
                "undefined": int(np.isnan(p).sum()),
            },
        }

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


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult(Result):
    """A row for each sample size. `power` is simulated; `approximate_power` is from one large trial's variance."""

    title: str

    def sections(self) -> list[str | pd.DataFrame]:
        return [f"Power of {self.title}", self.table]


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize(PowerResult):
    """One row. `n_low` to `n_high` is a 95% Monte Carlo interval for the exact n; `steps` has every simulation."""

    steps: pd.DataFrame
    curve: pd.DataFrame | None = None

    def sections(self) -> list[str | pd.DataFrame]:
        return [
            f"Sample size for {100 * self.target_power:g}% power of {self.title}",
            self.steps,
            (
                f"n = {self.n:,} ({self.n_control:,} control, {self.n_treated:,} treated); allowing for simulation"
                f" error, from {self.n_low:,} to {self.n_high:,}. The normal approximation gave {self.n_approximate:,}."
                f" At n, {plural(int(self.replicates), 'further synthetic trial')} had a power of {self.power:.3f} +-"
                f" {self.mc_se:.3f}."
            ),
            *(() if self.curve is None else ("Power curve", self.curve)),
        ]


@described(StudyOptions)
def power(
    design: Design,
    n: int | Sequence[int] | None = None,
    replicates: int = 2000,
    seed: int = 0,
    tau: Numbers | None = None,
    *,
    method: MethodName | Literal["bracket"] = "prmsmat",
    a_d: int = 0,
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    **options: Unpack[StudyOptions],
) -> PowerResult:
    """The power of one test.

    Parameters
    ----------
    design, n : a Design, and one total sample size or several; by default the design's own.
    replicates : trials at each size.
    tau, method, variance : one of each, as `run_study` takes them; the method is a built-in one, or "bracket".

    Examples
    --------
    >>> bool(power(Design(event_effect=-0.5), replicates=200).power > 0.9)
    True
    """
    planner = _Planner(design, tau, method, a_d, variance, alternative, alpha, replicates, seed, options)
    sizes = [planner.design.replace(n=size).n for size in as_list(n) or [planner.design.n]]
    drift = planner.drift()
    table = pd.DataFrame([planner.simulate(size, drift) for size in sizes])
    return PowerResult(table, undefined_notes(int(table["undefined"].max()), planner.replicates), planner.title)


@described(StudyOptions)
def sample_size(
    design: Design,
    power: float = 0.8,
    replicates: int = 10_000,
    seed: int = 0,
    tau: Numbers | None = None,
    *,
    method: MethodName | Literal["bracket"] = "prmsmat",
    a_d: int = 0,
    variance: Variance = "influence",
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    curve: bool = False,
    **options: Unpack[StudyOptions],
) -> SampleSize:
    """The smallest total n at which one test has the target power, at the design's allocation.

    The normal approximation gives a first n. Simulating `replicates` trials there corrects it, and fresh trials at
    the corrected n confirm it, or correct it again.

    Parameters
    ----------
    design, power, replicates : a Design, the target, and the trials at each size.
    tau, method, variance : one of each, as `run_study` takes them; the method is a built-in one, or "bracket".
    curve : also simulate sizes from half to one and a half times the answer, with a fifth of the trials each.

    Examples
    --------
    >>> result = sample_size(Design(event_effect=-1, intervals=100), power=0.8, replicates=1000)
    >>> bool(50 < result.n < 200)
    True
    """
    planner = _Planner(design, tau, method, a_d, variance, alternative, alpha, replicates, seed, options)
    target = check_number("`power=`", power, 1.2 * planner.alpha, 1, strict=True)
    if abs(planner.true_beta) < 1e-9:
        raise DataError("The design has no effect on events to detect. Set `event_effect=` or `event_ratio=`.")
    if extremity(planner.true_beta, alternative) < 0:
        raise DataError(
            f"The true beta is {planner.true_beta:.3g}, on the other side from `alternative=` {alternative!r}."
        )
    allocation = planner.design.allocation

    def whole(n: float) -> int:
        return max(math.ceil(n), math.ceil(2 / min(allocation, 1 - allocation)))

    drift, steps = planner.drift(), list[dict[str, float]]()
    n = first = whole(planner.size_for(target, drift))
    for stream in range(2, 2 + _ROUNDS):
        if n > MAX_SAMPLE_SIZE:
            raise DataError(
                f"The effect (beta {planner.true_beta:.3g}) needs over {MAX_SAMPLE_SIZE:,} subjects. Check the design."
            )
        step = planner.simulate(n, drift, stream)
        steps.append(step)
        corrected = whole(planner.rescale(n, step["power"], target))
        confirmed = abs(step["power"] - target) <= 2 * math.sqrt(target * (1 - target) / planner.replicates)
        if settled := len(steps) > 1 and (confirmed or corrected == n):
            break
        n = corrected
    n, margin = int(step["n"]), 1.96 * step["mc_se"]
    low, high = (whole(planner.rescale(n, step["power"] + sign * margin, target)) for sign in (1, -1))
    notes = undefined_notes(int(step["undefined"]), planner.replicates)
    if not settled:
        notes += (warn(f"The search did not settle in {_ROUNDS} rounds; compare nearby sizes with `power`."),)
    row = {**step, "n_low": min(low, n), "n_high": max(high, n), "n_approximate": first, "target_power": target}
    around = None
    if curve:
        planner.replicates, sizes = max(planner.replicates // 5, 10), [whole(n * share / 4) for share in range(2, 7)]
        around = pd.DataFrame([planner.simulate(size, drift, 0, sizes[-1]) for size in dict.fromkeys(sizes)])
    return SampleSize(pd.DataFrame([row]), notes, planner.title, pd.DataFrame(steps), around)
