import io
import json
import os
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.atomic import write_atomically

from ..support import PRMSMAT, close, event_rows, same_tables

SMALL = "--n 200 --intervals 50"


@pytest.fixture
def trial(command, rows):
    rows.assign(arm=rows["arm"].map({0: "usual", 1: "new"})).to_csv("trial.csv", index=False)
    return "analyze trial.csv --treated new"


def test_the_summary_says_what_was_understood(command, trial, cohort):
    text = " ".join(command(trial)[0].split())
    assert f"Cohort: 120 subjects, {len(cohort.event_subject)} events, {cohort.died.sum()} deaths" in text
    assert "Treated is 'new'; control is 'usual'" in text
    assert f"No horizon was given, so it is {cohort.default_horizon:g}" in text
    for z in pm.prmsmat(cohort, a_d=[0, 1]).table[["z", "z_martingale"]].to_numpy().ravel():
        assert f" {z:.4g} " in text


def test_csv_and_json_hold_only_the_result(command, trial, cohort):
    expected = pm.compare(cohort, [8, 15]).table
    close(pd.read_csv(io.StringIO(command(trial, "--tau 8 15 --format csv")[0]))["z"], expected["z"])
    result = json.loads(command(trial, "--tau 8 15 --format json --cluster stage --variance influence")[0])
    assert result["format_version"] == 1
    assert "only 3 clusters" in result["notes"][0]
    close([row["beta"] for row in result["tests"]], expected["beta"])


def test_an_infinite_beta_is_valid_json(command):
    event_rows((0, [1, 2], 3, False), (0, [1], 3, False), (1, [], 3, False), (1, [], 3, True)).to_csv("a.csv")
    out, err = command("analyze a.csv --format json")
    assert json.loads(out, parse_constant=pytest.fail)["tests"][0]["beta"] == "-Inf"
    assert err.count("warning: The treated arm has no events") == 1


@pytest.mark.slow
def test_registry_flags_reach_the_library(command, trial, rows):
    flags = "--tau 15 --ipw age stage --trim 0.4 --event-type kind --format json"
    result = json.loads(command(trial, flags)[0])
    weighted = pm.propensity_weights(pm.read_cohort(rows, covariates=["age", "stage"], event_type="kind"), trim=0.4)
    close([row["p_adjusted"] for row in result["joint"]], pm.joint_test(weighted, 15).p_adjusted)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze absent.csv", "Cannot open absent.csv"),
        ("analyze trial.csv", "Say which is the treated arm with --treated"),
        ("analyze trial.csv --treated new --tau 99", "The largest usable --tau is 23"),
        ("analyze trial.csv --treated new --tau soon", "neither a time nor 'all'"),
        ("analyze trial.csv --treated new --bootstrap 1", "--bootstrap must be a whole number"),
        ("analyze trial.csv --treated new --tau 15 --table none", "It has 'tests'"),
        ("analyze trial.csv --treated new --device gpu:9", "--device"),
        ("analyze trial.csv --match age --ipw age", "Choose one"),
        ("analyze trial.csv -o ./trial.csv", "would replace an input"),
        ("analyze trial.csv --report link.html", "would replace an input"),
        ("analyze trial.csv --report absent/out.html", "cannot be written"),
        ("study --event-rate 5000", "--event-rate gives the control arm a probability of 5"),
        ("study --grid size 10", "no argument 'size'"),
        ("power --preset nothing", "--preset must be one of"),
        ("", "required"),
    ],
)
def test_a_mistake_exits_2_with_one_message(command, trial, words, message):
    os.symlink("trial.csv", "link.html")
    before = Path("trial.csv").read_bytes()
    out, err = command(words, code=2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert Path("trial.csv").read_bytes() == before


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(pm.DataError, match="No space left"):
        write_atomically(tmp_path / "out.csv", b"new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


def test_a_simulated_file_reads_back(command):
    command("simulate --seed 4 -o trial.csv", SMALL)
    same_tables(pm.compare(pm.read_cohort("trial.csv"), 1), pm.compare(pm.simulate(pm.Design(200, 50), 4), 1))


def test_a_study_from_a_file_with_flags_on_top(command):
    Path("design.toml").write_text('preset = "increasing"\nn = 5000\n[grid]\nevent_effect = [0, -0.5]\n')
    command("study --design design.toml --replicates 50 -o study.csv --plot study.svg", SMALL)
    designs = pm.Design.preset("increasing", n=200, intervals=50).grid(event_effect=[0, -0.5])
    close(pd.read_csv("study.csv")["bias"], pm.run_study(designs, 50).bias)
    assert all(word in Path("study.svg").read_text() for word in ("Type I error", "Power"))


@pytest.mark.slow
def test_calibrate_and_power(command):
    out, _ = command("calibrate --replicates 6 --bootstrap 19 --no-studentize --format json", SMALL)
    assert [row["variance"] for row in json.loads(out)["calibration"]][-1] == "bootstrap"
    out, _ = command("power --event-effect -1.5 --replicates 50 --format json", SMALL)
    assert json.loads(out)["power"][0]["power"] == 1


def test_the_paper_s_loss_curves(command):
    command("reproduce section2 --plot loss.svg -o loss.csv")
    table = pd.read_csv("loss.csv").query("time >= 1")
    assert (abs(table["loss"] - table["true_loss"]) < 0.01 * table["true_loss"] + 4 * table["loss_mc_se"]).all()
    assert Path("loss.svg").read_text().count("Rate ratio") == 6


@pytest.mark.parametrize(("words", "code"), [("--help", 0), ("study --help", 0), ("--version", 0), ("demo --tua 2", 2)])
def test_help_and_a_mistyped_flag_load_no_heavy_library(words, code):
    command = [PRMSMAT[0], "-X", "importtime", *PRMSMAT[1:], *words.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "argparse" in loaded) == (code, True)
    assert not loaded & {"jax", "pandas", "scipy", "matplotlib"}


def test_the_demo_prints_its_finding_before_it_draws_the_report(command, capsys, monkeypatch):
    printed = []
    monkeypatch.setattr(
        "prmsmat_jax.cli.analyze.write_report", lambda *_, **__: printed.append(capsys.readouterr().out)
    )
    command("demo")
    assert "lowers the event rate" in printed[0]


def test_info_as_a_process():
    facts = json.loads(subprocess.run([*PRMSMAT, "info", "--format", "json"], capture_output=True, check=True).stdout)
    assert facts["prmsmat-jax"] == pm.__version__
    assert facts["cache"].startswith(os.environ["PRMSMAT_CACHE_DIR"])
