"""What `analyze` says of those who left early."""

from collections import defaultdict

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.analyses.leaving import leaving_ratios
from prmsmat_jax.data import padding
from prmsmat_jax.inference.analysis import Analysis
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.wording.finding import checks

from ..reference import Reference
from ..support import close, compilations, event_rows, same_tables

AT_RANDOM = pm.Scenario(n=400, event_rate=2, dispersion=1, death_rate=0.3, dropout=0.2, follow_up=1)
FOR_A_CAUSE = AT_RANDOM.replace(dropout_per_event=(0, 0.5))


def check(cohort, tau=None):
    return leaving_ratios(Analysis.of(cohort, tau, Settings()))


def test_a_case_worked_by_hand():
    """At time 2 a control leaves with 3 events, one of them that day. Those who live on have had 1 and 0."""
    controls = (0, [1, 1.5, 2], 2, False), (0, [1, 3], 4, False), (0, [], 4, False), (0, [0.5, 1], 2, True)
    table = check(pm.read_cohort(event_rows(*controls, (1, [1], 4, False), (1, [], 4, False))), 4).table
    assert table["left"].tolist() == [1, 0]
    close(table["ratio"], [3 / (4 / 3), np.nan])
    # One who is picked at random from the three has a variance of 14/9, of which the finite population leaves 2/3.
    close(np.log(table["ci_high"][0] / table["ratio"][0]), 1.959964 * np.sqrt(14 / 9 * 2 / 3) / (4 / 3), 1e-6)


def test_the_ratio_and_its_influence_variance_against_the_formula():
    rows = pm.simulate(FOR_A_CAUSE.replace(n=200)).to_frame()
    rows = rows.assign(weight=1 + rows["id"] % 3, centre=rows["id"] % 40)
    cohort, literal = pm.read_cohort(rows, weights="weight", cluster="centre"), Reference(rows)
    counts, lives = literal.dy.cumsum(1), literal.z & (literal.d == 0)
    leaves = lives[:, :-1] & ~literal.z[:, 1:] & (literal.times[1:] <= 0.8)

    def log_ratio(w):
        w = w * literal.first["weight"].to_numpy() * literal.arm
        mean = (w @ (lives * counts) / (w @ lives))[:-1]
        return np.log((w @ (leaves * counts[:, :-1])).sum() / (w @ leaves @ mean))

    found = check(cohort, 0.8).table.iloc[1]
    close(np.log(found["ratio"]), log_ratio(np.ones(200)))
    influence = np.bincount(literal.first["centre"], literal.influence(log_ratio))
    # Here the influence variance is the smaller of the two, until the clusters are made alike in who leaves.
    assert np.log(found["ci_high"] / found["ratio"]) >= 1.959964 * np.sqrt((influence**2).sum()) - 1e-6
    by_outcome = dict(zip(literal.ids, np.argsort(np.argsort(literal.influence(log_ratio))) // 25, strict=True))
    alike = pm.read_cohort(rows.assign(centre=rows["id"].map(by_outcome)), weights="weight", cluster="centre")
    found = check(alike, 0.8).table.iloc[1]
    influence = np.bincount(list(by_outcome.values()), literal.influence(log_ratio))
    close(np.log(found["ci_high"] / found["ratio"]), 1.959964 * np.sqrt((influence**2).sum()), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"dropout": 0.01}, {"accrual": 1, "duration": 1.2}])
def test_it_is_seldom_a_false_alarm(changes):
    assert np.mean([check(pm.simulate(AT_RANDOM.replace(**changes), trial=i)).matters for i in range(400)]) < 0.06


def test_analyze_gives_the_test_with_leaving_modelled_and_compiles_only_the_frailty_analysis_for_it(monkeypatch):
    monkeypatch.setattr(padding, "_used", defaultdict(list))  # as in a new process, with no shared sizes
    cohort = pm.simulate(FOR_A_CAUSE)
    pm.prmsmat(cohort, [0.05 * i for i in range(1, 21)], censoring="history")  # the kernel of many horizons
    pm.prmsmat(cohort, 1, censoring="frailty")
    with compilations() as seen:
        workup = pm.analyze(cohort, [0.5, 1])
    assert not seen
    expected = pm.prmsmat(cohort, 1, censoring="history")
    same_tables(workup.tables()["with_leaving"], expected)
    same_tables(workup.comparison.prmsmat, pm.prmsmat(cohort, [0.5, 1], [0, 1]))
    line, treated = checks(workup)["Leaving"], workup.leaving.table.iloc[1]
    assert f"{treated.ratio:.2f} ({treated.ci_low:.2f} to {treated.ci_high:.2f}) in the treated arm" in line
    assert f"The rate ratio is {expected.rate_ratio:.2f}" in checks(workup)["Bracket for leaving"]
    assert "those who left early" in workup.summary()


@pytest.mark.slow
def test_a_fit_that_fails_with_leaving_costs_no_other_result(monkeypatch):
    def failing(*_, **__):
        raise pm.DataError("The cox model did not converge.")

    monkeypatch.setattr("prmsmat_jax.analyses.leaving.measure", failing)
    workup = pm.analyze(pm.simulate(FOR_A_CAUSE), 1)
    assert "could not be computed" in checks(workup)["Leaving"]
    assert "With leaving modelled: The cox model did not converge." in workup.notes


@pytest.mark.slow
def test_it_says_nothing_where_nobody_leaves():
    workup = pm.analyze(pm.simulate(AT_RANDOM.replace(dropout=0)), 1)
    assert "Leaving" not in checks(workup)
    assert "left early" not in workup.summary()
    assert "with_leaving" not in workup.tables()


@pytest.mark.slow
def test_the_option_changes_only_what_it_should(tmp_path):
    cohort = pm.simulate(FOR_A_CAUSE)
    usual = pm.analyze(cohort, 1, sensitivity=[1])
    with pytest.warns(pm.DataWarning, match="the sensitivity analysis goes by the arms' survival"):
        found = pm.analyze(cohort, 1, sensitivity=[1], censoring="history")
    for name in ("cohort", "mortality", "area", "rates", "sensitivity", "leaving"):
        same_tables(found.tables()[name], usual.tables()[name])
    same_tables(found.comparison.prmsmat, pm.prmsmat(cohort, 1, [0, 1], censoring="history"))
    assert checks(found)["Leaving"].endswith("PR-MSMaT allows for that here, and the other tests do not.")

    pages = []
    for workup in (usual, found):
        pm.write_report(workup, tmp_path / "page.html")
        pages.append((tmp_path / "page.html").read_text(encoding="utf-8"))
        assert "Those who left early had more events" in pages[-1]
    curves = [page.partition("The four counterfactual means")[2].partition("Solid curves are")[0] for page in pages]
    assert curves[0] == curves[1] != ""
    assert "leaving alive was modelled together with death" in pages[1]


@pytest.mark.slow
def test_the_command(command):
    pm.simulate(FOR_A_CAUSE).to_frame().to_csv("trial.csv", index=False)
    assert command("analyze trial.csv --death-model frailty")[0].count("\nLeaving: Those who left early") == 1
    assert "given the mortality and leaving of" in " ".join(command("analyze trial.csv --censoring history")[0].split())
