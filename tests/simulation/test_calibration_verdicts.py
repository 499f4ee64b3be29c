"""A calibration says that a level holds only when it has shown that."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prmsmat_jax as pm


def verdicts(trials, *errors):
    """Of a test and an interval that each err in so many trials, at each of as many horizons."""
    keys = pd.DataFrame({"tau": np.arange(len(errors)), "a_d": pd.array([None] * len(errors), "Int64")})
    keys = keys.assign(design="one", method="lwyy")
    rates = np.array(errors) / trials
    result = pm.Calibration(
        table=keys.assign(variance="influence", rejection_rate=rates),
        notes=(),
        intervals=keys.assign(interval="normal", true_beta=0.0, coverage=1 - rates),
        trials=keys.merge(pd.DataFrame({"trial": np.arange(trials), "beta": 0.0}), "cross"),
        design=None,
        method="lwyy",
        alpha=0.05,
        confidence_level=0.95,
        designs=(),
        varying=(),
        drawn=None,
        _replayer=None,
    )
    return result.verdicts


@pytest.mark.parametrize(
    ("trials", "errors", "word"),
    [
        (6, [0], "is unclear"),
        (2, [1], "is unclear"),
        (100, [5], "is unclear"),
        (100, [10], "is unclear"),
        (2000, [200], "does not hold"),
        (2000, [100], "holds"),
        (2000, [20], "does not hold, being conservative"),
        (2000, [100, 145], "is unclear"),
        (2000, [10, 100, 190], "does not hold"),
    ],
)
def test_three_verdicts_by_a_fixed_band(trials, errors, word):
    test, interval = verdicts(trials, *errors)
    assert "2.5 to 7.5%" in test and f"influence {word} ({100 * errors[-1] / trials:.1f}%)" in test
    assert "92.5 to 97.5%" in interval and f"normal {word} ({100 - 100 * errors[-1] / trials:.1f}%)" in interval
    assert ("may settle" in test) == (word == "is unclear")


def test_a_verdict_turns_where_the_exact_interval_meets_the_band():
    for errors in range(56, 62):
        high = stats.binomtest(errors, 1000).proportion_ci().high
        assert ("influence holds" in verdicts(1000, errors)[0]) == (high <= 0.075) == (errors <= 58)


@pytest.mark.slow
def test_a_small_study_does_not_certify_what_a_larger_one_rejects():
    design = pm.Design(n=200, intervals=50, frailty_variance=1)
    small, large = (pm.calibrate(design, trials, 19, studentize=False).verdicts[0] for trials in (20, 1000))
    assert "holds (" not in small and "martingale does not hold (" in large
