"""The default variance."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prmsmat_jax as pm
from benchmarks import traps
from prmsmat_jax.inference.few_units import default_variance
from prmsmat_jax.inference.normal import equality_test

from ..support import close, event_rows, registry, same_tables


def cohort_of(controls, treated, clusters=None):
    """`clusters` is the number in each arm."""
    arm = np.repeat([0, 1], [controls, treated])
    rows = pd.DataFrame({"id": np.arange(len(arm)), "time": 1, "status": 1, "arm": arm})
    if clusters is None:
        return pm.read_cohort(rows)
    return pm.read_cohort(rows.assign(centre=10**6 * arm + rows["id"] % np.array(clusters)[arm]), cluster="centre")


@pytest.mark.parametrize(
    ("sizes", "strata", "terms", "expected"),
    [
        ((50, 50), 0, 2, "influence"),
        ((49, 500), 0, 0, "jackknife"),
        ((50, 50), 0, 3, "jackknife"),
        ((500, 500), 20, 0, "influence"),
        ((500, 500), 20, 1, "jackknife"),
        ((500, 500, (25, 25)), 0, 0, "influence"),
        ((500, 500, (24, 100)), 0, 0, "jackknife"),
        ((4000, 4000, (6, 6)), 0, 0, "jackknife"),  # which is twelve refits
        ((2500, 2500), 101, 0, "jackknife"),
        ((2500, 2501), 101, 0, "strata"),
        ((2500, 2501, (100, 100)), 101, 0, "influence"),
        ((2500, 2501), 49, 100, "influence"),
        ((40, 4961), 0, 0, "influence"),
    ],
)
def test_the_rule(sizes, strata, terms, expected):
    found = default_variance(cohort_of(*sizes), strata=strata, terms=terms)
    assert ("strata" if found.strata_as_clusters else found.name) == expected


@pytest.fixture(scope="module")
def small():
    return pm.read_cohort(registry(60, seed=2))


@pytest.mark.parametrize("name", ["prmsmat", "lwyy", "bracket", "periods", "joint_test", "separable_effects"])
def test_a_small_trial_gets_the_jackknife_and_no_warning(small, name):
    found = getattr(pm, name)(small, 15)
    same_tables(found, getattr(pm, name)(small, 15, variance="jackknife"))
    assert "the jackknife variance, since an arm has only" in " ".join(str(found).split())
    assert not [note for note in found.notes if "jackknife" in note]
    with pytest.warns(pm.DataWarning, match="may reject too often"):
        assert not getattr(pm, name)(small, 15, variance="influence").table.equals(found.table)


def test_the_jackknife_of_the_means_is_welch_s_interval_where_nobody_dies():
    counts = [[1, 3, 2, 6], [2, 4, 9, 5, 1]]
    rows = event_rows(*((arm, range(1, count + 1), 9, False) for arm in (0, 1) for count in counts[arm]))
    total = pm.separable_effects(pm.read_cohort(rows), 9).table.query("effect == 'total' and scale == 'difference'")
    close(total[["ci_low", "ci_high"]].iloc[0], stats.ttest_ind(*counts[::-1], equal_var=False).confidence_interval())


def test_each_test_counts_the_terms_of_its_own_models(rows):
    cohort = pm.read_cohort(rows, covariates=["age", "stage"])  # 120 subjects, and three columns
    table = pm.compare(cohort, 15, a_d=0).table
    assert list(table["variance"]) == ["jackknife", "influence", "influence", "influence"]
    assert list(np.isfinite(table["df"])) == [True, False, False, False]
    assert pm.ghosh_lin(pm.propensity_weights(cohort), 15).variance == "jackknife"


@pytest.mark.slow
def test_each_subgroup_has_the_variance_that_it_would_have_alone():
    rows = registry(300, seed=3)
    rows["old"] = (rows["age"] > 68).astype(int)
    found = pm.subgroups(pm.read_cohort(rows, covariates="old"), "old", 15, method="lwyy")
    assert list(found.table["variance"]) == ["influence", "jackknife"]
    close(found.p_value, [pm.lwyy(pm.read_cohort(own), 15).p_value for _, own in rows.groupby("old")], 1e-7)


def test_a_test_of_equality_allows_for_few_degrees_of_freedom():
    found = equality_test(np.array([0.0, 3.0]), np.eye(2), df=np.array([8.0, 8.0]))
    close(found["p_value"], 2 * stats.t.sf(3 / 2**0.5, 8))


@pytest.mark.slow
def test_many_small_strata_of_a_large_cohort_are_its_clusters():
    cohort = pm.read_cohort(traps.small_sites(np.random.default_rng(0), 1, n=5040), covariates="site")
    found = pm.lwyy(cohort, stratify_by="site")
    clustered = replace(cohort, cluster=cohort.covariates.baseline[:, 0].astype(int))
    same_tables(found, pm.lwyy(clustered, stratify_by="site", variance="influence"))
    assert "with the strata as clusters" in " ".join(str(found).split())
    assert found.se != pm.lwyy(cohort, stratify_by="site", variance="influence").se


def test_ten_deaths_against_none_are_not_missed_for_want_of_a_jackknife():
    subjects = [(arm, [1], 2 + i % 7, bool(arm) and i < 10) for arm in (0, 1) for i in range(30)]
    cohort = pm.read_cohort(event_rows(*subjects))
    found = pm.mortality(cohort)
    close(found.p_value, pm.mortality(cohort, variance="influence").p_value)
    assert found.p_value < 0.01
    assert np.isnan(pm.mortality(cohort, variance="jackknife").p_value)


@pytest.mark.slow
def test_a_plan_is_for_the_test_that_will_be_run(tmp_path):
    scenario = pm.Scenario(event_rate=3, event_ratio=0.6, dispersion=0.5, follow_up=1)
    found = pm.power(scenario, [60, 160], 50)
    assert list(found.variance) == ["jackknife", "influence"]
    alone = [
        pm.power(scenario, n, 50, variance=variance).power for n, variance in zip(found.n, found.variance, strict=True)
    ]
    close(found.power, alone)
    pm.power(scenario, 60, 50, variance="influence", checkpoint=tmp_path)  # as release 0.4.0 ran it by default
    with pytest.warns(pm.DataWarning, match="which `variance=` 'influence' resumes"):
        assert pm.power(scenario, 60, 50, checkpoint=tmp_path).power == alone[0]
