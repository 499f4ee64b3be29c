"""Dates, zones, durations and labels keep their meaning in every format, and large files stay out of memory."""

import gzip
import io
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import close, python
from .test_inputs import BASE, is_base

DAYS = pd.to_timedelta(BASE["time"], "D")
DAY_0 = pd.Timestamp("2021-03-24")  # Europe's summer time began four days later


def saved(frame, form, folder):
    path = folder / f"trial.{form}"
    if form == "frame":
        return frame
    if form in ("sav", "zsav", "xpt"):
        import pyreadstat

        options = {"compress": True} if form == "zsav" else {}
        (pyreadstat.write_xport if form == "xpt" else pyreadstat.write_sav)(frame, str(path), **options)
    else:
        getattr(frame, {"dta": "to_stata", "xlsx": "to_excel"}.get(form, f"to_{form}"))(path)
    return path


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Tokyo"])
@pytest.mark.parametrize("zoned_origin", [False, True])
def test_summer_time_moves_no_midnight(form, zone, zoned_origin, tmp_path):
    origin = DAY_0.tz_localize(zone) if zoned_origin else DAY_0.date()
    frame = BASE.assign(time=(DAY_0 + DAYS).dt.tz_localize(zone), entry=origin)
    cohort = pm.read_cohort(saved(frame, form, tmp_path), origin="entry")
    is_base(cohort)
    assert not cohort.notes


@pytest.mark.parametrize("form", ["frame", "csv"])
def test_times_in_utc_beside_a_local_origin(form, tmp_path):
    noon = pd.Timestamp("2021-01-04 12:00", tz="Europe/Berlin")
    frame = BASE.assign(time=(noon + DAYS).dt.tz_convert("UTC"), entry=noon)
    is_base(pm.read_cohort(saved(frame, form, tmp_path), origin="entry"))


def test_local_midnights_exported_in_utc_ask_for_their_zone():
    instants = (DAY_0 + DAYS).dt.tz_localize("Europe/Berlin").dt.tz_convert("UTC")
    frame = BASE.assign(time=instants.dt.strftime("%Y-%m-%d %H:%M:%S.000+00"), entry="2021-03-24")  # as PostgreSQL does
    with pytest.warns(pm.DataWarning, match="`time_zone=`"):
        pm.read_cohort(frame, origin="entry")
    is_base(pm.read_cohort(frame, origin="entry", time_zone="Europe/Berlin"))


@pytest.mark.parametrize("form", ["dta", "sav", "zsav", "xpt", "xlsx", "parquet"])
def test_stored_datetimes(form, tmp_path):
    start = DAY_0 + pd.Timedelta(hours=9)
    is_base(pm.read_cohort(saved(BASE.assign(time=start + DAYS / 4, entry=start), form, tmp_path), origin="entry"), 4)


@pytest.mark.parametrize(("code", "step"), [("td", "days"), ("tw", "weeks"), ("tm", "months"), ("ty", "years")])
def test_stata_s_calendars(code, step, tmp_path):
    start = pd.Timestamp("2001-01-01")
    dates = [start + pd.DateOffset(**{step: time}) for time in BASE["time"]]
    BASE.assign(time=dates, entry=start).to_stata(tmp_path / "a.dta", convert_dates={"time": code, "entry": "td"})
    found = pm.read_cohort(tmp_path / "a.dta", origin="entry").to_frame()["time"]
    close(found, [(date - start).days for date in dates])


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_durations(form, tmp_path):
    source = saved(BASE.assign(time=DAYS / 2), form, tmp_path)
    is_base(pm.read_cohort(source), 2)
    is_base(pm.read_cohort(source, unit="hours"), 1 / 12)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_what_r_itself_writes(tmp_path):
    BASE.assign(start=BASE.groupby("id")["time"].shift(fill_value=0)).to_csv(tmp_path / "in.csv")
    script = """d <- read.csv("in.csv"); d$id <- as.character(d$id); d$row <- 1:16
        d$weeks <- as.difftime(d$time / 7, units = "weeks"); d$hours <- as.difftime(24 * d$start, units = "hours")
        d$local <- as.POSIXct(format(as.Date("2021-03-24") + d$time)); d$entry <- as.Date("2021-03-24")
        d$age <- structure(c(-9, -9, -9, rep(50, 13)), na_range = c(-9, -1), class = "haven_labelled_spss")
        huge <- 1:2e9; save(d, huge, file = "d.rda", compress = "xz")
        bytes <- as.raw(1:3); save(bytes, d, file = "raw.rda"); save(bytes, d, file = "text.rda", ascii = TRUE)"""
    subprocess.run(["Rscript", "-e", f"Sys.setenv(TZ = 'Asia/Tokyo'); {script}"], cwd=tmp_path, check=True)
    path = tmp_path / "d.rda"
    is_base(pm.read_cohort(path, time="weeks", start="hours"))
    assert pm.read_cohort(path, time="weeks").unit == "weeks"
    assert len(pm.read_cohort(path, covariates=["age"], drop_missing=True)) == 7
    with pytest.warns(pm.DataWarning, match="`time_zone=`"):
        pm.read_cohort(path, time="local", origin="entry")
    is_base(pm.read_cohort(path, time="local", origin="entry", time_zone="Asia/Tokyo"))
    is_base(pm.read_cohort(tmp_path / "raw.rda"))
    with pytest.raises(pm.DataError, match=r"saveRDS\(.*x\.rds"):
        pm.read_cohort(tmp_path / "text.rda")


def test_float32_events_tie_with_float64_ends():
    rows = BASE.assign(time=BASE["time"] / 7)
    events = rows[rows["status"] == 1].astype({"time": "float32"})
    cohort = pm.read_cohort(rows[rows["status"] != 1], events=events)
    is_base(cohort, 7)
    assert len(cohort.times) == BASE["time"].nunique()


def test_filters_match_values_and_count_what_goes():
    extra = BASE[:3].assign(id=9, set="N")
    cohort = pm.read_cohort(pd.concat([BASE.assign(set="y"), extra]), where={"SET": "Y"})
    is_base(cohort)
    assert cohort.notes == ("Left out 3 rows of the data, and with them 1 subject, to keep those where SET is 'Y'.",)
    serious = pm.read_cohort(BASE.assign(grade=BASE["time"] % 2), events_where={"grade": 1})
    assert (len(serious.event_subject), serious.follow_up.sum()) == (6, 67)
    assert serious.notes == ("Left out 2 events to keep those where grade is '1'.",)
    with pytest.raises(pm.DataError, match="asks for '1 == 1' in column 'arm', which has '0', '1'"):
        pm.read_cohort(BASE, where={"arm": "1 == 1"})


def test_events_outside_follow_up_in_event_rows():
    stray = pd.DataFrame({"id": [1, 1, 2], "time": [-2, 9, np.nan], "status": 1, "arm": 0})
    cohort = pm.read_cohort(pd.concat([BASE, stray]), truncate_events=True, drop_undated=True)
    is_base(cohort)
    assert [note.split()[:3] for note in cohort.notes] == [["Left", "out", "1"]] * 3


def test_a_time_of_death_beside_event_rows():
    died = BASE["id"].map({1: 8, 6: 5})
    rows = BASE.assign(died=died, event=BASE["status"] == 1, time=BASE["time"].mask(BASE["status"] == 2))
    is_base(pm.read_cohort(rows, event="event", death_time="died"))


def test_wide_dates_with_an_empty_column():
    wide = "id,arm,entry,time,status,a,b\n1,0,2021-03-01,2021-03-09,2,2021-03-04,\n2,1,2021-03-02,2021-03-09,0,,\n"
    cohort = pm.read_cohort(io.StringIO(wide), origin="entry", event_times=["a", "b"])
    assert cohort.to_frame()["time"].tolist() == [3, 8, 7]


def test_a_row_with_only_unused_cells_is_counted():
    with pytest.warns(pm.DataWarning, match="See line 18 of the data"):
        cohort = pm.read_cohort(io.StringIO(BASE.assign(remark="").to_csv(index=False) + ",,,,checked\n,,,,\n"))
    assert cohort.notes == ("Left out 1 row with none of the columns in use filled.",)


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.slow
def test_unused_columns_stay_out_of_memory(form, tmp_path):
    rows = pd.concat([BASE.assign(id=BASE["id"] + 10 * i) for i in range(1000)], ignore_index=True)
    unused = pd.DataFrame(np.ones((len(rows), 500), int)).add_prefix("x")
    path = saved(pd.concat([rows, unused], axis=1), form, tmp_path)
    tracemalloc.start()
    try:
        assert len(pm.read_cohort(path)) == 8000
        decoding = 2 * path.stat().st_size if form == "csv" else 0  # text is decoded whole
        assert tracemalloc.get_traced_memory()[1] - decoding < unused.to_numpy().nbytes / 2
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set as Linux does it")
@pytest.mark.slow
def test_files_past_the_limit_are_refused_under_a_cap(tmp_path):
    pytest.importorskip("rdata")
    for name in ("a.csv.gz", "a.rds"):
        (tmp_path / name).write_bytes(gzip.compress(bytes(2**24), 1) * 130)
    (tmp_path / "small.csv.gz").write_bytes(gzip.compress(BASE.to_csv().encode()))
    code = f"""
import resource, pytest, prmsmat_jax as pm
resource.setrlimit(resource.RLIMIT_DATA, (1_500_000_000,) * 2)
for name in ("a.csv.gz", "a.rds"):
    pytest.raises(pm.DataError, pm.read_cohort, {str(tmp_path)!r} + "/" + name).match("which is the limit|no table")
print(len(pm.read_cohort({str(tmp_path / "small.csv.gz")!r})))
"""
    assert python(code) == "8\n"
