"""Scenarios against published sample sizes and closed forms: python -m benchmarks.validate_scenarios"""

from __future__ import annotations

import argparse
import warnings
from typing import NamedTuple

import numpy as np

import prmsmat_jax as pm

from .tables import percent, show, verdict


class Published(NamedTuple):
    source: str
    scenario: pm.Scenario
    power: float
    n: int
    alpha: float = 0.05
    alternative: str = "two-sided"
    method: str = "prmsmat"
    margin: float | None = None


RPACT = pm.Scenario(event_rate=0.27529, event_ratio=0.7, dispersion=0.71, follow_up=1)
PUBLISHED = [
    Published(
        "Zhu and Lakkis's first table",
        pm.Scenario(event_rate=0.8, event_ratio=0.85, dispersion=0.4, follow_up=0.75),
        power=0.8,
        n=2632,
    ),
    Published(
        "their formula, 0.8 a year over 48 weeks",
        pm.Scenario(event_rate=0.8 / 52, event_ratio=0.6, dispersion=0.4, follow_up=48),
        power=0.9,
        alpha=0.04,
        n=378,
    ),
    Published(
        "their formula, 8 events a year",
        pm.Scenario(event_rate=8, event_ratio=0.8, dispersion=0.1, follow_up=1),
        power=0.9,
        n=204,
    ),
    Published("rpact, each followed for 1", RPACT, power=0.95, alpha=0.01, alternative="less", n=2540),
    Published(
        "rpact, accrual 7 and the close at 8",
        RPACT.replace(follow_up=None, accrual=7, duration=8),
        power=0.95,
        alpha=0.01,
        alternative="less",
        n=886,
    ),
    Published(
        "gsDesignNB, non-inferiority",
        pm.Scenario(event_rate=0.1, event_ratio=0.9, dispersion=0.5, accrual=1, duration=2),
        power=0.9,
        alpha=0.025,
        alternative="less",
        method="negative_binomial",
        margin=1.1,
        n=7886,
    ),
]


def published() -> None:
    rows = []
    for case in PUBLISHED:
        test = {"method": case.method, "margin": case.margin, "alpha": case.alpha, "alternative": case.alternative}
        found = pm.sample_size(case.scenario, case.power, 40_000, **test)
        excess = found.n / case.n - 1
        sizes = [f"{case.n:,}", f"{found.n:,}", f"{found.n_low:,} to {found.n_high:,}", f"{found.n_approximate:,}"]
        rows.append([case.source, *sizes, f"{excess:+.1%}", verdict(abs(excess) <= 0.05)])
    header = ["source", "theirs", "ours", "Monte Carlo interval", "normal approximation", "difference", "within 5%"]
    show("Sample sizes of the negative binomial test, and ours in 40,000 trials", header, rows)


def counts() -> None:
    rows = []
    cases = (0.01, 0, 250), (0.01, 5, 250), (2, 0.5, 50), (15, 0, 25), (15, 5, 100), (100, 0.5, 25)
    for mean, dispersion, trials in cases:
        scenario = pm.Scenario(n=200_000, event_rate=mean, dispersion=dispersion, follow_up=1)
        drawn = (pm.simulate(scenario, trial=trial).event_counts for trial in range(trials))
        ratios = np.array([(one.mean(), one.var(ddof=1)) for one in drawn]) / (mean, mean + dispersion * mean**2)
        off, errors = ratios.mean(0) - 1, ratios.std(0, ddof=1) / trials**0.5
        cells = [f"{100 * value:+.2f} ± {100 * error:.2f}%" for value, error in zip(off, errors, strict=True)]
        rows.append([mean, dispersion, f"{trials * scenario.n / 1e6:g}", *cells, verdict((abs(off) <= 0.005).all())])
    header = ["events a subject", "dispersion", "million subjects", "mean", "variance", "within 0.5%"]
    show("Counts against the negative binomial's mean and variance", header, rows)


def small() -> None:
    rows = []
    for ratio in (0.3, 0.45, 0.6):
        scenario = pm.Scenario(event_rate=3, event_ratio=ratio, dispersion=0.5, follow_up=1)
        row: list[object] = [ratio]
        for variance in ("influence", "jackknife"):
            found = pm.sample_size(scenario, 0.8, variance=variance)
            row += [found.n, percent(found.type_1_error()["rejection_rate"][0])]
        rows.append(row)
    header = ["rate ratio", "n", "size there", "n by the jackknife", "size there"]
    show("Small trials with 80% power: 3 events a subject, dispersion 0.5, 10,000 trials", header, rows)


def main() -> None:
    parts = {part.__name__: part for part in (published, counts, small)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.filterwarnings("ignore", "An arm has under", pm.DataWarning)
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    main()
