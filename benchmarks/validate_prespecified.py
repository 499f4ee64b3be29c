"""The tests that trials prespecify, against an outside simulation: python -m benchmarks.validate_prespecified

Theirs is github.com/Kxsssss/AUMCF_Sim, for arXiv:2412.09304: 5,000 trials of 100 an arm, two-sided at 5%.
"""

from __future__ import annotations

import math
import warnings

import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.inference.linearisation import Linearisation
from prmsmat_jax.inference.preparation import prepare
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.methods.catalogue import BUILT_IN

from .tables import show, verdict

METHODS = ["lwyy", "negative_binomial", "first_event", "win_ratio", "area_under_mean"]
THEIRS = {1: [4.9, 4.2, 4.6, 5.2, 4.9], 1.4: [95.3, 95.0, 45.2, 69.6, 84.3]}  # by the control arm's rate; treated, 1
THEIR_TRIALS, TRIALS = 5000, 20_000


def without_death_tier(scenario: pm.Scenario, trials: int) -> float:
    """The win ratio's rejection rate if each pair that death decides is a tie.

    Their script gives `WR::WRrec` a status of 2 for death, where it takes 1. Such a pair then scores 2 or -2, and
    `WRrec` counts only 1 as a win and -1 as a loss.
    """
    rows = [
        (BUILT_IN["win_ratio"].method.of_arm(f"won_by_{tier}", arm), 0)
        for arm in (0, 1)
        for tier in ("events", "last_event")
    ]
    rejections = 0
    for trial in range(trials):
        cohort = pm.simulate(scenario, trial=trial)
        fit = Linearisation(prepare(cohort, cohort.largest_horizon, Settings(), "win_ratio"))
        losses, wins = np.reshape([fit.values[statistic] for statistic, _ in rows], (2, 2)).sum(1)
        on_losses, on_wins = fit.influence(rows).reshape(2, 2, -1).sum(1)
        rejections += abs(np.log(losses / wins)) > 1.959964 * np.linalg.norm(on_losses / losses - on_wins / wins)
    return rejections / trials


def _row(rate: float, test: str, theirs: float, share: float, trials: int) -> list[object]:
    errors = (share - theirs / 100) / math.sqrt(share * (1 - share) * (1 / THEIR_TRIALS + 1 / trials))
    return [f"{rate:g} and 1", test, theirs, f"{100 * share:.1f}", f"{errors:+.1f}", verdict(abs(errors) < 3)]


def main() -> None:
    warnings.filterwarnings("ignore", "No true value", pm.DataWarning)
    rows = []
    for rate, percents in THEIRS.items():
        scenario = pm.Scenario(
            n=200, event_rate=rate, event_ratio=1 / rate, follow_up=4, death_rate=0.2, dropout=-math.expm1(-0.2)
        )
        study = pm.run_study(scenario, TRIALS, methods=METHODS, variance="model", alternative="two-sided")
        theirs = dict(zip(METHODS, percents, strict=True))
        rows += [_row(rate, x.method, theirs[x.method], x.rejection_rate, TRIALS) for x in study.table.itertuples()]
        share = without_death_tier(scenario, THEIR_TRIALS)
        rows.append(_row(rate, "win_ratio, death's pairs as ties", theirs["win_ratio"], share, THEIR_TRIALS))
    header = ["event rates", "test", "theirs", "ours", "difference, in Monte Carlo errors", "within 3"]
    show(f"Rejections in {TRIALS:,} trials; the negative binomial by its model variance", header, rows)


if __name__ == "__main__":
    main()
