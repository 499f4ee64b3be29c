"""`prmsmat benchmark`. No speed is asserted: only that its figures mean what they say."""

import importlib
import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.compiled import kernel
from prmsmat_jax.runtime.compiled.compiler import compile_with
from prmsmat_jax.simulation.benchmark.device_check import difference
from prmsmat_jax.simulation.benchmark.works import Measured, long_enough

from ..released_0_2 import burden
from ..support import DATA
from .generators import timed

module = importlib.import_module("prmsmat_jax.simulation.benchmark.benchmark")


@pytest.fixture
def stand_in(monkeypatch):
    """A study of three trials in the place of the real work. Set `float32` to its betas there, or to an error."""
    betas = {"float64": [0.1, 1.9599, 3.0], "float32": [0.1, 1.9599, 3.0]}

    def measured(work, case, hardware, rounds):
        if isinstance(own := betas[str(hardware.dtype)], BaseException):
            raise own
        rows = pd.DataFrame({"beta": own, "rejects": np.array(own) > 1.96})
        return Measured(rows=rows, compiling=2.0, rates=np.array([30.0, 10.0, 11.0]))

    monkeypatch.setattr(module, "measured", measured)
    return betas


def test_a_decision_that_rounding_flips_is_counted(stand_in):
    stand_in["float32"][1] = 1.9602
    result = pm.benchmark(100, rows="study")
    row = result.to_frame().iloc[1]
    assert (row.per_second, row.low, row.high, row.decisions, row.flipped, row.agrees) == (11, 10, 30, 3, 1, True)
    assert row.difference == pytest.approx(0.0003 / 3)
    assert result.sections()[0].startswith("Only the CPU was timed")
    assert "1 of 3 trials are decided otherwise" in result.sections()[0]


def test_a_gpu_that_disagrees_is_the_first_sentence(stand_in):
    result = pm.benchmark(100, rows="study")
    table = (
        result.to_frame().iloc[[0, 1, 1, 1]].assign(device=["cpu"] * 2 + ["gpu"] * 2, dtype=["float64", "float32"] * 2)
    )
    first = replace(result, table=table.assign(agrees=[True, True, True, False])).sections()[0].split(":")[0]
    assert first == "On the GPU in float32, some replicates DO NOT AGREE with the CPU's in float64"


@pytest.mark.parametrize(("fixed", "batch", "each"), [(0.01, 1, 1e-5), (0.2, 256, 1e-3), (0.02, 32_768, 3e-7)])
def test_the_count_that_is_timed_gives_nearly_the_rate_of_a_long_run(fixed, batch, each):
    """A call has a fixed cost, and computes whole batches."""

    def seconds_for(count):
        return fixed + -(-count // batch) * batch * each

    count = long_enough(seconds_for)
    assert count / seconds_for(count) > 0.8 / each and seconds_for(count) < 5


def test_a_nan_on_one_side_only_is_no_agreement():
    assert difference({"beta": np.array([np.nan, 1])}, {"beta": np.array([0.0, 1])}) == np.inf
    assert difference({"beta": np.array([np.nan, 1])}, {"beta": np.array([np.nan, 1.5])}) == pytest.approx(1 / 3)


def test_a_failure_costs_one_row_and_the_files_are_still_written(stand_in, command, tmp_path):
    stand_in["float32"] = jax.errors.JaxRuntimeError("INTERNAL: no such kernel\nand a long trace")
    (tmp_path / "prmsmat-benchmark.json").write_text("an earlier run")
    out, err = command("benchmark --n 100 --rows study", code=1)
    assert "nothing could be compared" in out and "failed on cpu, float32: INTERNAL: no such kernel\n" in err
    assert (tmp_path / "prmsmat-benchmark.json").read_text() == "an earlier run"
    stored = json.loads((tmp_path / "prmsmat-benchmark-2.json").read_text())
    assert [row["per_second"] for row in stored["benchmark"]] == [11, None]
    assert (stored["format_version"], stored["machine"]["jax"]) == (1, jax.__version__)
    assert (tmp_path / "prmsmat-benchmark-2.png").read_bytes().startswith(b"\x89PNG")


def test_each_row_is_written_as_it_finishes(stand_in, command, tmp_path):
    stand_in["float32"] = KeyboardInterrupt()
    command("benchmark --n 100 -o rows.json", code=130)
    stored = json.loads((tmp_path / "rows.json").read_text())
    assert (len(stored["benchmark"]), stored["complete"]) == (1, False)


def test_the_json_has_all_that_release_0_4_0_s_had(stand_in, command, tmp_path):
    command("benchmark --n 60 -o now.json")
    then, now = (
        json.loads(path.read_text()) for path in (DATA / "released-0.4.0/benchmark.json", tmp_path / "now.json")
    )
    assert now["complete"] and now["format_version"] == then["format_version"]
    assert then.keys() <= now.keys() and then["machine"].keys() <= now["machine"].keys()
    assert pd.DataFrame(then["benchmark"]).columns.equals(pd.DataFrame(now["benchmark"]).columns)
    assert [list(row.values())[:4] for row in now["benchmark"]] == [list(row.values())[:4] for row in then["benchmark"]]


def test_the_command_times_the_chosen_rows_of_a_user_s_own_design(stand_in, command):
    words = "--rows study dense --dtype float64 --primitives parallel --method lwyy -o own.json"
    out, _ = command("benchmark --design", DATA / "released-0.3.0" / "scenario.toml", words)
    rows = pd.DataFrame(json.loads(Path("own.json").read_text())["benchmark"])
    assert rows["work"].tolist() == ["study"] * 2 + ["bootstrap, dense"] * 2
    assert (rows["device"].tolist(), set(rows["n"])) == (["cpu", "cpu (parallel)"] * 2, {160})
    assert "Timed: LWYY, on 'protocol'." in out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--n 5", "--n"),
        ("--rounds 0", "--rounds"),
        ("--device gpu:9", "GPU"),
        ("--tau 7", "--tau"),
        ("--rows x", "dense"),
    ],
)
def test_a_mistake_is_refused_before_any_work(command, words, cause):
    assert cause in command("benchmark", words, code=2)[1]


@pytest.mark.slow
def test_every_kernel_is_compiled_each_time_and_float32_is_close(monkeypatch):
    compiled = []
    monkeypatch.setattr(kernel, "compile_with", lambda *given: compiled.append(1) or compile_with(*given))
    table = pm.benchmark(design=pm.Design(n=60, intervals=20), rounds=1, device="cpu").to_frame()
    single = table[table["dtype"] == "float32"]
    assert single["decisions"].tolist() == [0, 0, 1000, 24]
    assert single["agrees"].all() and (single["difference"] > 1e-9).all()
    compiled.clear()
    kernels = len(kernel.KEPT)
    again = pm.benchmark(design=pm.Design(n=60, intervals=20), rows="study", dtype="float64", rounds=1)
    assert again.compile_seconds > 0 and compiled and len(kernel.KEPT) == kernels


@pytest.mark.slow
def test_a_user_s_generator_and_statistic_are_timed():
    result = pm.benchmark(design=timed, method=burden, tau=1, rows=["compact", "study"], dtype="float64", rounds=1)
    assert result.is_sound and set(result.n) == {80}
    assert "burden" in result.timed and "'timed'" in result.timed
    with pytest.raises(pm.DataError, match="own number of subjects"):
        pm.benchmark(100, design=timed)
