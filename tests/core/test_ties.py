"""The factor for coarse times: where it applies, what it mends, and that older replicates are kept apart."""

import shutil

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches

from ..reference import Reference
from ..support import DATA, close, event_rows, same_tables

# One interval, in which 1 of 4 controls and 2 of 4 treated die. Each arm has one event in a survivor, whose marginal W
# is the ratio of the arms' survival, 3/2 or 2/3.
UNTIED = [(0, [1], 1, False), *[(0, [], 1, False)] * 2, (0, [], 1, True), (1, [1], 1, False), (1, [], 1, False)]


@pytest.mark.parametrize("layout", ["compact", "dense"])
def test_the_factor_by_hand(layout):
    def means(*dying):
        cohort = pm.read_cohort(event_rows(*UNTIED, *dying))
        return pm.separable_means(cohort, 1, death_model="marginal", layout=layout).mean

    close(means((1, [], 1, True), (1, [], 1, True)), [1 / 4, 2 / 3 / 4, 3 / 2 / 4, 1 / 4])
    # A tie brings in 1 + (2/4 - 1/4) / 2 for the controls, who have no tie themselves, and 1 - 1/8 for the treated.
    close(means((1, [1], 1, True), (1, [], 1, True)), [1 / 4, 9 / 8 * 2 / 3 / 4, 7 / 8 * (3 / 2 + 1) / 4, 2 / 4])


def test_a_resample_without_the_tied_subject_keeps_the_factor(x64):
    rows = event_rows(*UNTIED, (1, [1], 1, True), (1, [], 1, True))
    without = np.array([1.0] * 6 + [0, 2])
    found = pm.score(pm.read_cohort(rows).to_panel(), without, tau=1, death_model="marginal")
    close([found, Reference(rows)(1, 0, without, "marginal")["score"]], 7 / 8 * 3 / 2 - 1)


def test_the_stages_give_no_factor_to_arms_that_keep_their_own_mortality(cohort, x64):
    panel = cohort.to_panel()
    increments = pm.mean_increments(panel, np.ones(panel.at_risk.shape))
    close(increments[:, panel.times <= 15].sum(1), pm.separable_means(cohort, 15).mean[[0, 3]])


def test_whole_months_leave_no_bias_where_mortality_differs():
    """Without the factor beta is 0.028 here, which is six standard errors."""
    trial = pm.simulate(pm.Scenario(n=60_000, event_rate=0.3, death_rate=0.03, death_ratio=10 / 3, follow_up=24))
    found = pm.prmsmat(trial, 24, [0, 1], intervals=24)
    assert (np.abs(found.beta) < 3 * found.se).all()
    assert found.se.max() < 0.006


def test_each_simulated_trial_has_the_factor_only_if_it_has_a_tie():
    scenario = pm.Scenario(n=160, event_rate=6, death_rate=1, death_ratio=0.3, follow_up=1)
    trials = [pm.simulate(scenario, trial=number) for number in range(12)]
    assert {trial.has_tie for trial in trials} == {True, False}
    study = pm.run_study(scenario, 12, variance="influence")
    close(study.trials["beta"], [pm.prmsmat(trial, 1).beta for trial in trials])


def test_older_replicates_are_left_and_computed_again_beside_them(tiny, tmp_path, monkeypatch):
    shutil.copytree(DATA / "checkpoint-v1" / "bootstrap", tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    fresh = pm.bootstrap(tiny, [3, 4], replicates=20).replicates
    with pytest.warns(pm.DataWarning, match="without the factor for coarse times. They are left as they are"):
        same_tables(pm.bootstrap(tiny, [3, 4], replicates=20, checkpoint=tmp_path).replicates, fresh)
    assert {path: path.read_bytes() for path in before} == before
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored replicate was computed again"))
    same_tables(pm.bootstrap(tiny, [3, 4], replicates=20, checkpoint=tmp_path).replicates, fresh)
