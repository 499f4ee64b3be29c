"""The permutation test inside `calibrate`."""

import jax
import numpy as np
import pytest

import prmsmat_jax as pm

from ..support import same_tables

QUICK = {"bootstrap": 2, "studentize": False}
TINY = pm.Scenario(n=8, event_rate=6, death_rate=0.3, death_per_event=0.1, dropout=0.2, follow_up=1)


def clustered(cluster):
    def generator(key):
        for_exit, for_events = jax.random.split(key)
        interval, last = np.arange(6), jax.random.randint(for_exit, (12, 1), 3, 12)
        events = jax.random.poisson(for_events, 1.0, (12, 6)) * (interval <= last)
        arm, weights = np.arange(12) // 6, 1 + np.arange(12) % 3
        return pm.Panel.from_arrays(interval <= last, interval == last, events, arm, cluster=cluster, weights=weights)

    return generator


@pytest.mark.slow
@pytest.mark.parametrize(
    ("origin", "tau", "options"),
    [
        (TINY, 0.5, {}),
        (TINY, 0.5, {"censoring": "history", "a_d": 1}),
        (TINY.replace(n=12, death_rate=0.8), 0.4, {"death_model": "cox"}),
        (clustered(np.arange(12) // 2), 5, {}),
        (clustered(np.arange(12) % 3), 5, {"method": "lwyy"}),
    ],
    ids=["a scenario", "leaving", "Cox", "whole clusters", "within centres"],
)
def test_each_trial_s_p_value_is_near_that_of_all_its_arrangements(origin, tau, options, optimised):
    trials, count = (2, 599) if "death_model" in options else (3, 1999)  # so small a trial takes the slow, safe fit
    found = pm.calibrate(origin, trials, tau=tau, permutation=count, alternative="less", **QUICK, **options)
    exact = [pm.permutation(pm.simulate(origin, trial=i), tau, alternative="less", **options) for i in range(trials)]
    p = np.array([one.p_value for one in exact])
    assert all(one.exact for one in exact)
    assert (abs(found.trials["p_permutation"] - p) < 4 * np.sqrt(p * (1 - p) / count) + 2 / count).all()


@pytest.mark.slow
def test_in_whole_clusters_it_is_near_that_too():
    generator, count = clustered(np.arange(12) // 2), 399
    found = pm.calibrate(generator, 2, tau=5, permutation=count, alternative="less", method="ghosh_lin", **QUICK)
    for trial, p in enumerate(found.trials["p_permutation"]):
        exact = pm.permutation(pm.simulate(generator, trial=trial), 5, alternative="less", method="ghosh_lin").p_value
        assert abs(p - exact) < 4 * np.sqrt(exact * (1 - exact) / count) + 2 / count


@pytest.mark.slow
def test_it_holds_its_level_where_the_normal_test_does_not(optimised):
    design = pm.Design(n=16, intervals=20, event_rate=4, death_rate=0, frailty_variance=0.3)
    found = pm.calibrate(design, 4000, permutation=39, **QUICK)
    rates = found.table.set_index("variance")["rejection_rate"]
    assert abs(rates["permutation"] - 0.05) < 0.011 < rates["influence"] - 0.06
    assert "permutation holds" in found.verdicts[0]
    found.plot()


@pytest.mark.slow
def test_real_patients_are_reassigned_among_those_drawn(cohort, optimised):
    trials = pm.calibrate(cohort, 600, tau=15, n=(30, 20), permutation=99, alternative="less", **QUICK).trials
    assert abs(trials["p_permutation"].mean() - 0.505) < 0.04
    assert trials["p_permutation"].corr(trials["score"] / np.sqrt(trials["var_influence"]), "spearman") > 0.97


@pytest.mark.slow
def test_it_changes_no_other_row_and_resumes(tmp_path, command):
    usual = pm.calibrate(TINY.replace(n=40), 6, 19)
    pm.calibrate(TINY.replace(n=40), 4, 19, permutation=39, checkpoint=tmp_path / "saved")
    found = pm.calibrate(TINY.replace(n=40), 6, 19, permutation=39, checkpoint=tmp_path / "saved")
    same_tables(found.table[:-1], usual.table)
    same_tables(found.trials, pm.calibrate(TINY.replace(n=40), 6, 19, permutation=39).trials)
    out, err = command("calibrate --n 40 --intervals 20 --replicates 4 --bootstrap 9 --permutation 9")
    assert "permutation" in out and "no p-value can be under 0.2. Raise --permutation" in err


def test_weighted_trials_are_refused():
    with pytest.raises(pm.DataError, match="was not randomised"):
        pm.calibrate(clustered(None), permutation=99, weighting=True)
