"""Long runs, interrupted and resumed as real processes."""

import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches

from ..support import DATA, PRMSMAT, close, same_tables

SMALL = pm.Design(n=200, intervals=50)
STUDY = ["study", "--n", "200", "--intervals", "50", "--checkpoint", "saved", "-o", "out.csv"]


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.glob("[!.]*")}


def study(folder, *flags, code=0):
    done = subprocess.run([*PRMSMAT, *STUDY, *flags], cwd=folder, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stderr


def agrees(folder, replicates):
    columns = ["rejection_rate", "bias", "mean_se"]
    close(pd.read_csv(folder / "out.csv")[columns], pm.run_study(SMALL, replicates).table[columns])


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
@pytest.mark.slow
def test_the_same_command_resumes(tmp_path, stop, code):
    # A shell's background job inherits an ignored Ctrl-C, so the usual handler is put back first.
    start = "import signal as s, prmsmat_jax.cli as c; s.signal(s.SIGINT, s.default_int_handler); exit(c.main())"
    words = [sys.executable, "-c", start, *STUDY, "--replicates", "3000"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while not list(tmp_path.glob("saved/*.npz")) and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    assert not (tmp_path / "out.csv").exists()
    kept = contents(tmp_path / "saved")
    study(tmp_path, "--replicates", "3000")
    assert kept.items() < contents(tmp_path / "saved").items()
    agrees(tmp_path, 3000)


@pytest.mark.slow
def test_extension_damage_and_refusal(tmp_path):
    study(tmp_path, "--replicates", "100")
    first, second, third, *_ = sorted(tmp_path.glob("saved/*.npz"))
    content = first.read_bytes()
    third.write_bytes(content)  # sound in itself, but other replicates
    second.write_bytes(second.read_bytes()[:200])
    first.write_bytes(content[:250] + bytes([content[250] ^ 1]) + content[251:])
    assert study(tmp_path, "--replicates", "300").count("is damaged; its replicates are computed again") == 3
    agrees(tmp_path, 300)

    before = contents(tmp_path / "saved")
    assert "differs in: seed" in study(tmp_path, "--seed", "1", code=2)
    assert "differs in: design" in study(tmp_path, "--event-rate", "3", code=2)
    assert contents(tmp_path / "saved") == before


def test_a_bootstrap_of_other_data_is_refused(cohort, rows, tmp_path):
    pm.bootstrap(cohort, [8, 15], replicates=50, checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(pm.DataError, match="differs in: data"):
        pm.bootstrap(pm.read_cohort(rows[rows["id"] != "s0"]), [8, 15], replicates=50, checkpoint=tmp_path)
    with pytest.raises(pm.DataError, match="differs in: death_model"):
        pm.bootstrap(cohort, [8, 15], replicates=50, death_model="marginal", checkpoint=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.txt", "", "holds other files"),
        ("manifest.json", "{", "damaged"),
        ("manifest.json", json.dumps({"format": "prmsmat-jax checkpoint", "version": 2, "identity": {}}), "version 2"),
    ],
)
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    before = contents(tmp_path)
    with pytest.raises(pm.DataError, match=message):
        pm.run_study(SMALL, 10, checkpoint=tmp_path)
    assert contents(tmp_path) == before


def test_checkpoints_of_format_1_still_open(tiny, tmp_path, monkeypatch, without_the_tie_factor):
    """The folders in tests/data are as version 0.1.0 wrote them. Never write them anew."""
    shutil.copytree(DATA / "checkpoint-v1", tmp_path, dirs_exist_ok=True)
    fresh = pm.bootstrap(tiny, [3, 4], replicates=20).replicates, pm.run_study(SMALL, 16).trials
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored replicate was computed again"))
    same_tables(pm.bootstrap(tiny, [3, 4], replicates=20, checkpoint=tmp_path / "bootstrap").replicates, fresh[0])
    same_tables(pm.run_study(SMALL, 16, checkpoint=tmp_path / "study").trials, fresh[1])
    for path in tmp_path.glob("*/*.npz"):
        with np.load(path, allow_pickle=False) as stored:
            assert all(stored[name].dtype != object for name in stored)
