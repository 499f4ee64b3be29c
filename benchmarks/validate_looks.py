"""Trials that stop: python -m benchmarks.validate_looks

The outside figures are from the vignette of the R package gscounts.
"""

from __future__ import annotations

import numpy as np

import prmsmat_jax as pm

from .tables import percent, show, verdict

TRIALS = 20_000
LESS = {"alternative": "less", "alpha": 0.025}
GSCOUNTS = {"information": [0.4, 0.7, 1], "bound": [3.357, 2.445, 2.001], "stops": [0.058, 0.410, 0.332]}
NULL = pm.Scenario(n=1000, event_rate=1, death_rate=0.2, dropout=0.05, accrual=1.5, duration=3)
NULLS = {
    "no frailty": NULL,
    "a frailty of variance 1": NULL.replace(dispersion=1),
    "the same, shared with death": NULL.replace(dispersion=1, shared_frailty=True),
}
PLANS = {
    "times 1.25, 2 and 3": pm.Looks(times=[1.25, 2, 3]),
    "450, 900 and 1,350 events": pm.Looks(events=[450, 900, 1350]),
}
METHODS = ["prmsmat", "bracket", "lwyy"]


def against_gscounts() -> None:
    scenario = pm.Scenario(n=1980, event_rate=0.125, event_ratio=0.7, dispersion=5, accrual=1.25, duration=4)
    looks = pm.Looks(times=[1.333, 2.208, 4])
    study = pm.run_study(scenario, TRIALS, methods="negative_binomial", variance="model", looks=looks, **LESS)
    rows = []
    for ours, share, bound, stops in zip(study.looks.itertuples(), *GSCOUNTS.values(), strict=True):
        errors = (ours.stop_efficacy - stops) / ours.stop_efficacy_mc_se
        found = f"{percent(ours.stop_efficacy)} +- {percent(ours.stop_efficacy_mc_se)}"
        pairs = [share, f"{ours.information:.3f}", bound, f"{ours.bound:.3f}", f"{100 * stops:.1f}", found]
        rows.append([ours.time, *pairs, f"{errors:+.1f}", verdict(abs(errors) < 3)])
    header = ["time", "their information", "ours", "their bound", "ours", "they stop, %", "we stop, %"]
    show(f"gscounts' design, in {TRIALS:,} trials", [*header, "difference, in Monte Carlo errors", "within 3"], rows)


def _correlation(study: pm.StudyWithLooks) -> str:
    """Of PR-MSMaT's first and last z, and the canonical one."""
    z = study.trials.query("method == 'prmsmat'").pivot(index="trial", columns="look", values="z")
    return f"{z[1].corr(z[3]):.2f} for {np.sqrt(study.looks['information'][0]):.2f}"


def levels() -> None:
    """Treatment does nothing, so every test's null holds. A death counts as an event for LWYY."""
    rows = []
    options = {"methods": METHODS, "death_weight": 1, "variance": "influence", **LESS}
    for name, scenario in NULLS.items():
        for plan, looks in {"none": None, **PLANS}.items():
            study = pm.run_study(scenario, TRIALS, looks=looks, **options)
            rows.append([name, plan, *map(percent, study.rejection_rate), _correlation(study) if looks else ""])
    title = f"True level of O'Brien-Fleming looks at 2.5%, in {TRIALS:,} trials (Monte Carlo error 0.11)"
    show(title, ["scenario", "looks", *METHODS, "correlation"], rows)


if __name__ == "__main__":
    against_gscounts()
    levels()
