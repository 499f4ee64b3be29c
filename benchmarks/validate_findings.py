"""How often the first sentence of `analyze` claims an effect, by default: python -m benchmarks.validate_findings"""

from __future__ import annotations

import argparse
import multiprocessing
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import prmsmat_jax as pm
from prmsmat_jax.base.machine import cores

from . import traps
from .registries import Rng
from .tables import percent, show, verdict

MOST_FALSE_CLAIMS = 0.06


class Trap(NamedTuple):
    draw: Callable[[Rng, float], pd.DataFrame]
    ratio: float  # for its power
    reading: Mapping[str, Any] = {}
    analysis: Mapping[str, Any] = {}
    weighted: bool = False


_SITES = {"reading": {"covariates": "site"}, "analysis": {"stratify_by": "site", "covariates": ()}}
TRAPS = {
    "shared frailty": Trap(traps.shared_frailty, 0.7),
    "the frail leave one arm": Trap(traps.frail_leave, 0.7),
    "severity, weighted": Trap(traps.severity, 0.9, reading={"covariates": "severe"}, weighted=True),
    "whole months": Trap(traps.whole_months, 0.95),
    "40 sites of 6, stratified": Trap(traps.small_sites, 0.7, **_SITES),
    "twelve centres": Trap(traps.twelve_centres, 0.5, reading={"cluster": "centre"}),
    "shorter stays": Trap(traps.shorter_stays, 0.7, reading={"start": "start"}),
}


def one_trial(name: str, ratio: float, trial: int) -> tuple[bool, bool, bool]:
    """Whether its test rejects, and whether its first sentence claims any effect, and a lower rate."""
    warnings.simplefilter("ignore", pm.DataWarning)
    trap = TRAPS[name]
    cohort = pm.read_cohort(trap.draw(np.random.default_rng([trial, ratio != 1]), ratio), **trap.reading)
    found = pm.analyze(pm.propensity_weights(cohort) if trap.weighted else cohort, progress=False, **trap.analysis)
    first = found.headline.split(". ")[0]
    claims = first.startswith("The data indicate")
    return found.primary.p_value[0] < 0.05, claims or "over time" in first, claims and "lowers" in first


def rows(trials: int) -> Iterator[list[object]]:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        for name, trap in TRAPS.items():
            null, effect = (
                np.mean(list(pool.map(partial(one_trial, name, ratio), range(count), chunksize=20)), axis=0)
                for ratio, count in ((1, trials), (trap.ratio, trials // 4))
            )
            of_power = [trap.ratio, percent(effect[0]), percent(effect[2])]
            yield [name, percent(null[0]), percent(null[1]), *of_power, verdict(null[1] <= MOST_FALSE_CLAIMS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000, help="of each null, and a quarter as many for its power")
    trials = parser.parse_args().trials
    header = ["trial", "null: the test rejects", "a claim", "true ratio", "the test rejects", "lowers", "at most 6"]
    show(f"The first sentence in {trials:,} true nulls, and in {trials // 4:,} with an effect", header, rows(trials))


if __name__ == "__main__":
    main()
