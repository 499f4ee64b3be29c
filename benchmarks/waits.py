"""What a user waits for in a new process, against the time that Python takes to import JAX and pandas."""

from __future__ import annotations

import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import prmsmat_jax as pm

from . import peer, release
from .tables import show, verdict
from .timing import process_output, process_seconds, seconds

HFACTION = Path(__file__).resolve().parents[2] / "shared" / "data" / "hfaction.csv"
PRMSMAT = [sys.executable, "-m", "prmsmat_jax"]
UNIT = '`python -c "import jax, pandas"`'
# For each wait, in that unit: the most that it may be, and what we aim at.
TARGETS = {
    "first `pm.prmsmat`, empty cache, after the import": (1.6, 0.8),
    "that, 2,000 resamples and 1,000 default trials": (5, 3),
    "the same in the next process": (0.7, 0.5),
    "`prmsmat --help`": (0.3, 0.1),
    "`prmsmat analyze`, whole process, empty cache": (3.3, 2),
    "the same, the next time": (3, 2),
    "`prmsmat demo`, whole process, empty cache": (6, 4),
}
SESSION = """
import time, prmsmat_jax as pm
cohort, start = pm.read_cohort({path!r}, arm={arm!r}), time.perf_counter()
pm.prmsmat(cohort, **{on})
print(time.perf_counter() - start)
pm.bootstrap(cohort, replicates=2000, **{on})
pm.run_study(pm.Design(), 1000, **{on})
print(time.perf_counter() - start)
"""
JOB = """
import prmsmat_jax as pm
cohort = pm.read_cohort({path!r})
print(pm.prmsmat(cohort, 1, **{on}), pm.bootstrap(cohort, 1, replicates=2000, **{on}))
"""


PLAN = """
import time, prmsmat_jax as pm
from prmsmat_jax.runtime.compiled.budget import KEPT
scenario = pm.Scenario(event_rate=1.4, event_ratio=0.75, dispersion=0.5, follow_up=1)
with_deaths = scenario.replace(death_rate=0.2, death_ratio=0.8)
start = time.perf_counter()
pm.{call}, **{on})
print(time.perf_counter() - start, len(KEPT))
"""
PLANS = {
    "`sample_size`, a 2 by 2 grid": "sample_size(scenario.grid(event_ratio=[0.7, 0.8], dispersion=[0.5, 1])",
    "`sample_size`, 4 ratios, with deaths": "sample_size(with_deaths.grid(event_ratio=[0.7, 0.75, 0.8, 0.85])",
    "`power` at 4 sizes, with deaths": "power(with_deaths, n=[200, 400, 600, 800]",
}


def _empty_cache(folder: Path) -> dict[str, str]:
    return {"PRMSMAT_CACHE_DIR": tempfile.mkdtemp(dir=folder), "PRMSMAT_NO_CACHE": ""}


def _unit() -> float:
    return process_seconds([sys.executable, "-c", "import jax, pandas"])


def _one_round(folder: Path, path: Path, arm: str, on: dict[str, Any]) -> list[float]:
    """The seconds of the unit, and of each wait in `TARGETS`. The unit is timed throughout, as the machine varies."""
    flags, units = [f"--{name}={value}" for name, value in on.items()], [_unit()]
    session, cache = [sys.executable, "-c", SESSION.format(path=str(path), arm=arm, on=on)], _empty_cache(folder)
    times = [*map(float, process_output(session, **cache).split())]
    units.append(_unit())
    times.append(float(process_output(session, **cache).split()[1]))
    times.append(process_seconds([*PRMSMAT, "--help"]))
    analyze, cache = [*PRMSMAT, "analyze", path, "--arm", arm, *flags], _empty_cache(folder)
    times += [process_seconds(analyze, **cache) for _ in ("cold", "warm")]
    units.append(_unit())
    times.append(process_seconds([*PRMSMAT, "demo", "--report", folder / "demo.html", *flags], **_empty_cache(folder)))
    return [statistics.mean([*units, _unit()]), *times]


def waits(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    name, path, arm = HFACTION.name, HFACTION, "trt"
    if not path.exists():
        name, path, arm = "a synthetic trial of 741 subjects", folder / "trial.csv", "arm"
        pm.simulate(pm.Design(n=741)).to_frame().to_csv(path, index=False)
    units, *times = zip(*(_one_round(folder, path, arm, on) for _ in range(rounds)), strict=True)
    rows = [[UNIT, f"{statistics.median(units):.2f}", "1", *[""] * 4]]
    for (wait, (must, toward)), own in zip(TARGETS.items(), times, strict=True):
        ratios = [time / unit for time, unit in zip(own, units, strict=True)]
        ratio, spread = statistics.median(ratios), f"{min(ratios):.2f} to {max(ratios):.2f}"
        rows.append(
            [wait, f"{statistics.median(own):.2f}", f"{ratio:.2f}", spread, must, verdict(ratio <= must), toward]
        )
    show(f"Waits, with {name}", ["wait", "s", "in imports", "range", "at most", "", "toward"], rows)


def whole_job(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """One analysis with 2,000 resamples, from start to exit. R's takes over a minute, so it has at most 3 rounds."""
    cohort, ours, theirs = pm.simulate(pm.Design()), folder / "job.csv", folder / "job-for-r.csv"
    cohort.to_frame().to_csv(ours, index=False)
    peer.start_stop(cohort).to_csv(theirs, index=False)
    job, times = [sys.executable, "-c", JOB.format(path=str(ours), on=on)], {}
    for _ in range(min(rounds, 3)):
        cache = _empty_cache(folder)
        for name in ("ours, empty cache", "ours, the next time"):
            times.setdefault(name, []).append(process_seconds(job, **cache))
        if peer.available():
            times.setdefault("the peer", []).append(process_seconds([*peer.COMMAND, theirs, 2000, "bootstrap"]))
    rows = [[name, f"{statistics.median(own):.1f}", f"{min(own):.1f} to {max(own):.1f}"] for name, own in times.items()]
    show("One analysis and 2,000 resamples at n = K = 1,000", ["whole process", "s", "range"], rows)


def planning(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """A grid of four sample sizes with an empty cache, by this tree and by the last release in turn."""
    trees, rows = (release.unpacked(release.COMMIT, folder), release.ROOT), []
    for name, call in PLANS.items():
        command = [sys.executable, "-c", PLAN.format(call=call, on=on)]
        printed = [[process_output(command, cwd=tree).split() for tree in trees] for _ in range(min(rounds, 3))]
        then, now = np.array(printed, float).transpose(1, 2, 0)  # each is the seconds, and the kernels, by round
        ratio, kernels = np.median(now[0] / then[0]), f"{then[1].max():.0f}, {now[1].max():.0f}"
        medians = f"{np.median(then[0]):.1f}, {np.median(now[0]):.1f}"
        is_no_slower = ratio <= 1 / release.NO_SLOWER
        rows.append([name, kernels, verdict(now[1].max() <= 4), medians, f"{ratio:.2f}", verdict(is_no_slower)])
    header = ["call", "kernels then, now", "at most 4", "s then, now", "ratio", "no slower"]
    show(f"Planning, against release {release.RELEASE}", header, rows)


def leaving_check(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """What the check of those who left adds to a default `analyze`, once its code is compiled."""
    at_random = pm.Scenario(event_rate=2, dispersion=1, death_rate=0.3, dropout=0.3, follow_up=1)
    rows = []
    for scenario in (at_random, at_random.replace(dropout_per_event=(0, 0.5))):
        analyze = partial(pm.analyze, pm.simulate(scenario), **on)
        matters, ratios = analyze().leaving.matters, []
        for _ in range(5 * rounds):
            with mock.patch("prmsmat_jax.analyses.analyze.leaving_of", return_value=None):
                without = seconds(analyze, 3)
            ratios.append(seconds(analyze, 3) / without)
        ratio = statistics.median(ratios)
        rows.append(["yes" if matters else "no", f"{1e3 * without:.0f}", f"{ratio:.2f}", verdict(ratio <= 1.1)])
    show(
        "The check of leaving in `analyze`", ["it adds a test", "without it, ms", "with it, times", "at most 1.1"], rows
    )
