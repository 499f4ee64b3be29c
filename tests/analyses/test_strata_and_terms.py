"""`stratify_by=` and `adjust_for=` on a cohort."""

import io
import json
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.wording.estimates import contrast_of

from ..support import READ, SHARED, close, needs_shared, same_tables, skip_without_r_package, slow
from .planned import PLAN, read, trial_rows

REGRESSIONS = ["lwyy", "first_event", "negative_binomial"]
ROWS = trial_rows()


@pytest.fixture(scope="module")
def trial():
    return read(ROWS)


def has_note(result, text):
    return any(text in note for note in result.notes)


@needs_shared
@pytest.mark.parametrize(
    "name", ["lwyy_strata", "lwyy_both", slow("first_event_both"), "negative_binomial_both", "win_ratio_strata"]
)
def test_the_expected_values(name):
    expected = json.loads((SHARED / "expected" / "readmission-adjusted.json").read_text())
    cohort = pm.read_cohort(SHARED / "readmission.csv", **READ["readmission"], covariates=["dukes", "sex"])
    test, _, which = name.rpartition("_")
    result = getattr(pm, test)(cohort, expected["tau"], stratify_by="dukes", adjust_for=["sex"] * (which == "both"))
    for column in expected[name].keys() - {"se_r"}:
        close(getattr(result, column), expected[name][column], 1e-7)


@pytest.mark.parametrize("gap", [0, slow(3)])
def test_every_coefficient_and_its_error_against_r_on_tied_data(gap, tmp_path):
    skip_without_r_package("MASS")
    rows = trial_rows(gap=gap)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    printed = subprocess.check_output(["Rscript", Path(__file__).with_name("regressions.R"), tmp_path / "rows.csv"])
    in_r = pd.read_csv(io.BytesIO(printed), sep=" ", names=["model", "term", "beta", "se"], index_col=[0, 1])
    cohort, robust = read(rows), {**PLAN, "variance": "influence"}
    found = {
        "lwyy": pm.lwyy(cohort, **robust),
        "composite": pm.lwyy(cohort, death_weight=1, **robust),
        "first_event": pm.first_event(cohort, **robust),
        "negative_binomial": pm.negative_binomial(cohort, variance="model", **PLAN),
    }
    for name, result in found.items():
        table = result.coefficients
        expected = in_r.loc[name].drop("dispersion", errors="ignore")
        assert table["term"].str.replace("=", "").tolist() == expected.index.tolist()
        close(table[["beta", "se"]], expected, 1e-7)
        close(table.loc[0, ["rate_ratio", "ci_low", "ci_high"]], [result.rate_ratio, result.ci_low, result.ci_high])
    close(found["negative_binomial"].dispersion, in_r.loc[("negative_binomial", "dispersion"), "beta"], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("test", [*REGRESSIONS, "win_ratio", "ghosh_lin"])
@pytest.mark.parametrize("how", [{"layout": "dense"}, {"primitives": "parallel"}, {"dtype": "float32"}])
def test_every_way_to_compute_it_agrees(trial, test, how):
    usual, other = (getattr(pm, test)(trial, [15, 30, 35], **PLAN, **options) for options in ({}, how))
    close([other.beta, other.se], [usual.beta, usual.se], *([1e-3, 1e-4] if "dtype" in how else [1e-7]))


@pytest.mark.slow
@pytest.mark.parametrize("test", [*REGRESSIONS, "win_ratio", "prmsmat"])
def test_a_weight_of_two_is_a_subject_listed_twice(test):
    weighted = read(ROWS.assign(w=1 + (ROWS["id"] % 3 == 0)), weights="w")
    twice = read(pd.concat([ROWS, ROWS[ROWS["id"] % 3 == 0].assign(id=lambda rows: rows["id"] + 1000)]))
    close(getattr(pm, test)(weighted, 30, **PLAN).beta, getattr(pm, test)(twice, 30, **PLAN).beta, 1e-8)


@pytest.mark.parametrize("test", ["prmsmat", slow("while_alive")])
@pytest.mark.parametrize("adjust_for", [[], slow(["age"])])
def test_the_other_tests_weight_on_each_combination_of_levels(test, adjust_for):
    cohort = read(ROWS.assign(cell=ROWS["region"] + "-" + ROWS["stage"]), ["cell"])
    model = {"covariates": ()} if test == "prmsmat" else {}
    found = getattr(pm, test)(cohort, 30, stratify_by=["region", "stage"], adjust_for=adjust_for, **model)
    same_tables(found, getattr(pm, test)(pm.propensity_weights(cohort, ["cell", *adjust_for]), 30, **model), 1e-7)
    assert "weighted by their propensity scores on the 12 strata of region and stage" in " ".join(str(found).split())


@pytest.mark.slow
def test_a_weighted_cohort_keeps_its_weights_and_gains_the_terms(trial):
    weighted = pm.propensity_weights(trial, "age")
    same_tables(
        pm.ghosh_lin(weighted, 30, adjust_for="prior"), pm.ghosh_lin(trial, 30, adjust_for=["age", "prior"]), 1e-7
    )
    as_given = read(ROWS.assign(w=ROWS["id"].astype(str).map(weighted.weights)), weights="w")
    close(pm.lwyy(weighted, 30, stratify_by="region").beta, pm.lwyy(as_given, 30, stratify_by="region").beta, 1e-7)


@pytest.mark.slow
def test_the_win_ratio_sums_its_strata_and_weights_on_its_terms(trial):
    wins = losses = 0
    for _, rows in ROWS.groupby("region"):
        own, sizes = pm.win_ratio(read(rows), "all"), rows.groupby("arm")["id"].nunique()
        wins, losses = (
            so_far + x * sizes.prod() / sizes.sum() for so_far, x in ((wins, own.wins), (losses, own.losses))
        )
    close(pm.win_ratio(trial, "all", stratify_by="region").win_ratio, wins / losses)
    weighted = pm.win_ratio(pm.propensity_weights(trial, "age"), 30, stratify_by="region")
    same_tables(pm.win_ratio(trial, 30, stratify_by="region", adjust_for="age"), weighted, 1e-7)


@pytest.mark.parametrize("test", ["lwyy", slow("first_event"), slow("negative_binomial"), slow("ghosh_lin")])
def test_a_constant_or_collinear_term_is_left_out_with_a_note(test):
    cohort = read(ROWS.assign(one=1, months=12 * ROWS["age"], site=ROWS["region"] == "N"), ["one", "months", "site"])
    found = getattr(pm, test)(cohort, 30, stratify_by="region", adjust_for=["one", "age", "months", "site"])
    same_tables(found, getattr(pm, test)(cohort, 30, stratify_by="region", adjust_for="age"), 1e-7)
    assert has_note(found, "leaves out 'one', 'months', 'site")
    if test in REGRESSIONS:
        assert found.coefficients["status"].tolist()[-4:] == ["dropped", "fitted", "dropped", "dropped"]


@pytest.mark.parametrize("test", ["lwyy", slow("negative_binomial")])
@pytest.mark.parametrize("level", ["z", "a"])
def test_a_category_without_events_gives_the_fit_without_its_subjects(test, level):
    is_quiet = (ROWS.groupby("id")["status"].transform("min") != 1) & (ROWS["start"] == 0) & (ROWS["id"] < 60)
    is_quiet &= ROWS.groupby("id")["id"].transform("size") == 1
    found = getattr(pm, test)(read(ROWS.assign(g=np.where(is_quiet, level, "m")), ["g"]), 30, adjust_for=["g", "age"])
    without = getattr(pm, test)(read(ROWS[~is_quiet]), 30, adjust_for="age")
    close([found.beta, found.se], [without.beta, without.se], 1e-6)
    assert found.coefficients.loc[1, ["term", "beta"]].tolist() == [f"g={level}", -np.inf]
    assert found.coefficients["status"].tolist() == ["fitted", "separated", "fitted"]
    assert has_note(found, "has an infinite coefficient for 'g=")


@pytest.mark.slow
@pytest.mark.parametrize("test", ["lwyy", "negative_binomial"])
def test_a_rare_category_with_very_many_events_is_no_separation(test):
    busy = (
        ROWS[ROWS["id"] == 0].iloc[[0] * 400].assign(start=np.arange(400) / 10, time=np.arange(1, 401) / 10, status=1)
    )
    rows = pd.concat([busy, ROWS[ROWS["id"] > 0]])
    found = getattr(pm, test)(read(rows.assign(rare=rows["id"] == 0), ["rare"]), 30, adjust_for="rare")
    assert found.coefficients["status"].tolist() == ["fitted", "no error"]  # it is one subject's
    assert 50 < found.coefficients["rate_ratio"][1] < 500  # 10 a day against about 0.07


@pytest.mark.slow
@pytest.mark.parametrize("test", ["lwyy", "negative_binomial"])
def test_an_arm_without_events_has_an_infinite_beta(test):
    last = ROWS[ROWS["arm"] == 1].groupby("id").tail(1).assign(start=0)
    found = getattr(pm, test)(read(pd.concat([ROWS[ROWS["arm"] == 0], last])), 30, **PLAN)
    assert found.beta == -np.inf
    assert has_note(found, "is infinite")


@pytest.mark.parametrize("test", ["lwyy", slow("win_ratio"), slow("ghosh_lin")])
def test_a_stratum_with_one_arm_adds_nothing_and_is_counted(test):
    is_alone = (ROWS["arm"] == 1) & (ROWS["id"] < 12)
    stratified = partial(getattr(pm, test), tau=30, stratify_by="region", variance="influence")
    found = stratified(read(ROWS.assign(region=ROWS["region"].mask(is_alone, "X"))))
    without = stratified(read(ROWS[~is_alone]))
    close(found.beta, without.beta, 1e-8)
    close(found.se, without.se, 1e-5)  # they are still among those over whom the influence values are centred
    assert has_note(found, "Of the 5 strata, 1 has only one arm, so 6 subjects can add nothing")


def test_a_column_that_changes_is_taken_at_time_0_and_printed_so():
    changing = read(ROWS.assign(prior=ROWS["prior"] + ROWS.groupby("id").cumcount()))
    found = pm.lwyy(changing, 30, **PLAN)
    same_tables(found, pm.lwyy(read(ROWS), 30, **PLAN))
    assert "prior at baseline" in contrast_of(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stratify_by": "country"}, "no covariate 'country'"),
        ({"adjust_for": ROWS["age"]}, "takes the names of covariates"),
        ({"stratify_by": "age"}, "has 240 values, so it cannot give strata"),
        ({"stratify_by": "copy"}, "No stratum of copy holds both arms"),
        ({"stratify_by": "pair"}, "would fit 119 terms"),
    ],
)
def test_what_cannot_be_fitted_is_an_error(options, message):
    cohort = read(ROWS.assign(copy=ROWS["arm"], pair=ROWS["id"] // 2), ["copy", "pair"])
    with pytest.raises(pm.DataError, match=message):
        pm.negative_binomial(cohort, 30, **options)


def test_the_printout_says_the_model(trial):
    text = " ".join(str(pm.lwyy(trial, 30, **PLAN)).split())
    assert "treated against control, stratified by region and adjusted for age, stage and prior" in text
    assert "each of the 4 strata of region has a baseline rate of its own" in text
    assert "stage=C" in text
    assert pm.lwyy(trial, 30).coefficients["term"].tolist() == ["arm"]


@pytest.mark.slow
@pytest.mark.parametrize("test", [*REGRESSIONS, "win_ratio", "nelson_aalen"])
def test_a_resample_refits_the_same_model(test):
    """The jackknife's counts are known, so its variance can be had from cohorts that lack a subject."""
    rows, plan = ROWS[ROWS["id"] < 70], {"stratify_by": "stage", "adjust_for": "age"}
    fits = [getattr(pm, test)(read(rows[rows["id"] != i]), 25, **plan) for i in range(70)]
    found = getattr(pm, test)(read(rows), 25, variance="jackknife", **plan)
    betas = pd.DataFrame(
        [[fit.beta] if fit.coefficients is None else fit.coefficients["beta"].tolist() for fit in fits]
    )
    variance = (34 * betas.groupby(np.arange(70) % 2).var(ddof=0)).sum()
    close(found.se if found.coefficients is None else found.coefficients["se"], np.sqrt(variance), 1e-5)


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_influence_variance_and_keeps_its_own_checkpoint(trial, tmp_path, optimised):
    drawn = pm.bootstrap(trial, 30, replicates=1000, method="lwyy", checkpoint=tmp_path, **PLAN)
    close(drawn.beta, pm.lwyy(trial, 30, **PLAN).beta)
    assert 0.85 < drawn.ratio_influence < 1.25
    with pytest.raises(pm.DataError, match="adjust_for"):
        pm.bootstrap(trial, 30, replicates=1000, method="lwyy", checkpoint=tmp_path, stratify_by="region")


@pytest.mark.slow
def test_an_exact_permutation_test_stays_within_the_strata():
    rows = ROWS[ROWS["id"] < 10].assign(block=lambda rows: rows["id"] // 4)
    found = pm.permutation(read(rows, ["block"]), 12, method="lwyy", stratify_by="block")
    assert (found.exact, found.count, found.reassigned) == (True, 6 * 6 * 2, "subjects within the strata of block")
    swapped = pm.lwyy(
        read(rows.assign(arm=rows["arm"] ^ (rows["id"] >= 8)), ["block"]), 12, stratify_by="block", variance="influence"
    )
    assert np.isclose(found.distribution(), swapped.z, rtol=1e-7).any()


@pytest.mark.slow
def test_a_subgroup_has_the_model_without_its_own_column(trial):
    found = pm.subgroups(trial, "stage", 30, method="lwyy", **PLAN)
    plan = {"stratify_by": "region", "adjust_for": ["age", "prior"]}
    close(found.beta, [pm.lwyy(read(rows), 30, **plan).beta for _, rows in ROWS.groupby("stage")], 1e-7)
    assert not has_note(found, "leaves out")


@pytest.mark.slow
def test_each_test_of_a_comparison_adjusts_in_its_own_way(trial):
    found = pm.compare(trial, 30, 0, methods=["lwyy", "win_ratio"], covariates=(), **PLAN)
    for row in found.table.itertuples():
        alone = getattr(pm, row.method)(trial, 30, covariates=(), **PLAN)
        close([row.beta, row.se], [alone.beta, alone.se], 1e-7)


@pytest.mark.parametrize("analyse", [pm.lwyy, pm.analyze])
def test_strata_without_a_permutation_points_to_stratify_by(trial, analyse):
    with pytest.raises(pm.DataError, match=r"`strata=` does not apply.*name the columns in `stratify_by=`"):
        analyse(trial, 30, strata="region")
