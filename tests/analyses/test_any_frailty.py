"""`censoring="frailty"`, and the bracket that spans it and `censoring="history"`."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import READ, SHARED, close, needs_shared, same_tables, slow

FRAILTY, HISTORY = {"censoring": "frailty"}, {"censoring": "history"}
LEAVING = pm.Scenario(n=400, event_rate=2, dispersion=1, death_rate=0.4, dropout_per_event=(0, 0.8), follow_up=1)


def by_the_formulas(panel, tau, a_d, weights):
    """beta, an interval at a time."""
    at_risk, death, events = (np.asarray(x, float) for x in (panel.at_risk, panel.death, panel.events))
    counts = np.cumsum(events if panel.other_events is None else events + panel.other_events, axis=1)
    scaled, curves = weights / weights.mean(), []
    for arm in (0, 1):
        w, alive, frailty, rows = scaled * (panel.arm == arm), 1, 1, []
        for k in range(np.sum(panel.times <= tau)):
            now, then = w * at_risk[:, k], w * at_risk[:, k + 1]
            rows.append((alive * frailty, w @ events[:, k] / now.sum() / frailty, now.sum()))
            alive *= 1 - w @ death[:, k] / now.sum()
            if now @ counts[:, k] >= 10 - 1e-6 and then @ counts[:, k] > 0:
                frailty *= np.average(counts[:, k], weights=then) / np.average(counts[:, k], weights=now)
        curves.append(np.array(rows).T)
    control, treated = (np.sum(curves[1][2] * curves[a_d][0] * curves[arm][1]) for arm in (0, 1))
    return np.log(treated / control)


def the_frail_leave_the_treated_arm(key):
    """A true null. The frailty is exponential, and the arms' mortality differs."""
    for_subjects, for_gaps = jax.random.split(key)
    arm, (frailty, to_die, to_leave) = jnp.arange(600) % 2, jax.random.exponential(for_subjects, (3, 600))
    death = to_die / (0.4 - 0.1 * arm)
    end = jnp.minimum(jnp.minimum(death, to_leave / (0.5 * frailty * arm)), 1)
    times = jax.random.exponential(for_gaps, (600, 48)).cumsum(1) / (2 * frailty[:, None])
    return pm.Trial.from_times(arm, end, death == end, jnp.where(times <= end[:, None], times, jnp.inf))


@needs_shared
@pytest.mark.parametrize("data", ["hfaction", "readmission"])
def test_the_expected_values(data):
    expected = json.loads((SHARED / "expected" / f"{data}-any-frailty.json").read_text())
    result = pm.prmsmat(pm.read_cohort(SHARED / f"{data}.csv", **READ[data]), expected["tau"], [0, 1], **FRAILTY)
    for column in ("beta", "se"):
        close(getattr(result, column), [expected[f"a_d{a_d}"][column] for a_d in (0, 1)], rtol=1e-7)


@pytest.mark.parametrize("how", [{}, slow({"layout": "dense"}), slow({"primitives": "parallel"})])
def test_ties_weights_and_two_kinds_of_event_against_the_formulas(rows, how):
    cohort = pm.read_cohort(
        rows.assign(weight=rows["weight"] / 50), event_type="kind", weights="weight", covariates="age"
    )
    found = pm.prmsmat(cohort, 18, [0, 1], endpoint="bleed", **FRAILTY, **how)
    panel = cohort.to_panel(endpoint="bleed")
    close(found.beta, [by_the_formulas(panel, 18, a_d, cohort.weights) for a_d in (0, 1)])
    assert "No death model is fitted" in str(found)
    assert np.ptp(found.event_weights()["weight"]) > 0.1


def test_the_bracket_spans_the_two_ways_to_model_leaving(cohort):
    bracket = pm.bracket(cohort, 18, **FRAILTY)
    history, frailty = (pm.prmsmat(cohort, 18, **options) for options in (HISTORY, FRAILTY))
    close([bracket.beta_history, bracket.se_history], [history.beta, history.se])
    close([bracket.beta_frailty, bracket.se_frailty], [frailty.beta, frailty.se])
    close(
        [bracket.ci_low, bracket.ci_high], [min(history.ci_low, frailty.ci_low), max(history.ci_high, frailty.ci_high)]
    )
    assert "sicker patients die or leave sooner" in str(bracket)


def test_a_death_model_is_refused_but_in_the_bracket(cohort):
    bounds = {"weight_bounds": (0.99, 1.01)}
    with pytest.raises(pm.DataError, match="`weight_bounds=` does not apply"):
        pm.prmsmat(cohort, 18, **FRAILTY, **bounds)
    bracket = pm.bracket(cohort, 18, **FRAILTY, **bounds)
    assert not any("not apply" in note for note in bracket.notes)
    close(bracket.beta_history, pm.prmsmat(cohort, 18, **HISTORY, **bounds).beta)
    with pytest.warns(pm.DataWarning, match="takes them for less frail"):
        pm.prmsmat(cohort, 18, intervals=8, **FRAILTY)
    for other in ({"theta": 1}, {"death_model": "frailty"}):
        with pytest.raises(pm.DataError, match="needs no other correction"):
            pm.prmsmat(cohort, 18, **FRAILTY, **other)


@pytest.mark.slow
def test_a_resample_is_the_analysis_of_those_subjects(rows):
    """The jackknife's counts are known, so its variance can be had from cohorts that lack a subject."""
    cohort = pm.read_cohort(rows)
    panel, betas = cohort.to_panel(), []
    for left_out in range(len(cohort)):
        kept = np.arange(len(cohort)) != left_out
        own = pm.Panel.from_arrays(
            *(x[kept] for x in (panel.at_risk, panel.death, panel.events, panel.arm)), panel.times
        )
        betas.append(by_the_formulas(own, 18, 0, np.ones(kept.sum())))
    variance = pd.Series(betas).groupby(cohort.arm).agg(lambda x: (len(x) - 1) * x.var(ddof=0)).sum()
    close(pm.prmsmat(cohort, 18, variance="jackknife", **FRAILTY).se, np.sqrt(variance), 1e-8)


@pytest.mark.slow
def test_a_study_gives_each_method_what_the_analysis_of_its_trial_does():
    study = pm.run_study(LEAVING, 2, tau=0.8, methods=["prmsmat", "bracket", "ghosh_lin"], **FRAILTY)
    (draws,), trial = study.draws, pm.simulate(LEAVING, trial=1)
    expected = {
        "prmsmat0": pm.prmsmat(trial, 0.8, **FRAILTY),
        "prmsmat0_history": pm.prmsmat(trial, 0.8, **HISTORY),
        "ghosh_lin": pm.ghosh_lin(trial, 0.8),
    }
    for name, result in expected.items():
        close([draws[f"{name}.beta"][1, 0], draws[f"{name}.beta.variance"][1, 0]], [result.beta, result.se**2], 1e-7)


@pytest.mark.slow
def test_it_removes_the_bias_where_the_frail_leave_one_arm(optimised):
    asked = {"variance": "influence", "alternative": "two-sided", "truth": 0}
    history, frailty = (
        pm.run_study(the_frail_leave_the_treated_arm, 1000, **asked, **options) for options in (HISTORY, FRAILTY)
    )
    assert history.bias < -0.1
    assert abs(frailty.bias) < 3 * frailty.bias_mc_se
    assert abs(frailty.rejection_rate - 0.05) < 3 * frailty.mc_se


@pytest.mark.slow
@pytest.mark.parametrize("censoring", ["independent", "history", "frailty"])
def test_analyze_gives_that_bracket_where_those_who_left_had_more_events(censoring, tmp_path):
    trial = pm.simulate(LEAVING)
    workup = pm.analyze(trial, 0.8, 0, censoring=censoring)
    same_tables(workup.checks.brackets[-1], pm.bracket(trial, 0.8, **FRAILTY))
    assert ("leaving_bracket" in workup.tables()) == (censoring != "frailty")
    pm.write_report(workup, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "sicker patients die or leave sooner" in page
    assert "Wang, Qin and Chiang" in page
