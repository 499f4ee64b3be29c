"""The test engine, on numbers worked by hand, for a cohort's shape and a study's."""

import numpy as np
import pytest
from scipy import stats

from prmsmat_jax.core.sampling import Replicates
from prmsmat_jax.inference.resampling.draws import settle
from prmsmat_jax.inference.testing import Bracket, Evidence, evidence
from prmsmat_jax.methods.catalogue import BUILT_IN
from prmsmat_jax.methods.prmsmat import PRMSMAT

from ..support import close

WHILE_ALIVE = BUILT_IN["while_alive"].method

METHOD = PRMSMAT[0]


@pytest.mark.parametrize("shape", [(1,), (3, 2)])
def test_each_variance_gives_its_own_test(shape):
    numbers = {METHOD.score: -6, METHOD.score.variance: 9, METHOD["var_martingale"]: 4, METHOD.beta: -0.5}
    numbers |= {METHOD.beta.variance: 0.04, METHOD["var_jackknife"]: 0.0625, METHOD["df"]: 7}
    numbers |= {WHILE_ALIVE.beta: 1, WHILE_ALIVE.beta.variance: 4}
    values = {key: np.full(shape, float(number)) for key, number in numbers.items()}
    usual, paper, jackknife = (evidence(values, METHOD, name) for name in ("influence", "martingale", "jackknife"))
    close(usual.p_value("two-sided"), np.full(shape, 2 * stats.norm.cdf(-2)))
    close(paper.p_value("greater"), stats.norm.cdf(3))
    close(paper.limits(0.9)[0], -0.5 - 0.2 * stats.norm.ppf(0.95))
    close(jackknife.p_value("less"), stats.t.cdf(-2, 7))
    close(jackknife.limits(0.9)[1], -0.5 + 0.25 * stats.t.ppf(0.95, 7))
    close(jackknife.normal_z, stats.norm.ppf(stats.t.cdf(-2, 7)))
    close(evidence(values, WHILE_ALIVE, "martingale").z, 0.5)


def test_the_bracket_needs_both():
    history, frailty = np.array([-3, -3, -1, -3, 1, -3.0]), np.array([-2.5, -1, -3, 3, 1, np.nan])
    both = Bracket(*(Evidence.of_beta(z, np.ones(6)) for z in (history, frailty)))
    assert both.holds("two-sided", 0.05)[:5].tolist() == ["both", "history", "frailty", "opposite", "neither"]
    tail = stats.norm.cdf
    close(both.p_value("two-sided"), [2 * tail(-2.5), 2 * tail(-1), 2 * tail(-1), 1, 2 * tail(-1), np.nan])
    close([limit[3] for limit in both.limits(0.95)], [-3 - 1.959964, 3 + 1.959964], 1e-6)


def test_only_the_unsettled_rows_are_computed_again():
    def safely(rows):
        return Replicates(values={METHOD.beta: 50.0 + 10 * rows}, separated=rows == 2)

    unsettled = np.array([False, True, True])
    found = Replicates(
        values={METHOD.beta: np.array([1, np.nan, np.nan])}, separated=np.zeros(3, bool), unsettled=unsettled
    )
    settle(found, safely)
    assert found.values[METHOD.beta].tolist() == [1, 60, 70]
    assert found.separated.tolist() == [False, False, True]
    settle(found, lambda _: pytest.fail("all are settled"))
