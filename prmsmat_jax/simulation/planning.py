"""Power and sample size: a normal approximation to start from, and simulation to confirm it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ..analyses.rivals import TITLES
from ..base.errors import DataError, as_list, check_choice, check_integer, check_number, plural, warn
from ..inference.normal import extremity, quantile, standardised
from ..inference.options import VARIANCES, check_alternative, check_seed, groups_of
from ..inference.result import Result
from ..runtime.batches import Arrays
from ..runtime.scheduler import run
from .design import Design
from .generator import Capacity
from .study import rejects, score_variances, tested
from .summaries import proportion, undefined_notes
from .trials import TrialJob, one_design, study_options, study_store
from .truth import true_statistics

LARGE_TRIAL = 50_000
MAX_SAMPLE_SIZE = 1_000_000
_ROUNDS = 6


class _Planner:
    """One test in one design, at whatever sample size is asked."""

    def __init__(
        self,
        design: Design,
        tau: Any,
        method: str,
        a_d: Any,
        variance: str,
        alternative: str,
        alpha: float,
        replicates: int,
        seed: int,
        options: dict[str, Any],
    ) -> None:
        self.model, self.hardware, self.execution = study_options(options)
        self.design, self.alternative = one_design(design), check_alternative(alternative)
        self.tau, groups = self.design.check_horizons(tau), groups_of(method, a_d)
        if len(self.tau) != 1 or len(groups) != 1:
            raise DataError("Power is for one test: give one `tau=` and one `a_d=`. A study takes several.")
        (self.group,) = groups
        self.variance = check_choice("`variance=`", variance, VARIANCES if method == "prmsmat" else ("influence",))
        self.alpha = check_number("`alpha=`", alpha, 0, 0.5, strict=True)
        self.replicates, self.seed = check_integer("`replicates=`", replicates, 10), check_seed(seed)
        self.critical = quantile(1 - self.alpha / (2 if alternative == "two-sided" else 1))
        self.score = f"{self.group}.{tested(self.group)}"
        self.true_beta = true_statistics(self.design, self.tau, self.model.death_weight)[f"{self.group}.beta"][0]
        settings = {"seed": self.seed, "tau": self.tau.tolist(), "test": [self.group, variance]}
        self.store = study_store("power", [self.design], self.model, self.hardware, self.execution, **settings)
        self.title = (
            f"{TITLES[method]} at tau = {self.tau[0]:g}, level {self.alpha:g}, {alternative}; true beta"
            f" {self.true_beta:.4g}"
        )

    def _trials(self, n: int, count: int, stream: int, variance: str) -> Arrays:
        design, seed = self.design.replace(n=n), (self.seed + (stream << 48)) % 2**64
        names, varied = (
            ((self.score,),) * 2 if variance == "influence" else ((self.score, f"{self.group}.var_{variance}"), ())
        )
        job = TrialJob(design, Capacity.of(design), seed, self.tau, self.model, names, varied)
        return run(job, count, self.hardware, self.execution, f"n = {n:,}", self.store, f"n{n}-stream{stream}")

    def drift(self) -> float:
        """The mean of z over the root of n: the true score, and the influence variance of one large trial."""
        variance = score_variances(self._trials(LARGE_TRIAL, 1, 1, "influence"), self.group)["influence"][0, 0]
        score = true_statistics(self.design.replace(n=LARGE_TRIAL), self.tau, self.model.death_weight)[self.score][0]
        if not (variance > 0 and np.isfinite(score)):
            raise DataError(
                "This design leaves the test undefined even in a large trial. Raise `event_rate=` or `tau=`."
            )
        return float(extremity(score / math.sqrt(variance * LARGE_TRIAL), self.alternative))

    def approximate(self, drift: float, n: float) -> float:
        tails = (1, -1) if self.alternative == "two-sided" else (1,)
        return sum(NormalDist().cdf(sign * drift * math.sqrt(n) - self.critical) for sign in tails)

    def simulate(self, n: int, drift: float, stream: int = 0) -> dict[str, Any]:
        rows, treated = self._trials(n, self.replicates, stream, self.variance), self.design.replace(n=n).n_treated
        z = standardised(rows[self.score], score_variances(rows, self.group)[self.variance])[:, 0]
        power, error = proportion(rejects(z, self.alternative, self.alpha) & np.isfinite(z))
        return {
            **{"n": n, "n_control": n - treated, "n_treated": treated, "power": power, "mc_se": error},
            **{
                "approximate_power": self.approximate(drift, n),
                "replicates": len(z),
                "undefined": int((~np.isfinite(z)).sum()),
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
        ]


def power(
    design: Design,
    n: Any = None,
    replicates: int = 2000,
    seed: int = 0,
    tau: Any = None,
    *,
    method: str = "prmsmat",
    a_d: int = 0,
    variance: str = "influence",
    alternative: str = "two-sided",
    alpha: float = 0.05,
    **options: Any,
) -> PowerResult:
    """The power of one test, at the design's sample size or at each of `n`. The other arguments are `run_study`'s.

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


def sample_size(
    design: Design,
    power: float = 0.8,
    replicates: int = 10_000,
    seed: int = 0,
    tau: Any = None,
    *,
    method: str = "prmsmat",
    a_d: int = 0,
    variance: str = "influence",
    alternative: str = "two-sided",
    alpha: float = 0.05,
    **options: Any,
) -> SampleSize:
    """The smallest total n at which one test has the target power, at the design's allocation.

    The normal approximation gives a first n. Simulating `replicates` trials there corrects it, and fresh trials at
    the corrected n confirm it, or correct it again. The other arguments are `run_study`'s.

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

    drift, steps = planner.drift(), list[dict[str, Any]]()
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
    n, margin = step["n"], 1.96 * step["mc_se"]
    low, high = (whole(planner.rescale(n, step["power"] + sign * margin, target)) for sign in (1, -1))
    notes = undefined_notes(step["undefined"], planner.replicates)
    if not settled:
        notes += (warn(f"The search did not settle in {_ROUNDS} rounds; compare nearby sizes with `power`."),)
    row = {**step, "n_low": min(low, n), "n_high": max(high, n), "n_approximate": first, "target_power": target}
    return SampleSize(pd.DataFrame([row]), notes, planner.title, pd.DataFrame(steps))
