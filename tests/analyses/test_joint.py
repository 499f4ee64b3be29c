"""Several endpoints and horizons, and the sensitivity analysis."""

import numpy as np
import pytest
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.analyses.joint import maximum_adjusted

from ..support import close, same_tables


def test_the_maximum_statistic_against_closed_forms_and_scipy():
    z = np.array([0.5, -2.0, 6.0])
    p = 2 * stats.norm.sf(np.abs(z))
    close(maximum_adjusted(z, np.eye(3), "two-sided"), 1 - (1 - p) ** 3, 0.01, 0)
    close(maximum_adjusted(z, np.ones((3, 3)), "two-sided"), p, 1e-6, 0)
    correlation = np.array([[1, 0.7, -0.2], [0.7, 1, 0.3], [-0.2, 0.3, 1]])
    normal = stats.multivariate_normal(cov=correlation, seed=0)
    close(maximum_adjusted(z, correlation, "less")[1], 1 - normal.cdf([2, 2, 2]), 0.01)
    close(maximum_adjusted(z, correlation, "two-sided")[1], 1 - normal.cdf([2] * 3, lower_limit=[-2] * 3), 0.01)


def test_the_endpoints_add_up_to_the_pooled_test(rows, cohort):
    kinds, pooled = pm.read_cohort(rows, event_type="kind"), pm.prmsmat(cohort, 15)
    joint = pm.joint_test(kinds, 15)
    assert joint.endpoint.tolist() == ["bleed", "stroke"]
    covariance = joint.covariance.to_numpy()
    close([joint.score.sum(), covariance.sum()], [pooled.score, pooled.var_influence])
    chi2 = joint.score @ np.linalg.solve(covariance, joint.score)
    close([joint.chi2, joint.df, joint.global_p_value], [chi2, 2, stats.chi2.sf(chi2, 2)])
    close(pm.joint_test(kinds, 15, replicates=3000).covariance, covariance, 0.15, 0.1 * covariance.max())
    assert "all kinds, counted together" in " ".join(str(joint).split())


def test_endpoints_from_codes_and_from_indicators(rows):
    happened = rows["kind"].where(rows["status"] == 1, rows["status"].astype(str))
    expected = pm.joint_test(pm.read_cohort(rows, event_type="kind"), 15)
    same_tables(
        pm.joint_test(pm.read_cohort(rows.assign(status=happened), event_codes=["bleed", "stroke"]), 15), expected
    )
    flags = rows.assign(bleed=happened == "bleed", stroke=happened == "stroke", died=happened == "2")
    same_tables(pm.joint_test(pm.read_cohort(flags, event=["bleed", "stroke"], death="died"), 15), expected)


def test_a_horizon_given_twice_costs_nothing(cohort):
    joint = pm.joint_test(cohort, [15, 15])
    close(joint.p_adjusted, joint.p_value, 1e-6)
    assert joint.df == 1


@pytest.mark.slow
def test_the_tipping_point_is_where_p_crosses_alpha():
    design = pm.Design(
        n=3000, intervals=50, frailty_variance=1, shared_frailty=True, death_per_event=0, death_effect=-0.8
    )
    cohort = pm.simulate(design)
    result = pm.sensitivity(cohort, 1, death_model="marginal")
    close(result.z[0], pm.prmsmat(cohort, 1, death_model="marginal").z)
    assert result.tipping["conclusion"].item() == "a higher rate"  # which is false: the frailty is shared
    assert 0 < result.tipping_point < 1
    close(pm.prmsmat(cohort, 1, death_model="marginal", theta=result.tipping_point).p_value, 0.05, 1e-3)
    assert pm.sensitivity(cohort, 1, theta=[0.01], death_model="marginal").tipping_point is None


def test_sensitivity_refuses_a_bad_theta(cohort):
    with pytest.raises(pm.DataError, match="`theta=`"):
        pm.sensitivity(cohort, 15, theta=["large"])
