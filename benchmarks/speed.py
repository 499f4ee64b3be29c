"""The paper's trial (n = K = 1,000) against the R peer, and the command against Python's own start-up."""

from __future__ import annotations

import itertools
import statistics
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import prmsmat_jax as pm

from . import peer
from .tables import show, verdict
from .timing import process_seconds, seconds

HFACTION = Path(__file__).resolve().parents[2] / "shared" / "data" / "hfaction.csv"


class Work(NamedTuple):
    name: str
    run: Callable[[int], object]  # a public call that does this many units
    units: int
    must: int | None = None
    toward: int | None = None


def workloads(design: pm.Design, on: dict[str, Any]) -> list[Work]:
    cohort, quiet = pm.simulate(design), {**on, "progress": False}
    others = itertools.cycle([pm.simulate(design, trial=trial) for trial in range(1, 101)])

    def resample(count: int, **options: Any) -> Any:
        return pm.bootstrap(cohort, 1, replicates=count, **options, **quiet)

    def study(count: int) -> object:
        return pm.run_study(design, count, variance="influence", **quiet)

    def analyse(count: int) -> object:
        return [pm.prmsmat(next(others), 1, **on) for _ in range(count)]

    return [
        Work("bootstrap replicate, compact", resample, 40_000, 300, 1000),
        Work("trial simulated and tested (`power`)", lambda k: pm.power(design, replicates=k, **quiet), 4000, 40, 200),
        Work("the same with beta's standard error (`run_study`)", study, 3000, 40, 200),
        Work("bootstrap replicate, dense panel", lambda k: resample(k, layout="dense"), 1024, 10, 30),
        Work("`prmsmat` on a new cohort", analyse, 100, 3, 10),
        Work("bootstrap replicate, studentised", lambda k: resample(k).intervals(), 4000),
        Work("bootstrap replicate, `cox` death model", lambda k: resample(k, death_model="cox"), 256),
    ]


def against_peer(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """Each round times the peer and then every workload, so that a machine's slow spell reaches both."""
    design, path, has_peer = pm.Design(), folder / "peer.csv", peer.available()
    peer.start_stop(pm.simulate(design)).to_csv(path, index=False)
    works = workloads(design, on)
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
            row += [f"{work.must}x", verdict(ratio >= work.must), f"{work.toward:,}x"] if work.must else [""] * 3
        rows.append(row)
    header = ["work", "ms each", "compiling, s"]
    header += ["faster than the peer", "range", "must", "", "toward"] * has_peer
    show(
        "One trial of the paper's size" + " (no ratios: R's timereg and mets are absent)" * (not has_peer), header, rows
    )


def command_line(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    if HFACTION.exists():
        name, arguments = HFACTION.name, [HFACTION, "--arm", "trt"]
    else:
        name, arguments = "a synthetic trial of 741 subjects", [folder / "trial.csv"]
        pm.simulate(pm.Design(n=741)).to_frame().to_csv(arguments[0], index=False)
    words = [sys.executable, "-m", "prmsmat_jax", "analyze", *arguments, *(f"--{k}={v}" for k, v in on.items())]
    times = [
        [
            process_seconds([sys.executable, "-c", "import jax, pandas"]),
            *(process_seconds(words, PRMSMAT_CACHE_DIR=str(folder / f"cache{i}")) for _ in ("cold", "warm")),
        ]
        for i in range(rounds)
    ]
    imports, cold, warm = map(statistics.median, zip(*times, strict=True))
    rows = [['`python -c "import jax, pandas"`', f"{imports:.2f}", "", "", "", ""]]
    for cache, time, must, toward in (("warm", warm, 3, 2), ("cold", cold, 10, 5)):
        ratio = time / imports
        rows.append(
            [f"{cache} cache", f"{time:.2f}", f"{ratio:.1f}x", f"{must}x", verdict(ratio <= must), f"{toward}x"]
        )
    show(f"`prmsmat analyze` of {name}", ["whole process", "s", "over the imports", "at most", "", "toward"], rows)
