"""The paper's trial (n = K = 1,000) against the R peer."""

from __future__ import annotations

import itertools
import statistics
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import prmsmat_jax as pm

from . import peer
from .cohorts import composite, with_covariates
from .tables import show, verdict
from .timing import process_output, seconds


class Work(NamedTuple):
    name: str
    run: Callable[[int], object]  # a public call that does this many units
    units: int
    must: int | None = None
    toward: int | None = None
    at_most: float | None = None  # times the first row's cost
    over_release: float | None = None  # how many times faster than the last release it must be


def own_score(curves: pm.Curves) -> jax.Array:
    h = jnp.where(curves.at_risk(0) > 0, curves.at_risk(1), 0)
    return curves.integral(h * (curves.increments(1, 0) - curves.increments(0, 0)))


def workloads(design: pm.Design, on: dict[str, Any]) -> list[Work]:
    cohort, quiet = pm.simulate(design), {**on, "progress": False}
    others = itertools.cycle([pm.simulate(design, trial=trial) for trial in range(1, 101)])

    left, history = pm.simulate(design.replace(censoring_rate=0.5)), {"censoring": "history"}
    wide = with_covariates(cohort, 5)
    weighted = pm.propensity_weights(wide)

    def resample(count: int, data: Any = cohort, **options: Any) -> Any:
        return pm.bootstrap(data, 1, replicates=count, **options, **quiet)

    def permute(count: int, data: pm.Cohort = cohort, tau: Any = 1, **options: Any) -> object:
        return pm.permutation(data, tau, replicates=count, **options, **quiet)

    def study(count: int, origin: Any = design, **options: Any) -> object:
        return pm.run_study(origin, count, variance="influence", **options, **quiet)

    def analyse(count: int) -> object:
        return [pm.prmsmat(next(others), 1, **on) for _ in range(count)]

    def studentised(count: int) -> object:
        return pm.bootstrap(cohort, [0.2, 0.4, 0.6, 0.8, 1], [0, 1], count, **quiet).intervals()

    def permuted_trials(count: int) -> object:
        return pm.calibrate(design, count // 199, 2, studentize=False, permutation=199, **quiet)

    ten = np.arange(1, 11) / 10
    frail, stepped = (
        design.replace(frailty_variance=2, death_per_event=0),
        design.replace(event_rate=np.linspace(3, 1, 1000)),
    )
    plain = pm.Scenario(n=design.n, event_rate=2, dispersion=0.5, follow_up=1)
    mortal = plain.replace(death_rate=0.2, death_ratio=0.8)
    whole = mortal.replace(event_rate=2.6, dropout=0.1, accrual=[0.5, 0.5], accrual_rates=[1, 2], duration=1.5)
    cause = whole.replace(dropout_per_event=(0, 0.5))
    scenarios = {
        "Weibull hazards of events and death": mortal.replace(
            event_rate=lambda t: 3 * t**0.5, death_rate=lambda t: 0.16 * t**-0.2
        ),
        "10 events a subject, dispersion 5": plain.replace(event_rate=10, dispersion=5),
        "n = 8,000, 0.1 events a subject, deaths": mortal.replace(n=8000, event_rate=0.1, death_rate=0.05),
    }
    return [
        Work("bootstrap replicate", resample, 20_000, 680, 1500),
        Work("the same, in runs of 1,000", lambda k: [resample(1000) for _ in range(k // 1000)], 10_000),
        Work("the same, `cox`", partial(resample, death_model="cox"), 8000, 120, 300),
        Work("the same, `cox` with 5 covariates", partial(resample, data=wide, death_model="cox"), 4000, 80, 200),
        Work("the same, `aalen` with 5 covariates", partial(resample, data=wide), 2000, 40, 100),
        Work("the same, weighted on 5 covariates", partial(resample, data=weighted, covariates=()), 8000, 200, 400),
        Work("the same, studentised, 5 horizons, both `a_d`", studentised, 2048, 70, 150),
        Work("the same, `frailty`", partial(resample, death_model="frailty"), 20_000, at_most=1.5),
        Work("the same, a user's copy of the score", partial(resample, method=own_score), 20_000, at_most=1.5),
        Work(
            "the same, a user's statistic, `cox`, weighted",
            partial(resample, data=weighted, method=composite, death_model="cox"),
            2000,
        ),
        Work("the same, dense panel", partial(resample, layout="dense"), 2048, 10, 100),
        Work(
            "jackknife replicate",
            lambda k: [pm.prmsmat(cohort, 1, variance="jackknife", **quiet) for _ in range(k // design.n)],
            8000,
        ),
        Work("permutation, with its variance", permute, 9999, 70, 150),
        Work("the same, `cox`", partial(permute, death_model="cox"), 3999),
        Work(
            "the same, 5 horizons, with leaving modelled", partial(permute, data=left, tau=ten[1::2], **history), 1999
        ),
        Work("bootstrap replicate, with leaving modelled", partial(resample, data=left, **history), 8000),
        Work("trial, by `run_study`", study, 3000, 80, 200),
        Work("the same, n = K = 60", partial(study, origin=pm.Design(n=60, intervals=60)), 10_000, over_release=1.6),
        Work("the same, n = 60, K = 1,000", partial(study, origin=pm.Design(n=60)), 10_000, over_release=1.6),
        Work(
            "the same, 10 horizons, with `while_alive`",
            partial(study, tau=ten, methods=["prmsmat", "while_alive"]),
            512,
            15,
            50,
        ),
        Work(
            "the same, frailty variance 2, `death_per_event=0`",
            partial(study, origin=frail),
            1500,
            40,
            100,
        ),
        Work("the same, an event rate of 1,000 steps", partial(study, origin=stepped), 2000, 50, 150),
        Work("the same, `cox`", partial(study, death_model="cox"), 1500, 25, 80),
        Work("the same, the bracket", partial(study, methods="bracket"), 1500),
        Work("a scenario's trial: 2 events a subject, dispersion 0.5", partial(study, origin=plain), 3000, 80),
        Work("the same, with deaths, dropout and ramped accrual", partial(study, origin=whole), 3000, 80),
        Work("the same, with dropout by events, and leaving modelled", partial(study, origin=cause, **history), 1000),
        *(Work(f"a scenario, {name}", partial(study, origin=other), 512) for name, other in scenarios.items()),
        Work(
            "a scenario, 10 events a subject, dispersion 5, deaths",
            partial(study, origin=mortal.replace(event_rate=10, dispersion=5)),
            512,
            toward=40,
        ),
        Work(
            "resample inside `calibrate`, studentised",
            lambda k: pm.calibrate(design, k // 199, 199, **quiet),
            199 * 32,
            120,
            300,
        ),
        Work("permutation inside `calibrate`", permuted_trials, 199 * 32),
        Work("`prmsmat` on a new cohort", analyse, 100, 3, 10),
    ]


def against_peer(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    compare("One trial of the paper's size", workloads(pm.Design(), on), folder, rounds)


def this_device(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """`prmsmat benchmark`, in a process of its own so that its peak memory is its own."""
    flags = [f"--{name}={value}" for name, value in on.items()]
    files = ["-o", folder / "device.json", "--plot", folder / "device.png"]
    command = [sys.executable, "-m", "prmsmat_jax", "benchmark", *flags, *files]
    print("\n### `prmsmat benchmark`\n")
    print(f"{seconds(lambda: print(process_output(command))):.0f} s in all")


def compare(title: str, works: list[Work], folder: Path, rounds: int) -> None:
    """Each round times the peer and then every workload, so that a machine's slow spell reaches both."""
    design, path, has_peer = pm.Design(), folder / "peer.csv", peer.available()
    peer.start_stop(pm.simulate(design)).to_csv(path, index=False)
    first = [seconds(lambda work=work: work.run(work.units)) for work in works]
    peers, times = [], []
    for _ in range(rounds):
        peers += [peer.seconds(path, 30)] if has_peer else []
        times.append([seconds(lambda work=work: work.run(work.units)) for work in works])
    rows = [["the peer's one analysis", f"{1e3 * statistics.median(peers):.3g}", *[""] * 6]] if has_peer else []
    for work, cold, own in zip(works, first, zip(*times, strict=True), strict=True):
        usual = statistics.median(own)
        row = [work.name, f"{1e3 * usual / work.units:.3g}", f"{max(cold - usual, 0):.1f}"]
        if has_peer:
            ratios = [theirs * work.units / ours for theirs, ours in zip(peers, own, strict=True)]
            ratio = statistics.median(ratios)
            row += [f"{ratio:,.1f}x", f"{min(ratios):,.1f} to {max(ratios):,.1f}"]
            row += (
                [f"{work.must}x", verdict(ratio >= work.must), f"{work.toward or 0:,}x" * bool(work.toward)]
                if work.must
                else [""] * 3
            )
        if work.at_most:
            cost = statistics.median(
                ours / work.units / (usual_one[0] / works[0].units) for ours, usual_one in zip(own, times, strict=True)
            )
            row[0] += f" ({cost:.2f} times the first row; at most {work.at_most}: {verdict(cost <= work.at_most)})"
        rows.append(row)
    header = ["work", "ms each", "compiling, s"]
    header += ["faster than the peer", "range", "must", "", "toward"] * has_peer
    show(title + " (no ratios: R's timereg and mets are absent)" * (not has_peer), header, rows)
