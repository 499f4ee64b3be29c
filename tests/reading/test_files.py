"""A file as it is really saved gives the cohort that the clean one gives."""

import csv
import gzip
import io
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prmsmat_jax as pm
from prmsmat_jax.reading import limits

from ..support import close

FRAME = pd.DataFrame({
    "id": ["007", "007", "7", "7", "x", "x"],
    "time": [0.5, 1234.25, 3.0, 2000.0, 10.75, 12.0],
    "status": [1, 0, 1, 2, 1, 0],
    "arm": ["NA", "NA", "Bêta", "Bêta", "NA", "NA"],
})  # fmt: skip
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


def check(path, **options):
    cohort = pm.read_cohort(path, treated="Bêta", **options)
    assert cohort.labels == ("NA", "Bêta")
    assert cohort.to_frame().to_dict("list") == FRAME.assign(arm=[0, 0, 1, 1, 0, 0]).to_dict("list")


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16, high bytes first": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ê", "e\u0302"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "thousands": CLEAN.replace("1234.25", '"1,234.25"').replace("2000.0", '"2,000"'),
    "German thousands": FRAME.to_csv(index=False, sep=";", decimal=",").replace("1234", "1.234"),
    "spaced thousands": FRAME.to_csv(index=False, sep=";", decimal=",").replace("1234", "1\u202f234"),
    "title rows": "Bleeding, by arm\nExported for the id check,,,\n\n" + CLEAN,
    "Excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n7", "\n\n,,,\n7") + " \n,,,\n",
    "stray spaces": CLEAN.replace(",", " , ").replace("\nx", "\n x", 1),
    "letter case": CLEAN.replace("id,time", "ID,Time").replace("0,NA\n", "0,na\n", 1),
    "1.0 for 1": FRAME.astype({"status": float}).to_csv(index=False),
    "write.csv": FRAME.to_csv(quoting=csv.QUOTE_NONNUMERIC),
    "write.table": FRAME.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_as_it_is_saved(form, tmp_path):
    content = SAVED[form]
    (tmp_path / "trial.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    check(tmp_path / "trial.csv")


def test_true_false_and_words(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text("id,time,status,arm\n1,1, Bleed,TRUE\n1,2,DIED,TRUE\n2,3,alive,FALSE\n")
    cohort = pm.read_cohort(path, event_codes="bleed", death_codes="died", censor_codes=["alive", "lost"])
    assert cohort.to_frame()[["status", "arm"]].to_numpy().tolist() == [[1, 1], [2, 1], [0, 0]]


@pytest.mark.parametrize(("delimiter", "number"), [(",", '"1,234"'), (";", "1,234"), (";", "1.234")])
def test_an_ambiguous_number_names_its_option(tmp_path, delimiter, number):
    path = tmp_path / "trial.csv"
    path.write_text("id,time,status,arm\n1,1,1,0\n2,TIME,0,1\n".replace(",", delimiter).replace("TIME", number))
    with pytest.raises(pm.DataError, match=r"line 3 .* could be .*`decimal=`"):
        pm.read_cohort(path)
    close(sorted(pm.read_cohort(path, decimal=mark).follow_up[1] for mark in ".,"), [1.234, 1234])


def test_another_code_page_is_an_option(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_bytes(CLEAN.replace("Bêta", "Lék č").encode("cp1250"))
    with pytest.warns(pm.DataWarning, match="`encoding=`"):
        pm.read_cohort(path, control="NA")
    assert pm.read_cohort(path, control="NA", encoding="cp1250").labels[1] == "Lék č"


def test_utf_16_without_its_mark_is_an_option(tmp_path):
    (tmp_path / "trial.csv").write_bytes(CLEAN.encode("utf-16-be"))
    with pytest.raises(pm.DataError, match="`encoding=` to 'utf-16-le' or 'utf-16-be'"):
        check(tmp_path / "trial.csv")
    check(tmp_path / "trial.csv", encoding="utf-16-be")
    with pytest.raises(pm.DataError, match="is not ascii text"):
        check(tmp_path / "trial.csv", encoding="ascii")


def test_labels_in_bytes_that_windows_1252_lacks_stay_apart():
    text = "id,time,status,arm,site\n1,1,1,0,\u0165\n2,1,0,1,\u0164\n3,1,0,1,\u0179\n"
    cohort = pm.read_cohort(io.BytesIO(text.encode("cp1250")), covariates="site")
    assert len(cohort.covariate_columns) == 2


def test_compressed_text_parquet_and_stata(tmp_path):
    (tmp_path / "trial.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    FRAME.to_parquet(tmp_path / "trial.parquet")
    FRAME.astype({"arm": "category"}).to_stata(tmp_path / "trial.dta", write_index=False, version=118)
    for suffix in ("csv.gz", "parquet", "dta"):
        check(tmp_path / f"trial.{suffix}")


def test_excel_sheets(tmp_path):
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["synthetic"]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    check(path)
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME[:4].to_excel(book, sheet_name="Old", index=False)
    with pytest.raises(pm.DataError, match=r"'Data', 'Old'\. Set `sheet=`"):
        check(path)
    check(path, sheet="data")
    check(path, sheet=2)


def test_sas_transport(tmp_path):
    import pyreadstat

    pyreadstat.write_xport(FRAME.rename(columns=str.upper), str(tmp_path / "trial.xpt"))
    check(tmp_path / "trial.xpt")


def test_r_files(tmp_path):
    import rdata

    frame = FRAME.astype({"id": object, "arm": object}).astype({"arm": "category"})
    frame.columns = frame.columns.astype(object)
    rdata.write_rds(tmp_path / "trial.rds", frame)
    rdata.write_rda(tmp_path / "trial.rda", {"trial": frame, "other": frame[["id"]]})
    check(tmp_path / "trial.rds")
    check(tmp_path / "trial.rda")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_files_that_r_itself_writes(tmp_path):
    (tmp_path / "in.csv").write_text(CLEAN)
    script = """d <- read.csv("in.csv", colClasses = c(id = "character", arm = "factor"), na.strings = "",
                              encoding = "UTF-8")
                saveRDS(d, "d.rds"); save(d, file = "d.RData")
                if (requireNamespace("haven", quietly = TRUE))
                  haven::write_sas(transform(d, arm = as.character(arm)), "d.sas7bdat")"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    written = list(tmp_path.glob("d.*"))
    assert len(written) >= 2
    for path in written:
        check(path)


@pytest.mark.parametrize(
    ("name", "module"), [("a.xlsx", "openpyxl"), ("a.parquet", "pyarrow"), ("a.xpt", "pyreadstat"), ("a.rds", "rdata")]
)
def test_a_damaged_file_and_a_missing_reader(tmp_path, monkeypatch, name, module):
    (tmp_path / name).write_bytes(b"\x01\x02 not what its name says")
    with pytest.raises(pm.DataError, match=f"{name} cannot be read"):
        pm.read_cohort(tmp_path / name)
    for hidden in (module, f"{module}.parquet"):
        monkeypatch.setitem(sys.modules, hidden, None)
    with pytest.raises(pm.DataError, match=f"pip install {module}"):
        pm.read_cohort(tmp_path / name)


def test_limits(tmp_path, monkeypatch):
    path = tmp_path / "trial.csv"
    with path.open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(pm.DataError, match="more than 2 GiB"):
        pm.read_cohort(path)
    path.write_text(CLEAN)
    monkeypatch.setattr(limits, "MAX_ROWS", 5)
    with pytest.raises(pm.DataError, match="has 6 rows; the limit is 5"):
        pm.read_cohort(path)
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0" * 20_000))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 20_000)
    for name in ("a.csv.gz", "a.xlsx"):
        with pytest.raises(pm.DataError, match="which is the limit"):
            pm.read_cohort(tmp_path / name)


def test_the_user_s_frame_is_left_as_it_was():
    frame = FRAME.copy()
    check(frame)
    pd.testing.assert_frame_equal(frame, FRAME)


@given(st.lists(st.text("07aé ", min_size=1, max_size=20).filter(str.strip), min_size=2, max_size=12))
def test_ids_of_any_spelling_and_order(ids):
    names = list(dict.fromkeys(name.strip() for name in ids))
    lines = [f"{name},{i + 1},1,0" for i, name in enumerate(ids)]
    closing = [f"{name},99,0,0" for name in names]
    cohort = pm.read_cohort(io.StringIO("\n".join(["id,time,status,arm", *lines, *closing, "z,1,0,1"])))
    assert cohort.ids.tolist() == [*names, "z"]
    assert cohort.event_counts.tolist() == [[name.strip() for name in ids].count(name) for name in names] + [0]


@pytest.mark.parametrize("length", [7, 8, 9, 40, 200])
def test_a_long_id_far_down_a_file_is_kept_whole(tmp_path, length):
    ids = [*map(str, range(2500)), "x" * length + "1", "x" * length + "2"]
    pd.DataFrame({"id": ids, "time": 1, "status": 1, "arm": [0, 1] * 1251}).to_csv(tmp_path / "a.csv", index=False)
    assert pm.read_cohort(tmp_path / "a.csv").ids.tolist() == ids


def test_two_ids_with_one_hash_stay_two(monkeypatch):
    monkeypatch.setattr("prmsmat_jax.reading.columns.identifiers.scramble", lambda key: 0 * key)
    text = "id,time,status,arm\ncentre-A-1,1,1,0\ncentre-B-1,1,1,1\ncentre-A-1,2,0,0\n"
    assert pm.read_cohort(io.StringIO(text)).ids.tolist() == ["centre-A-1", "centre-B-1"]


def with_marker(values):
    rows = pd.DataFrame({"id": range(len(values)), "time": 1, "status": 1, "marker": values})
    return pm.read_cohort(io.StringIO(rows.assign(arm=rows["id"] % 2).to_csv()), covariates="marker")


def test_negative_numbers_in_brackets_or_with_a_trailing_minus_and_full_width_digits():
    cohort = with_marker(["(2.5)", "1,200.5-", "-3", "\uff11\uff0e\uff15"])
    assert cohort.covariates.values[:, 0].tolist() == [-2.5, -1200.5, -3, 1.5]


def test_a_numeric_covariate_with_much_text_does_not_become_categories():
    with pytest.raises(pm.DataError, match="holds numbers, but has '<0' on line 8"):
        with_marker([*"123456", *(f"<{limit}" for limit in range(9))])


def test_day_numbers_beside_dates_are_refused():
    rows = pd.DataFrame({"id": [1, 2], "day0": 44201, "time": "2021-03-01", "status": 1, "arm": [0, 1]})
    with pytest.raises(pm.DataError, match="'day0' of the data holds day numbers, such as 44201"):
        pm.read_cohort(rows, origin="day0")


def test_a_design_pasted_with_no_break_spaces(tmp_path):
    (tmp_path / "design.toml").write_text("n\xa0=\xa0300\rkind = 'design'\r", encoding="utf-8")
    assert pm.read_designs(tmp_path / "design.toml") == [pm.Design(n=300)]


@pytest.mark.parametrize(
    ("line", "outcome"),
    [
        ("\n,,,\n é ,2,TRUE, na \n", ("é", 2, 0)),
        ('"a\nb","1,200.5",1.0,new', ("a\nb", 1200.5, 1)),
        ("x,2,1,new,extra", "line 400002"),
        ("x,soon,1,new", "'soon', which is not a finite number, on line 400002"),
        (",2,1,new", "'id' is missing on line 400002"),
    ],
)
def test_the_end_of_a_file_large_enough_for_pandas_to_split(tmp_path, line, outcome):
    body = "".join(f"{i},1.5,1,{('NA', 'new')[i % 2]}\n" for i in range(400_000))
    (tmp_path / "a.csv").write_bytes(f"id,time,status,arm\n{body}{line}\n".encode())
    if isinstance(outcome, str):
        with pytest.raises(pm.DataError, match=outcome):
            pm.read_cohort(tmp_path / "a.csv", treated="new")
    else:
        cohort = pm.read_cohort(tmp_path / "a.csv", treated="new")
        assert (cohort.ids[-1], cohort.follow_up[-1], cohort.arm[-1]) == outcome
        assert len(cohort) == len(cohort.event_subject) == 400_001
