"""A table of subjects and one of events, with calendar dates."""

import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import close, same_tables

SUBJECTS = pd.DataFrame({
    "id": ["01", "02", "03"],
    "arm": [0, 1, 1],
    "entry": pd.to_datetime(["2020-01-02", "2020-02-03", "2020-03-04"]),
    "end": pd.to_datetime(["2021-01-02", "2020-03-03", "2020-03-14"]),
    "dead": ["Y", "", "Y"],
})  # fmt: skip
EVENTS = pd.DataFrame({"id": ["02", "01"], "date": pd.to_datetime(["2020-03-01", "2020-01-12"])})
OPTIONS = {"time": "end", "death": "dead", "origin": "entry", "event_time": "date"}


def saved(folder, form, subjects=SUBJECTS, **options):
    subjects.to_csv(folder / "subjects.csv", index=False, date_format=form)
    EVENTS.to_csv(folder / "events.csv", index=False, date_format=form)
    return pm.read_cohort(folder / "subjects.csv", events=folder / "events.csv", **OPTIONS, **options)


def check(cohort, days=1):
    close(cohort.to_frame()["time"] * days, [10, 366, 27, 29, 10])
    assert cohort.to_frame()["status"].tolist() == [1, 2, 1, 0, 2]


def test_two_tables_equal_event_rows(rows, cohort):
    events = rows.loc[rows["status"] == 1, ["id", "time"]]
    assert events["id"].nunique() < len(cohort)
    same_tables(pm.compare(pm.read_cohort(rows[rows["status"] != 1], events=events), 15), pm.compare(cohort, 15))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%S"]
)
def test_forms_of_dates(tmp_path, form):
    check(saved(tmp_path, form))


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("months", 30.4375), ("years", 365.25)])
def test_units(unit, days):
    check(pm.read_cohort(SUBJECTS, events=EVENTS, unit=unit, **OPTIONS), days)


def test_two_sheets_of_one_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        SUBJECTS.to_excel(book, sheet_name="ADSL", index=False)
        EVENTS.to_excel(book, sheet_name="ADAE", index=False)
    check(pm.read_cohort(tmp_path / "study.xlsx", events=tmp_path / "study.xlsx", **OPTIONS))


def test_ambiguous_dates_name_their_option(tmp_path):
    with pytest.raises(pm.DataError, match=r"'02/01/2020' .* is ambiguous.*`date_order=`"):
        saved(tmp_path, "%d/%m/%Y", SUBJECTS[:2])
    close(saved(tmp_path, "%d/%m/%Y", SUBJECTS[:2], date_order="dmy").follow_up, [366, 29])


def with_event(id, date):
    return pd.concat([EVENTS, pd.DataFrame({"id": [id], "date": pd.to_datetime([date])})], ignore_index=True)


@pytest.mark.parametrize(
    ("subjects", "events", "message"),
    [
        (SUBJECTS, with_event("1", "2020-05-01"), "Subject '1' has events but no row in the table of subjects"),
        (SUBJECTS, with_event("03", "2020-05-01"), "Subject '03' has an event after the end.*`truncate_events=`"),
        (SUBJECTS, with_event("03", "2020-01-01"), "Subject '03' has a date before the origin"),
        (SUBJECTS, with_event("03", None), "'date' is missing on row 2"),
        (SUBJECTS.iloc[[0, 1, 1]], EVENTS, "Subject '02' has more than one row"),
    ],
)
def test_tables_that_disagree(subjects, events, message):
    with pytest.raises(pm.DataError, match=message):
        pm.read_cohort(subjects, events=events, **OPTIONS)


def test_late_events_are_cut_on_request():
    with pytest.warns(pm.DataWarning, match="Left out 1 event after"):
        check(pm.read_cohort(SUBJECTS, events=with_event("03", "2020-05-01"), truncate_events=True, **OPTIONS))


def test_dates_need_an_origin():
    with pytest.raises(pm.DataError, match=r"holds dates.*`origin=`"):
        pm.read_cohort(SUBJECTS, events=EVENTS, **OPTIONS | {"origin": None})
