"""Studies and plans of the tests that trials prespecify, and against margins."""

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.wording.plans import heading_of

from ..support import close, same_tables

NAMES = ["lwyy", "negative_binomial", "first_event", "win_ratio"]
PLAIN = pm.Scenario(n=300, event_rate=1.5, event_ratio=0.75, dispersion=0.5, follow_up=1)
ONE = {"variance": "influence", "alternative": "two-sided"}


def test_a_trial_of_a_study_is_the_analysis_of_that_cohort_and_unknown_truths_are_blank():
    scenario = PLAIN.replace(death_rate=0.5, death_ratio=0.5, shared_frailty=True, dropout=0.2)
    with pytest.warns(pm.DataWarning, match="No true value is known for 'negative_binomial', 'win_ratio'"):
        study = pm.run_study(scenario, 20, tau=0.8, methods=NAMES, death_weight=1, **ONE)
    expected = pm.compare(pm.simulate(scenario, trial=7), 0.8, methods=NAMES, death_weight=1).table[-4:]
    close(study.trials.query("trial == 7")[["beta", "se"]], expected[["beta", "se"]], rtol=1e-7)
    assert np.isnan(study.bias).tolist() == np.isnan(study.coverage).tolist() == [False, True, False, True]
    assert np.isfinite(study.rejection_rate).all()


def test_true_values_in_closed_form():
    scenario = PLAIN.replace(dispersion=0, death_rate=0.5, death_ratio=0.4)
    true = pm.true_values(scenario)
    close([true["beta_lwyy"][0], true["beta_first_event"][0]], np.log([0.75, (1.125 + 0.2) / 2]), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "death_weight", "known"),
    [
        (PLAIN.replace(death_rate=0.3, death_ratio=0.5, death_per_event=0.4, dropout=(0.1, 0.4)), 0, 3),
        (PLAIN.replace(event_rate=[3, 1], dispersion=2, death_rate=0.5, death_ratio=0.5, shared_frailty=True), 1, 2),
        (PLAIN.replace(event_ratio=1, event_rate=[3, 1], death_rate=0.5, dropout=(0.1, 0.5)), 1, 3),
        (pm.Design(intervals=20, event_ratio=0.7, frailty_variance=1, censoring_rate=0.5), 2, 2),
        (pm.Design(intervals=20, event_ratio=0.7, frailty_variance=1, censoring_rate=0.5, death_rate=0), 0, 3),
    ],
)
def test_true_values_are_what_large_trials_estimate(design, death_weight, known, optimised):
    table = pm.run_study(design.replace(n=2000), 300, methods=NAMES, death_weight=death_weight, **ONE).table.dropna(
        subset="bias"
    )
    assert len(table) == known
    assert (table["bias"].abs() < 3.5 * table["bias_mc_se"]).all()


@pytest.mark.slow
def test_calibrate_judges_the_model_variance(optimised):
    """Counts are binomial with a chance of a half, so the Poisson fit has twice their variance."""
    design = pm.Design(n=200, intervals=4, event_rate=2, death_rate=0)
    result = pm.calibrate(design, 400, 79, method="negative_binomial", studentize=False)
    ratio = result.table.set_index("variance")["ratio"]
    assert ratio.index.tolist() == ["model", "influence", "bootstrap"]
    assert 0.8 < ratio["influence"] < 1.2
    assert 1.6 < ratio["model"] < 2.4
    assert "model" in result.intervals["interval"].tolist()


@pytest.mark.slow
def test_they_run_on_real_patients_and_a_users_generator(cohort, optimised):
    from ..inference.test_every_option import generator

    study = pm.run_study(cohort, 600, tau=12, methods=NAMES, n=400, **ONE)
    assert (np.abs(study.rejection_rate - 0.05) < 0.03).all()
    with pytest.warns(pm.DataWarning, match="No true value"):
        trials = pm.run_study(generator, 3, methods=NAMES, **ONE).trials
    expected = pm.compare(pm.simulate(generator, trial=1), 8, methods=NAMES, covariates=(), variance="influence").table[
        -4:
    ]
    close(trials.query("trial == 1")[["beta", "se"]], expected[["beta", "se"]], rtol=1e-7)


@pytest.mark.slow
def test_a_study_resumes_from_its_checkpoint(tmp_path):
    options = {"methods": NAMES, "variance": ["model", "jackknife"], "truth": {"win_ratio": -0.3}}
    scenario = PLAIN.replace(n=60)
    pm.run_study(scenario, 16, checkpoint=tmp_path, **options)
    same_tables(pm.run_study(scenario, 40, checkpoint=tmp_path, **options), pm.run_study(scenario, 40, **options))


def test_a_users_function_keeps_a_name_that_is_now_a_test():
    def lwyy(curves):
        return curves.integral(curves.events(1) - curves.events(0))

    assert pm.run_study(pm.Design(n=60, intervals=20), 4, methods=lwyy, **ONE).method == "lwyy"


@pytest.mark.slow
def test_several_methods_give_the_rows_of_each_alone(tmp_path, optimised):
    names, options = ["prmsmat", "negative_binomial", "win_ratio"], {"n": [200, 300], "replicates": 300}
    plans = pm.power(PLAIN, method=names, variance="model", checkpoint=tmp_path, **options)
    assert plans.labels == ["method"]
    for name in names:
        alone = pm.power(PLAIN, method=name, variance="model" if name == names[1] else "influence", **options).table
        same_tables(plans.table.query("method == @name")[alone.columns].reset_index(drop=True), alone)
        assert np.abs(alone["power"] - alone["approximate_power"]).max() < 0.09
    same_tables(pm.power(PLAIN, methods=names, variance="model", checkpoint=tmp_path, **options), plans)

    sizes = pm.sample_size(PLAIN.grid(event_ratio=[0.6, 0.7]), 0.8, 400, method=["lwyy", "first_event"])
    assert sizes.labels == ["event_ratio", "method"]
    assert sizes.n[0] < sizes.n[1] < sizes.n[3] > sizes.n[2] > sizes.n[0]


@pytest.mark.slow
def test_a_study_against_a_margin_has_its_size_there(optimised):
    scenario = pm.Scenario(n=300, event_rate=1.5, dispersion=0.5, follow_up=1)
    study = pm.run_study(
        scenario.grid(event_ratio=[1.25, 1]), 1000, methods=["prmsmat", "bracket"], margin=1.25, alternative="less"
    )
    assert set(study.variance) == {"influence"}
    assert "margin" in study.table
    assert np.abs(study.rejection_rate[:2] - 0.05).max() < 0.021
    # The variance of a log ratio of means, from 150 subjects an arm: power is Phi(log 1.25 / se - 1.645).
    assert np.abs(study.rejection_rate[2:] - 0.558).max() < 0.05
    close(study.trials["z"], (study.trials["beta"] - np.log(1.25)) / study.trials["se"])


@pytest.mark.slow
def test_the_published_non_inferiority_size(optimised):
    scenario = pm.Scenario(event_rate=0.1, event_ratio=0.9, dispersion=0.5, accrual=1, duration=2)
    test = {"method": "negative_binomial", "margin": 1.1, "alternative": "less", "alpha": 0.025}
    result = pm.sample_size(scenario, 0.9, 4000, **test)
    assert abs(result.n / 7886 - 1) < 0.05
    assert "to show non-inferiority at a margin of 1.1" in heading_of(result.planner)
    close(result.planner.null.event_ratio, 1.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["prmsmat", "first_event", "win_ratio", "mortality"])
def test_the_size_is_simulated_at_the_margin(method, optimised):
    scenario = PLAIN.replace(n=600, event_ratio=1, death_rate=0.5, death_ratio=0.9, death_per_event=0.2)
    result = pm.power(scenario, replicates=2000, method=method, margin=1.4, alternative="less", alpha=0.1)
    assert abs(result.power - result.approximate_power) < 0.04
    assert result.power > 0.8
    assert abs(result.type_1_error()["rejection_rate"][0] - 0.1) < 0.024


def test_a_margin_that_cannot_be_met_is_refused():
    with pytest.raises(pm.DataError, match=r"true ratio of 0.75, so no sample size has the power to show superiority"):
        pm.sample_size(PLAIN, method="lwyy", margin=0.7, alternative="less")
