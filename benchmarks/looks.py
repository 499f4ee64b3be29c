"""What looks cost: a trial with three against one with one, and the compiling of five against that of two."""

from __future__ import annotations

import statistics
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import prmsmat_jax as pm

from .scale import alone
from .tables import show, verdict
from .timing import seconds

TRIAL = pm.Scenario(event_rate=1, dispersion=0.5, death_rate=0.1, dropout=0.05, accrual=1.5, duration=3)
EVENTS = 1600  # of about 1,900
OPTIONS = {
    "PR-MSMaT": {},
    "the same, Cox": {"death_model": "cox"},
    "the bracket, with a margin": {"methods": "bracket", "margin": 1.1},
    "LWYY composite and negative binomial": {"methods": ["lwyy", "negative_binomial"], "death_weight": 1},
    "PR-MSMaT and the LWYY composite": {"methods": ["prmsmat", "lwyy"], "death_weight": 1},
}
TRIALS = 1000


def _evenly(count: int, by: str) -> pm.Looks:
    shares = np.arange(1, count + 1) / count
    return pm.Looks(times=TRIAL.duration * shares) if by == "time" else pm.Looks(events=np.round(EVENTS * shares))


def _study(looks: pm.Looks | None, trials: int, options: dict[str, Any]) -> pm.StudyResult:
    return pm.run_study(TRIAL, trials, looks=looks, variance="influence", alternative="less", progress=False, **options)


def running(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """Each round times all three, so that a machine's slow spell reaches them alike."""
    rows = []
    for name, options in OPTIONS.items():
        for by in ("time", "events"):
            works = [partial(_study, looks, TRIALS, options | on) for looks in (None, _evenly(1, by), _evenly(3, by))]
            _, *later = ([seconds(work) for work in works] for _ in range(rounds + 1))
            none, one, three = np.transpose(later) / TRIALS
            over_one, over_none = np.median(three / one), np.median(three / none)
            each = [f"{1e3 * np.median(times):.2f}" for times in (none, one, three)]
            rows.append([name, by, *each, f"{over_one:.2f}", verdict(over_one <= 3), f"{over_none:.2f}"])
    header = ["test", "looks by", "no looks, ms", "one, ms", "three, ms", "three over one", "at most 3"]
    show("A trial of 1,000, drawn and tested", [*header, "three over none"], rows)


def _first_calls(counts: tuple[int, ...], on: dict[str, Any]) -> list[float]:
    """In a new process, the seconds that a small study takes with each number of looks in turn. 0 is for none."""
    waits = []
    for count in counts:
        start = time.perf_counter()
        _study(_evenly(count, "events") if count else None, 32, on)
        waits.append(time.perf_counter() - start)
    return waits


def compiling(folder: Path, rounds: int, on: dict[str, Any]) -> None:
    """Two looks and five are one program, so their first calls differ by noise alone."""
    orders = {"no looks": (0,), "two looks": (2, 5), "five looks": (5, 2)}
    waits = [{name: alone(_first_calls, order, on)[0] for name, order in orders.items()} for _ in range(rounds)]
    rows = []
    for name, order in orders.items():
        first, *then = (statistics.median(one[name][i] for one in waits) for i in range(len(order)))
        rows.append([name, f"{first:.2f}", f"{then[0]:.2f}" if then else ""])
    show("A study's first call, with an empty cache", ["plan", "s", "then the other plan, s"], rows)
    ratios = [one["five looks"][0] / one["two looks"][0] for one in waits]
    found = f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
    print(f"\nFive looks over two: {found}; at most 1: {verdict(np.median(ratios) <= 1)}")
