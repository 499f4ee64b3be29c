"""Regressions on awkward columns. The files are synthetic, and the values are R's, with Breslow's ties."""

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.wording.tests import printed_terms

from ..support import DATA, close, slow

R = {"rtol": 0, "atol": 6e-7}


def rows_of(name):
    return pd.read_csv(DATA / "regressions" / f"{name}.csv")


def fitted(rows, columns, test=pm.lwyy, **options):
    result = test(pm.read_cohort(rows, start="start", covariates=columns), adjust_for=columns, **options)
    return result, result.coefficients.set_index("term")


@pytest.mark.parametrize("times", [1, 1000])
@pytest.mark.parametrize(("test", "beta"), [(pm.lwyy, -0.597984), (pm.negative_binomial, -0.562178)])
def test_one_value_in_the_wrong_unit(test, beta, times):
    """Its subject's fitted rate is 0 already, so a value that is further out changes nothing."""
    rows = rows_of("unit_outlier")
    result, terms = fitted(
        rows.assign(fev=rows["fev"].mask(rows["fev"] > 100, times * rows["fev"])), ["fev", "age"], test
    )
    close(result.beta, beta, **R)
    assert set(terms["status"]) == {"fitted"}


@pytest.mark.slow
def test_resamples_with_and_without_the_outlier_all_settle():
    cohort = pm.read_cohort(rows_of("unit_outlier"), start="start", covariates=["fev", "age"])
    drawn = pm.bootstrap(cohort, replicates=200, method="lwyy", adjust_for=["fev", "age"])
    assert drawn.undefined == 0
    close(drawn.se_bootstrap, drawn.se, 0.15)


@pytest.mark.parametrize("test", [pm.lwyy, slow(pm.negative_binomial)])
def test_only_the_term_that_separates_is_infinite(test):
    rows = rows_of("false_infinite")
    result, terms = fitted(rows, ["fev", "race"], test)
    assert list(terms.index[terms["status"] != "fitted"]) == ["race=Other"]
    assert "infinite coefficient for 'race=Other':" in " ".join(result.notes)
    _, without = fitted(rows[rows["race"] != "Other"], ["fev", "race"], test)
    close(terms["beta"]["fev"], -0.631024 if test is pm.lwyy else without["beta"]["fev"], **R)


@pytest.mark.parametrize("level", ["Other", "Aleut"])  # the second would be the reference
def test_a_level_of_one_subject_has_no_robust_error(level):
    rows = rows_of("one_subject_level").replace({"race": {"Other": level}})
    with pytest.warns(pm.DataWarning, match=f"'race={level}' has no robust standard error"):
        _, terms = fitted(rows, ["race", "age"], pm.negative_binomial)
    assert list(terms.index[terms["p_value"].isna()]) == [f"race={level}"]
    assert terms["status"][f"race={level}"] == "no error"
    close(terms["beta"][f"race={level}"], 1.104037, **R)
    assert fitted(rows, ["race", "age"], pm.negative_binomial, variance="model")[1]["p_value"][f"race={level}"] > 0.1


def test_a_first_level_without_events_is_the_one_that_is_named():
    result, terms = fitted(rows_of("reference_no_events"), ["race", "age"])
    assert terms["beta"]["race=American Indian"] == -np.inf
    close(terms["beta"]["race=Black"], -0.223610, **R)
    assert "against 'race=Asian'" in result.notes[0]
    assert "infinite coefficient for 'race=American Indian':" in result.notes[1]


@pytest.mark.slow
def test_a_first_stratum_without_events_leaves_the_others_finite():
    cohort = pm.read_cohort(rows_of("reference_no_events"), start="start", covariates="race")
    by_strata, by_terms = (pm.negative_binomial(cohort, **{how: "race"}) for how in ("stratify_by", "adjust_for"))
    assert list(by_strata.coefficients["status"]) == ["fitted", "separated", "fitted", "fitted"]
    close(by_strata.coefficients["beta"], by_terms.coefficients["beta"], 1e-6)


@pytest.mark.slow
def test_a_rate_with_no_finite_fit_is_undefined():
    cohort = pm.read_cohort(rows_of("runaway_rate"), start="start", covariates="site")
    with pytest.warns(pm.DataWarning, match="rate in the control arm is undefined"):
        found = pm.negative_binomial(cohort, stratify_by="site")
    assert np.isnan(found.rate_control)
    assert 0 < found.rate_treated < 0.001
    assert "still holds" not in str(found)


def test_columns_that_vary_in_time():
    rows = rows_of("episode_strata").assign(half=lambda rows: rows["id"] % 4 // 2, one=1)
    rows["dose"] = rows["episode"] + rows["id"] % 3
    cohort = pm.read_cohort(rows, start="start", covariates=["episode", "half", "one", "dose"])
    for columns in ("episode", "one", ["half", "episode"]):
        with pytest.raises(pm.DataError, match="which makes one stratum"):
            pm.lwyy(cohort, stratify_by=columns)
    result = pm.lwyy(cohort, adjust_for=["dose", "half"])
    assert "adjusted for dose at baseline and half" in " ".join(str(result).split())
    assert list(printed_terms(result)["term"]) == ["arm", "dose at baseline", "half"]
    assert not result.notes
