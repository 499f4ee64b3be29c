"""Time and memory at registry size. Each case has a process of its own, so that its peak memory is its own."""

from __future__ import annotations

import multiprocessing
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import prmsmat_jax as pm
from prmsmat_jax.base.machine import peak_bytes

from .cohorts import event_rows
from .tables import show, verdict
from .timing import seconds

GB, TAU = 1e9, 3285  # nine of the ten years


def _with_peak(case: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    warnings.simplefilter("ignore", pm.DataWarning)
    return case(*arguments), peak_bytes()


def alone(case: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    """What the case returns in a new process, and that process's peak memory, making the data included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, case, *arguments).result()


def _read(shape: dict[str, Any]) -> pm.Cohort:
    return pm.read_cohort(event_rows(**shape), covariates=[f"x{j}" for j in range(shape.get("covariates", 0))])


def _analysis(shape: dict[str, Any], options: dict[str, Any]) -> tuple[float, float]:
    cohort = _read(shape)
    first, usual = (seconds(lambda: pm.prmsmat(cohort, 0.9 * cohort.times[-1], **options), k) for k in (1, 5))
    return usual, max(first - usual, 0)


def subjects(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    rows, before = [], None
    for n in (10_000, 100_000, 1_000_000):
        (time, compiling), peak = alone(_analysis, {"n": n}, on)
        growth = ["", ""] if before is None else [f"{time / before:.1f}x", verdict(time <= 13 * before)]
        rows.append([f"{n:,}", f"{time:.3g}", f"{compiling:.1f}", *growth, f"{peak / GB:.2f}", verdict(peak < 4 * GB)])
        before = time
    header = ["subjects", "s", "compiling, s", "over the row above", "at most 13x", "peak GB", "under 4 GB"]
    show("`prmsmat` with its influence variance, daily times over ten years", header, rows)


def hard_cases(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    wide = {"n": 20_000, "years": 5, "covariates": 10}
    cases = {
        "1,000,000 subjects, untied times": ({"n": 1_000_000, "daily": False}, {}),
        "1,000,000 subjects, one with 500 events": ({"n": 1_000_000, "busiest": 500}, {}),
        "20,000 subjects, five years, 10 covariates, `aalen`": (wide, {}),
        "the same, `cox`": (wide, {"death_model": "cox"}),
    }

    def row(name: str) -> list[str]:
        shape, options = cases[name]
        (time, compiling), peak = alone(_analysis, shape, options | on)
        return [name, f"{time:.3g}", f"{compiling:.1f}", f"{peak / GB:.2f}", verdict(peak < 4 * GB)]

    show("Hard cases", ["`prmsmat` on", "s", "compiling, s", "peak GB", "under 4 GB"], map(row, cases))


def _replicates(counts: tuple[int, ...], on: dict[str, Any]) -> list[tuple[int, int]]:
    cohort, found = pm.simulate(pm.Design()), []
    for count in counts:
        if Path("/proc/self/clear_refs").exists():  # forget the compiler's peak, which would hide any growth
            Path("/proc/self/clear_refs").write_text("5")
        size = sum(x.nbytes for x in pm.bootstrap(cohort, 1, replicates=count, progress=False, **on).draws.values())
        found.append((size, peak_bytes()))
    return found


def replicates(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    counts = (100_000, 100_000, 1_000_000)
    _, few, many = alone(_replicates, counts, on)[0]
    rows = [[f"{k:,}", *(f"{x / 1e6:.1f}" for x in pair), ""] for k, pair in zip(counts[1:], (few, many), strict=True)]
    added = np.subtract(many, few)
    rows.append(["added", *(f"{x / 1e6:.1f}" for x in added), verdict(added[1] <= added[0])])
    show("Ten times the replicates", ["replicates", "results, MB", "peak, MB", "adds no more than the results"], rows)


def reading(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    daily, path = event_rows(1_000_000), folder / "million.csv"
    frames = {
        "whole days, in order": daily,
        "untied times, in order": event_rows(1_000_000, daily=False).round(6),
        "text ids, shuffled": daily.assign(id=daily["id"].map("P-{:07d}".format)).sample(frac=1, random_state=0),
    }
    rows = []
    for name, frame in frames.items():
        frame.to_csv(path, index=False)
        times = [[seconds(partial(read, path)) for read in (pd.read_csv, pm.read_cohort)] for _ in range(rounds)]
        theirs, ours = np.median(times, 0)
        rows.append([name, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.1f}x"])
    header = ["rows", "`pandas.read_csv`, s", "`read_cohort`, s", "ratio"]
    show(f"A CSV of 1,000,000 subjects ({len(daily):,} rows), pandas {pd.__version__}", header, rows)


def _tasks(folder: Path, on: dict[str, Any]) -> list[list[str]]:
    million, registry = _read({"n": 1_000_000}), _read({"n": 100_000, "covariates": 10})
    workup = pm.analyze(million, TAU, **on)

    def refuse() -> None:
        try:
            million.to_panel()
        except pm.DataError:
            return
        raise AssertionError("this machine has room for a dense panel of a million subjects")

    timed = {
        "refuse a dense panel of 1,000,000 subjects": refuse,
        "write the report of 1,000,000 subjects (no bootstrap)": lambda: pm.write_report(
            workup, folder / "million.html"
        ),
        "match 100,000 subjects on 10 covariates": lambda: pm.match(registry),
    }
    return [[name, f"{seconds(work):.2g}"] for name, work in timed.items()]


def tasks(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    show("Other large tasks, compiling included", ["task", "s"], alone(_tasks, folder, on)[0])


def float32(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    def row(name: str, cohort: pm.Cohort, primitives: str, **options: Any) -> list[str]:
        tau = np.array([0.25, 0.5, 0.9]) * cohort.times[-1]
        exact = pm.prmsmat(cohort, tau, [0, 1], **options, **on)
        single = pm.prmsmat(cohort, tau, [0, 1], dtype="float32", primitives=primitives, **options, **on)
        errors = [single.beta - exact.beta, single.z - exact.z]
        errors += [getattr(single, key) / getattr(exact, key) - 1 for key in ("var_influence", "var_plugin")]
        return [name, primitives, *(f"{np.abs(error).max():.0e}" for error in errors)]

    cases = [
        ("1,000 subjects", pm.simulate(pm.Design()), {}),
        ("100,000 subjects, daily", _read({"n": 100_000}), {}),
        ("100,000 subjects, untied", _read({"n": 100_000, "daily": False}), {}),
        ("100,000 subjects, 3 covariates, `cox`", _read({"n": 100_000, "covariates": 3}), {"death_model": "cox"}),
    ]
    rows = (row(name, cohort, kind, **more) for name, cohort, more in cases for kind in ("sequential", "parallel"))
    header = ["cohort", "primitives", "beta", "z", "influence variance (relative)", "plug-in variance (relative)"]
    show("Largest error of float32 against float64, over three horizons and both a_d", header, rows)
