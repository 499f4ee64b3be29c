"""Degenerate covariates in the death model get a defined result or a clear error."""

import numpy as np
import pytest

import prmsmat_jax as pm

from ..support import close

MODELS = pytest.mark.parametrize("model", ["aalen", "cox"])


def fitted(rows, names, model):
    return pm.prmsmat(pm.read_cohort(rows, covariates=names), 15, death_model=model)


@MODELS
def test_the_scale_of_a_covariate_changes_only_its_coefficient(rows, model):
    plain, scaled = (fitted(rows.assign(age=age), ["age"], model) for age in (rows["age"], 1e6 + 1e3 * rows["age"]))
    close([scaled.score, scaled.se], [plain.score, plain.se], 1e-7)
    close(scaled.coefficients["coefficient"] * [1, 1e3, 1, 1e3], plain.coefficients["coefficient"], 1e-6)


@MODELS
@pytest.mark.slow
def test_a_collinear_covariate_is_left_out(rows, model):
    with pytest.warns(pm.DataWarning, match="leaves out 'months'"):
        both = fitted(rows.assign(months=12 * rows["age"]), ["age", "months"], model)
    alone = fitted(rows, ["age"], model)
    close([both.score, both.se], [alone.score, alone.se], 1e-7)


@MODELS
def test_a_covariate_that_is_constant_within_arm(rows, cohort, model):
    with pytest.warns(pm.DataWarning, match="leaves out 'dose'"):
        result = fitted(rows.assign(dose=5 * rows["arm"]), ["dose"], model)
    plain = pm.prmsmat(cohort, 15, death_model=model)
    close([result.score, result.se], [plain.score, plain.se], 1e-7)


@MODELS
def test_an_arm_without_deaths(rows, model):
    spared = rows.assign(status=rows["status"].mask((rows["status"] == 2) & (rows["arm"] == 1), 0))
    with pytest.warns(pm.DataWarning, match="no deaths in the treated arm"):
        result = fitted(spared, ["age"], model)
    assert np.isfinite([result.z, result.se]).all()
    assert (result.coefficients.query("arm == '1'")["coefficient"] == 0).all()


@pytest.mark.slow
def test_separation_in_the_data_and_in_replicates(rows):
    died = rows.groupby("id")["status"].transform("max") == 2
    immune = ~died & (rows["centre"] < 10)
    with pytest.warns(pm.DataWarning, match="coefficient of 'immune' is infinite"):
        result = fitted(rows.assign(immune=immune), ["immune"], "cox")
    assert np.isfinite([result.z, result.se]).all()
    one_death_an_arm = rows["id"].isin(rows[died].groupby("arm")["id"].first())
    cohort = pm.read_cohort(rows.assign(immune=immune | one_death_an_arm), covariates=["immune"])
    with pytest.warns(pm.DataWarning, match=r"In \d+ of 50 replicates a Cox or propensity coefficient is infinite"):
        drawn = pm.bootstrap(cohort, [8, 15], replicates=50, death_model="cox")
    assert np.isfinite(drawn.replicates["score"]).all()


def test_missing_values_are_counted_and_dropped_on_request(rows):
    holed = rows.assign(age=rows["age"].mask(rows["id"].isin(["s3", "s4"])))
    with pytest.raises(pm.DataError, match=r"2 subjects with a missing covariate.*'s3', 's4'.*`drop_missing=`"):
        pm.read_cohort(holed, covariates=["age"])
    with pytest.warns(pm.DataWarning, match="Left out 2 subjects"):
        dropped = pm.read_cohort(holed, covariates=["age"], drop_missing=True)
    close(pm.prmsmat(dropped, 15).z, fitted(holed.dropna(), ["age"], "aalen").z)


def test_a_changing_covariate_needs_start_stop_rows(rows):
    with pytest.raises(pm.DataError, match=r"covariate that differs between rows.*`start=`"):
        pm.read_cohort(rows, covariates=["marker"])


def test_a_stray_word_does_not_make_a_number_a_category(rows):
    with pytest.raises(pm.DataError, match="holds numbers, but has 'unknown'"):
        pm.read_cohort(
            rows.assign(age=rows["age"].astype(object).mask(rows["id"] == "s3", "unknown")), covariates="age"
        )
