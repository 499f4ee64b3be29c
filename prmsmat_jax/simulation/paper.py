"""The paper's two experiments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import check_choice, check_integer, plural
from ..inference.options import check_seed
from ..inference.result import Result
from ..runtime.scheduler import run
from .design import SECTION_2, SECTION_5, Design
from .study import StudyResult, run_study
from .summaries import average, with_error
from .trials import TrialJob, as_designs, shared_capacities, study_options, study_store
from .truth import true_statistics

PAPER_TRIALS = {"section2": 100, "section5": 1000}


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


def loss_curves(design: Any, replicates: int = 100, seed: int = 0, times: Any = None, **options: Any) -> LossCurves:
    """Each arm's L(t), the time times the while-alive rate, averaged over simulated trials. See `run_study`."""
    model, hardware, execution = study_options(options)
    designs, total, seed = as_designs(design), check_integer("`replicates=`", replicates, 2), check_seed(seed)
    if times is None:
        edges = min(designs, key=lambda item: item.duration).times
        times = edges[::-1][:: max(1, len(edges) // 50)][::-1]
    horizons = [item.check_horizons(times) for item in designs][-1]
    store = study_store("loss curves", designs, model, hardware, execution, seed=seed, tau=horizons.tolist())
    names, table = ("while_alive.rate0", "while_alive.rate1"), []
    for i, (item, capacity) in enumerate(zip(designs, shared_capacities(designs), strict=True)):
        rows = run(
            TrialJob(item, capacity, seed, horizons, model, names),
            total,
            hardware,
            execution,
            item.name,
            store,
            f"design{i}",
        )
        true = true_statistics(item, horizons, model.death_weight)
        for arm, name in enumerate(names):
            for time, rates, rate in zip(horizons, rows[name].T, true[name], strict=True):
                loss = with_error("loss", average(time * rates))
                table.append({"design": item.name, "arm": arm, "time": time, **loss, "true_loss": time * rate})
    return LossCurves(pd.DataFrame(table), (), tuple(designs), total)


def reproduce(
    experiment: str, replicates: int | None = None, seed: int = 0, **options: Any
) -> LossCurves | StudyResult:
    """One of the paper's experiments, at its own size unless `replicates` is given. `.plot()` draws its figure.

    "section2" gives the six panels of L(t). "section5" gives type I error and power over the horizon, for three
    baseline rates and three alternatives.
    """
    check_choice("experiment", experiment, PAPER_TRIALS)
    replicates = PAPER_TRIALS[experiment] if replicates is None else replicates
    if experiment == "section2":
        return loss_curves([Design.preset(name) for name in SECTION_2], replicates, seed, **options)
    designs, tau = [Design.preset(name) for name in SECTION_5], np.arange(1, 11) / 10
    return run_study(
        designs, replicates, seed, tau, ["prmsmat", "while_alive"], variance=["influence", "martingale"], **options
    )
