"""Small cohorts whose answers are worked out in the comments."""

import math

import numpy as np
import pytest

import prmsmat_jax as pm

from ..support import close, event_rows

# Time 2 has the only deaths. Among controls, 1 of the 2 with an earlier event dies and neither of the 2 without,
# so p = 1/2 for y = 1 and 1 for y = 0. Among the treated, 1 of the 2 without dies: p = 1 for y = 1, 1/2 for y = 0.
WORKED = event_rows(
    (0, [1], 2, True), (0, [1, 3], 3, False), (0, [3], 3, False), (0, [], 3, False),
    (1, [1, 3], 3, False), (1, [2], 2, True), (1, [], 3, False),
)  # fmt: skip


@pytest.mark.parametrize("layout", ["compact", "dense"])
def test_means_score_and_variances(layout):
    cohort = pm.read_cohort(WORKED)
    # Controls: 2/4 at time 1, then S/R = (3/4)/3 for each of two events, whose W under treated mortality are 2, 1/2.
    # Treated: 1/3, then 1/3 for the event on the day of death (W = 1), then S/R = (2/3)/2 with W = 1/2.
    # That tie brings in the factor for coarse times, which is 1 + (1/4 - 1/3) / 2 = 23/24 for that event alone.
    means = [2 / 4 + 2 / 4, 2 / 4 + 2.5 / 4, 1 / 3 + 23 / 72 + 1 / 6, 1]
    close(pm.separable_means(cohort, 3, layout=layout).mean, means)
    # h = 3, 3, 2. For a_d = 0: I(0) = 3/2 + 1 and I(1) = 1 + 23/24 + 1/3.
    result = pm.prmsmat(cohort, 3, layout=layout)
    close([result.score, result.beta], [55 / 24 - 5 / 2, math.log(11 / 12)])
    martingale = 2 * (3 / 4) ** 2 + 2 * (1 / 2) ** 2 + 1 + (23 / 24) ** 2 + (1 / 3) ** 2
    close([result.var_martingale, result.var_plugin], [martingale, martingale + 1 / 4**2 + (1 / 3) ** 2 / 3**2])
    effects = pm.separable_effects(cohort, 3, layout=layout).table.groupby("scale")["estimate"]
    close(effects.get_group("difference"), [-13 / 72, -1 / 8, 1 / 8, 13 / 72, 0])
    close(effects.get_group("ratio"), [59 / 72, 8 / 9, 9 / 8, 72 / 59, 1])


def test_weight_diagnostics():
    result = pm.prmsmat(pm.read_cohort(WORKED), 3, a_d=1)
    row = result.diagnostics.iloc[0]  # the controls' four events have W = 1, 1, 2, 1/2
    close(row[["weight_min", "weight_max", "effective_sample_size", "floor_hits"]], [0.5, 2, 4.5**2 / 6.25, 0])
    close(result.event_weights()["weight"], [1, 1, 2, 0.5, 1, 0.5, 1])


def test_the_other_tests():
    cohort = pm.read_cohort(WORKED)
    # Both means are 1. The areas under the survival curves are 2 + 3/4 and 2 + 2/3.
    close(pm.while_alive(cohort, 3).beta, math.log((11 / 4) / (8 / 3)))
    close(pm.while_alive(cohort, 3, death_weight=2).rate_treated, (1 + 2 / 3) / (8 / 3))
    h = np.array([12 / 7, 12 / 7, 6 / 5])
    close(pm.nelson_aalen(cohort, 3).score, h @ [1 / 3 - 1 / 2, 1 / 3, 1 / 2 - 2 / 3])
    close(pm.ghosh_lin(cohort, 3).score, h @ [1 / 3 - 1 / 2, 1 / 3, 1 / 3 - 1 / 2])
    curves = pm.while_alive(cohort, 3).curves(3).set_index(["curve", "arm"])["estimate"]
    close([curves["loss", 0], curves["survival", 1]], [3 / (11 / 4), 2 / 3])


def test_without_deaths_it_is_a_comparison_of_mean_counts():
    # Counts are 1, 3 and 2, 4, 6. U = 3 (4 - 2), and beta's influence value is (count - mean) / (n mean).
    counts = [(0, 1), (0, 3), (1, 2), (1, 4), (1, 6)]
    cohort = pm.read_cohort(event_rows(*((arm, range(1, count + 1), 6, False) for arm, count in counts)))
    result = pm.prmsmat(cohort, 6, variance="influence")
    close(result.influence("beta").iloc[:, 0], [1 / 4, -1 / 4, -1 / 6, 0, 1 / 6])
    close(result.influence().iloc[:, 0], [3 / 2, -3 / 2, -2, 0, 2])
    se, z = math.sqrt(1 / 8 + 1 / 18), 6 / math.sqrt(12.5)
    close([result.score, result.beta, result.se, result.z], [6, math.log(2), se, z])
    close([result.ci_low, result.ci_high], 2 * np.exp(np.array([-1.959963984540054, 1.959963984540054]) * se))
    tail = math.erfc(z / math.sqrt(2)) / 2
    for alternative, p in (("two-sided", 2 * tail), ("greater", tail), ("less", 1 - tail)):
        close(pm.prmsmat(cohort, 6, variance="influence", alternative=alternative).p_value, p)
    close(pm.prmsmat(cohort, 6, variance="martingale").z, 6 / math.sqrt(4 * 1.5**2 + 12))


def test_an_arm_without_events_has_a_test_and_an_explained_beta():
    rows = event_rows((0, [1, 2], 3, False), (0, [1], 3, False), (1, [], 3, False), (1, [], 3, True))
    with pytest.warns(pm.DataWarning, match="The treated arm has no events"):
        result = pm.prmsmat(pm.read_cohort(rows), 3)
    assert result.beta == -np.inf
    close([result.score, result.z], [-3, -3 / math.sqrt(0.5)])
    assert "beta is infinite" in str(result)


def test_the_floor_is_counted_and_a_large_weight_warned_of():
    # The one treated subject with an earlier event dies at 2, so p = 0 there, floored, for the control with y = 1.
    rows = event_rows((0, [1, 3], 3, False), (0, [], 3, False), (1, [1], 2, True), (1, [3], 3, False))
    with pytest.warns(pm.DataWarning, match="floored at 0.001 in 1 cell"):
        close(pm.prmsmat(pm.read_cohort(rows), 3, a_d=1).diagnostics["weight_min"], 1e-3)
    # 11 of 12 controls die before the survivor's event, and no treated subject does: W = 12.
    rows = event_rows(*[(0, [], 1, True)] * 11, (0, [2], 2, False), (1, [2], 2, False), (1, [], 2, False))
    with pytest.warns(pm.DataWarning, match="A weight reaches 12"):
        pm.prmsmat(pm.read_cohort(rows), 2, a_d=1)


def test_the_default_horizon_keeps_a_tenth_at_risk():
    rows = event_rows(*((arm, [0.5], end + arm, False) for arm in (0, 1) for end in range(1, 31)))
    assert pm.prmsmat(pm.read_cohort(rows)).tau == 28  # three controls are followed until 28, 29 and 30
