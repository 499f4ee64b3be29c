"""Studies with looks: each look is the analysis of the trial as it stood, and trials stop as the bounds say."""

import pickle
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.methods.catalogue import BUILT_IN
from prmsmat_jax.simulation.trials.layout import Capacity

from ..support import close, compilations, same_tables

TRIAL = pm.Scenario(
    n=200, event_rate=1.5, event_ratio=0.7, dispersion=0.5, death_rate=0.2, dropout=0.1, accrual=1.7, duration=3
)
BY_TIME = pm.Looks(times=[1.2345, 2, 3])
BY_EVENTS = pm.Looks(events=[100, 250, 400])
LESS = dict(variance="influence", alternative="less", alpha=0.025)
TESTS = ["prmsmat", "while_alive", "ghosh_lin", "nelson_aalen", "area_under_mean", "mortality"]
TESTS += ["lwyy", "negative_binomial", "first_event", "win_ratio"]


def study(looks, design=TRIAL, replicates=200, **changes):
    return pm.run_study(design, replicates, looks=looks, **LESS | changes)


def by_look(result, column="z"):
    return result.trials.pivot(index="trial", columns="look", values=column).to_numpy()


def events_per_year(curves):
    s = curves.subjects
    control, treated = (jnp.average(s.events / s.follow_up, weights=s.weight * (s.arm == a)) for a in (0, 1))
    return treated - control


def check_against_cohorts(result, design, analyse, trials=2):
    for row in result.trials.query("trial < @trials").itertuples():
        cut = pm.simulate(design, trial=row.trial).as_of(row.time)
        is_whole = row.time > design.end - 1e-9
        close(row.horizon, row.tau if is_whole else min(row.tau, cut.largest_horizon))
        assert row.subjects == len(cut)
        found = analyse(row.method, cut, min(row.tau, cut.largest_horizon))
        yield row, cut, found


@pytest.mark.parametrize("looks", [BY_TIME, BY_EVENTS], ids=["times", "events"])
def test_a_look_is_the_analysis_of_the_trial_as_it_stood(looks):
    checked = check_against_cohorts(study(looks), TRIAL, lambda _, cut, tau: pm.prmsmat(cut, tau))
    for row, cut, found in checked:
        close([row.beta, row.se, row.z, row.events], [found.beta, found.se, found.z, len(cut.event_subject)])


@pytest.mark.slow
def test_so_it_is_for_every_test_and_each_counts_its_own_events():
    looks, options = pm.Looks(events=[20, 40], information=[0.5, 1]), {"death_weight": 1}
    design = TRIAL.replace(event_rate=0.5, death_rate=0.4)
    result = study(looks, design, 20, methods=[*TESTS, "bracket", events_per_year], **options)

    def analyse(method, cut, tau):
        if method == "events_per_year":
            return pm.estimate(cut, events_per_year, tau, variance="influence")
        name = method.replace("bracket", "prmsmat")
        taken = options if "death_weight" in BUILT_IN[name].options else {}
        return getattr(pm, name)(cut, tau, variance="influence", **taken)

    with_deaths = {"while_alive", "lwyy", "negative_binomial", "first_event", "win_ratio"}
    for row, cut, found in check_against_cohorts(result, design, analyse, trials=1):
        close([row.se, row.z], [found.se, found.z], rtol=1e-7)
        events, deaths = len(cut.event_subject), cut.died.sum()
        counted = deaths if row.method == "mortality" else events + deaths * (row.method in with_deaths)
        assert row.events == counted == looks.events[row.look - 1]
    assert "not first events alone" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("primitives", ["sequential", "parallel"])
def test_so_it_is_for_a_design_with_cox_the_jackknife_a_margin_and_two_horizons(primitives):
    design = pm.Design(n=60, intervals=20, accrual=0.6, event_rate=4)
    options = dict(death_model="cox", variance="jackknife", margin=1.2)
    looks = pm.Looks(times=[0.5, 1], information=[0.4, 1])
    result = study(looks, design, 4, tau=[0.2, 0.8], primitives=primitives, **options)
    for row, _, found in check_against_cohorts(result, design, lambda _, cut, tau: pm.prmsmat(cut, tau, **options)):
        close([row.beta, row.se_jackknife, row.df], [found.beta, found.se, found.df], rtol=1e-6)
    rows = result.trials.query("tau == 0.2")
    z = stats.norm.isf(stats.t.cdf((rows["beta"] - np.log(1.2)) / rows["se_jackknife"], rows["df"]))
    close(result.monitoring(0).z.ravel(), z)
    first = result.looks.iloc[0]
    se = np.mean(rows.query("look == 1")["se_jackknife"] ** -2) ** -0.5
    close(first["bound_ratio"], 1.2 * np.exp(-first["bound"] * se))


@pytest.mark.slow
def test_one_look_at_the_close_is_the_study_without_looks():
    plain, looked = study(None), study(pm.Looks(times=3))
    same_tables(looked.table[plain.table.columns], plain)
    same_tables(looked.trials[plain.trials.columns], plain.trials.astype({"a_d": "Int64"}))


def test_an_event_driven_trial_ends_at_its_own_event_or_else_at_the_close():
    expected = round(TRIAL.describe()["events"].sum())
    with pytest.warns(pm.DataWarning, match="events never come"):
        result = study(pm.Looks(events=expected))
    ends = result.trials["time"].to_numpy()
    for trial in range(6):
        cohort = pm.simulate(TRIAL, trial=trial)
        dates = np.sort(cohort.entry[cohort.event_subject] + cohort.times[cohort.event_interval])
        close(ends[trial], dates[expected - 1] if len(dates) >= expected else 3)
    totals = by_look(study(pm.Looks(times=3)), "events")
    assert 0.3 < result.unreached == np.mean(totals < expected) < 0.7
    close([result.expected_duration, result.duration_sd], [ends.mean(), ends.std(ddof=1)])
    close([result.duration_p10, result.duration_p90], np.percentile(ends, [10, 90]))


@pytest.mark.parametrize("spending", ["obrien-fleming", "pocock"])
def test_the_tables_follow_from_each_trial_s_z(spending):
    futility = [0.5, 1.2]
    result = study(replace(BY_EVENTS, spending=spending, futility=futility))
    z, information = -by_look(result), (by_look(result, "se") ** -2).mean(0)
    bounds = pm.spending_bounds(information / information[-1], 0.025, spending)
    stops, rejects = [], []
    for path in z:
        look = next((k for k in (0, 1) if not futility[k] <= path[k] < bounds[k]), 2)
        stops.append(look)
        rejects.append(path[look] >= bounds[look])
    stops, rejects, looks = np.array(stops), np.array(rejects), result.looks
    close(looks["bound"], bounds)
    close(looks["bound_ratio"], np.exp(-bounds / information**0.5))
    close(looks["stop_efficacy"], [np.mean(rejects & (stops == k)) for k in range(3)])
    close(looks["stop_futility"], [np.mean(~rejects & (stops == k)) for k in (0, 1)] + [0])
    close(looks["stop_efficacy_mc_se"], np.sqrt(looks["stop_efficacy"] * (1 - looks["stop_efficacy"]) / 200))
    close(looks[["time", "subjects"]].T, [by_look(result, name).mean(0) for name in ("time", "subjects")])
    assert result.rejection_rate == rejects.mean() < result.rejection_rate_without_futility
    assert result.rejection_rate_without_futility == study(replace(BY_EVENTS, spending=spending)).rejection_rate
    at_the_stop = [by_look(result, name)[np.arange(200), stops].mean() for name in ("beta", "time", "subjects")]
    close([result.bias + np.log(0.7), result.expected_duration, result.expected_subjects], at_the_stop)


@pytest.mark.slow
def test_a_two_sided_test_spends_half_on_each_side():
    looks = replace(BY_TIME, information=[0.4, 0.7, 1])
    both = study(looks, TRIAL.replace(event_ratio=1), alternative="two-sided", alpha=0.4)
    close(both.looks["bound"], pm.spending_bounds([0.4, 0.7, 1], 0.2))
    assert both.rejection_rate == (abs(by_look(both)) >= both.looks["bound"].to_numpy()).any(1).mean()


@pytest.mark.slow
def test_given_bounds_are_used_as_they_are_and_their_level_is_told():
    given = study(replace(BY_TIME, efficacy=[None, 2.5, 2], futility=[None, 0, 2]))
    z = -by_look(given)
    assert given.rejection_rate == np.mean((z[:, 1] >= 2.5) | ((z[:, 1] >= 0) & (z[:, 2] >= 2)))
    assert given.notes == ()
    rpact = replace(BY_TIME, efficacy=[3.356869, 2.444542, 2.000539], information=[0.4, 0.7, 1])
    with pytest.warns(
        pm.DataWarning, match=r"`alpha=` does not apply here: .* their level is 0.025 \(one-sided, for a dec"
    ):
        study(rpact, alpha=0.05)
    # rpact 3.3.4 gives 0.0219475 as the chance of crossing these, where the trial does stop for futility.
    printed = " ".join(str(study(replace(rpact, futility=[0.5, 1]))).split())
    assert "nominal level: 0.025 (one-sided, for a decrease), or 0.0219 if the futility bounds are obeyed" in printed
    with pytest.warns(pm.DataWarning, match="last value of `futility=` has no effect"):
        study(replace(BY_TIME, futility=[0, 0, 0]))


@pytest.mark.slow
def test_the_bracket_stops_only_where_both_analyses_cross():
    design = TRIAL.replace(shared_frailty=True, dispersion=2, death_rate=0.6, death_ratio=2, event_ratio=0.8)
    result = study(BY_TIME, design, methods="bracket")
    z = [-by_look(study(BY_TIME, design, death_model=model)) for model in ("aalen", "frailty")]
    crosses = [one >= result.looks["bound"].to_numpy() for one in z]
    assert 0 < result.rejection_rate == (crosses[0] & crosses[1]).any(1).mean() < crosses[0].any(1).mean()


@pytest.mark.slow
def test_the_stopping_chances_are_those_of_gscounts(optimised):
    design = pm.Scenario(n=1980, event_rate=0.125, event_ratio=0.7, dispersion=5, accrual=1.25, duration=4)
    looks = study(pm.Looks(times=[1.333, 2.208, 4]), design, 4000, methods="negative_binomial", variance="model").looks
    close(looks["information"], [0.4, 0.7, 1], atol=0.01)
    assert (abs(looks["stop_efficacy"] - [0.058, 0.410, 0.332]) < 3 * looks["stop_efficacy_mc_se"]).all()


@pytest.mark.slow
def test_a_trial_that_outgrows_its_arrays_has_the_same_looks(monkeypatch):
    usual, of = study(BY_EVENTS, replicates=6), Capacity.of
    small = {"per_subject": 4, "events": 128, "steps": 16}
    monkeypatch.setattr(Capacity, "of", lambda *given, **named: of(*given, **named)._replace(**small))
    same_tables(study(BY_EVENTS, replicates=6).trials, usual.trials)


def test_other_looks_compile_nothing():
    study(BY_EVENTS)
    with compilations() as seen:
        study(pm.Looks(events=[80, 160, 240, 320, 400]))
        study(pm.Looks(events=300))
    assert not seen


def test_a_checkpoint_resumes_serves_other_bounds_and_refuses_other_looks(tmp_path):
    study(BY_EVENTS, replicates=64, checkpoint=tmp_path)
    pocock = replace(BY_EVENTS, spending="pocock")
    resumed, fresh = study(pocock, checkpoint=tmp_path), study(pocock)
    for table in ("table", "looks", "trials"):
        same_tables(getattr(resumed, table), getattr(fresh, table))
    for other in (pm.Looks(events=[100, 250, 401]), None):
        with pytest.raises(pm.DataError, match="differs in: looks"):
            study(other, checkpoint=tmp_path)


@pytest.mark.slow
def test_a_grid_with_the_defaults_prints_pickles_and_plots():
    result = pickle.loads(
        pickle.dumps(study(BY_TIME, TRIAL.grid(event_ratio=[0.7, 0.72]), alternative=["less", "two-sided"]))
    )
    assert list(result.looks.columns[:2]) == ["design", "event_ratio"]
    close(result.looks["stop_efficacy"].to_numpy().reshape(4, 3).sum(1), result.rejection_rate)
    assert "analysed at times 1.234, 2 and 3" in " ".join(str(result).split())
    assert result.plot().shape == (2, 1)
    lines = {line.get_label(): line for line in result.plot(row=1).lines}
    close(lines["Efficacy bound"].get_xydata(), result.looks[3:6][["information", "bound"]])
    assert (abs(lines["Rejects"].get_ydata()) >= result.looks["bound"][5]).all()
    assert result.plot(kind="rejections") is not None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give one of the two"),
        ({"times": [1], "events": [100]}, "Give one of the two"),
        ({"times": [2, 1, 3]}, "out of order"),
        ({"events": [100, 100]}, "out of order"),
        ({"times": [0, 1]}, "above 0"),
        ({"events": [0.5, 1]}, "whole number"),
        ({"times": [1, 2], "information": [0.6, 0.5]}, "must rise"),
        ({"times": [1, 2], "information": [0.4, 0.8]}, "must end in 1"),
        ({"times": [1, 2], "information": [1]}, "1 value for 2 looks"),
        ({"times": [1, 2], "efficacy": [-2.8, -2]}, "positive for 'less' too"),
        ({"times": [1, 2], "efficacy": [0.003, 0.024]}, "not p-values"),
        ({"times": [1, 2], "efficacy": [2.8, None]}, "Give it a bound"),
        ({"times": [1, 2], "efficacy": [2.8, 2], "spending": "pocock"}, "Give one of the two"),
        ({"times": [1, 2, 3], "futility": 0}, "1 value for 2 interim looks"),
        ({"events": 100, "futility": 0}, "is for interim looks"),
        ({"times": [1, 2], "futility": np.nan}, "finite number"),
    ],
)
def test_a_plan_that_makes_no_sense(arguments, message):
    with pytest.raises(pm.DataError, match=message):
        pm.Looks(**arguments)


@pytest.mark.parametrize(
    ("looks", "changes", "message"),
    [
        ([1, 2, 3], {}, "takes Looks"),
        (pm.Looks(times=[2, 3.5]), {}, "after the close of the scenario, at 3"),
        (pm.Looks(times=[0.001, 3]), {}, "Look 1, at time 0.001, comes too early .* before anybody has an event"),
        (pm.Looks(events=[100, 5000, 6000]), {}, "shares of PR-MSMaT do not rise"),
        (pm.Looks(times=[2.5, 3]), {"tau": 0.5}, "shares of PR-MSMaT do not rise"),
        (pm.Looks(times=[2, 3], futility=0), {"alternative": "two-sided"}, "need a one-sided test"),
        (pm.Looks(times=[2, 3], futility=3), {}, "not below the efficacy bound"),
        (BY_TIME, {"design": lambda key: pm.Panel.from_arrays(*TINY)}, "no calendar"),
    ],
)
def test_a_plan_that_does_not_suit_the_trial(looks, changes, message):
    with pytest.raises(pm.DataError, match=message):
        study(looks, **changes)


TINY = jnp.ones((4, 2), bool), jnp.zeros((4, 2), bool), jnp.ones((4, 2), bool), jnp.arange(4) % 2


def test_real_patients_have_no_calendar(cohort):
    with pytest.raises(pm.DataError, match="no calendar"):
        study(BY_TIME, cohort)


@pytest.mark.parametrize(
    ("looks", "message"),
    [
        (pm.Looks(times=[1, 2]), "is the final analysis, though the scenario could run until 3"),
        (pm.Looks(times=[0.12, 3], information=[0.1, 1]), "coarse for so early a first look"),
        (pm.Looks(times=[0.12, 3], information=[0.1, 1]), "undefined at an interim look"),
        (pm.Looks(events=300, spending="pocock"), "`spending=` does not apply"),
    ],
)
def test_notes(looks, message):
    assert message in " ".join(study(looks).notes)


def test_a_plan_stops_its_trials_as_a_study_does():
    planned, studied = pm.power(TRIAL, replicates=200, looks=BY_TIME, **LESS), study(BY_TIME)
    assert planned.power == studied.rejection_rate
    close(planned.looks[["bound", "stop_efficacy"]], studied.looks[["bound", "stop_efficacy"]])
