"""The paper's two experiments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ...base.errors import DataError, as_list, check_choice, check_integer
from ...base.types import TIME_TOLERANCE, Numbers
from ...inference.keywords import StudyOptions, described
from ...inference.result import Result
from ...methods.catalogue import BUILT_IN
from ..designs.design import Design
from ..designs.presets import PAPER_TRIALS, SECTION_2, SECTION_5
from ..designs.scenario import DesignOrScenario
from ..designs.truth import known_values
from ..trials.summaries import average, with_error
from ..trials.trial_tests import Needs
from .run_study import run_study
from .runner import Runner
from .study import StudyResult

_WHILE_ALIVE = BUILT_IN["while_alive"].method  # the test that both experiments are about


@dataclass(frozen=True, eq=False, repr=False)
class LossCurves(Result):
    """A row for each design, arm and time: the while-alive loss L(t) averaged over trials, and its true value."""

    designs: tuple[DesignOrScenario, ...]
    replicates: int


def _about_fifty_times(design: DesignOrScenario) -> np.ndarray:
    """Evenly spaced, and ending at the duration."""
    step = max(1, design.intervals // 50)
    return design.times[::-step][::-1]


@described(on=["a design's trials"])
def loss_curves(
    design: DesignOrScenario | Sequence[DesignOrScenario],
    replicates: int = 100,
    seed: int = 0,
    times: Numbers | Literal["all"] | None = None,
    **options: Unpack[StudyOptions],
) -> LossCurves:
    """Each arm's L(t), the time times the while-alive rate, averaged over simulated trials.

    Parameters
    ----------
    design, replicates : one Design or Scenario, or several, and the trials of each.
    times : by default, about fifty up to the duration, or the shortest of several. With "all", each design has
        its own.
    """
    runner = Runner.of(design, options, seed=seed)
    total = check_integer("`replicates=`", replicates, 2)
    if not (designs := runner.designs):
        raise DataError("Loss curves take a Design, a Scenario or a list of them.")
    horizons = runner.horizons(times, "times")
    if as_list(times) == ["all"]:
        horizons = horizons._replace(of_each=[_about_fifty_times(item) for item in designs])
    elif times is None:
        of_shortest = _about_fifty_times(min(designs, key=lambda item: item.longest_follow_up))
        widest = max(item.width for item in designs)  # no design has an estimate before its first interval ends
        shared = of_shortest[of_shortest >= widest * (1 - TIME_TOLERANCE)]
        horizons = runner.horizons(shared)._replace(notes=horizons.notes)
    notes = runner.notes([_WHILE_ALIVE], horizons.of_each) + horizons.notes
    runner = runner.saving("loss curves", {"tau": horizons.stored})
    rates, table = tuple(_WHILE_ALIVE.of_arm("rate", arm) for arm in (0, 1)), []
    for i, (item, source, tau) in enumerate(zip(designs, runner.sources, horizons.of_each, strict=True)):
        rows = runner.run(runner.job(source, tau, Needs(statistics=rates)), total, label=item.name, part=f"design{i}")
        true = known_values(item, [_WHILE_ALIVE], tau, runner.settings.model)
        for arm, rate in enumerate(rates):
            for time, estimates, true_rate in zip(tau, rows[rate].T, true[rate], strict=True):
                loss = with_error("loss", average(time * estimates))
                table.append({"design": item.name, "arm": arm, "time": time, **loss, "true_loss": time * true_rate})
    return LossCurves(
        table=pd.DataFrame(table), notes=notes, designs=tuple(designs), replicates=total, _places=runner.places
    )


@described(on=["a design's trials"])
def reproduce(
    experiment: Literal["section2", "section5"],
    replicates: int | None = None,
    seed: int = 0,
    **options: Unpack[StudyOptions],
) -> LossCurves | StudyResult:
    """One of the paper's experiments, whose `.plot()` draws its figure.

    Parameters
    ----------
    experiment : "section2" gives the six panels of L(t). "section5" gives type I error and power over the horizon,
        for three baseline rates and three alternatives.
    replicates : trials of each design; by default the paper's number.
    """
    check_choice("experiment", experiment, PAPER_TRIALS)
    replicates = PAPER_TRIALS[experiment] if replicates is None else replicates
    if experiment == "section2":
        return loss_curves([Design.preset(name) for name in SECTION_2], replicates, seed, **options)
    designs = [Design.preset(name) for name in SECTION_5]
    tau = np.arange(1, 11) / 10
    return run_study(
        designs, replicates, seed, tau, ["prmsmat", "while_alive"], variance=["influence", "martingale"], **options
    )
