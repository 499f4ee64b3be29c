"""Size, power and coverage in randomised trials, and the paper's claims: python -m benchmarks.validate_trials"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
import pandas as pd

import prmsmat_jax as pm

from .tables import percent, show, verdict

BASELINES = ("constant", "decreasing", "increasing")
BOTH = ("prmsmat", "while_alive")
SIDES = ("two-sided", "less", "greater")


def cell(table: pd.DataFrame, **keys: Any) -> pd.Series:
    """The one row with these keys: by default that of the default test."""
    keys = {"method": "prmsmat", "variance": "influence", "alternative": "two-sided", **keys}
    (index,) = table.index[(table[list(keys)] == pd.Series(keys)).all(axis=1)]
    return table.loc[index]


def rate(table: pd.DataFrame, **keys: Any) -> str:
    return percent(cell(table, **keys)["rejection_rate"])


def size(trials: int) -> None:
    designs = {name: pm.Design.preset(name) for name in BASELINES} | {
        "constant, `death_per_event=0`": pm.Design(death_per_event=0),
        "constant, frailty": pm.Design(frailty_variance=1),
        "the same, `death_per_event=0`": pm.Design(frailty_variance=1, death_per_event=0),
        "n = 200, frailty, censoring rate 0.5": pm.Design(n=200, frailty_variance=1, censoring_rate=0.5),
    }
    tables = {name: pm.run_study(design, trials, methods=BOTH).table for name, design in designs.items()}
    show(
        "Rejections of a true null at 5%, two-sided, tau = 1",
        ["design", "influence (default)", "4.4 to 5.7", "martingale", "plug-in", "undefined trials"],
        (
            [name, rate(table), verdict(0.044 <= cell(table)["rejection_rate"] <= 0.057)]
            + [rate(table, variance=variance) for variance in ("martingale", "plugin")]
            + [cell(table)["undefined"]]
            for name, table in tables.items()
        ),
    )
    show(
        "Rejections of a true null by alternative",
        ["baseline", *(f"{method}, {side}" for method in ("PR-MSMaT", "while-alive") for side in SIDES)],
        (
            [name, *(rate(tables[name], method=m, alternative=side) for m in BOTH for side in SIDES)]
            for name in BASELINES
        ),
    )


def effect(trials: int) -> None:
    horizons = (0.5, 1)
    tables = {n: pm.run_study(pm.Design.preset(f"{n}-effect"), trials, 0, horizons, BOTH).table for n in BASELINES}
    rows = []
    for name, table in tables.items():
        for tau in horizons:
            row = cell(table, tau=tau)
            powers = [rate(table, tau=tau), rate(table, tau=tau, variance="martingale")]
            powers += [rate(table, tau=tau, method="while_alive")]
            moments = [f"{row[column]:.4f}" for column in ("true_beta", "bias", "sd_beta", "mean_se")]
            rows.append(
                [name, tau, *powers, *moments, percent(row["coverage"]), verdict(0.94 <= row["coverage"] <= 0.96)]
            )
    header = ["baseline", "tau", "power", "by martingale", "while-alive", "true beta", "bias", "spread", "mean se"]
    show("The paper's alternative", [*header, "coverage", "94 to 96"], rows)


def section2(trials: int) -> None:
    rows = []
    for ratios in ("rr1-hr1", "rr1-hr0.5", "rr1-hr0.2", "rr0.75-hr1", "rr0.75-hr0.5", "rr0.75-hr0.2"):
        design = pm.Design.preset(f"section2-{ratios}")
        table = pm.run_study(design, trials, 0, 4, BOTH, variance="influence").table
        ratio = np.exp(cell(table, method="while_alive")["true_beta"])
        rates = [rate(table, method=method) for method in BOTH]
        rows.append([f"{design.event_ratio:g}", f"{design.death_ratio:g}", f"{ratio:.3f}", *rates])
    header = ["event rate ratio", "death hazard ratio", "true ratio of L(4)", "PR-MSMaT rejects", "while-alive rejects"]
    show("The paper's section 2 at year 4", header, rows)


def planning(trials: int) -> None:
    designs = {
        "constant-effect": pm.Design.preset("constant-effect"),
        "the same, 2:1, frailty, censoring rate 0.5": pm.Design.preset(
            "constant-effect", allocation=2 / 3, frailty_variance=1, censoring_rate=0.5
        ),
    }
    rows = []
    for name, design in designs.items():
        found = pm.sample_size(design, 0.8, trials // 2)
        check = cell(pm.run_study(design.replace(n=found.n), trials // 2, seed=1).table)["rejection_rate"]
        sizes = [found.n_approximate, found.n, f"{found.n_low} to {found.n_high}"]
        rows.append([name, *sizes, percent(check), verdict(0.78 <= check <= 0.82)])
    header = ["design", "normal approximation", "n", "Monte Carlo interval", "power in a new study", "78 to 82"]
    show(f"Sample size for 80% power, checked in {trials // 2:,} other trials", header, rows)


def calibration(trials: int) -> None:
    base = pm.Design(intervals=200, censoring_rate=0.5)
    designs = base.grid(frailty_variance=[0, 1], n=[50, 100, 200, 400], event_effect=[0, -0.5])
    result = pm.calibrate(designs, trials // 10, 399, bca=True)
    setting = f"a bootstrap of 399 inside each of {trials // 10:,} trials"

    rows = []
    for keys, own in result.table.query("event_effect == 0").groupby(["frailty_variance", "n"]):
        cells = [f"{row.robust_ratio:.2f}, {percent(row.rejection_rate)}" for row in own.itertuples()]
        rows.append([*(f"{key:g}" for key in keys), *cells, f"{own['ratio'].iloc[-1]:,.2f}"])
    header = ["frailty", "n", *result.table["variance"].unique(), "the bootstrap's plain ratio"]
    show(f"Each variance over the true one, and the size of its test: {setting}", header, rows)

    rows = []
    for keys, own in result.intervals.groupby(["frailty_variance", "n", "event_effect"]):
        cells = [f"{percent(row.coverage)} ({row.mean_width:.2f})" for row in own.itertuples()]
        rows.append([*(f"{key:g}" for key in keys), *cells])
    header = ["frailty", "n", "effect", *result.intervals["interval"].unique()]
    show(f"Coverage of beta, with the mean width: {setting}", header, rows)
    print(*result.verdicts, *result.notes, sep="\n")


def main() -> None:
    parts = {part.__name__: part for part in (size, effect, section2, planning, calibration)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--trials", type=int, default=20_000, help="in each cell; default 20,000")
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.trials)


if __name__ == "__main__":
    main()
