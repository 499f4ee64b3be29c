"""The tests that trials prespecify: a trial of each against R, all nine at once, strata and terms, and memory."""

from __future__ import annotations

import statistics
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import prmsmat_jax as pm

from . import peer
from .cohorts import PLAN, event_rows, read_with_terms
from .scale import GB, TAU, alone
from .tables import show, verdict
from .timing import process_output, seconds

TARGETS = {"lwyy": (120, 250), "first_event": (120, 250), "negative_binomial": (60, 150), "win_ratio": (10, 40)}
NINE = ["prmsmat", "while_alive", "ghosh_lin", "nelson_aalen", "area_under_mean", *TARGETS]
TRIALS = 2000


def _in_r(path: Path) -> dict[str, tuple[float, float]]:
    """Each function's beta and seconds. It is empty without R's survival and MASS."""
    try:
        lines = process_output(["Rscript", Path(__file__).with_name("rivals.R"), path, 15]).splitlines()
    except (OSError, subprocess.CalledProcessError):
        return {}
    return {name: (float(beta), float(time)) for name, beta, time in map(str.split, lines)}


def _ratio(theirs: list[float], ours: list[float]) -> tuple[float, str]:
    ratios = np.divide(theirs, ours)
    return np.median(ratios), f"{np.median(ratios):,.0f}x ({ratios.min():,.0f} to {ratios.max():,.0f})"


def _take_turns(works: dict[str, Callable[[], object]], rounds: int, in_r: Callable[[], object]) -> tuple:
    """Each round times R and then every work, so that a machine's slow spell reaches both.

    It gives R's results, each work's seconds for a replicate, and the cells of its name, time and compiling.
    """
    first = {name: seconds(work) for name, work in works.items()}
    theirs, times, cells = [], {name: [] for name in works}, {}
    for _ in range(rounds):
        theirs.append(in_r())
        for name, work in works.items():
            times[name].append(seconds(work) / TRIALS)
    for name, own in times.items():
        usual = statistics.median(own)
        cells[name] = [name, f"{1e3 * usual:.3g}", f"{max(first[name] - TRIALS * usual, 0):.1f}"]
    return theirs, times, cells


def trials(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    design, path, has_peer = pm.Design(), folder / "rivals.csv", peer.available()
    cohort = pm.simulate(design)
    peer.start_stop(cohort).to_csv(path, index=False)
    study = partial(pm.run_study, design, TRIALS, variance="influence", progress=False, **on)
    works = {name: partial(study, methods=name) for name in NINE}
    works["all nine at once"] = partial(study, methods=NINE)
    works["the two composites, ten horizons"] = partial(
        study, tau=np.arange(1, 11) / 10, methods=["lwyy", "negative_binomial"], death_weight=1
    )
    of_r, times, cells = _take_turns(works, rounds, lambda: (has_peer and peer.seconds(path, 30), _in_r(path)))
    peers, in_r = zip(*of_r, strict=True)

    rows = []
    for name, own in times.items():
        row = [*cells[name], *[""] * 5]
        if has_peer:
            ratio, row[3] = _ratio(peers, own)
            if name in TARGETS:
                row[4] = "{}x: {verdict}; toward {}x".format(*TARGETS[name], verdict=verdict(ratio >= TARGETS[name][0]))
        if name in in_r[0]:
            theirs = [one[name][1] for one in in_r]
            difference = getattr(pm, name)(cohort, 1).beta - in_r[0][name][0]
            row[5:] = f"{1e3 * statistics.median(theirs):.3g}", _ratio(theirs, own)[1], f"{abs(difference):.0e}"
        rows.append(row)
    header = ["a trial, drawn and tested", "ms each", "compiling, s", "faster than the peer", "must"]
    header += ["R's own function, ms", "faster than that", "difference in beta"]
    show(f"The peer takes {1e3 * statistics.median(peers):.3g} ms" if has_peer else "No peer", header, rows)
    share = np.median(np.divide(times["all nine at once"], np.sum([times[name] for name in NINE], 0)))
    print(f"\nAll nine at once take {share:.2f} of the sum of each alone; under 1: {verdict(share < 1)}")


def adjusted(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """With 8 strata and 5 terms, against R's own fit of the same model."""
    trial, path = pm.simulate(pm.Design(frailty_variance=0.5)), folder / "adjusted.csv"
    cohort = read_with_terms(trial.to_frame())
    peer.start_stop(cohort).to_csv(path, index=False)
    bootstrap = partial(pm.bootstrap, cohort, 1, replicates=TRIALS, progress=False, **PLAN, **on)
    works = {name: partial(bootstrap, method=name) for name in (*TARGETS, "nelson_aalen")}
    works["prmsmat"] = partial(bootstrap, covariates=())
    works["prmsmat, the strata alone"] = partial(bootstrap, covariates=(), adjust_for=None)
    works['the same, `censoring="frailty"`'] = partial(bootstrap, adjust_for=None, censoring="frailty")
    in_r, times, cells = _take_turns(works, rounds, partial(_in_r, path))

    rows = []
    for name, own in times.items():
        row = [*cells[name], *[""] * 4]
        if name in in_r[0]:
            theirs = [one[name][1] for one in in_r]
            ratio, with_range = _ratio(theirs, own)
            difference = abs(getattr(pm, name)(cohort, 1, **PLAN).beta - in_r[0][name][0])
            must = f"{verdict(ratio >= 30)}; toward 100x: {verdict(ratio >= 100)}"
            row[3:] = f"{1e3 * statistics.median(theirs):.3g}", with_range, must, f"{difference:.0e}"
        rows.append(row)
    header = ["a bootstrap replicate", "ms each", "compiling, s", "R's own fit, ms", "faster than that", "30x"]
    show("8 strata and 5 terms, n = 1,000", [*header, "difference in beta"], rows)


def _adjusted_registry(name: str, on: dict[str, Any]) -> float:
    cohort, model = read_with_terms(event_rows(n=1_000_000)), {"covariates": ()} if name == "prmsmat" else {}
    return seconds(lambda: getattr(pm, name)(cohort, TAU, **PLAN, **model, **on))


def adjusted_registry(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    rows = []
    for name in ("lwyy", "first_event", "negative_binomial", "prmsmat"):
        time, peak = alone(_adjusted_registry, name, on)
        rows.append([name, f"{time:.3g}", f"{peak / GB:.2f}", verdict(peak < 4 * GB)])
    show("8 strata and 5 terms, a million subjects", ["test", "s, with compiling", "peak GB", "under 4 GB"], rows)


def _win_ratio(n: int, on: dict[str, Any]) -> float:
    cohort = pm.read_cohort(event_rows(n=n))
    return seconds(lambda: pm.win_ratio(cohort, TAU, **on))


def pairs(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    rows = []
    for n in (5_000, 50_000, 200_000):
        time, peak = alone(_win_ratio, n, on)
        rows.append([f"{n:,}", f"{time:.3g}", f"{peak / GB:.2f}", verdict(peak < 2 * GB)])
    show("`win_ratio`, daily times over ten years", ["subjects", "s, with compiling", "peak GB", "under 2 GB"], rows)
