"""Codes of sites are refused as a slope, and a true scale is not."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import prmsmat_jax as pm
from prmsmat_jax.data.category_codes import check_slopes

BY_SITE = np.array([0.7, 0.3, 0.5, 0.7, 0.3, 0.5])


def cohort_of(x, arm, cluster=None, **options):
    rows = pd.DataFrame({"id": range(len(x)), "time": 1, "status": 1, "arm": arm, "x": x, "centre": cluster})
    return pm.read_cohort(rows, covariates="x", cluster=None if cluster is None else "centre", **options)


@pytest.mark.parametrize(("sites", "n"), [(6, 600), (6, 20_000), (30, 1500), (120, 5000)])
def test_site_codes_are_refused(sites, n):
    rng = np.random.default_rng(0)
    site = rng.integers(sites, size=n)
    cohort = cohort_of(site + 1, rng.binomial(1, BY_SITE[site % 6]))
    for call in (pm.propensity_weights, pm.match, lambda data: pm.lwyy(data, adjust_for="x")):
        with pytest.raises(pm.DataError, match=f"'x' holds whole numbers from 1 to {sites}.*`categorical=`"):
            call(cohort)


def test_what_the_user_names_is_accepted():
    rng = np.random.default_rng(0)
    site = rng.integers(6, size=600)
    arm = rng.binomial(1, BY_SITE[site])
    assert len(pm.propensity_weights(cohort_of(site, arm, categorical="x")).table) == 6
    assert len(pm.propensity_weights(cohort_of(site, arm, categorical=())).table) == 1


SCALES = {
    "a class, randomised": (lambda rng, n: rng.integers(1, 5, n), lambda x: 0 * x),
    "a class, with a steep slope": (lambda rng, n: rng.integers(1, 5, n), lambda x: 1.5 * (x - 2.5)),
    "a class, with a threshold": (lambda rng, n: rng.integers(1, 7, n), lambda x: 0.3 * x + (x > 3) - 1.5),
    "a count": (lambda rng, n: rng.poisson(3, n), lambda x: np.log1p(x) - 1.5),
    "age, with few treated": (lambda rng, n: rng.integers(20, 90, n), lambda x: 0 * x - 2),
    "age, with a peak": (lambda rng, n: rng.integers(20, 90, n), lambda x: 1 - ((x - 55) / 20) ** 2),
}


@pytest.mark.parametrize("scale", SCALES)
def test_a_true_scale_is_accepted_at_any_size(scale):
    rng, (draw, logit) = np.random.default_rng(0), SCALES[scale]
    for n in [100, 400, 2000] * 5 + [50_000]:
        x = draw(rng, n)
        assert check_slopes(cohort_of(x, rng.binomial(1, expit(logit(x)))), ["x"]) is None


def test_whole_clusters_count_once_each():
    centre = np.arange(1200) // 100
    size_class, arm = np.array([1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4])[centre], np.array([1, 1, 1, 0, 0, 0] * 2)[centre]
    with pytest.raises(pm.DataError, match="slope"):
        check_slopes(cohort_of(size_class, arm), ["x"])
    assert check_slopes(cohort_of(size_class, arm, centre), ["x"]) is None
