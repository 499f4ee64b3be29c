"""A call decides its endpoint, model, variance and checkpoint once, and every analysis within it has those."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches

from ..support import close, same_tables, slow

TAU = [8, 15]
SMALL = pm.Design(n=200, intervals=50)


@pytest.fixture(scope="module")
def kinds(rows):
    return pm.read_cohort(rows, event_type="kind")


@pytest.mark.parametrize(
    "analysis",
    [
        pm.prmsmat,
        pm.ghosh_lin,
        pm.separable_means,
        pm.periods,
        lambda *given, **options: pm.bootstrap(*given, replicates=20, **options).table[["beta", "se"]],
        lambda *given, **options: pm.joint_test(*given, **options).table.drop(columns="endpoint"),
        lambda *given, **options: pm.analyze(*given, **options).rates,
    ],
)
def test_a_panel_s_other_events_are_not_tested(kinds, analysis):
    same_tables(analysis(kinds.to_panel(endpoint="bleed"), 15), analysis(kinds, 15, endpoint="bleed"))


@pytest.mark.slow
def test_nor_are_they_by_what_is_made_from_the_panel(rows):
    cohort = pm.read_cohort(rows, event_type="kind", covariates="age")
    panel = cohort.to_panel(endpoint="bleed")
    weighted = pm.propensity_weights(cohort)
    same_tables(pm.prmsmat(pm.propensity_weights(panel), 15), pm.prmsmat(weighted, 15, endpoint="bleed"))
    assert pm.Design.from_cohort(panel) == pm.Design.from_cohort(cohort, endpoint="bleed")
    assert np.array_equal(pm.Cohort.from_panel(panel).to_panel().other_events, panel.other_events)
    same_tables(pm.prmsmat(panel, 15, endpoint="other"), pm.prmsmat(cohort, 15, endpoint="stroke"))


@pytest.mark.parametrize(
    "options",
    [
        {"variance": "jackknife", "alternative": "less", "confidence_level": 0.8},
        slow({"death_model": "marginal", "weight_bounds": (0.9, 1.1), "intervals": 12, "endpoint": "bleed"}),
    ],
)
def test_each_part_of_analyze_is_that_analysis_with_the_same_options(rows, options):
    cohort = pm.read_cohort(rows, event_type="kind", covariates="stage")
    given = {**options, "covariates": ()}
    plain = {name: value for name, value in options.items() if name not in ("death_model", "weight_bounds")}
    workup = pm.analyze(cohort, TAU, 0, joint=True, sensitivity=[0.5], by="stage", **given)
    same_tables(workup.comparison, pm.compare(cohort, TAU, 0, **given))
    same_tables(workup.bracket, pm.bracket(cohort, TAU, **given))
    same_tables(workup.periods, pm.periods(cohort, 15, **given))
    same_tables(workup.joint, pm.joint_test(cohort, TAU, **given))
    same_tables(workup.sensitivity, pm.sensitivity(cohort, TAU, theta=0.5, **given))
    same_tables(workup.subgroups["stage"], pm.subgroups(cohort, "stage", 15, **given))
    same_tables(workup.area, pm.area_under_mean(cohort, 15, **plain))
    same_tables(workup.mortality, pm.mortality(cohort, 15, **{**plain, "alternative": "two-sided", "endpoint": None}))


def test_the_joint_test_and_sensitivity_take_the_jackknife(kinds):
    columns = ["beta", "se", "ci_low", "z", "p_value", "df"]
    joint = pm.joint_test(kinds, 15, variance="jackknife")
    alone = [pm.prmsmat(kinds, 15, variance="jackknife", endpoint=name).table for name in kinds.endpoints]
    same_tables(joint.table[columns], pd.concat(alone, ignore_index=True)[columns])
    assert ((joint.p_value <= joint.p_adjusted) & (joint.p_adjusted <= 2 * joint.p_value)).all()
    one = pm.joint_test(kinds, 15, endpoints="bleed", variance="jackknife")
    close([one.p_adjusted, one.global_p_value], 2 * stats.t.sf(abs(one.z), one.table["df"][0]))

    varied = pm.sensitivity(kinds, 15, theta=2, variance="jackknife").table[1:].reset_index(drop=True)
    same_tables(varied[columns], pm.prmsmat(kinds, 15, variance="jackknife", theta=2).table[columns])
    with pytest.raises(pm.DataError, match="Choose one"):
        pm.joint_test(kinds, 15, variance="jackknife", replicates=20)


def test_the_tipping_point_is_where_the_jackknife_s_test_tips(cohort):
    p = [pm.prmsmat(cohort, 15, variance="jackknife", theta=theta).p_value for theta in (0, 0.6)]
    found = pm.sensitivity(cohort, 15, theta=1, alpha=p[1], variance="jackknife")
    assert abs(p[0] - p[1]) > 0.01
    close(found.tipping_point, 0.6, 1e-3)


def test_bands_keep_the_death_model_after_a_test_that_has_none(cohort):
    options = {"replicates": 30, "death_model": "marginal", "theta": 2}
    after_another = pm.bootstrap(cohort, 15, method="ghosh_lin", **options)
    same_tables(after_another.bands(TAU), pm.bootstrap(cohort, 15, **options).bands(TAU))
    assert any("`death_model=` and `theta=` do not apply" in note and "bands" in note for note in after_another.notes)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda cohort, **options: pm.periods(cohort, TAU, **options).table,
        lambda cohort, **options: pm.subgroups(cohort, "stage", 15, **options).table,
        lambda cohort, **options: pm.bracket(cohort, TAU, **options).table,
        lambda cohort, **options: pm.analyze(cohort, TAU, bootstrap=20, **options).bracket.table,
    ],
)
def test_one_checkpoint_holds_every_analysis_of_a_call(rows, analysis, tmp_path, monkeypatch):
    cohort, options = pm.read_cohort(rows, covariates="stage"), {"variance": "jackknife", "covariates": ()}
    expected = analysis(cohort, **options)
    same_tables(analysis(cohort, checkpoint=tmp_path, **options), expected)
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored replicate was computed again"))
    same_tables(analysis(cohort, checkpoint=tmp_path, **options), expected)
    with pytest.raises(pm.DataError, match="another run"):
        analysis(cohort, checkpoint=tmp_path, theta=1, **options)


def test_a_result_pickles_without_its_cluster(cohort):
    result = pm.prmsmat(cohort, 15, client=ThreadPoolExecutor(), device="gpu")  # it cannot be pickled either
    same_tables(pickle.loads(pickle.dumps(result)).influence(), result.influence())


def test_a_shared_frailty_of_no_variance_gets_a_note():
    shared = replace(SMALL, shared_frailty=True)
    assert "`shared_frailty=` does not apply" in pm.run_study(shared, 6).notes[0]
    assert not pm.run_study(shared.grid(frailty_variance=[0, 1]), 6).notes


def test_the_command_names_its_own_flags(command, rows):
    rows.to_csv("trial.csv", index=False)
    _, err = command("analyze trial.csv --tau 15 --seed 3 --date-order dmy --verbose --format csv")
    for flag in ("--seed", "--date-order", "--verbose"):
        assert f"warning: {flag} does not apply here" in err
    assert "--zip does not apply" in command("study --n 200 --intervals 50 --replicates 6 --zip")[1]
