"""Files as other programs write them. Those in tests/data/awkward are synthetic, and hold the same four subjects."""

import datetime
import io
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.base.text import as_r_shows
from prmsmat_jax.cli.analyze import _sha256

from ..support import DATA

AWKWARD = DATA / "awkward"
ROWS = pd.DataFrame(
    {
        "id": [1, 1, 2, 3, 3, 3, 4],
        "time": [3.0, 8, 9, 2, 5, 9, 7],
        "status": [1, 2, 0, 1, 1, 0, 2],
        "arm": [0, 0, 0, 1, 1, 1, 1],
    }
)
WIDE = {"death_time": "dtime", "event_times": ["e1", "e2"]}
DRUG, PLACEBO = "\u041f\u0440\u0435\u043f\u0430\u0440\u0430\u0442", "\u041f\u043b\u0430\u0446\u0435\u0431\u043e"


def assert_the_four(cohort):
    assert cohort.to_frame().drop(columns="id").to_numpy().tolist() == ROWS.drop(columns="id").to_numpy().tolist()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("time-of-day.xpt", {"unit": "hours"}),
        ("mixed-spaces.txt", {}),
        ("index-kept.parquet", {}),
        ("folder.parquet", {}),
        ("cp1251.dta", {"treated": DRUG, "encoding": "cp1251"}),
    ],
)
def test_each_reads(name, options):
    assert_the_four(pm.read_cohort(AWKWARD / name, **options))


def rewritten(target, changes):
    """The workbook of formulas, with some of its text replaced."""
    with zipfile.ZipFile(AWKWARD / "formulas.xlsx") as source, zipfile.ZipFile(target, "w") as archive:
        for name in source.namelist():
            content = source.read(name).decode()
            for old, new in changes.items():
                content = content.replace(old, new)
            archive.writestr(name, content)
    return target


@pytest.mark.parametrize(
    "changes",
    [{}, {"<v />": "<v>0</v>"}, {"<v />": "", "><f>": ' t="str"><f>', 'fullCalcOnLoad="1"': ""}],
    ids=["empty", "zero", "none"],
)
def test_a_formula_that_was_never_computed_is_refused(changes, tmp_path):
    with pytest.raises(pm.DataError, match=r"Cell D2 of sheet .*\(and 2 more\).*spreadsheet program.*save"):
        pm.read_cohort(rewritten(tmp_path / "book.xlsx", changes), **WIDE)


def test_computed_formulas_and_unused_ones_are_no_obstacle(tmp_path):
    saved = {"B2</f><v />": "B2</f><v>8</v>", "E4+3</f><v />": "E4+3</f><v>5</v>", 'fullCalcOnLoad="1"': ""}
    saved["><f>E2+2</f><v />"] = ' t="str"><f>""</f><v></v>'
    assert_the_four(pm.read_cohort(rewritten(tmp_path / "saved.xlsx", saved), **WIDE))
    unused = rewritten(tmp_path / "unused.xlsx", {"B2</f><v />": "B2</f><v>8</v>"})
    assert pm.read_cohort(unused, death_time="dtime", event_times="e1").event_counts.sum() == 2


@pytest.mark.parametrize(
    "form", ["TIME8.", "TIMEAMPM11.", "HHMM5.", "E8601TM8.", "B8601TZ14.", "E8601LZ.", "NLTIME10."]
)
def test_every_sas_time_format_is_seconds(form, tmp_path):
    import pyreadstat

    pyreadstat.write_xport(ROWS.assign(time=3600 * ROWS["time"]), tmp_path / "a.xpt", variable_format={"time": form})
    assert_the_four(pm.read_cohort(tmp_path / "a.xpt", unit="hours"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id\ttime\tstatus\tarm", "{}  {}\t{} \t{}"),
        ("id time status arm", "{}\t{}\t{}\t{}"),
        ("id\ttime\tstatus  arm", "{}\t{}\t{}  {}"),
        ("id\ttime\tstatus\tarm", "{}\t\t{}\t{}\t\t{}"),
    ],
)
def test_tabs_and_spaces_in_any_mixture(header, row):
    text = "\n".join([header, *(row.format(*values) for values in ROWS.to_numpy(int))])
    cohort = pm.read_cohort(io.StringIO(text))
    assert_the_four(cohort)
    assert "both tabs and spaces" in cohort.notes[0]


def test_a_space_in_every_row_does_not_fill_a_blank_last_column():
    frame = ROWS.assign(remark="")
    frame.insert(1, "entered", "1 May")
    cohort = pm.read_cohort(io.StringIO(frame.to_csv(sep="\t", index=False)))
    assert_the_four(cohort)
    assert not cohort.notes


def test_spaces_within_the_fields_of_a_tabbed_file_stay():
    frame = ROWS.assign(arm=ROWS["arm"].map({0: "placebo", 1: "new drug"}))
    frame.insert(1, "start time", 0)
    cohort = pm.read_cohort(io.StringIO(frame.to_csv(sep="\t", index=False)), treated="new drug")
    assert_the_four(cohort)
    assert not cohort.notes


@pytest.mark.parametrize(
    "frame",
    [
        ROWS.set_index("id", drop=False),
        ROWS.set_index(["id", "arm"]).assign(id=ROWS["id"].to_numpy()),
        ROWS.rename(columns={"id": "ID"}).set_index("ID"),
    ],
)
def test_an_index_may_repeat_a_column_or_hold_one(frame, tmp_path):
    assert_the_four(pm.read_cohort(frame))
    frame.to_parquet(tmp_path / "a.parquet")
    assert_the_four(pm.read_cohort(tmp_path / "a.parquet"))


def test_a_partitioned_folder_of_any_name(tmp_path, command):
    folder = tmp_path / "trial"
    named = ROWS.assign(id=ROWS["id"].map({1: "007", 2: "7", 3: "a b", 4: "4"}))
    named.to_parquet(folder, partition_cols=["arm", "id"], index=False)
    (folder / "_SUCCESS").touch()
    cohort = pm.read_cohort(folder)
    assert dict(zip(cohort.ids, cohort.follow_up, strict=True)) == {"007": 8, "7": 9, "a b": 9, "4": 7}
    assert _sha256(str(folder)) != _sha256(str(AWKWARD / "folder.parquet"))

    ROWS.drop(columns="time").to_parquet(folder / "other.parquet")
    assert "other.parquet lacks the column 'time'" in command("analyze", folder, code=2)[1]
    (folder / "_delta_log").mkdir()
    with pytest.raises(pm.DataError, match="Delta table"):
        pm.read_cohort(folder)


def test_stata_s_code_page(tmp_path):
    garbled = DRUG.encode("cp1251").decode("latin-1"), PLACEBO.encode("cp1251").decode("latin-1")
    labelled = ROWS.assign(arm=pd.Categorical.from_codes(1 - ROWS["arm"], garbled))
    labelled.to_stata(tmp_path / "old.dta", version=117, write_index=False)
    assert_the_four(pm.read_cohort(tmp_path / "old.dta", treated=DRUG, encoding="cp1251"))
    assert "`encoding=`" in pm.read_cohort(tmp_path / "old.dta", treated=garbled[0]).notes[0]
    ROWS.assign(arm=np.where(ROWS["arm"], DRUG, PLACEBO)).to_stata(tmp_path / "new.dta", version=118)
    assert_the_four(pm.read_cohort(tmp_path / "new.dta", treated=DRUG, encoding="cp1251"))
    with pytest.raises(pm.DataError, match="must name a code page"):
        pm.read_cohort(tmp_path / "old.dta", encoding="russian")


def test_ids_are_the_text_that_r_shows():
    cohort = pm.read_cohort(AWKWARD / "round-ids.rds", events=AWKWARD / "round-ids-events.csv")
    assert cohort.ids.tolist() == ["99999", "1e+05", "100001", "2e+05"]
    assert cohort.event_counts.tolist() == [1, 1, 1, 0]
    assert not cohort.notes


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize(
    "ids",
    [
        "c(1e5, 120000, 1200000, 1e-4, 0.00001234, 100000.5, 1/3, -3e6, 1e15, 0)",
        "c(100000L, 2000000L)",
        "99999:100002",
        "{options(scipen = 9); c(1e5, 1e20)}",
    ],
)
def test_r_s_numbers_as_text_agree_with_r(ids, tmp_path):
    code = f"""
    x <- data.frame(id = as.character({ids}), time = 2, status = 1)
    x$arm <- seq_len(nrow(x)) %% 2
    saveRDS(x, "{(tmp_path / "a.rds").as_posix()}")
    cat(x$id)
    """
    shown = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=True).stdout.split()
    assert pm.read_cohort(tmp_path / "a.rds").ids.tolist() == shown


def test_a_round_id_finds_its_subject_in_either_spelling():
    assert as_r_shows(100000) == "1e+05"
    for listed, written in ((100000, "1e+05"), ("1e+05", "100000")):
        subjects = pd.DataFrame({"id": [listed, 7], "time": 9, "status": 0, "arm": [0, 1]})
        cohort = pm.read_cohort(subjects, events=io.StringIO(f"id,time\n{written},1\n7,2\n{written},3"))
        assert cohort.event_counts.tolist() == [2, 1]
        assert "in the other way" in cohort.notes[0]


@pytest.mark.parametrize("kind", ["date32", "date64", "timestamp[s]", "timestamp[us, tz=Europe/Berlin]"])
def test_arrow_s_dates(kind, tmp_path):
    import pyarrow

    start = datetime.date(2021, 3, 1)
    arrow = pd.api.types.pandas_dtype(f"{kind}[pyarrow]")

    def dates(days):
        values = pyarrow.array([start + datetime.timedelta(day) for day in days])
        return pd.Series(values.cast(arrow.pyarrow_dtype), dtype=arrow)

    frame = ROWS.convert_dtypes(dtype_backend="pyarrow").assign(time=dates(ROWS["time"]), entry=dates([0] * 7))
    assert_the_four(pm.read_cohort(frame, origin="entry"))
    assert frame["time"].dtype == arrow
    frame.to_parquet(tmp_path / "a.parquet")
    assert_the_four(pm.read_cohort(tmp_path / "a.parquet", origin="entry"))


def test_arrow_s_other_types():
    import pyarrow

    columns = {
        "id": pyarrow.array(ROWS["id"].astype(str)),
        "time": pyarrow.array(pd.to_timedelta(ROWS["time"], "D")),
        "status": pyarrow.array(ROWS["status"]).cast(pyarrow.decimal128(20, 1)),
        "arm": pyarrow.array(ROWS["arm"].astype(str)).dictionary_encode(),
    }
    assert_the_four(pm.read_cohort(pyarrow.table(columns).to_pandas(types_mapper=pd.ArrowDtype)))


def test_text_taken_a_block_at_a_time(monkeypatch):
    """As it is with pandas 2."""
    monkeypatch.setattr("prmsmat_jax.reading.formats.text_parser._WIDENS_BYTES", True)
    monkeypatch.setattr("prmsmat_jax.reading.formats.text_parser._BLOCK_CELLS", 10)
    cohort = pm.read_cohort(io.StringIO(ROWS.assign(remark="x").to_csv(index=False) + ",,,,\n,,,,\n,,,,total\n"))
    assert_the_four(cohort)
    assert cohort.notes == ("Left out 1 row with none of the columns in use filled.",)
    monkeypatch.setattr("prmsmat_jax.reading.formats.text._SAMPLE_LINES", 3)
    for line, rows in ((8, ROWS[:6]), (9, ROWS)):  # the first of a block, and the second
        with pytest.raises(pm.DataError, match=f"more fields than the header names on line {line} "):
            pm.read_cohort(io.StringIO(rows.assign(remark="x").to_csv(index=False) + "5,1,0,1,x,y\n"))


def test_counts_in_a_table_of_events_leave_the_status_to_the_subjects():
    subjects = ROWS[ROWS["status"] != 1]
    assert_the_four(pm.read_cohort(subjects, events=ROWS[ROWS["status"] == 1].assign(n=1), event_count="n"))
