import base64
import hashlib
import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import prmsmat_jax as pm
from prmsmat_jax import cli
from prmsmat_jax.report.style import render

from ..support import close, event_rows

LABELS = {0: "$x$ <b>", 1: "=1+1"}
HEADINGS = ["Primary analysis", "Patients", "Adjustment and balance", "Tests", "Checks", "Subgroups", "Sensitivity"]
LATER = ["Methods", "Diagnostics", "How this was made"]


def texts(svg):
    return " ".join(element.text or "" for element in ElementTree.fromstring(svg).findall(".//{*}text"))


def figures(page):
    return [texts(base64.b64decode(content)) for content in re.findall(r"svg\+xml;base64,([^\"]+)", page)]


@pytest.fixture(scope="module")
def report(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rows.assign(arm=rows["arm"].map(LABELS)).rename(columns={"age": "<i>"}).to_csv(folder / "<u>.csv")
    flags = ["--treated", "=1+1", "--match", "<i>", "stage", "--unit", "days", "--sensitivity", "0.5", "--seed", "7"]
    flags += ["--by", "stage", "--bca", "--subject-plots"]
    outputs = ["--report", str(folder / "report.html"), "--table", "cohort", "-o", str(folder / "cohort.csv")]
    assert cli.main(["analyze", str(folder / "<u>.csv"), "--tau", "15", "--bootstrap", "200", *flags, *outputs]) == 0
    return folder / "report.html"


def test_the_page_has_every_part_and_needs_no_network(report):
    page = report.read_text()
    assert re.findall("<h2>(.*?)</h2>", page) == [*HEADINGS, *LATER]
    assert hashlib.sha256(report.with_name("<u>.csv").read_bytes()).hexdigest() in page
    assert "<dt>Seed</dt><dd>7</dd>" in page
    assert "prmsmat analyze" in page
    assert not re.search(r"<script|<link|href=|url\(|src=\"(?!data:)", page)
    assert len(figures(page)) == 18


def test_the_page_reads_like_a_journal_s(report):
    page = unescape(re.sub(r"base64,[^\"]+", "", report.read_text()))
    cells = " | ".join(re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", page))
    assert not re.search(r"a_d|var_|\bess\b|\de-\d|\bnan\b", cells)
    assert re.search(r"Mortality as =1\+1 \| \d\.\d\d \(\d\.\d\d to \d\.\d\d\)", cells)
    assert "Up to 15 days" in cells
    methods = page.partition("<h2>Methods</h2>")[2].partition("<h3>")[0]
    assert all(
        words in methods for words in ("Huang, Zhou", "matched 1:1", "200 bootstrap replicates (seed 7)", "jackknife")
    )
    assert "weighted by" not in methods
    assert page.count("<details>") == 8


def test_labels_stay_text(report):
    page = report.read_text()
    assert not re.search("<[biu]>", page)
    assert all(any(label in figure for label in LABELS.values()) for figure in figures(page))
    assert "Time (days)" in figures(page)[1]
    assert "Control: $x$ <b>" in figures(page)[4]
    assert "treated,'=1+1," in report.with_name("cohort.csv").read_text()


@pytest.mark.parametrize("width", [1200, 360])
def test_the_page_in_a_browser(report, tmp_path, width):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium on PATH")
    (tmp_path / "report.html").write_bytes(report.read_bytes())
    (tmp_path / "frame.html").write_text(f"""<iframe src="report.html" width="{width}" onload="
        const page = this.contentDocument, root = page.documentElement;
        document.title = [[...page.images].filter(i => i.naturalWidth).length, root.scrollWidth <= root.clientWidth]
    "></iframe>""")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frame.html").as_uri()]
    assert "<title>18,true</title>" in subprocess.run(words, capture_output=True, text=True, timeout=120).stdout


def test_the_demo_finds_its_built_in_effect_and_replaces_nothing(command):
    Path("prmsmat-demo.html").write_text("mine")
    out, err = command("demo")
    assert "synthetic" in err
    assert "prmsmat-demo-2.html" in err
    assert "The martingale variance does not hold" in out
    assert "lowers the event rate" in out.splitlines()[6]
    assert "A lower event rate holds under both explanations" in out
    assert (out + err).count("\n") <= 45
    assert Path("prmsmat-demo.html").read_text() == "mine"
    low, high = re.search(r"interval (\S+) to (\S+)\)", Path("prmsmat-demo-2.html").read_text()).groups()
    assert float(low) < 0.8 < float(high)


def test_a_page_without_a_bootstrap_and_an_arm_without_events(tmp_path):
    rows = event_rows((0, [1, 2], 3, False), (0, [1], 3, False), (1, [], 3, False), (1, [], 3, True))
    pm.write_report(pm.analyze(pm.read_cohort(rows)), tmp_path / "page.html")
    page = unescape((tmp_path / "page.html").read_text())
    assert "has no events, so there is no finite rate ratio" in page
    assert not re.search(r"\bnan\b", re.sub(r"base64,[^\"]+", "", page))


def test_figures_draw_the_result_on_a_given_ax(cohort):
    times = [5, 10, 15]
    means, effects, tests = (f(cohort, times) for f in (pm.separable_means, pm.separable_effects, pm.compare))
    mean, joint = pm.ghosh_lin(cohort, 15), pm.joint_test(cohort, times)
    for result, first_line in (
        (means, means.mean[::4]),
        (effects, effects.estimate[::10]),
        (tests, tests.z[::5]),
        (mean, mean.curves()["estimate"][::2]),
    ):
        ax = Figure().add_subplot()
        assert result.plot(ax) is ax
        close(ax.lines[0].get_ydata(), first_line)
    close(joint.plot(Figure().add_subplot()).lines[0].get_xdata(), joint.rate_ratio)


def test_survival_and_numbers_at_risk():
    rows = event_rows((0, [1], 2, True), (0, [], 4, False), (0, [], 10, True), (1, [], 10, False))
    ax = pm.read_cohort(rows).plot(Figure().add_subplot(), kind="survival")
    close(ax.lines[0].get_ydata(), [1, 1, 2 / 3, 2 / 3, 0])
    assert [text.get_text() for text in ax.texts[:6]] == ["3", "3", "2", "1", "1", "1"]


def test_a_large_cohort_is_thinned_and_says_so():
    ax = pm.simulate(pm.Design(n=100_000, intervals=4)).plot(Figure().add_subplot())
    assert "1,500 of 50,000 subjects" in texts(render(ax.figure, "svg"))


def test_a_notebook_table_escapes_labels(rows):
    html = pm.read_cohort(rows.assign(arm=rows["arm"].map(LABELS)), treated="=1+1")._repr_html_()
    assert "<table" in html
    assert "<b>" not in html
