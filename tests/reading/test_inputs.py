"""Small made-up files in tests/data/inputs, each of a kind that users bring. Most hold the cohort of base.csv."""

import io

import pandas as pd
import pytest

import prmsmat_jax as pm

from ..support import DATA, SHARED, close, needs_shared

INPUTS = DATA / "inputs"
BASE = pd.read_csv(INPUTS / "base.csv")
DATED = dict(origin="entry", time="end", event_time="date", death="died")
FLAGS = dict(start="start", event="event", death="died")


def read(name, **options):
    if "events" in options:
        options["events"] = (INPUTS / name).with_name(options["events"])
    return pm.read_cohort(INPUTS / name, **options)


def counts(cohort):
    return len(cohort), len(cohort.event_subject), int(cohort.died.sum())


def is_base(cohort, scale=1):
    rows = cohort.to_frame()
    close(rows[["status", "arm"]], BASE[["status", "arm"]])
    close(rows["time"] * scale, BASE["time"], 1e-6)


AS_BASE = [
    ("adam-adae/subj.csv", dict(DATED, events="adae_like.csv", events_where={"TRTEMFL": "Y"}), "Left out 2 rows"),
    ("adam-adae/subj.csv", dict(DATED, events="adae_like.csv", truncate_events=True, drop_undated=True), "no time"),
    ("death-blank-until-last-row/deathblank.dta", FLAGS, ""),
    (
        "death-date-column/twodates.csv",
        dict(events="evd.csv", origin="entry", time="last_seen", event_time="date", death_time="death_date"),
        "",
    ),
    ("death-on-every-row/deathall.csv", FLAGS, "marks every row of 2 subjects"),
    ("death-plus-closing-row/deathclose.csv", {}, ""),
    ("gap-times/gap.csv", dict(gap_times=True), ""),
    ("joined-table/joined.csv", dict(event_times="time_ev"), ""),
    ("origin-in-years/age.csv", dict(origin="age_in", time="age_out", origin_unit="years"), ""),
    ("r-integer64/subj64.rds", dict(events="ev64.csv"), ""),
    ("r-integer64/time64.rds", {}, ""),
    ("r-labelled-arm/labelled.rds", dict(treated="Drug"), ""),
    ("r-labelled-arm/labelled.rds", dict(treated=2, event_codes="bleed", death_codes="Death"), ""),
    *((f"r-matrix-column/{name}.rds", {}, "") for name in ("counthist", "scaled", "survcol")),
    *((f"r-workspace-other-objects/with{name}.RData", dict(sheet="x"), "") for name in ("fun", "glm", "other")),
    ("sas-datetime-format/dn.xpt", dict(origin="entry", time="when"), ""),
    ("spss/trial.sav", dict(treated="Drug"), ""),
    ("status-is-death/rereg.csv", dict(FLAGS, death="status"), ""),
    ("study-day-one/plus1.csv", dict(start="start", inclusive_days=True), ""),
    ("swapped-codes/swap.csv", dict(event_codes=2, death_codes=1), ""),
    ("timedelta/timedelta.parquet", dict(unit="days"), ""),
    ("wide/wide.csv", dict(event_times=["time1", "time2"]), ""),
]


@pytest.mark.parametrize(("name", "options", "note"), AS_BASE)
def test_it_reads_as_the_base_cohort(name, options, note):
    cohort = read(name, **options)
    is_base(cohort)
    assert note in " ".join(cohort.notes) if note else not cohort.notes


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("cnsr-inverted/adtte_like.csv", dict(status="CNSR", event_codes=0, censor_codes=1), (8, 5, 0)),
        ("cnsr-two-reasons/cnsr.csv", dict(status="CNSR", event_codes=0, censor_codes=[1, 2]), (8, 8, 0)),
        ("date-with-clock/subj.csv", dict(DATED, events="evdt.csv"), (8, 9, 2)),
        ("date-with-clock/subjdt.csv", dict(DATED, events="evd0.csv"), (8, 9, 2)),
        ("death-flag-all-blank/nodeathflag.csv", dict(FLAGS, death="DTHFL"), (8, 8, 0)),
        ("event-counts/counts.csv", dict(start="start", event_count="n", death="died"), (8, 9, 2)),
        ("event-counts/counts.csv", dict(event_count="n", death="died"), (8, 9, 2)),
        (
            "matchit-subset/matchdata.rds",
            dict(id="pid", events="m_events.csv", death="died", drop_unlisted=True),
            (102, 95),
        ),
        *((f"r-unused-columns/{kind}_unused.rds", {}, (4, 3, 2)) for kind in ("addna", "dateinf", "df", "matrix")),
        ("r-unused-columns/ws_table.RData", {}, (4, 3, 2)),
        ("xlsx-stray-cell/corner.xlsx", {}, (3, 2, 1)),
    ],
)
def test_subjects_events_and_deaths(name, options, expected):
    cohort = read(name, **options)
    assert counts(cohort)[: len(expected)] == expected
    assert "duplicate" not in " ".join(cohort.notes) or "matchit" in name


@pytest.mark.parametrize(
    ("name", "options", "message", "as_named"),
    [
        (
            "cnsr-inverted/adtte_like.csv",
            dict(status="CNSR"),
            "CDISC.*`event_codes=` 0 and `censor_codes=` 1",
            dict(event_codes=1),
        ),
        ("gap-times/gapsilent.csv", dict(time="gap"), "`gap_times=`", dict(gap_times=False)),
        (
            "origin-in-years/age.csv",
            dict(origin="age_in", time="age_out", unit="years"),
            "ages in years.*`origin_unit=`",
            dict(origin_unit="days"),
        ),
        ("status-1-2/s12.csv", {}, "No row of 'status' has the censoring code.*`censor_codes=` 1", dict(event_codes=1)),
        ("status-is-death/rereg.csv", dict(start="start"), "`event=` event and `death=` status", dict(death_codes=())),
    ],
)
def test_a_coding_that_looks_wrong_is_refused_until_it_is_named(name, options, message, as_named):
    with pytest.raises(pm.DataError, match=message):
        read(name, **options)
    assert len(read(name, **options, **as_named)) >= 4


def test_counts_that_were_named_as_codes_get_a_warning():
    with pytest.warns(pm.DataWarning, match="one event.*`event_count=`"):
        read("event-counts/counts.csv", **dict(FLAGS, event="n", event_codes=[1, 2]))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("adam-adae/subj.csv", dict(DATED, events="adae_like.csv", truncate_events=True), "`drop_undated=`"),
        (
            "death-date-column/twodates.csv",
            dict(DATED, events="evd.csv", time="last_seen", death="death_date"),
            "`death_time=`",
        ),
        ("event-counts/counts.csv", dict(FLAGS, event="n"), "`event_count=`"),
        ("gap-times/gap.csv", {}, "`gap_times=`"),
        ("joined-table/joined.csv", dict(events="joined.csv", event_time="time_ev"), "`event_times=`"),
        ("joined-table/joined.csv", {}, "`event_times=`"),
        ("matchit-subset/matchdata.rds", dict(id="pid", events="m_events.csv", death="died"), "`drop_unlisted=`"),
        ("r-missing-codes/havenspss.rds", dict(covariates="age"), "1 subject with a missing covariate .*'2'"),
        ("r-matrix-column/survcol.rds", dict(covariates="y"), "'y' of survcol.rds is a matrix"),
        ("r-unused-columns/dateinf_unused.rds", dict(origin="z"), "impossible date on row"),
        ("sentinel-date/sentinel.csv", dict(DATED, events="evd.csv"), "date 9999-09-09 on line 3.*`missing=`"),
        ("study-day-one/plus1.csv", dict(start="start"), "day 1.*`inclusive_days=`"),
        ("swapped-codes/swap.csv", {}, "`event_codes=` 2 and `death_codes=` 1"),
        ("wide/wide.csv", dict(event=["time1", "time2"], death="status", death_codes=2), "`event_times=`"),
        ("wide/wide.csv", {}, "no events.*'time1', 'time2'.*`event_times=`"),
        ("xlsx-error-cell/error.xlsx", {}, "'#DIV/0!', which is not a finite number, on row 2"),
    ],
)
def test_a_refusal_names_the_reading_that_would_work(name, options, message):
    with pytest.raises(pm.DataError, match=message) as caught:
        read(name, **options)
    assert "remove" not in str(caught.value)


@pytest.mark.parametrize("name", ["date_posix_New_York", "date_posix_Tokyo", "posix_dst"])
def test_local_midnights_are_whole_days(name):
    assert read(f"time-zones/{name}.rds", origin="o").to_frame()["time"].tolist() == [3, 8, 9, 2, 5, 9, 7]


def test_gaps_add_up():
    assert read("gap-times/gapsilent.csv", time="gap", gap_times=True).describe()["total_follow_up"].tolist() == [
        36,
        33,
    ]


def test_long_integers_are_ids():
    assert read("r-integer64/id64.rds").ids[0] == "9000000001"


def test_a_float_start_meets_a_double_stop():
    is_base(read("stata-float-start/float.dta", start="start"), 365.25 / 12)


def test_a_covariate_is_categorical_if_its_values_are_labelled():
    def terms(name, covariate):
        return [term.name for term in read(name, covariates=covariate).covariates.terms]

    for suffix in ("rds", "dta"):
        assert terms(f"r-labelled-covariate/labcov.{suffix}", "stage") == ["stage=Lung", "stage=Colon", "stage=Skin"]
    assert terms("stata-labelled-missing/age.dta", "age") == ["age"]
    assert terms("r-matrix-column/scaled.rds", "age_z") == ["age_z"]


def test_only_the_covariate_that_varies_is_said_to():
    assert "score (time-varying), sex." in str(
        read("time-varying-label/tv.csv", start="start", covariates=["score", "sex"])
    )


def test_a_warning_names_its_endpoint():
    with pytest.warns(pm.DataWarning, match="stroke.*The treated arm has no events"):
        pm.joint_test(read("endpoint-warning/kinds.csv", event_type="kind"), 10)


def test_the_command_s_filters(command):
    folder = INPUTS / "adam-adae"
    words = "--origin entry --time end --event-time date --death died --table cohort --format csv --events"
    filters = "--events-where TRTEMFL=Y --where id=1 id=2 --where id=5 id=7"
    out, err = command("analyze", folder / "subj.csv", words, folder / "adae_like.csv", filters)
    assert pd.read_csv(io.StringIO(out))[["subjects", "events"]].to_numpy().tolist() == [[2, 3], [2, 2]]
    assert "Left out 3 event rows of 2 subjects who were left out" in err
    assert "COLUMN=VALUE" in command("analyze a.csv --where id>3", code=2)[1]


PILOT = dict(id="USUBJID", treated="Xanomeline High Dose", control="Placebo")
ADAE = dict(arm="TRT01A", origin="TRTSDT", time="RFENDT", event_time="ASTDT", death="DTHFL")
SPANS = dict(start="t.start", time="t.stop", event="event")


@needs_shared
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("hfactioncpx12.rda", dict(start="entry", arm="trt"), (741, 1391, 124)),
        ("hfaction_cpx9.rda", dict(id="patid", arm="trt_ab", event_codes=2, death_codes=1), (426, 1022, 93)),
        ("simDat.RData", dict(SPANS, death="status", arm="x1"), (200, 674, 118)),
        (
            "jointfrailty_example.dta",
            dict(start="tstart", time="tstop", event="event", death="death", arm="chemo", treated="Treated"),
            (403, 458, 109),
        ),
        (
            "adsl.xpt",
            dict(PILOT, **ADAE, events=SHARED / "native/adae.xpt", events_where={"TRTEMFL": "Y"}),
            (170, 714, 2),
        ),
        ("adtte.xpt", dict(PILOT, arm="TRTA", time="AVAL", status="CNSR", event_codes=0, censor_codes=1), (170, 90, 0)),
    ],
)
def test_public_files_as_their_authors_saved_them(name, options, expected):
    assert counts(pm.read_cohort(SHARED / "native" / name, **options)) == expected


@needs_shared
def test_public_files_with_a_trap():
    import rdata

    native = SHARED / "native"
    with pytest.raises(pm.DataError, match="`event=` event and `death=` status"):
        pm.read_cohort(native / "simDat.RData", start="t.start", time="t.stop", arm="x1")
    with pytest.raises(pm.DataError, match="swapped"):
        pm.read_cohort(native / "hfaction_cpx9.rda", id="patid", arm="trt_ab")
    rows = rdata.read_rda(native / "dataNCC.rda")["dataNCC"]
    expected = rows["id"].nunique(), rows["event"].sum(), rows.groupby("id")["death"].max().sum()
    assert counts(pm.read_cohort(native / "dataNCC.rda", **SPANS, death="death", arm="cov1")) == expected
