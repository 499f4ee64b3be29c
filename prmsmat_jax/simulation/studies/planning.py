"""Power and sample size: a normal approximation to start from, and simulation to confirm it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import pandas as pd

from ...base.errors import DataError, as_list, check_number, plural, warn
from ...base.types import Alternative, MethodName, Numbers, Variance
from ...inference.keywords import StudyOptions, described
from ...inference.normal import extremity
from ...inference.options import check_seed
from ...inference.result import Result
from ..designs.design import Design
from ..trials.sources import sources_of
from .planner import MAX_SAMPLE_SIZE, Planner
from .runner import Runner, study_settings

_ROUNDS = 6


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
    settings = study_settings(options, a_d=a_d, alternative=alternative)
    runner = Runner(settings=settings, seed=check_seed(seed), sources=sources_of(design, settings, options))
    planner = Planner.checked(runner, tau=tau, method=method, variance=variance, alpha=alpha, replicates=replicates)
    sizes = [planner.design.replace(n=size).n for size in as_list(n) or [planner.design.n]]
    drift = planner.drift()
    rows = [planner.simulate(size, drift) for size in sizes]
    return PowerResult(table=pd.DataFrame(rows), notes=planner.notes_on(rows), title=planner.title)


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
    settings = study_settings(options, a_d=a_d, alternative=alternative)
    runner = Runner(settings=settings, seed=check_seed(seed), sources=sources_of(design, settings, options))
    planner = Planner.checked(runner, tau=tau, method=method, variance=variance, alpha=alpha, replicates=replicates)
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
        step = planner.simulate(n, drift, stream=stream)
        steps.append(step)
        corrected = whole(planner.rescale(n, step["power"], target))
        confirmed = abs(step["power"] - target) <= 2 * math.sqrt(target * (1 - target) / planner.replicates)
        if settled := len(steps) > 1 and (confirmed or corrected == n):
            break
        n = corrected
    n, margin = int(step["n"]), 1.96 * step["mc_se"]
    low, high = (whole(planner.rescale(n, step["power"] + sign * margin, target)) for sign in (1, -1))
    notes = planner.notes_on([step])
    if not settled:
        notes += (warn(f"The search did not settle in {_ROUNDS} rounds; compare nearby sizes with `power`."),)
    row = {**step, "n_low": min(low, n), "n_high": max(high, n), "n_approximate": first, "target_power": target}
    around = None
    if curve:
        quicker = replace(planner, replicates=max(planner.replicates // 5, 10))
        sizes = [whole(n * quarters / 4) for quarters in range(2, 7)]
        around = pd.DataFrame([quicker.simulate(size, drift, room=sizes[-1]) for size in dict.fromkeys(sizes)])
    return SampleSize(
        table=pd.DataFrame([row]), notes=notes, title=planner.title, steps=pd.DataFrame(steps), curve=around
    )
