"""`analyze(primary=...)`, and the win ratio's odds and net benefit."""

import json

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.methods import METHODS
from prmsmat_jax.wording.finding import checks, finding
from prmsmat_jax.wording.methods import methods

from ..report.test_report import figures
from ..support import DATA, close, event_rows, same_tables
from .planned import PLAN, read, trial_rows

FEWER_EVENTS = pm.Scenario(n=400, event_rate=2, event_ratio=0.6, death_rate=0.3, accrual=0.9, duration=1)
ONLY_SURVIVAL = pm.Scenario(n=600, event_rate=0.5, death_rate=1.5, death_ratio=0.3, follow_up=1)


def test_the_finding_is_the_primary_tests_over_all_follow_up():
    cohort = pm.simulate(FEWER_EVENTS)
    workup = pm.analyze(cohort, primary="lwyy")
    same_tables(workup.primary, alone := pm.lwyy(cohort, "all"))
    same_tables(workup.comparison.prmsmat, beside := pm.prmsmat(cohort, a_d=[0, 1]))
    assert alone.tau > beside.tau[0]
    assert workup.headline.startswith("By LWYY, the data indicate that being treated lowers the event rate. PR-MSMaT")
    assert f"rate ratio {alone.rate_ratio:.2f}, 95% interval {alone.ci_low:.2f}" in finding(workup)[1]
    assert f"rate ratio {beside.rate_ratio[0]:.2f}" in checks(workup)["PR-MSMaT"]
    same_tables(pm.analyze(cohort, 0.5, primary="lwyy").primary, pm.lwyy(cohort, 0.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("primary", "claim"),
    [("first_event", "lowers the hazard of a first event or death"), ("win_ratio", "improves the outcome")],
)
def test_an_effect_that_is_survivals_is_flagged(primary, claim):
    headline = pm.analyze(pm.simulate(ONLY_SURVIVAL), primary=primary).headline
    assert claim in headline
    assert "But PR-MSMaT does not show as much" in headline


@pytest.mark.slow
def test_the_subgroups_resamples_and_jackknife_are_its_own():
    cohort, plan = read(trial_rows(160, gap=3)), {**PLAN, "gaps": "excluded"}
    workup = pm.analyze(cohort, primary="negative_binomial", by="stage", bootstrap=50, permutation=19, **plan)
    own = {"tau": "all", "method": "negative_binomial", **plan}
    same_tables(workup.subgroups["stage"], pm.subgroups(cohort, "stage", **own), 1e-7)
    same_tables(workup.bootstrap, pm.bootstrap(cohort, replicates=50, **own), 1e-7)
    same_tables(workup.permutation, pm.permutation(cohort, replicates=19, **own), 1e-7)
    same_tables(workup.jackknife, pm.negative_binomial(cohort, "all", variance="jackknife", **plan), 1e-7)
    rate = workup.rates["events_per_100"][0]
    rows = trial_rows(160, gap=3).query("arm == 0")
    close(rate, 100 * (rows["status"] == 1).sum() / (rows["time"] - rows["start"]).sum())
    text = " ".join(methods(workup))
    assert text.startswith("The primary analysis compared the arms by negative binomial regression")
    assert "stratified by region and adjusted for age, stage and prior, with gaps excluded" in text
    assert "The other tests count them as followed" in text


@pytest.mark.slow
@pytest.mark.parametrize("primary", METHODS)
def test_any_test_leads_its_report(primary, tmp_path):
    workup = pm.analyze(pm.simulate(FEWER_EVENTS), primary=primary, margin=1.2 if primary == "win_ratio" else None)
    assert workup.primary.analysis.methods[0].name == primary
    pm.write_report(workup, tmp_path / "page.html")
    first = figures((tmp_path / "page.html").read_text(encoding="utf-8"))[0]
    row = workup.primary.table.iloc[0]
    assert f"{row.win_ratio if primary == 'win_ratio' else row.rate_ratio:.2f} (" in first
    assert ("PR-MSMaT" in first) == (primary != "win_ratio")  # whose scale is the other way up


def test_a_primary_test_that_cannot_be_run_is_an_error(cohort):
    with pytest.raises(pm.DataError, match="`primary=` must be one of"):
        pm.analyze(cohort, primary="LWYY ")
    counts = pm.read_cohort(DATA / "inputs" / "event-counts" / "one-row.csv", event_count="count", death="died")
    with pytest.raises(pm.DataError, match="the finding can only be the negative binomial's"):
        pm.analyze(counts, primary="lwyy")


@pytest.mark.slow
def test_the_command(command):
    rows = trial_rows(gap=3)
    rows.to_csv("trial.csv", index=False)
    words = "analyze trial.csv --start start --stratify-by region --adjust-for age stage prior --gaps excluded"
    found = json.loads(command(words, "--primary lwyy --format json")[0])
    expected = pm.lwyy(read(rows), "all", gaps="excluded", **PLAN).coefficients
    close([row["beta"] for row in found["lwyy_coefficients"]], expected["beta"], 1e-7)
    assert found["finding"].startswith("By LWYY")
    assert "not apply" not in command(words)[1]  # the check without the gaps takes it


def test_the_win_odds_and_the_net_benefit_worked_by_hand():
    """Two treated subjects without events meet two controls with one and a control with none: 4 wins and 2 ties."""
    controls = (0, [1], 3, False), (0, [2], 3, False), (0, [], 3, False)
    result = pm.win_ratio(
        pm.read_cohort(event_rows(*controls, *[(1, [], 3, False)] * 2)), 3, margin=1.1, variance="influence"
    )
    close([result.net_benefit, result.win_odds], [4 / 6, 5 / 1])
    # Each control's influence value is a third of its share of wins less 2/3, and the treated do not differ.
    se = np.sqrt(2 * (1 / 9) ** 2 + (2 / 9) ** 2)
    close([result.net_benefit_low, result.net_benefit_high], [2 / 3 - 1.959964 * se, 1], 1e-6)
    close(np.log(result.win_odds / result.win_odds_low), 1.959964 * 2 * se / (1 - 4 / 9), 1e-6)


@pytest.mark.slow
def test_their_intervals_follow_the_jackknife(cohort):
    usual, by_jackknife = (pm.win_ratio(cohort, 18, variance=name) for name in ("influence", "jackknife"))
    widths = [one.net_benefit_high - one.net_benefit_low for one in (usual, by_jackknife)]
    assert 1.005 < widths[1] / widths[0] < 1.05
