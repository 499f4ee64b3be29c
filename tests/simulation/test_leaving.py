"""Dropout that events bring on, and `censoring="history"` in studies."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import prmsmat_jax as pm

from ..support import close, compilations, same_tables, slow

HISTORY = {"censoring": "history"}
LEAVING = pm.Scenario(
    n=200, event_rate=2, dispersion=1, death_rate=0.3, dropout=0.1, dropout_per_event=(0.1, 0.6), follow_up=1
)


def test_expected_follow_up_against_a_closed_form():
    """With events at rate r that each add c, the chance to stay until t is exp(-r (t - (1 - exp(-c t)) / c))."""
    expected = pm.Scenario(n=200, event_rate=2, dropout_per_event=(0, 0.7), follow_up=1).describe()

    def staying(t):
        return np.exp(-2 * (t + np.expm1(-0.7 * t) / 0.7))

    follow_up = 100 * quad(staying, 0, 1)[0]
    close(expected["total_follow_up"], [100, follow_up], 1e-6)
    close(expected["events"], [200, 2 * follow_up], 1e-6)
    close(expected["dropouts"], [0, 100 * (1 - staying(1))], 1e-6)
    assert expected["deaths"].tolist() == [0, 0]


@pytest.mark.parametrize("changes", [{}, {"shared_frailty": True, "death_per_event": 0.2}])
@pytest.mark.slow
def test_a_large_trial_has_what_is_expected(changes):
    scenario = LEAVING.replace(n=200_000, **changes)
    cohort, expected = pm.simulate(scenario), scenario.describe()
    found = cohort.describe().assign(dropouts=np.bincount(cohort.arm, ~cohort.died & (cohort.follow_up < 1)))
    for column in ("events", "deaths", "dropouts", "total_follow_up"):
        assert (abs(found[column] - expected[column]) < 6 * np.sqrt(expected[column])).all(), column


def test_the_argument_is_checked_and_stored(tmp_path):
    for wrong, message in ((-1, "at least 0"), ([1, 2, 3], r"two for \(control, treated\)")):
        with pytest.raises(pm.DataError, match=message):
            LEAVING.replace(dropout_per_event=wrong)
    LEAVING.to_toml(tmp_path / "scenario.toml")
    assert pm.read_designs(tmp_path / "scenario.toml")[0].parameters() == LEAVING.parameters()
    assert "dropout_per_event" not in LEAVING.replace(dropout_per_event=0).to_toml()


@pytest.mark.slow
def test_the_command_plans_with_both(command):
    flags = "--event-rate 2 --event-ratio 0.6 --follow-up 1 --dropout-per-event 0 0.5 --n 200 --replicates 20"
    out, err = command("plan", flags, "--censoring history --death-model cox --report plan.html")
    assert "Each earlier event adds to the hazard of dropout: 0 for controls and 0.5 for the treated" in " ".join(
        out.split()
    )
    assert "not apply" not in err
    assert "death and leaving modelled by" in Path("plan.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_grid_compiles_once_and_no_dropout_by_events_keeps_its_trials():
    grid = LEAVING.grid(dropout_per_event=[0, 0.3, 0.6])
    alone = pm.run_study(grid[0], 4).trials
    with compilations() as seen:
        trials = pm.run_study(grid, 4).trials
    assert len(seen) == 1
    same_tables(trials[trials["design"] == grid[0].name].reset_index(drop=True), alone)


@pytest.mark.parametrize("model", ["aalen", slow("cox")])
def test_a_study_s_trial_is_the_cohort_s_analysis_and_other_tests_see_the_real_one(model):
    methods = ["prmsmat", "mortality", "ghosh_lin"]
    trials = pm.run_study(LEAVING, 2, methods=methods, variance="influence", death_model=model, **HISTORY).trials
    cohort, found = pm.simulate(LEAVING, trial=1), trials[trials["trial"] == 1].set_index("method")
    own = pm.prmsmat(cohort, 1, death_model=model, **HISTORY)
    for name, expected in zip(methods, (own, pm.mortality(cohort, 1), pm.ghosh_lin(cohort, 1)), strict=True):
        close(found.loc[name, ["beta", "se", "z"]], [expected.beta, expected.se, expected.z], 1e-6)


@pytest.mark.slow
def test_the_bracket_by_the_jackknife_at_a_look():
    scenario, looks = LEAVING.replace(n=100, accrual=1, duration=1.6), pm.Looks(times=[1.2, 1.6])
    study = pm.run_study(scenario, 4, tau=0.8, methods="bracket", variance="jackknife", looks=looks, **HISTORY)
    expected = pm.bracket(pm.simulate(scenario).as_of(1.2), 0.8, variance="jackknife", **HISTORY)
    (draws,) = study.draws
    for key, name in (("prmsmat0", "history"), ("prmsmat0_frailty", "frailty")):
        found = draws[f"{key}.beta"][0, 0, 0], draws[f"{key}.var_jackknife"][0, 0, 0] ** 0.5
        close(found, [getattr(expected, f"beta_{name}"), getattr(expected, f"se_{name}")], 1e-6)


@pytest.mark.slow
def test_without_deaths_the_model_is_still_fitted():
    scenario = LEAVING.replace(death_rate=0)
    study = pm.run_study(scenario, 2, death_model="cox", **HISTORY)
    close(study.trials["beta"][0], pm.prmsmat(pm.simulate(scenario), 1, death_model="cox", **HISTORY).beta, 1e-6)
    assert not study.notes


def generator(key):
    """Its covariate changes with time, and is 0 after a subject's exit."""
    for_x, for_exit, for_deaths, for_events = jax.random.split(key, 4)
    interval, last = np.arange(8), jax.random.randint(for_exit, (120, 1), 2, 12)
    at_risk = interval <= last
    death = (interval == last) & jax.random.bernoulli(for_deaths, 0.5, (120, 1))
    events = jax.random.bernoulli(for_events, 0.3, (120, 8)) & at_risk
    x = (3 + jax.random.normal(for_x, (120, 8, 1))) * at_risk[..., None]
    return pm.Panel.from_arrays(at_risk, death, events, np.arange(120) % 2, covariates=x)


@pytest.mark.slow
def test_a_user_s_generator():
    expected = pm.prmsmat(pm.simulate(generator), 8, **HISTORY)
    close(pm.run_study(generator, 2, **HISTORY).trials.loc[0, ["beta", "se"]], [expected.beta, expected.se])
    assert abs(expected.beta - pm.prmsmat(pm.simulate(generator), 8).beta) > 1e-3


@pytest.mark.slow
def test_real_patients(cohort):
    found, usual = (
        pm.run_study(cohort, 8, tau=20, methods=["prmsmat", "mortality"], **x).trials for x in (HISTORY, {})
    )
    deaths = found["method"] == "mortality"
    same_tables(found[deaths], usual[deaths])
    assert (found["beta"] != usual["beta"])[~deaths].all()


@pytest.mark.slow
def test_it_removes_the_bias_and_estimates_its_true_value(optimised):
    grid = LEAVING.replace(n=4000, dropout_per_event=(0, 1)).grid(event_ratio=[1, 0.6])
    options = {"replicates": 300, "variance": "influence", "alternative": "two-sided"}
    usual, found = pm.run_study(grid, **options), pm.run_study(grid, **options, **HISTORY)
    assert usual.true_beta[0] == found.true_beta[0] == 0
    assert (usual.bias < -20 * usual.bias_mc_se).all()
    assert (abs(found.bias) < 3 * found.bias_mc_se).all()
    reverse = pm.run_study(grid[1], **options, a_d=1, **HISTORY)
    assert abs(reverse.bias) < 3 * reverse.bias_mc_se < abs(reverse.true_beta - np.log(0.6)) / 3


@pytest.mark.slow
def test_a_design_that_nobody_leaves_says_so():
    with pytest.warns(pm.DataWarning, match="nobody leaves alive"):
        found = pm.run_study(pm.Design(n=200, intervals=50), 4, **HISTORY)
    same_tables(found, pm.run_study(pm.Design(n=200, intervals=50), 4))
