"""What could be read in two ways is refused, with the argument that settles it. All the data are synthetic."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import DATA, close

INPUTS = DATA / "inputs"
BASE = pd.read_csv(INPUTS / "base.csv")
# Subject 1 dies 20 days after the last contact, 2 at it, and 3 has none.
REGISTER = pd.DataFrame({
    "id": [1, 2, 3, 4],
    "arm": [0, 0, 1, 1],
    "time": [10, 30, None, 50],
    "first": [5, None, 7, None],
    "died": [30, 30, 40, None],
})  # fmt: skip
WIDE = dict(event_times="first", death_time="died")


def subjects(values, **options):
    rows = pd.DataFrame({"id": range(len(values)), "time": 1, "status": 1, "x": values})
    text = rows.assign(arm=rows["id"] % 2).to_csv(index=False)
    return pm.read_cohort(io.StringIO(text), covariates="x", **options)


def column(values, **options):
    return subjects(values, **options).to_frame().groupby("id")["x"].first().tolist()


def shapes():
    listed = REGISTER.dropna(subset="first")[["id", "arm", "died", "first"]].rename(columns={"first": "time"})
    yield REGISTER, WIDE
    yield REGISTER, dict(events=listed, death_time="died")
    yield pd.concat([listed.assign(status=1), REGISTER.assign(status=0)]).sort_values("id"), dict(death_time="died")


@pytest.mark.parametrize(("rows", "options"), list(shapes()))
def test_a_death_after_the_last_contact_is_asked_about(rows, options):
    with pytest.raises(pm.DataError, match=r"Of the 3 who died, 1 did so after .* 20 .* row 0 .*`late_deaths=`"):
        pm.read_cohort(rows, **options)
    censored, followed = (pm.read_cohort(rows, **options, late_deaths=way) for way in ("censored", "followed"))
    assert (censored.follow_up.tolist(), censored.died.tolist()) == ([10, 30, 40, 50], [False, True, True, False])
    assert (followed.follow_up.tolist(), followed.died.tolist()) == ([30, 30, 40, 50], [True, True, True, False])


def test_a_row_of_death_at_the_last_contact_closes_follow_up():
    rows = BASE.assign(status=BASE["status"].replace(0, 2), died=20)
    cohort = pm.read_cohort(rows, death_time="died", late_deaths="censored")
    assert cohort.follow_up.tolist() == BASE.groupby("id")["time"].max().tolist()
    assert cohort.notes == ("Of the subjects, 8 died after the time in 'time', and count as censored at that time.",)


def test_an_event_is_no_last_contact():
    rows = pd.DataFrame({"id": [1, 2], "arm": [0, 1], "time": [5, 9], "status": [1, 0], "died": [8, None]})
    for way in (None, "censored"):
        cohort = pm.read_cohort(rows, death_time="died", late_deaths=way)
        assert (cohort.follow_up.tolist(), cohort.died.tolist()) == ([8, 9], [True, False])


@pytest.mark.parametrize("name", ["death", "Died", "DTHFL", "date_of_death", "isDead", "cvdeath", "vital_status"])
@pytest.mark.parametrize("options", [{}, {"event": "status"}])
def test_a_death_column_that_was_not_named(name, options):
    rows = BASE.assign(**{name: BASE["status"] // 2}, status=BASE["status"] % 2)
    with pytest.raises(pm.DataError, match=f"No deaths were read, while column '{name}'.*`death=`.*`death_codes=`"):
        pm.read_cohort(rows, **options)
    assert not pm.read_cohort(rows, **options, death_codes=()).notes
    assert pm.read_cohort(rows, event="status", death=name).died.sum() == 2


def test_a_code_of_death_that_never_occurs_does_not_say_that_nobody_died():
    rows = BASE.assign(died=BASE["status"] // 2, status=BASE["status"] % 2)
    with pytest.raises(pm.DataError, match="No deaths were read, while column 'died'"):
        pm.read_cohort(rows, censor_codes=0, event_codes=1, death_codes=2)


def test_other_names_hold_no_death():
    rows = BASE.assign(width=1, studied=1, deadline=1, mortgage=1, status=BASE["status"] % 2)
    assert not pm.read_cohort(rows).died.any()


def test_a_table_of_subjects_needs_no_status_if_nobody_died():
    cohort = pm.read_cohort(REGISTER.dropna(subset="time"), event_times="first", death_codes=())
    assert (cohort.died.any(), cohort.notes) == (False, ())


def test_event_rows_without_closing_rows():
    rows = pm.demo_cohort().to_frame()[["id", "time", "status", "arm"]]
    closes_a_survivor = (rows["status"] == 0) & rows["id"].duplicated()
    with pytest.raises(pm.DataError, match=r"survivors with events, [\d,]+ have no closing row: see row \d+"):
        pm.read_cohort(rows[~closes_a_survivor])
    a_few = closes_a_survivor & (closes_a_survivor.cumsum() <= 10)
    assert "10 subjects with no closing row" in " ".join(pm.read_cohort(rows[~a_few]).notes)
    assert len(pm.read_cohort(rows.drop_duplicates("id"))) == rows["id"].nunique()
    spans = rows.assign(start=rows.groupby("id")["time"].shift(fill_value=0))
    assert len(pm.read_cohort(spans[~closes_a_survivor], start="start")) == rows["id"].nunique()


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([0, 1, ".U", 1], ".U"),
        ([0, 1, "UNK", 1], "unk"),
        ([1, 1, "?", 1], "?"),
        ([61, 48, 999, 75], 999),
        ([61.5, 48, -99, 75], "-99"),
        ([0, 1, 9, 1], 9),
        (["35%", "40%", "not done", "55%"], "Not done"),
    ],
)
def test_a_code_for_a_missing_value(values, code):
    with pytest.raises(pm.DataError, match=r"on line 4 .*`missing=`"):
        subjects(values)
    with pytest.raises(pm.DataError, match=r"1 subject with a missing covariate.*`missing=`.*`drop_missing=`"):
        subjects(values, missing=code)
    for missing in ([code], {"X": code}):
        cohort = subjects(values, missing=missing, drop_missing=True)
        assert (cohort.ids.tolist(), cohort.covariate_columns) == (["0", "1", "3"], ("x",))


def test_a_code_of_sas_is_no_category():
    with pytest.raises(pm.DataError, match=r"SAS's code '\.U' on line 4"):
        subjects(["Yes", "No", ".U", "No"])
    assert column(["Yes", "No", ".U", "No"], missing=".U", drop_missing=True) == ["Yes", "No", "No"]


def test_a_real_999_is_accepted_once_that_is_said():
    assert column([61, 48, 999, 75], missing=()) == [61, 48, 999, 75]
    assert column([0, 4, 9, 1]) == [0, 4, 9, 1]
    with pytest.raises(pm.DataError, match="999"):
        subjects([61, 48, 999, 75], missing=".U")


def test_value_labels_among_numbers(tmp_path):
    def read(values, labels, **options):
        rows = pd.DataFrame({"id": range(4), "time": 1, "status": 1, "arm": [0, 1, 0, 1], "x": values})
        rows.to_stata(tmp_path / "a.dta", value_labels={"x": labels})
        return pm.read_cohort(tmp_path / "a.dta", covariates="x", **options)

    for code, label in ((999, "Unbekannt"), (99, "Unbekannt"), (60, "Not recorded"), (-1, "Keine Angabe")):
        with pytest.raises(pm.DataError, match=f"{code}, labelled '{label}', on row 2"):
            read([5, code, 88, 70], {code: label})
        for named in (code, label):
            assert len(read([5, code, 88, 70], {code: label}, missing=named, drop_missing=True)) == 3
    assert read([0, 1, 9, 10], {0: "No pain", 10: "The worst"}).covariate_columns == ("x",)
    assert read([0, 1, 9, 1], {0: "No", 1: "Yes", 9: "Unknown"}).covariate_columns == ("x=Yes", "x=Unknown")


@pytest.mark.parametrize("written", ["9999-12-31", "31/12/9999", 99991231, pd.Timestamp("9999-12-31")])
def test_a_date_that_stands_for_none_is_no_death(written):
    dates = pd.DataFrame({"id": [1, 2], "arm": [0, 1], "day0": "2021-03-01", "first": "2021-03-04"})
    died = [20210321 if isinstance(written, int) else "2021-03-21", written]
    dates = dates.assign(time="2021-03-21", died=died if isinstance(written, str | int) else np.array(died, "M8[s]"))
    with pytest.raises(pm.DataError, match=r"'died' has the date 9999-12-31 on row 1 .*`missing=`"):
        pm.read_cohort(dates, origin="day0", **WIDE)
    cohort = pm.read_cohort(dates, origin="day0", **WIDE, missing="9999-12-31")
    assert (cohort.follow_up.tolist(), cohort.died.tolist()) == ([20, 20], [True, False])


def test_a_code_that_could_be_a_real_time_needs_its_column():
    rows = pd.DataFrame({"id": [998, 999, 1, 2], "arm": [0, 1, 0, 1], "status": 1, "time": [500, 999, 1200, 700]})
    rows["age"] = [61, 48, 999, 75]
    with pytest.raises(pm.DataError, match=r"real time in column 'time' on row 1 .* by column"):
        pm.read_cohort(rows, covariates="age", missing=999, drop_missing=True)
    cohort = pm.read_cohort(rows, covariates="age", missing={"age": 999}, drop_missing=True)
    assert (cohort.ids.tolist(), cohort.follow_up.tolist()) == (["998", "999", "2"], [500, 999, 700])
    with pytest.raises(pm.DataError, match="real time in column 'first'"):
        pm.read_cohort(REGISTER, **WIDE, missing=7)
    with pytest.raises(pm.DataError, match="names the column 'aeg'"):
        pm.read_cohort(rows, covariates="age", missing={"aeg": 999})


def test_percentages_are_numbers():
    assert column(["35%", "40.5 %", "55", "5%"]) == [35, 40.5, 55, 5]
    assert column(["35,5%", "40%"]) == [35.5, 40]
    assert pm.read_cohort(INPUTS / "lvef_percent.csv", covariates="lvef").covariate_columns == ("lvef",)
    with pytest.raises(pm.DataError, match=r"percentages, but has 0\.4 on line 3"):
        subjects(["35%", "0.4"])


@pytest.mark.parametrize(
    "values",
    [
        ["61.5 y", "54"],
        ["61 years", "54 yrs"],
        ["61 y", "54"],
        ["70kg", "81kg"],
        ["$20", "$35"],
        ["22 kg/m2", "31 kg/m2"],
    ],
)
def test_numbers_with_a_unit_are_no_categories(values):
    with pytest.raises(pm.DataError, match=r"holds numbers.* on line 2.*without their unit.*`categorical=`"):
        subjects(values)
    assert sorted(column(values, categorical="x")) == sorted(values)


@pytest.mark.parametrize(
    "values",
    [
        ["0", "1-2", "3"],
        ["0", "1", "2+"],
        ["1A", "2A", "2B", "3"],
        ["4th", "5th"],
        ["1 Mild", "2 Severe"],
        ["S01", "S02"],
        ["White", "Unknown", "Black"],
    ],
)
def test_categories_with_digits_stay_categories(values):
    assert column(values) == values


def test_dates_as_text_are_no_categories():
    with pytest.raises(pm.DataError, match="holds dates"):
        subjects(["1956-03-04", "1961-11-23"])


def test_dates_without_separators():
    path, columns = INPUTS / "dates_yymmdd.csv", dict(id="patient", arm="group", treated="Drug", time="visit")
    with pytest.raises(pm.DataError, match=r"dates without separators.*`date_order=`"):
        pm.read_cohort(path, origin="randomised", **columns)
    with pytest.raises(pm.DataError, match=r"seems to hold dates.*`origin=`"):
        pm.read_cohort(path, **columns)
    # From 1 March to 25 June 2021.
    assert pm.read_cohort(path, origin="randomised", date_order="ymd", **columns).follow_up[0] == 116
    assert pm.read_cohort(path, origin="randomised", origin_unit="days", **columns).follow_up[0] == 324


@pytest.mark.parametrize("day0", [18_700, 22_300, 40_101, 44_256, 737_850])
def test_day_numbers_of_other_programs_stay_days(day0):
    close(
        pm.read_cohort(BASE.assign(day0=day0, time=day0 + BASE["time"]), origin="day0").to_frame()["time"], BASE["time"]
    )


def test_a_count_that_is_a_date():
    with pytest.raises(pm.DataError, match=r"counts 20240115 events on line 2 .* 10,000"):
        pm.read_cohort(INPUTS / "count_is_a_date.csv", event_count="n", death="death")


def test_two_events_at_one_time_stay_two():
    assert (
        len(pm.read_cohort(pd.concat([BASE, BASE[BASE["status"] == 1]])).event_subject)
        == 2 * (BASE["status"] == 1).sum()
    )


@pytest.mark.parametrize(
    ("name", "options", "model", "beta"),
    [
        ("sites_51", dict(covariates="site"), dict(stratify_by="site"), -0.470568),
        ("region_na", dict(covariates="region", missing=()), dict(stratify_by="region"), -0.597582),
        (
            "unknown_code",
            dict(covariates="prior", missing=".U", drop_missing=True),
            dict(adjust_for="prior"),
            -0.541939,
        ),
    ],
)
def test_lwyy_is_that_of_r_s_coxph(name, options, model, beta):
    cohort = pm.read_cohort(INPUTS / f"{name}.csv", start="start", **options)
    assert pm.lwyy(cohort, **model, variance="influence").table["beta"][0] == pytest.approx(beta, abs=1e-6)


def test_many_sites_give_strata_and_no_terms():
    path = INPUTS / "sites_51.csv"
    cohort = pm.read_cohort(path, start="start", covariates="site")
    assert "With 51 categories, site can give strata" in " ".join(str(cohort).split())
    assert cohort.to_panel(4).covariates is None
    assert set(cohort.to_frame()["site"]) == set(pd.read_csv(path)["site"])
    for call in (
        lambda: pm.lwyy(cohort, adjust_for="site"),
        lambda: pm.prmsmat(cohort, covariates="site"),
        lambda: pm.propensity_weights(cohort),
        lambda: pm.match(cohort, "site"),
    ):
        with pytest.raises(pm.DataError, match=r"'site' has 51 categories; the limit in a model is 50.*`stratify_by=`"):
            call()
    with pytest.raises(pm.DataError, match="10,001 categories; the limit is 10,000"):
        subjects([f"S{i}" for i in range(10_001)])


def test_the_death_model_does_not_see_many_sites():
    rows = pm.simulate(pm.Design(n=200)).to_frame()
    with_sites = pm.read_cohort(rows.assign(site=rows["id"] % 60), categorical="site")
    close(pm.prmsmat(with_sites).table["beta"], pm.prmsmat(pm.read_cohort(rows)).table["beta"], 1e-12)


def test_na_is_a_region_and_missing_among_numbers():
    text = "id,time,status,arm,region,age\n1,1,1,0,NA,50\n2,1,0,1,EU,60\n3,1,0,1,EU,NA\n4,1,0,1,,55\n"
    cohort = pm.read_cohort(io.StringIO(text), covariates=["region", "age"], missing=(), drop_missing=True)
    assert (cohort.ids.tolist(), cohort.covariate_columns) == (["1", "2"], ("region=NA", "age"))


def test_a_stored_note_names_no_row():
    rows = BASE.assign(id=BASE["id"] + 7000, age=BASE["id"].mask(BASE["id"] == 3)).set_index("id", drop=False)
    with pytest.warns(pm.DataWarning, match="See row 7003"):
        cohort = pm.read_cohort(rows, covariates="age", drop_missing=True, where={"id": [*range(7002, 7010)]})
    assert len(cohort.notes) == 3
    assert b"700" not in pickle.dumps(cohort.notes)


def test_the_command_s_flags(command):
    def size(name, words):
        out = command("design --pilot", INPUTS / name, words)[0]
        return out[out.index("\nn = ") :].split()[2]

    ids = pd.read_csv(INPUTS / "region_na.csv")["id"].nunique()
    for words in ("--missing", "--missing region= --categorical"):
        assert size("region_na.csv", f"--start start --ipw region {words}") == str(ids)
    BASE.assign(status=BASE["status"] % 2, death=0).to_csv("a.csv")
    assert "give --death-codes with no codes" in command("analyze a.csv", code=2)[1]
    assert "death_rate = 0.0" in command("design --pilot a.csv --death-codes")[0]
    assert "not both" in command("analyze a.csv --missing 9 age=999", code=2)[1]
