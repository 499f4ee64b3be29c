"""A cohort as of a date is the one that the file of that date would have given."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import close, registry, same_tables

OPENING = pd.Timestamp("2024-01-01")
DAY = pd.Timedelta(days=1)
READ = dict(origin="entered", start="start", covariates=["age", "marker"], cluster="centre", event_type="kind")
READ["weights"] = "weight"


@pytest.fixture(scope="module")
def dated():
    rows = registry(120, seed=1)
    entered = OPENING + DAY * (rows["id"].str[1:].astype(int) * 7 % 30)
    return rows.assign(entered=entered, start=entered + DAY * rows["start"], time=entered + DAY * rows["time"])


def file_of(rows, date):
    rows = rows[rows["start"] <= date]
    return rows.assign(status=rows["status"].where(rows["time"] <= date, 0), time=rows["time"].clip(upper=date))


@pytest.mark.parametrize("unit", ["days", "years"])
@pytest.mark.parametrize("day", [12, 25, 40])
def test_it_is_the_file_of_that_date(dated, day, unit):
    cut = pm.read_cohort(dated, unit=unit, **READ).as_of(OPENING + day * DAY)
    then = pm.read_cohort(file_of(dated, OPENING + day * DAY), unit=unit, **READ)
    same_tables(cut.to_frame(), then.to_frame())
    for name in ("times", "weights", "event_kind"):
        close(getattr(cut, name), getattr(then, name))
    for name in ("values", "subject", "first"):
        close(getattr(cut.covariates, name), getattr(then.covariates, name))
    assert np.array_equal(cut.entry, then.entry)
    assert np.array_equal(cut.cluster[:, None] == cut.cluster, then.cluster[:, None] == then.cluster)


def by_hand(**changes):
    rows = [
        ("a", 0, "2024-01-01", "2024-01-05", 1),
        ("a", 0, "2024-01-01", "2024-01-10", 2),  # dies on the day
        ("b", 1, "2024-01-03", "2024-01-10", 1),
        ("b", 1, "2024-01-03", "2024-01-11", 1),
        ("b", 1, "2024-01-03", "2024-01-12", 2),  # is still alive
        ("c", 1, "2024-01-02", "2024-01-04", 0),
        ("d", 0, "2024-01-11", "2024-01-20", 0),  # has not entered
    ]
    rows = pd.DataFrame(rows, columns=["id", "arm", "entered", "time", "status"])
    return pm.read_cohort(rows.assign(**changes), origin="entered")


@pytest.mark.parametrize(
    "date", ["2024-01-10", datetime.date(2024, 1, 10), np.datetime64("2024-01-10"), pd.Timestamp("2024-01-10 15:00")]
)
def test_a_case_worked_by_hand(date):
    cut = by_hand().as_of(date)
    assert (cut.ids.tolist(), cut.follow_up.tolist()) == (["a", "b", "c"], [9, 7, 2])
    assert (cut.event_counts.tolist(), cut.died.tolist()) == ([1, 1, 0], [True, False, False])
    assert "as of 2024-01-10." in str(cut)


def test_with_clock_times_a_date_takes_in_its_whole_day():
    cohort = by_hand(entered=lambda rows: rows["entered"] + " 08:00", time=lambda rows: rows["time"] + " 18:00")
    assert cohort.as_of("2024-01-10").event_counts.tolist() == [1, 1, 0]
    for moment in ("2024-01-10 12:00", "2024-01-10 00:00"):
        assert cohort.as_of(moment).event_counts.tolist() == [1, 0, 0]


def test_origins_that_are_numbers_take_a_number(dated):
    numbers = dated.assign(**{name: (dated[name] - OPENING).dt.days + 500 for name in ("entered", "start", "time")})
    cohort = pm.read_cohort(numbers, unit="weeks", **READ)
    by_date = pm.read_cohort(dated, unit="weeks", **READ).as_of("2024-01-21").to_frame()
    same_tables(cohort.as_of(520).to_frame(), by_date.assign(entry=(by_date["entry"] - OPENING).dt.days + 500))
    with pytest.raises(pm.DataError, match="plain numbers, from 500 to 529"):
        cohort.as_of("2024-01-21")


def test_cutting_twice_is_cutting_at_the_earlier_date(dated):
    cohort = pm.read_cohort(dated, **READ)
    once = cohort.as_of("2024-01-20")
    same_tables(cohort.as_of("2024-02-01").as_of("2024-01-20").to_frame(), once.to_frame())
    assert "as of 2024-01-20" in str(once.as_of("2024-02-01"))


def test_a_cut_after_the_last_record_is_a_look_too(dated):
    cut = pm.read_cohort(dated, **READ).as_of("2031-01-01")
    assert cut.cut_at == "2031-01-01"
    assert not pm.ghosh_lin(cut, variance="influence").analysis.concludes


@pytest.mark.parametrize(
    ("date", "message"),
    [
        ("01/10/2024", "as year-month-day"),
        (2.5, "read with dates"),
        (None, "read with dates"),
        ("2024-01-10T00:00+01:00", "without its time zone"),
        ("2024-01-01", "Nobody in the treated arm had been followed by 2024-01-01: the first entered at 2024-01-02"),
        ("2024-01-04", "Nobody had had an event by 2024-01-04"),
    ],
)
def test_bad_dates(date, message):
    with pytest.raises(pm.DataError, match=message):
        by_hand().as_of(date)


def test_a_cohort_without_a_calendar_is_refused(cohort):
    assert cohort.entry is None
    with pytest.raises(pm.DataError, match="`origin=`"):
        cohort.as_of(10)


def test_a_simulated_trial_knows_its_entries():
    scenario = pm.Scenario(n=2000, event_rate=2, accrual=[1, 1], accrual_rates=[1, 3], duration=2.7, follow_up=1.3)
    trial = pm.simulate(scenario)
    assert np.mean(trial.entry < 1) == pytest.approx(0.25, abs=0.04)
    assert (trial.entry + trial.follow_up).max() == pytest.approx(2.7 - scenario.width / 2, abs=scenario.width / 2)
    same_tables(trial.as_of(2.7).to_frame(), trial.to_frame())
    cut, entered = trial.as_of(1.5), trial.entry <= 1.5 - scenario.width
    lost = np.minimum(1.5 - trial.entry[entered], 1.3) - cut.follow_up
    assert ((lost > -1e-12) & (lost < scenario.width)).all()


@pytest.mark.slow
def test_the_command_cuts_before_it_analyses(command, dated):
    dated.to_csv("all.csv", index=False)
    file_of(dated, OPENING + 25 * DAY).to_csv("then.csv", index=False)
    flags = "--origin entered --start start --tau 10"
    out, _ = command("analyze all.csv --as-of 2024-01-26 --report page.html", flags, "--bootstrap 0")
    assert "as of 2024-01-26" in out.replace("\n", " ")
    assert "as of 2024-01-26" in Path("page.html").read_text()
    cut, _ = command("analyze all.csv --as-of 2024-01-26 --format csv", flags)
    then, _ = command("analyze then.csv --format csv", flags)
    assert cut == then
