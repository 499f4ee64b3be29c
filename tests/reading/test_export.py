"""`to_frame` gives the trial that was analysed."""

import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import close, same_tables


def test_covariates_clusters_weights_and_kinds_come_back(rows):
    cohort = pm.read_cohort(rows, covariates=["age", "stage"], cluster="centre", weights="weight", event_type="kind")
    frame = cohort.to_frame()
    assert list(frame)[4:] == ["age", "stage", "cluster", "weights", "event_type"]
    ours, theirs = frame.groupby("id").first(), rows.groupby("id").first()
    close(ours[["age", "weights"]], theirs[["age", "weight"]])
    assert list(ours["stage"]) == list(theirs["stage"])
    again = pm.read_cohort(
        frame, covariates=["age", "stage"], cluster="cluster", weights="weights", event_type="event_type"
    )
    same_tables(*(pm.lwyy(one, 15, endpoint="bleed") for one in (cohort, again)))


def test_a_changing_covariate_comes_back_as_start_stop_rows(rows):
    cohort = pm.read_cohort(rows, start="start", covariates="marker")
    again = pm.read_cohort(cohort.to_frame(), start="start", covariates="marker")
    same_tables(pm.prmsmat(again, 15), pm.prmsmat(cohort, 15))


def test_a_change_between_events_is_warned_of_and_a_taken_name_is_kept_apart():
    spells = [(1, 0, 2, 0, 0, 5), (1, 2, 3, 1, 0, 6), (2, 0, 4, 0, 1, 7)]
    rows = pd.DataFrame(spells, columns=["id", "from", "to", "status", "arm", "time"])
    with pytest.warns(pm.DataWarning, match="date 1 change of a covariate too early"):
        frame = pm.read_cohort(rows, start="from", time="to", covariates="time").to_frame()
    assert frame[["time", "time_", "start"]].to_numpy().tolist() == [[3, 6, 0], [3, 6, 3], [4, 7, 0]]


def test_entry_and_propensity_weights(rows):
    trial = pm.simulate(pm.Design(n=200, intervals=50, accrual=0.5))
    close(trial.to_frame().groupby("id")["entry"].first(), trial.entry)
    assert list(pm.simulate(pm.Design(n=200, intervals=50)).to_frame()) == ["id", "time", "status", "arm"]
    weighted = pm.propensity_weights(pm.read_cohort(rows, covariates="stage"))
    exported = weighted.cohort.to_frame().groupby("id")["propensity_weights"].first()
    close(exported[weighted.weights.index], weighted.weights)
