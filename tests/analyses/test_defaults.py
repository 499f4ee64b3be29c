"""Defaults that must be what a user means, and the checkpoints that were begun under other ones."""

import json

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from benchmarks import traps

from ..support import DATA, READ, SHARED, close, needs_shared, same_tables
from .planned import read, trial_rows

LATE = DATA / "regressions" / "late_first_row.csv"


@pytest.mark.parametrize("name", ["lwyy", "negative_binomial", "first_event", "win_ratio"])
def test_a_prespecified_test_takes_all_follow_up(cohort, name):
    assert cohort.default_horizon < cohort.follow_up.max()
    same_tables(getattr(pm, name)(cohort), getattr(pm, name)(cohort, "all"))


@pytest.mark.slow
def test_it_does_so_wherever_it_is_called(cohort):
    end = cohort.follow_up.max()
    for table in (pm.compare(cohort, methods="lwyy").table, pm.analyze(cohort, methods="lwyy").to_frame()):
        assert list(table["tau"]) == [cohort.default_horizon] * 5 + [end]
    assert pm.bootstrap(cohort, replicates=20, method="lwyy").tau == end
    assert pm.run_study(cohort, 4, methods="lwyy").tau == cohort.follow_up[cohort.arm == 0].max()


def test_a_late_first_row_is_a_gap():
    with pytest.warns(pm.DataWarning, match="3 of them before a first row that starts after time 0"):
        cohort = pm.read_cohort(LATE, start="start", covariates="age")
    close(pm.lwyy(cohort, adjust_for="age").beta, -0.617532, 0, 6e-7)  # by R's coxph
    for refuses in (pm.prmsmat, pm.mortality, pm.win_ratio, pm.separable_means, pm.bootstrap, pm.analyze):
        with pytest.raises(pm.DataError, match=r"3 subjects \('1', '2', '3'\) the first row.*`gaps=` to 'followed'"):
            refuses(cohort)
    with pytest.raises(pm.DataError, match="a design follows everybody from 0"):
        pm.Scenario.from_cohort(cohort)
    rows = pd.read_csv(LATE)
    from_0 = pm.read_cohort(rows.assign(start=rows["start"].where(rows["id"].duplicated(), 0)), start="start")
    found = pm.ghosh_lin(cohort, gaps="followed")
    same_tables(found, pm.ghosh_lin(from_0))
    assert not [note for note in found.notes if "gaps" in note]


def test_one_who_starts_late_is_not_at_risk_at_time_0():
    """Each arm has one event, at 0. The controls have two at risk then, and the treated one. No other time counts."""
    rows = [(1, 0, 0, 0, 1), (1, 0, 0, 5, 0), (2, 0, 0, 5, 0), (3, 1, 0, 0, 1), (3, 1, 0, 5, 0), (4, 1, 2, 5, 0)]
    cohort = pm.read_cohort(pd.DataFrame(rows, columns=["id", "arm", "start", "time", "status"]), start="start")
    close(pm.lwyy(cohort, variance="influence").rate_ratio, 2)
    close(pm.negative_binomial(cohort, variance="influence").rate_ratio, 10 / 8)


@pytest.mark.slow
def test_analyze_goes_on_without_the_tests_that_need_a_start_at_0(command, tmp_path):
    flags = "--start start --primary lwyy --methods negative_binomial --adjust-for age"
    found = json.loads(command("analyze", LATE, flags, "--bootstrap 20 --format json --report late.html")[0])
    assert found["finding"] == "By LWYY, the data indicate that being treated lowers the event rate."
    assert [row["method"] for row in found["tests"]] == ["lwyy", "negative_binomial"]
    assert not {"prmsmat", "bracket", "periods", "mortality"} & set(found)
    for text in ((tmp_path / "late.html").read_text(), command("analyze", LATE, flags, "--verbose")[0]):
        assert "that need follow-up from 0 are not shown" in " ".join(text.split())


@needs_shared
@pytest.mark.slow
def test_adjusted_mortality_is_r_s_cox_model():
    cohort = pm.read_cohort(SHARED / "readmission.csv", **READ["readmission"], covariates=["dukes", "sex"])
    stratified, both = (pm.mortality(cohort, stratify_by="dukes", adjust_for=terms) for terms in ((), "sex"))
    close([stratified.beta, both.beta], [0.7284992, 0.7144411], 1e-6)
    close([stratified.se, both.se], [0.2071871, 0.2077125], 1e-3)  # R does not centre within arm
    same_tables(pm.analyze(cohort, stratify_by="dukes", covariates=()).mortality, stratified)


def test_adjusted_mortality_is_the_first_event_test_of_deaths_alone():
    rows, plan = trial_rows(), {"stratify_by": "region", "adjust_for": "age", "variance": "influence"}
    dated = rows.assign(status=rows["status"].map({0: 0, 1: 0, 2: 1}))
    same_tables(pm.mortality(read(rows), **plan).coefficients, pm.first_event(read(dated), **plan).coefficients, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--ipw", "--match", "--adjust-for"])
def test_the_command_puts_what_it_adjusts_for_in_the_death_model(command, flag):
    traps.severity(np.random.default_rng(0), 1, n=400).to_csv("trial.csv", index=False)

    def terms(*more):
        printed, _ = command("analyze trial.csv", flag, "severe --table coefficients --format json", *more)
        return {row["term"] for row in json.loads(printed)["coefficients"]} - {"earlier events"}

    assert terms() == {"severe"}
    assert not terms("--covariates")
    assert not terms("--death-model frailty")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "mend"),
    [
        ({"tau": 36}, r"set `tau=` to 36\.0,"),
        ({"gaps": "followed"}, "set `gaps=` to 'followed',"),
        ({"tau": 36, "gaps": "followed"}, r"set `tau=` to 36\.0 and `gaps=` to 'followed',"),
    ],
)
def test_a_folder_from_an_old_default_names_the_argument_that_resumes_it(old, mend, tmp_path):
    cohort = read(trial_rows(gap=3))
    for run in (pm.bootstrap, pm.run_study):
        call = {"replicates": 8, "method": "lwyy", "checkpoint": tmp_path / run.__name__}
        run(cohort, **call, **old)
        with pytest.raises(pm.DataError, match=f"To resume it, {mend}"):
            run(cohort, **call)
        with pytest.raises(pm.DataError, match=r"It is left as it is\. Give"):
            run(cohort, **call, seed=1)


@pytest.mark.slow
def test_a_folder_without_the_weighting_s_columns_in_its_death_model(command):
    traps.severity(np.random.default_rng(0), 1, n=400).to_csv("trial.csv", index=False)
    words = "analyze trial.csv --ipw severe --bootstrap 8 --checkpoint saved"
    command(words, "--covariates")
    assert "To resume it, set --covariates to an empty list" in command(words, code=2)[1]


@pytest.mark.slow
def test_mortality_s_replicates_by_weights_are_not_taken_for_the_cox_model_s(tmp_path):
    pm.bootstrap(read(trial_rows()), 30, replicates=8, method="mortality", stratify_by="region", checkpoint=tmp_path)
    assert all("-cox-" in path.name for path in tmp_path.glob("*.npz"))
    assert list(tmp_path.glob("*.npz"))
