"""The paper's two experiments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ...base.errors import DataError, check_choice, check_integer, plural
from ...base.types import Numbers
from ...core.identity import WHILE_ALIVE
from ...inference.keywords import StudyOptions, described
from ...inference.options import check_seed
from ...inference.result import Result
from ..designs.design import Design
from ..designs.presets import PAPER_TRIALS, SECTION_2, SECTION_5
from ..designs.truth import true_statistics
from ..trials.job import TrialJob
from ..trials.sources import sources_of
from ..trials.sources.designs import DesignSource
from .runner import Runner
from .study import StudyResult, run_study
from .summaries import average, with_error


@dataclass(frozen=True, eq=False, repr=False)
class LossCurves(Result):
    """A row for each design, arm and time: the while-alive loss L(t) averaged over trials, and its true value."""

    designs: tuple[Design, ...]
    replicates: int

    def sections(self) -> list[str | pd.DataFrame]:
        times = self.table["time"].unique()
        shown = self.table[self.table["time"].isin(times[::-1][:: max(1, len(times) // 5)])]
        return [
            f"While-alive loss L(t), averaged over {plural(self.replicates, 'synthetic trial')} of each design",
            shown,
        ]


@described(StudyOptions)
def loss_curves(
    design: Design | Sequence[Design],
    replicates: int = 100,
    seed: int = 0,
    times: Numbers | None = None,
    **options: Unpack[StudyOptions],
) -> LossCurves:
    """Each arm's L(t), the time times the while-alive rate, averaged over simulated trials.

    Parameters
    ----------
    design, replicates : one Design or several, and the trials of each.
    times : by default, about fifty up to the duration.
    """
    runner, total, seed = Runner.of(options), check_integer("`replicates=`", replicates, 2), check_seed(seed)
    model, sources = runner.model, sources_of(design, runner.model, options)
    if not (designs := [source.design for source in sources if isinstance(source, DesignSource)]):
        raise DataError("Loss curves take a Design or a list of them.")
    if times is None:
        edges = min(designs, key=lambda item: item.duration).times
        times = edges[::-1][:: max(1, len(edges) // 50)][::-1]
    horizons = [item.check_horizons(times) for item in designs][-1]
    runner = runner.saving("loss curves", sources, {"seed": seed, "tau": horizons.tolist()})
    names, table = tuple(WHILE_ALIVE.of_arm("rate", arm) for arm in (0, 1)), []
    for i, (item, source) in enumerate(zip(designs, sources, strict=True)):
        rows = runner.run(
            TrialJob(source=source, seed=seed, tau=horizons, model=model, statistics=names),
            total,
            item.name,
            f"design{i}",
        )
        true = true_statistics(item, horizons, model.death_weight)
        for arm, name in enumerate(names):
            for time, rates, rate in zip(horizons, rows[name].T, true[name], strict=True):
                loss = with_error("loss", average(time * rates))
                table.append({"design": item.name, "arm": arm, "time": time, **loss, "true_loss": time * rate})
    return LossCurves(pd.DataFrame(table), (), tuple(designs), total)


@described(StudyOptions)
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
    designs, tau = [Design.preset(name) for name in SECTION_5], np.arange(1, 11) / 10
    return run_study(
        designs, replicates, seed, tau, ["prmsmat", "while_alive"], variance=["influence", "martingale"], **options
    )
