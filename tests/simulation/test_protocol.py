"""A plan as a protocol words it: its unit, its planned end, its number of events, and whole arms."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.simulation.planning.results import SampleSize
from prmsmat_jax.wording.plans import answer_of

from ..support import close

SIMPLE = pm.Scenario(event_rate=1.4, event_ratio=0.7, dispersion=0.5, follow_up=1)
HEART = pm.Scenario(
    n=1200,
    event_rate=0.3,
    event_ratio=0.65,
    dispersion=2,
    death_rate=0.1,
    shared_frailty=True,
    dropout=0.03,
    accrual=2,
    duration=5,
    unit="years",
)


def text_of(result, path, **options):
    pm.write_plan(result, path / "plan.html", **options)
    page = (path / "plan.html").read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(re.sub("<[^>]*>", " ", page).replace("&#x27;", "'").split())


def test_the_unit_is_a_label_that_files_and_cohorts_keep(tmp_path):
    HEART.to_toml(tmp_path / "plan.toml")
    assert pm.read_designs(tmp_path / "plan.toml")[0].unit == HEART.replace(unit="Year").unit == "years"
    assert HEART.parameters() == HEART.replace(unit=None).parameters()
    assert pm.simulate(HEART).unit == "years"
    assert "unit" not in SIMPLE.to_toml()
    with pytest.raises(pm.DataError, match="name of the unit"):
        HEART.replace(unit=365)


def test_the_expected_numbers_by_a_time_worked_by_hand():
    """By time 1 of 2 of accrual, half have entered, and have been followed for a half on average."""
    scenario = pm.Scenario(n=1000, event_rate=2, event_ratio=0.5, accrual=2, duration=4)
    close(
        scenario.describe(until=1)[["subjects", "events", "total_follow_up"]], [[250, 250, 125], [250, 125, 125]], 1e-5
    )
    close(pm.Looks(events=[100, 375]).planned_end(scenario, "events"), 1, 1e-5)
    assert pm.Looks(events=10**6).planned_end(scenario, "events") == 4
    at_once = pm.Scenario(n=100, event_rate=2, follow_up=1).describe(until=0.3001)
    close(at_once[["subjects", "events"]], [[50, 30.01]] * 2)


@pytest.mark.slow
def test_the_page_is_of_the_planned_end_and_in_the_unit(tmp_path):
    result = pm.power(HEART, replicates=300, method="lwyy", death_weight=1, looks=pm.Looks(events=[400, 600]))
    expected = result.expected()
    close(expected["events"].sum() + expected["deaths"].sum(), 600)
    close(result.planned_end, result.looks["time"][1], 0.01)
    text = text_of(result, tmp_path)
    for words in ("closes at 5 years at the latest", "3% by 1 year", "events per year is 0.3", "Time (years)"):
        assert words in text
    for shown in (text, " ".join(str(result).split())):
        assert not re.search(r"\btime \d|units? of (time|follow-up)|tau = ", shown)
        assert f"{expected['events'][0]:,.0f}" in shown
        assert f"{HEART.describe()['events'][0]:,.0f}" not in shown
    assert re.search("Design The trial has.* Assumptions The control.* Result Under these", text)


def test_the_rates_that_will_be_observed():
    """With a frailty of variance 2 behind a hazard of 0.1, survivors at t have a mean frailty of 1 / (1 + 0.2 t)."""
    scenario = HEART.replace(accrual=0, dropout=0, duration=2)
    expected = pm.power(scenario, replicates=10).expected()
    events, time = 0.3 * 10 * (1 - 1.4**-0.5), 10 * (1.4**0.5 - 1)
    close(expected.loc[0, ["events_per_100", "events_per_100_put_in"]], [100 * events / time, 30], 1e-4)
    assert "25.4 and 16.5 events, where 30 and 19.5 were put in" in " ".join(
        str(pm.power(scenario, replicates=10)).split()
    )


@pytest.mark.slow
def test_much_dropout_gets_a_note():
    in_months = pm.Scenario(event_rate=0.1, event_ratio=0.7, dropout=0.1, follow_up=12, unit="months")
    assert any("72% of the subjects drop out" in note for note in pm.power(in_months, replicates=10).notes)
    assert not pm.power(in_months.replace(dropout_time=12), replicates=10).notes


@pytest.mark.slow
def test_the_number_of_events_of_a_poisson_trial_is_schoenfelds(tmp_path, optimised):
    scenario = pm.Scenario(n=1000, event_rate=1, event_ratio=0.7, accrual=0.2, duration=2)
    found = pm.sample_size(scenario, 0.9, 4000, solve_for="events", method="lwyy", curve=True)
    # Of m events, 1 / 1.7 are the controls', and the variance of the log ratio is 1 / m0 + 1 / m1.
    by_formula = (1.959964 + 1.281552) ** 2 / np.log(0.7) ** 2 * (1.7 + 1.7 / 0.7)
    assert found.n == 1000
    assert found.events_low - 10 < by_formula < found.events_high + 10
    assert found.curve["power"].is_monotonic_increasing
    close(found.curve["power"], found.curve["approximate_power"], atol=0.05)
    assert f"{found.events:,} events among 1,000 subjects give" in text_of(found, tmp_path)


@pytest.mark.slow
def test_the_looks_events_are_taken_as_proportions(tmp_path):
    grid = HEART.grid(n=[1200, 1500])
    found = pm.sample_size(grid, 0.8, 300, looks=pm.Looks(events=[2, 3]), solve_for="events")
    for result in found.results:
        assert result.planner.looks.events == (int(np.ceil(2 * result.events / 3)), result.events)
    assert found.n.tolist() == [1200, 1500]
    assert "Events for a target power of 80%" in str(found)
    assert "Allowing for simulation error" in text_of(found, tmp_path)
    with pytest.raises(pm.DataError, match=r"With 100 subjects .* Raise `n=`"):
        pm.sample_size(HEART.replace(n=100), 0.9, 100, solve_for="events")
    with pytest.raises(pm.DataError, match="these looks are at times"):
        pm.sample_size(HEART, looks=pm.Looks(times=[2, 5]), solve_for="events")


@pytest.mark.parametrize(("allocation", "rounded"), [(0.5, 102), ("66.67%", 102), (0.6, 105), (0.75, 104), (0.53, 101)])
def test_whole_arms(allocation, rounded):
    assert SIMPLE.replace(allocation=allocation).in_whole_arms(101) == rounded


@pytest.mark.slow
def test_the_prose_has_whole_arms_and_claims_only_a_power_that_was_reached(tmp_path):
    found = pm.sample_size(SIMPLE.replace(allocation=0.6), 0.9, 500)
    assert isinstance(found, SampleSize)
    n = found.n_rounded
    assert found.n <= n < found.n + 5
    assert (found.n_control_rounded, found.n_treated_rounded) == (0.4 * n, 0.6 * n)
    assert set(re.findall(r"(\d+) subjects", text_of(found, tmp_path).partition("To allow for")[0])) == {str(n)}
    met, short = (" ".join(answer_of(replace(found, table=found.table.assign(power=power)))) for power in (0.9, 0.8996))
    assert met.endswith("give 90% power.")
    assert "give about 89.9% power. The simulation falls short of the target of 90%" in short


@pytest.mark.slow
def test_the_page_of_a_small_trial_notes_its_level_at_the_rounded_size_alone(tmp_path):
    found = pm.sample_size(SIMPLE.replace(event_ratio=0.3, allocation=0.7), 0.8, 500, variance="influence")
    assert found.n < found.n_rounded
    assert re.findall(r"no effect at n = (\d+)", text_of(found, tmp_path)) == [str(found.n_rounded)]


@pytest.mark.slow
def test_a_plan_for_the_win_ratio_shows_it_and_the_ties(tmp_path):
    """Without deaths or dropout, a pair is tied only if neither has an event."""
    result = pm.power(SIMPLE, n=200, replicates=1000, method="win_ratio")
    close(result.ties, (1 + 0.5 * 1.4) ** -2 * (1 + 0.5 * 0.98) ** -2, 0.04)
    close(result.win_ratio, np.exp(-result.planner.beta), 0.04)
    assert f"the win ratio is {result.win_ratio:.2f}, and {result.ties:.0%} of the pairs" in text_of(result, tmp_path)


@pytest.mark.slow
def test_the_command(command):
    words = "plan --event-rate 1 --event-ratio 0.7 --accrual 1 --duration 3 --unit years --replicates 200 --power 80%"
    found = json.loads(command(words, "--solve-for events --n 400 --look-events 1 2 --save s.toml --format json")[0])
    (row,) = found["sample_size"]
    assert (row["n"], found["looks"][1]["events"]) == (400, pytest.approx(row["events"], abs=1))
    assert pm.read_designs("s.toml")[0].unit == "years"
    assert "needs one --n" in command(words, "--solve-for events", code=2)[1]
