"""A generator's trial, as event times or as a panel, is checked, recorded and analysed on the device."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from benchmarks.cohorts import adjusted
from prmsmat_jax.simulation.trials.layout import Capacity

from ..support import close, event_rows, slow
from .generators import cells, timed

INF = np.inf
GOOD = dict(arm=[0, 1, 1], follow_up=[2, 1, 3], died=[0, 1, 0], event_times=[[0.5, 2], [INF, INF], [1, INF]])


def test_a_trial_that_is_drawn_by_hand_is_a_cohort():
    subjects = (0, [0.5, 2], 2, False), (1, [], 1, True), (1, [1], 3, False), (0, [1], 1.5, True)
    given = {name: [*values, more] for (name, values), more in zip(GOOD.items(), [0, 1.5, 1, [1, INF]], strict=True)}
    ours, read = pm.Trial.from_times(**given), pm.read_cohort(event_rows(*subjects))
    close(ours.cohort.to_frame()[["time", "status", "arm"]], read.to_frame()[["time", "status", "arm"]])
    close(pm.ghosh_lin(ours, 2).beta, pm.ghosh_lin(read, 2).beta)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"event_times": [[2, 0.5], [INF, INF], [1, INF]]}, "Subject 0 .* out of order"),
        ({"event_times": [[1, 2], [INF, INF], [INF, 1]]}, "Subject 2 .* out of order"),
        ({"event_times": [[1, 2], [1.1, INF], [1, INF]]}, "Subject 1 .* past its follow-up"),
        ({"event_times": [[1, 2], [np.nan, np.nan], [1, INF]]}, "Subject 1 .* Fill the unused places with inf"),
        ({"event_times": [0.5, 1, 2]}, "subjects x the most events"),
        ({"follow_up": [2, INF, 3]}, "Subject 1 .* follow_up that is negative, NaN or infinite"),
        ({"arm": [1, 2, 2]}, "Subject 1 .* other than 0 or 1 in arm"),
        ({"died": [0, 0.5, 0]}, "other than 0 or 1 in died"),
        ({"died": [0, 1]}, r"died has shape \(2,\)"),
        ({"weights": [1, 1, -1]}, "Subject 2 .* negative weight"),
        ({"covariates": {"age": [1, np.nan, 2]}}, "Subject 1 .* covariates that is NaN"),
        ({"covariates": {"age": [1, 2, 3], "sex": [1, 2]}}, "one value for each subject"),
        ({"covariates": ["a", "b", "c"]}, "must hold numbers"),
    ],
)
def test_a_trial_that_is_not_valid(changes, message):
    with pytest.raises(pm.DataError, match=message):
        pm.Trial.from_times(**GOOD | changes)


@pytest.mark.parametrize("fault", ["out of order", slow("past its follow-up")])
def test_a_rare_fault_names_its_trial(fault):
    def rarely_wrong(key):
        is_wrong = jax.random.uniform(key) < 0.01
        times = jnp.where(is_wrong, jnp.array([0.5, 0.2 if fault == "out of order" else 2.5, INF]), INF)
        table = jnp.tile(jnp.array([0.3, INF, INF]), (6, 1)).at[4].set(times)
        return pm.Trial.from_times(jnp.arange(6) % 2, jnp.ones(6), jnp.zeros(6), table + jax.random.uniform(key) / 10)

    with pytest.raises(pm.DataError, match=rf"In trial \d+ \(seed 3\) .*Subject 4 .*{fault}") as error:
        pm.run_study(rarely_wrong, 1000, 3, methods="nelson_aalen")
    with pytest.raises(pm.DataError, match=fault):
        pm.simulate(rarely_wrong, 3, trial=int(str(error.value).split()[2]))


def test_times_are_dated_at_the_end_of_their_intervals_and_cut_at_the_largest_horizon():
    def fixed(key):
        times = jnp.array([[0, 0.25, 0.26, INF], [0.9, 1, 1.01, INF], [0.1, INF, INF, INF], [0.5, 0.5, 0.6, INF]])
        follow_up = jnp.array([2, 1.2, 0.3, 0.7 + jax.random.uniform(key) / 100])
        return pm.Trial.from_times(jnp.array([0, 0, 1, 1]), follow_up, jnp.array([0, 1, 1, 0]), times)

    recorded = [(0, [0.25, 0.25, 0.5], 1, 0), (0, [1, 1], 1, 0), (1, [0.25], 0.5, 1), (1, [0.5, 0.5, 0.75], 0.75, 0)]
    columns = ["time", "status", "arm"]
    close(pm.simulate(fixed, tau=1, intervals=4).to_frame()[columns], event_rows(*recorded)[columns])
    trials = pm.run_study(fixed, 2, tau=[0.5, 0.75], intervals=3, methods="ghosh_lin").trials
    expected = pm.ghosh_lin(pm.read_cohort(event_rows(*recorded)), [0.5, 0.75], variance="influence")
    close(trials[["beta", "se"]][:2], expected.table[["beta", "se"]])


def test_subjects_who_fill_their_last_slot_are_counted():
    def crowded(key):
        return timed(key, most=7)

    with pytest.warns(pm.DataWarning, match="fill their last slot") as caught:
        study = pm.run_study(crowded, 20, tau=1, intervals=30, methods="nelson_aalen")
    with warnings.catch_warnings(action="ignore"):
        full = sum(pm.simulate(crowded, trial=i, tau=1, intervals=30).event_counts.max() == 7 for i in range(20))
    assert 0 < full < 20 and f"In {full} of 20 trials" in str(caught[0].message) in study.notes


def test_a_horizon_is_needed_unless_the_trial_has_a_close():
    def open_ended(key):
        trial = timed(key)
        follow_up = trial.follow_up + jax.random.uniform(key, (80,))
        return pm.Trial.from_times(trial.arm, follow_up, trial.died, trial.event_times)

    quick = {"replicates": 2, "intervals": 30, "methods": "nelson_aalen"}
    assert set(pm.run_study(timed, **quick).tau) == {1.5}
    with pytest.raises(pm.DataError, match=r"to the longest follow-up, 1\.5"):
        pm.run_study(timed, tau=365, **quick)
    with pytest.raises(pm.DataError, match="Set `tau=` to a time"):
        pm.run_study(open_ended, **quick)


ALL = ("covariates", "weights", "cluster")
CASES = {
    "times": (timed, (), {}),
    "times with a covariate": (timed, ALL, {"covariates": "age"}),
    "cells": (cells, ("other_events",), {}),
    "times, Cox": (timed, ALL, {"death_model": "cox"}),
    "times, frailty": (timed, (), {"death_model": "frailty"}),
    "times, the other a_d": (timed, ALL, {"a_d": 1}),
    "times, leaving": (timed, ALL, {"censoring": "history"}),
    "times, as on a GPU": (timed, ALL, {"primitives": "parallel"}),
    "cells, Cox": (cells, ("covariates", "other_events"), {"death_model": "cox"}),
    "cells with covariates": (cells, ("covariates", "other_events"), {}),
    "cells, leaving": (cells, (), {"censoring": "history"}),
    "cells, as on a GPU": (cells, ("other_events",), {"primitives": "parallel"}),
    "a covariate that varies": (cells, ("varying",), {"censoring": "history"}),
}


def recorded(generator, trial):
    grid = {"tau": 1, "intervals": 30} if generator.draw is timed else {}
    return pm.simulate(generator, 5, trial, **grid)


def studied(generator, trials=3, **options):
    grid = {"intervals": 30} if generator.draw is timed else {}
    return pm.run_study(generator, trials, 5, tau=[0.6, 1], **grid, **options).trials


@pytest.mark.parametrize("name", [*list(CASES)[:3], *map(slow, list(CASES)[3:])])
def test_a_trial_gives_what_its_dense_panel_does(name):
    draw, extras, options = CASES[name]
    generator = pm.Generator(draw, extras=extras)
    found = studied(generator, **options)[-2:]
    expected = pm.prmsmat(
        recorded(generator, 2),
        [0.6, 1],
        **{"a_d": 0, **options, "primitives": "auto"},
        layout="dense",
        variance="influence",
    )
    close(found[["beta", "se", "z"]], expected.table[["beta", "se", "z"]], 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [timed, cells])
def test_every_other_test_and_a_user_s_own_see_that_trial(draw):
    generator = pm.Generator(draw, extras=("covariates",))
    names = ["ghosh_lin", "while_alive", "lwyy", "negative_binomial", "first_event", "win_ratio"]
    found = studied(generator, methods=[*names, adjusted]).query("trial == 2 and tau == 1")
    cohort = recorded(generator, 2)
    own = pm.estimate(cohort, adjusted, 1, variance="influence")
    close(found["beta"], [*(getattr(pm, name)(cohort, 1).beta for name in names), own.estimate], 1e-6)
    close(found[["se", "se_model"]].iloc[-1], [own.se, own.se_model])


@pytest.mark.slow
@pytest.mark.parametrize("intervals", [1, 16, 50, 97])
def test_a_panel_of_any_width(intervals):
    generator = pm.Generator(cells, intervals=intervals)
    found = pm.run_study(generator, 2, 5, methods=["ghosh_lin", "while_alive"]).trials[-2:]
    close(found["beta"], [test(recorded(generator, 1), 1).beta for test in (pm.ghosh_lin, pm.while_alive)])


@pytest.mark.slow
@pytest.mark.parametrize(("draw", "extras"), [(timed, ("covariates",)), (cells, ())])
def test_a_trial_that_outgrows_its_arrays_is_analysed_whole(draw, extras, monkeypatch):
    generator = pm.Generator(draw, extras=extras)
    roomy, usual = studied(generator, 2), Capacity.seen_in

    def too_small(*given):
        room = usual(*given)
        return room._replace(per_subject=4, events=64, steps=room.steps // 4, tiles=room.tiles // 16)

    monkeypatch.setattr(Capacity, "seen_in", too_small)
    close(studied(generator, 2)[["beta", "se"]], roomy[["beta", "se"]])


@pytest.mark.slow
def test_float32_records_the_same_times():
    single, double = (studied(pm.Generator(timed), 20, dtype=dtype) for dtype in ("float32", "float64"))
    close(single[["beta", "se"]], double[["beta", "se"]], 1e-3, 1e-5)


@pytest.mark.slow
def test_the_estimate_is_unbiased_for_the_known_ratio(optimised):
    generator = pm.Generator(timed, n=400, extras=("covariates",))
    study = pm.run_study(generator.grid(ratio=[1, 0.7]), 1000, tau=1, truth=lambda ratio: np.log(ratio))
    table = study.table.query("variance == 'influence'")
    assert (table["bias"].abs() < 3 * table["bias_mc_se"]).all()
    close(table["coverage"], 0.95, 0, 0.021)
