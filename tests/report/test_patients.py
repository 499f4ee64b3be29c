"""The report's account of the patients, against counts by hand and R, and what it must not hold."""

import json
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import prmsmat_jax as pm
from prmsmat_jax.analyses.crude import crude_ratio
from prmsmat_jax.analyses.rates import rate_difference
from prmsmat_jax.data.survival import median_follow_up
from prmsmat_jax.inference.analysis import Analysis
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.report import patients

from ..support import close, event_rows
from .test_report import figures


def cells(html):
    """Each row of the tables, by its first cell."""
    rows = [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in re.findall("<tr>(.*?)</tr>", html)]
    return {unescape(name): [unescape(cell) for cell in rest] for name, *rest in rows}


# Status 3 is a transplant. Subject 7 is in a third arm, 8 is not in the analysis set, and 9 has no age.
ROWS = pd.DataFrame(
    [
        (1, 1, 1, 0), (1, 4, 3, 0), (2, 5, 2, 0), (3, 6, 0, 0), (4, 2, 1, 1), (4, 2, 3, 1), (5, 3, 3, 1), (6, 6, 0, 1),
        (7, 1, 0, 2), (8, 1, 0, 1), (9, 1, 2, 1),
    ],
    columns=["id", "time", "status", "arm"],
)  # fmt: skip
ROWS = ROWS.assign(itt=ROWS["id"] != 8, age=(10.0 * ROWS["id"]).mask(ROWS["id"] == 9), sex=ROWS["id"] % 2)
READ = dict(treated=1, control=0, where={"itt": 1}, covariates=["age", "sex"], drop_missing=True)


def test_the_flow_of_patients():
    assert cells(patients.flow_table(pm.read_cohort(ROWS, censor_codes=(0, 3), **READ))) == {
        "": ["Control", "Treated", "All"],
        "In the data": ["", "", "9"],
        "Left out: not among those where itt is '1'": ["", "", "1"],
        "Left out: in another arm": ["", "", "1"],
        "Left out: a covariate was missing": ["0", "1", "1"],
        "Analysed": ["3", "3", "6"],
        "Died": ["1 (33.3%)", "0 (0.0%)", "1 (16.7%)"],
        "Censored: status 0": ["1 (33.3%)", "1 (33.3%)", "2 (33.3%)"],
        "Censored: status 3": ["1 (33.3%)", "2 (66.7%)", "3 (50.0%)"],
    }
    composite = cells(patients.flow_table(pm.read_cohort(ROWS, death_codes=(2, 3), **READ)))
    assert [composite[f"Counted as a death: status {code}"][2] for code in (2, 3)] == ["1 (16.7%)", "3 (50.0%)"]


def test_the_flow_of_two_tables_at_a_cut():
    subjects = pd.DataFrame({
        "id": range(6),
        "arm": [0, 1] * 3,
        "day0": [0, 0, 0, 0, 0, 900],
        "time": [200, 300, 700, 250, 100, 950],
        "status": ["Transplant", "Died", "Died", "Withdrew", "Died", "Withdrew"],
        "died": [None, 300, 700, None, 400, None],
    })  # fmt: skip
    codes = dict(censor_codes=["Transplant", "Withdrew"], death_codes="Died", death_time="died", late_deaths="censored")
    cohort = pm.read_cohort(subjects, events=pd.DataFrame({"id": [0], "time": [50]}), origin="day0", **codes)
    flow = {name: row[2].split()[0] for name, row in cells(patients.flow_table(cohort.as_of(500))).items() if name}
    ways = ("Transplant", "Withdrew", "died after the last contact", "still followed at the cut")
    expected = {"In the data": "6", "Left out: not yet followed at the cut": "1", "Analysed": "5", "Died": "1"}
    assert cells(patients.flow_table(cohort.as_of(500)))["In the data"] == ["3", "3", "6"]
    assert flow == expected | {f"Censored: {way}": "1" for way in ways}


def test_the_baseline_table():
    table = cells(patients.baseline_table(pm.read_cohort(ROWS, censor_codes=(0, 3), **READ)))
    assert table["age, mean (SD)"] == ["20.0 (10.0)", "50.0 (10.0)", f"{30 / (200 / 3) ** 0.5:.2f}"]
    assert table["sex: 1"][:2] == ["2 (66.7%)", "1 (33.3%)"]


@pytest.mark.parametrize(
    ("ends", "median"),
    [
        ([(1, True), (2, True), (3, False), (8, False), (9, False)], 8),  # the plain median is 3
        ([(1, True), (4, False), (6, False)], 5),
        ([(1, False), (4, True), (6, True)], np.nan),
    ],
)
def test_median_follow_up_is_by_the_reverse_kaplan_meier(ends, median):
    rows = event_rows(*((0, [], time, died) for time, died in ends), (1, [1], 2, False))
    np.testing.assert_equal(median_follow_up(pm.read_cohort(rows), 0), median)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="no R on PATH")
def test_median_follow_up_and_weighted_survival_are_those_of_r(rows, tmp_path):
    cohort = pm.read_cohort(rows.assign(w=1 + rows["centre"] % 3), weights="w")
    columns = {"time": cohort.follow_up, "died": cohort.died.astype(int), "w": cohort.weights}
    pd.DataFrame(columns)[cohort.arm == 0].to_csv(tmp_path / "a.csv")
    code = (
        "library(survival); d <- read.csv('a.csv'); cat(quantile(survfit(Surv(time, 1 - died) ~ 1, d), 0.5)$quantile, "
        "min(survfit(Surv(time, died) ~ 1, d, weights = w)$surv))"
    )
    median, alive = subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path, text=True).split()
    close(median_follow_up(cohort, 0), float(median), 1e-6)
    close(cohort.plot(Figure().add_subplot(), kind="survival").lines[0].get_ydata()[-1], float(alive), 1e-6)


def test_the_difference_in_rates_is_welch_s_when_all_are_followed_alike():
    counts = [[0, 1, 5, 2], [3, 3, 8, 6]]
    rows = event_rows(*((arm, np.arange(n) / 10, 1, False) for arm in (0, 1) for n in counts[arm]))
    analysis = Analysis.of(pm.read_cohort(rows), 1, Settings.checked({}))
    half_width = 3.182446 * np.sqrt(np.var(counts, axis=1, ddof=1).sum() / 4)  # t on the smaller arm's 3 df
    close(rate_difference(analysis), [3, 3 - half_width, 3 + half_width], 1e-6)


@pytest.fixture(scope="module")
def registry(rows, tmp_path_factory):
    """Its ids, and the folder's name, are in no other text."""
    folder = tmp_path_factory.mktemp("ward-seven")
    number = rows["id"].str[1:].astype(int)
    named = rows.assign(id=number.map("PT{:04d}".format), age=rows["age"].mask(number == 3))
    named.to_csv(folder / "registry.csv")
    return folder / "registry.csv"


@pytest.mark.slow
def test_a_summary_and_a_report_hold_no_patient_and_no_folder(registry, command):
    words = ["analyze", registry, "--match age stage --drop-missing --tau 15 --bootstrap 0"]
    where = ["--where", *(f"id=PT{i:04d}" for i in range(1, 150))]
    command(*words, where, "-o summary.json", [f"--report={registry.with_name('page.html')}"])
    page = registry.with_name("page.html").read_text()
    for text in (Path("summary.json").read_text(), page, " ".join(figures(page))):
        assert not re.search(r"PT\d{4}|ward-seven", text)
    assert "prmsmat analyze registry.csv" in page
    assert "Left out: no match was found" in page
    assert not re.search("Each subject|each event", " ".join(figures(page)))
    assert "PT0" in json.loads(command(*words, "--table pairs --format json")[0])["pairs"][0]["treated"]
    command(*words, "--subject-plots --report all.html")
    assert "Each subject's follow-up" in " ".join(figures(Path("all.html").read_text()))


@pytest.mark.slow
def test_a_weighted_report_as_a_referee_reads_it(rows, tmp_path):
    cohort = pm.read_cohort(rows, covariates=["age", "stage"], unit="months")
    workup = pm.analyze(pm.propensity_weights(cohort), tau=15, methods="win_ratio", by="stage")
    pm.write_report(workup, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.index('class="finding"') < page.index("<img") < page.index("<table") < page.index('class="checks"')
    assert all(title in " ".join(figures(page)) for title in ("Survival, weighted", "Overlap of the propensity"))

    table, plain = cells(page), pm.prmsmat(pm.read_cohort(rows), tau=15)
    assert table["Crude"][::2] == [
        "Up to 15 months",
        f"{plain.rate_ratio:.2f} ({plain.ci_low:.2f} to {plain.ci_high:.2f})",
    ]
    early = rows[(rows["status"] == 1) & (rows["time"] <= 15)].groupby("arm")["id"]
    years = rows.groupby(["arm", "id"])["time"].max().clip(upper=15).groupby("arm").sum() / 12
    rates = table["Events per 100 patient-years, up to 15 months"]
    assert rates[:2] == [f"{rate:.2f}" for rate in 100 * early.size() / years]
    with_any = table["Patients with at least one event, up to 15 months"]
    assert [int(cell.split()[0]) for cell in with_any[:2]] == early.nunique().tolist()

    won = workup.further_tests["win_ratio"]
    assert (
        f"{won.win_ratio:.2f} ({won.win_ratio_low:.2f} to {won.win_ratio_high:.2f})"
        in table["Win ratio (above 1 is better)"]
    )
    text = re.sub(r"base64,[^\"]+", "", page) + " ".join(figures(page))
    assert not re.search(r"(?i)\btau\b|losses (/|over) wins", text)
    methods = re.findall("<p>(.*?)</p>", page.partition("<h2>Methods</h2>")[2].partition("<h3>")[0])
    assert len(methods) > 4 and max(len(paragraph.split()) for paragraph in methods) < 110
    assert "an event at that same time was counted" in " ".join(methods)
    assert not re.search(r"--|\w_\w|\w=", " ".join(methods))


@pytest.mark.parametrize(
    "words",
    [
        "simulate --n 20 --intervals 50 -o mine",
        "design --n 20 -o mine",
        pytest.param("plan --event-rate 1 --follow-up 1 --n 100 --replicates 10 --save mine", marks=pytest.mark.slow),
    ],
)
def test_a_user_s_own_file_is_replaced_only_by_force(words, command):
    Path("mine").write_text("id,time,status,arm\n")
    out, err = command(words, code=2)
    assert (out, Path("mine").read_text()) == ("", "id,time,status,arm\n")
    assert "--force" in err
    command(words, "--force")
    written = Path("mine").read_text()
    command(words)
    assert "other content" in command(words.replace("0 ", "2 ", 1), code=2)[1]
    assert Path("mine").read_text() == written != "id,time,status,arm\n"


def test_a_report_does_without_a_crude_ratio_that_is_past_a_limit(rows, monkeypatch):
    matched = pm.match(pm.read_cohort(rows, covariates=["age", "stage"]))
    adjusted = Analysis.of(matched, 15, Settings.checked({})).with_methods("win_ratio")
    monkeypatch.setattr("prmsmat_jax.methods.win_ratio.MOST_PAIRED", len(matched.cohort))
    assert crude_ratio(adjusted, matched.before) is None
