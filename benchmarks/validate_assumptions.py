"""Leaving for a cause, and the permutation test: python -m benchmarks.validate_assumptions"""

from __future__ import annotations

import argparse
import warnings

import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.analyses.leaving import leaving_ratios
from prmsmat_jax.inference.analysis import Analysis
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.simulation.trials.sources import sources_of

from . import generators
from .tables import percent, show, verdict

NULL = pm.Scenario(n=600, event_rate=2, dispersion=1, death_rate=0.4, death_ratio=0.75, follow_up=1)
STAGGERED = NULL.replace(accrual=0.75, duration=1)
AT_RANDOM = {
    "anybody, at a hazard of 0.5": NULL.replace(dropout=-np.expm1(-0.5)),
    "anybody, at 0.1 in one arm and 0.8 in the other, with accrual": STAGGERED.replace(dropout=-np.expm1([-0.1, -0.8])),
}
FOR_A_CAUSE = {
    "the treated, at 0.5 for each earlier event": NULL.replace(dropout_per_event=(0, 0.5)),
    "the same, with accrual": STAGGERED.replace(dropout_per_event=(0, 0.5)),
    "both arms, at 0.5 for each earlier event": NULL.replace(dropout_per_event=0.5),
    "the treated, at 0.5 times the frailty": generators.leaving_by_frailty((0, 0.5)),
    "both arms, at 0.5 times the frailty": generators.leaving_by_frailty((0.5, 0.5)),
    "the treated, at 0.5 times a log-normal frailty": generators.leaving_by_frailty((0, 0.5), generators.log_normal),
    "the treated, at 0.5 times the frailty; n = 150": generators.leaving_by_frailty((0, 0.5), n=150),
    "the same; n = 600, a tenth of the events": generators.leaving_by_frailty((0, 0.5), event_rate=0.2),
    "the same; all events, a new frailty for them halfway": generators.leaving_by_frailty((0, 0.5), renewed=True),
}
WITH_AN_EFFECT = {
    "anybody, at a hazard of 0.5": NULL.replace(dropout=-np.expm1(-0.5), event_ratio=0.75),
    "both arms, at 0.5 for each earlier event": NULL.replace(dropout_per_event=0.5, event_ratio=0.75),
    "both arms, at 0.5 times the frailty": generators.leaving_by_frailty((0.5, 0.5), event_ratio=0.75),
}
ANALYSES = {
    "independent": {},
    "history": {"censoring": "history"},
    "the same, `cox`": {"censoring": "history", "death_model": "cox"},
    "frailty": {"censoring": "frailty"},
    "their bracket": {"censoring": "frailty", "methods": "bracket"},
}

SMALL = pm.Design(n=60, intervals=50, death_per_event=0, death_effect=0)
PERMUTED = {
    "n = 33, no deaths": (SMALL.replace(n=33, death_rate=0), {}),
    "n = 60, frailty 1, death rates 1 and 0.5": (SMALL.replace(frailty_variance=1, death_ratio=0.5), {}),
    "n = 60, death rates 2 and 0.3": (SMALL.replace(death_rate=2, death_ratio=0.15), {}),
    "n = 100, 3:1, frailty 2, equal death rates": (SMALL.replace(n=100, allocation=0.75, frailty_variance=2), {}),
    "the same, the paper's mortality, `a_d = 1`": (
        pm.Design(n=100, intervals=50, allocation=0.75, frailty_variance=2),
        {"a_d": 1},
    ),
    "n = 60, the treated leave by events, with leaving modelled": (
        NULL.replace(n=60, dropout_per_event=(0, 0.5)),
        {"censoring": "history"},
    ),
    "n = 600, within 12 centres": (generators.centres(12), {"truth": 0}),
    "power: n = 60, frailty 1, rate ratio 0.5": (SMALL.replace(frailty_variance=1, event_ratio=0.5), {}),
}


def _flagged(origin: object, trials: int) -> float:
    """The share of the trials in which `analyze` would say that those who left had more events."""
    (source,) = sources_of(origin, Settings())
    cohorts = (source.cohort(0, trial, Hardware()) for trial in range(trials))
    return np.mean([leaving_ratios(Analysis.of(cohort, None, Settings())).matters for cohort in cohorts])


def leaving(trials: int) -> None:
    header = ["who leaves", *ANALYSES, "`analyze` says so"]
    for title, origins in {"True nulls rejected": AT_RANDOM | FOR_A_CAUSE, "Power at 0.75": WITH_AN_EFFECT}.items():
        rows = []
        for name, origin in origins.items():
            truth = {"truth": np.log(0.75) if origins is WITH_AN_EFFECT else 0} if callable(origin) else {}
            asked = {"variance": "influence", "alternative": "two-sided", **truth}
            studies = [pm.run_study(origin, trials, **asked, **options) for options in ANALYSES.values()]
            flagged = _flagged(origin, trials)
            check = f" (5 or less: {verdict(flagged <= 0.05)})" * (name in AT_RANDOM)
            cells = [f"{percent(study.rejection_rate)} ({study.bias:+.3f})" for study in studies]
            rows.append([name, *cells, percent(flagged) + check])
        show(f"{title}, at a two-sided 5%, with the bias of beta", header, rows)


def permutations(trials: int) -> None:
    rows = []
    for name, (origin, options) in PERMUTED.items():
        found = pm.calibrate(origin, trials, 2, studentize=False, jackknife=True, permutation=199, **options).trials
        rejections = {
            "normal": (found["normal_low"] > 0) | (found["normal_high"] < 0),
            "jackknife": (found["jackknife_low"] > 0) | (found["jackknife_high"] < 0),
            "permutation": found["p_permutation"] <= 0.05,
        }
        tails = found["beta"] < 0, found["beta"] > 0
        rows.append([name, *(" + ".join(percent((x & tail).mean()) for tail in tails) for x in rejections.values())])
    show("Rejections in the lower + upper tail, with 199 permutations", ["design", *rejections], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10_000)
    parts = {part.__name__: part for part in (leaving, permutations)}
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pm.DataWarning)
    for name in arguments.only:
        parts[name](arguments.trials)
