import re

import numpy as np
import pytest
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.simulation.trials.layout import Capacity

from ..support import close, compilations, same_tables, slow

SMALL = pm.Design(n=200, intervals=50)


@pytest.mark.parametrize(
    ("methods", "options"),
    [
        (["prmsmat", "while_alive", "ghosh_lin", "nelson_aalen"], {}),
        slow(["prmsmat"], {"death_model": "cox", "theta": 0.5}),
    ],
)
def test_a_study_analyses_the_trials_that_simulate_gives(methods, options):
    design = SMALL.replace(frailty_variance=0.5, censoring_rate=0.4, allocation=0.4)
    trials = pm.run_study(design, 5, 3, [0.5, 1], methods, a_d=1, **options).trials.query("trial == 4")
    direct = pm.compare(pm.simulate(design, 3, trial=4), [0.5, 1], 1, **options).table.query("method in @methods")
    for column in ("beta", "se", "z", "var_influence", "var_martingale", "var_plugin"):
        close(trials[column], direct[column], 1e-7)


@pytest.mark.slow
def test_a_trial_that_outgrows_its_arrays_loses_no_event(monkeypatch):
    usual = pm.run_study(SMALL, 6).trials
    monkeypatch.setattr(Capacity, "of", lambda design, **_: Capacity(224, 4, 200, 16))
    cohort = pm.simulate(SMALL)
    assert cohort.event_counts.max() > 4 and cohort.event_counts.sum() > 200
    same_tables(pm.run_study(SMALL, 6).trials, usual)


def test_rates_effects_seeds_and_horizons_compile_nothing():
    pm.run_study(SMALL, 6)
    with compilations() as seen:
        pm.run_study(SMALL.grid(event_effect=[0, -0.5], event_rate=[1.5, [3, 2, 1]], censoring_rate=[0.2]), 40, 9, 0.6)
    assert not seen


def test_the_summaries_are_those_of_the_trials():
    study = pm.run_study(SMALL.grid(event_effect=[0, -0.5]), 2000)
    rows = study.table.set_index(["event_effect", "variance", "alternative"])
    trials = study.trials.query("design == 'event_effect=-0.5'")
    row = rows.loc[-0.5, "martingale", "less"]
    rate = (trials["score"] / trials["var_martingale"] ** 0.5 < stats.norm.ppf(0.05)).mean()
    close(row[["rejection_rate", "mc_se"]], [rate, (rate * (1 - rate) / 2000) ** 0.5])
    error = trials["beta"] - row["true_beta"]
    expected = [error.mean(), error.std(), trials["se"].mean(), (error.abs() < 1.959964 * trials["se"]).mean()]
    close(row[["bias", "sd_beta", "mean_se", "coverage"]], expected)
    close([rows.loc[0, "influence", "two-sided"]["rejection_rate"], row["coverage"]], [0.05, 0.95], 0, 0.02)


def test_undefined_trials_are_counted():
    rare = SMALL.replace(event_rate=0.02)
    with pytest.warns(pm.DataWarning, match="undefined statistic"):
        study = pm.run_study(rare, 30)
    cohorts = [pm.simulate(rare, trial=trial) for trial in range(30)]
    assert set(study.undefined) == {sum(len(set(c.arm[c.event_subject])) < 2 for c in cohorts)}
    assert np.isfinite(study.rejection_rate).all()


def test_the_note_says_what_became_of_each_kind_of_undefined_trial():
    study = pm.run_study(SMALL.replace(event_rate=0.04, event_ratio=0.1), 60, variance="influence", alternative="less")
    trials = study.trials
    untested, infinite = trials["z"].isna(), np.isinf(trials["beta"]) & trials["z"].notna()
    rejects = trials["z"] < stats.norm.ppf(0.05)
    assert untested.any() and (infinite & rejects).any()
    close(study.rejection_rate, rejects.mean())
    assert re.match(f"In {untested.sum()} of 60 trials .* count as not rejecting", study.notes[0])
    assert re.match(
        f"In {infinite.sum()} of 60 .* infinite.*{(infinite & rejects).sum()} of them reject", study.notes[1]
    )


@pytest.mark.slow
def test_calibration_finds_the_martingale_variance_wanting():
    result = pm.calibrate(SMALL.replace(frailty_variance=1, death_per_event=0), 400, 99)
    table = result.table.set_index("variance")
    close(table["true_variance"], result.trials["score"].var())
    assert table.loc["martingale", "ratio"] < 0.55
    assert table.loc["martingale", "rejection_rate"] > 0.14
    close(table.loc[["influence", "bootstrap"], "ratio"], 1, 0.25)
    close(table.loc["bootstrap", "mean_variance"], table.loc["influence", "mean_variance"], 0.05)
    close(table.loc[["influence", "bootstrap"], "rejection_rate"], 0.05, 0, 0.04)
    assert result.intervals["interval"].tolist() == ["normal", "percentile", "studentized"]
    close(result.intervals["coverage"], 0.95, 0, 0.04)
    assert [label.get_text() for label in result.plot().get_yticklabels()] == [*table.index, "bootstrap, robust"]


@pytest.mark.slow
def test_sample_size_has_its_power_in_an_independent_study():
    design = SMALL.replace(event_effect=-0.7, allocation=2 / 3)
    found = pm.sample_size(design, 0.8, replicates=4000)
    assert found.n_low <= found.n <= found.n_high
    assert found.n_treated == round(2 * found.n / 3)
    check = pm.power(design, found.n, 4000, seed=1)
    close(check.power, 0.8, 0, 0.035)
    assert [line.get_label() for line in found.plot().lines].count("Normal approximation") == 1


@pytest.mark.slow
def test_the_normal_approximation_holds_in_a_large_trial():
    result = pm.power(SMALL.replace(event_effect=-0.25, allocation=2 / 3), 2000, 2000)
    close(result.approximate_power, result.power, 0, 4 * result.mc_se)


@pytest.mark.parametrize(
    ("effect", "options", "message"),
    [
        (0, {}, "no effect on events"),
        (-0.5, {"alternative": "greater"}, "other side"),
        (-0.5, {"power": 80}, "`power=`"),
    ],
)
def test_a_sample_size_that_cannot_exist(effect, options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.sample_size(SMALL.replace(event_effect=effect), **options)
