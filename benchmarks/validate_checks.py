"""The bracket, the jackknife, the equality tests and weighting in strata: python -m benchmarks.validate_checks"""

from __future__ import annotations

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.base.machine import cores
from prmsmat_jax.data.covariates import Covariates, Term

from . import generators
from .tables import percent, show, verdict

PLAIN = pm.Design(death_per_event=0)
LINKS = {
    "nothing": PLAIN,
    "shared gamma frailty, variance 1": PLAIN.replace(frailty_variance=1, shared_frailty=True),
    "the same, variance 2": PLAIN.replace(frailty_variance=2, shared_frailty=True),
    "the same, variance 1, death by its square root": generators.shared(generators.gamma, 0.5),
    "shared log-normal frailty": generators.shared(generators.log_normal, 1),
    "shared log-normal frailty, 500 intervals": generators.shared(generators.log_normal, 1, intervals=500),
    "events raise mortality": pm.Design(),
    "the same, with event frailty": pm.Design(frailty_variance=1),
    "both": pm.Design(frailty_variance=1, shared_frailty=True),
}


def _three(origin: object, trials: int, censoring: str = "independent") -> list[float]:
    """The rejection rates of the history analysis, the frailty analysis and the bracket."""
    asked = {"variance": "influence", "alternative": "two-sided", "censoring": censoring}
    study = pm.run_study(origin, trials, methods="bracket", **asked)
    (rows,) = study.draws
    analyses = ("prmsmat0_history", "prmsmat0") if censoring == "frailty" else ("prmsmat0", "prmsmat0_frailty")
    z = [rows[f"{name}.score"] / np.sqrt(rows[f"{name}.score.variance"]) for name in analyses]
    return [*(np.mean(np.abs(each) > 1.959964) for each in z), study.rejection_rate]


def _five(origin: object, trials: int) -> list[float]:
    """Those three, and then the test and the bracket with `censoring="frailty"`."""
    return _three(origin, trials) + _three(origin, trials, "frailty")[1:]


def bracket(trials: int) -> None:
    rows, of_any = [], ['`censoring="frailty"`', "its bracket"]
    for name, origin in LINKS.items():
        history, frailty, both, *others = _five(origin, trials)
        check = verdict(0.04 <= frailty <= 0.06) if "shared" in name or "same, variance" in name else ""
        rows.append([name, percent(history), percent(frailty), check, percent(both), verdict(both <= 0.055)])
        rows[-1] += map(percent, others)
    header = ["what links events and death", "history", "frailty", "4 to 6", "bracket", "5.5 or less", *of_any]
    show("True nulls rejected at 5%", header, rows)
    names = ("nothing", "shared gamma frailty, variance 1", "events raise mortality")
    rows = [
        [name, ratio, *map(percent, _five(LINKS[name].replace(event_ratio=ratio), trials))]
        for name in names
        for ratio in (0.8, 1.25)
    ]
    show("Power at 5%", ["what links events and death", "event ratio", "history", "frailty", "bracket", *of_any], rows)


def jackknife(trials: int) -> None:
    rows, both = [], ["influence", "jackknife"]
    for n, ratio, variance in ((60, 1, 1), (120, 2, 1), (200, 4, 1), (100, 3, 2)):
        design = pm.Design(n=n, intervals=50, allocation=ratio / (ratio + 1), frailty_variance=variance)
        table = pm.run_study(
            design, trials, a_d=[0, 1], variance=both, alternative=["less", "greater"], alpha=0.025
        ).table
        for a_d, own in table.groupby("a_d"):
            tails = [own["rejection_rate"][own["variance"] == name] for name in both]
            cells = [" + ".join(map(percent, pair)) for pair in tails]
            rows.append(
                [f"{n}, {ratio}:1, {variance}", a_d, *cells, verdict(tails[1].max() <= 0.032), own["undefined"].max()]
            )
    header = ["n, allocation, frailty variance", "a_d", "influence", "jackknife", "3.2 or less", "undefined trials"]
    show("True nulls rejected in the lower + upper tail, each meant to be 2.5%", header, rows)


def clusters(trials: int) -> None:
    options = {"variance": ["influence", "jackknife"], "alternative": "two-sided", "truth": 0}
    rows = (
        [count, *map(percent, pm.run_study(generators.centres(count), trials, **options).rejection_rate)]
        for count in (12, 50)
    )
    show("True nulls rejected at 5%, with centres as clusters", ["centres", "influence", "jackknife"], rows)


def _equalities(trial: int) -> list[float]:
    """Two subgroups, each of them half of a trial with a true ratio of 0.8."""
    warnings.simplefilter("ignore", pm.DataWarning)
    cohort = pm.simulate(
        pm.Design(n=400, intervals=100, frailty_variance=1, death_per_event=0, event_ratio=0.8), trial=trial
    )
    subject = np.arange(len(cohort))
    halves = Covariates((Term("half"),), subject[:, None] % 2.0, subject, 0 * subject)
    return [
        pm.subgroups(replace(cohort, covariates=halves), "half", 0.9).equality_p_value,
        pm.periods(cohort, 0.9).equality_p_value,
    ]


def equality(trials: int) -> None:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        p_values = np.array(list(pool.map(_equalities, range(trials), chunksize=50)))
    rows = zip(
        ("two subgroups", "three periods"),
        map(percent, (p_values < 0.05).mean(0)),
        np.isnan(p_values).sum(0),
        strict=True,
    )
    show("Equal rate ratios rejected at 5% (n = 400, frailty)", ["test", "rejects", "undefined trials"], rows)


def weighting(trials: int) -> None:
    asked, strata = {"variance": "influence", "alternative": "two-sided"}, {"stratify_by": ["x1", "x2", "x3"]}
    analyses = {
        "PR-MSMaT": {"covariates": ()},
        "the same, weighted on the strata": {"covariates": (), **strata},
        **{
            name + ", stratified" * bool(options): {"methods": name, **options}
            for name in ("lwyy", "negative_binomial")
            for options in ({}, strata)
        },
    }
    rows = []
    for name, options in analyses.items():
        null, effect = (pm.run_study(generators.strata(ratio), trials, **asked, **options) for ratio in (1, 0.8))
        rows.append(
            [
                name,
                percent(null.rejection_rate),
                percent(effect.rejection_rate),
                f"{null.sd_beta:.4f}",
                f"{null.mean_se:.4f}",
            ]
        )
    show(
        "A trial randomised in strata",
        ["analysis", "size", "power at a ratio of 0.8", "spread of beta", "mean se"],
        rows,
    )


def main() -> None:
    parts = {part.__name__: part for part in (bracket, jackknife, clusters, equality, weighting)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--trials", type=int, default=10_000, help="in each cell; default 10,000")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pm.DataWarning)
    for name in arguments.only:
        parts[name](arguments.trials)


if __name__ == "__main__":
    main()
