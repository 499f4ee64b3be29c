"""`prmsmat benchmark`. No speed is asserted: only that its figures mean what they say."""

import importlib
import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.compiled import kernel
from prmsmat_jax.runtime.compiled.compiler import compile_with
from prmsmat_jax.simulation.studies.device_jobs import BETA, Measured, difference

module = importlib.import_module("prmsmat_jax.simulation.studies.benchmark")


@pytest.fixture
def stand_in(monkeypatch):
    """A study of three trials in the place of the real work. Set `float32` to its betas there, or to an error."""
    betas = {"float64": [0.1, 1.9599, 3.0], "float32": [0.1, 1.9599, 3.0]}

    def measured(job, hardware, rows, rounds):
        if isinstance(own := betas[str(hardware.dtype)], Exception):
            raise own
        found = {BETA: np.array(own)[:, None], BETA.variance: np.ones((3, 1))}
        return Measured(rows=found, compiling=2.0, rates=np.array([30.0, 10.0, 11.0]))

    monkeypatch.setattr(module, "measured", measured)
    monkeypatch.setattr(module, "WORKS", module.WORKS[2:3])
    return betas


def test_a_decision_that_rounding_flips_is_counted(stand_in):
    stand_in["float32"][1] = 1.9602
    result = pm.benchmark(100)
    row = result.to_frame().iloc[1]
    assert (row.per_second, row.low, row.high, row.decisions, row.flipped, row.agrees) == (11, 10, 30, 3, 1, True)
    assert row.difference == pytest.approx(0.0003 / 3)
    assert result.sections()[0].startswith("Only the CPU was timed")
    assert "1 of 3 trials are decided otherwise" in result.sections()[0]


def test_a_gpu_that_disagrees_is_the_first_sentence(stand_in):
    result = pm.benchmark(100)
    table = (
        result.to_frame().iloc[[0, 1, 1, 1]].assign(device=["cpu"] * 2 + ["gpu"] * 2, dtype=["float64", "float32"] * 2)
    )
    first = replace(result, table=table.assign(agrees=[True, True, True, False])).sections()[0].split(":")[0]
    assert first == "On the GPU in float32, some replicates DO NOT AGREE with the CPU's in float64"


def test_a_nan_on_one_side_only_is_no_agreement():
    assert difference({BETA: np.array([np.nan, 1])}, {BETA: np.array([0.0, 1])}) == np.inf
    assert difference({BETA: np.array([np.nan, 1])}, {BETA: np.array([np.nan, 1.5])}) == pytest.approx(1 / 3)


def test_a_failure_costs_one_row_and_the_files_are_still_written(stand_in, command, tmp_path):
    stand_in["float32"] = jax.errors.JaxRuntimeError("INTERNAL: no such kernel\nand a long trace")
    (tmp_path / "prmsmat-benchmark.json").write_text("an earlier run")
    out, err = command("benchmark --n 100", code=1)
    assert "nothing could be compared" in out and "failed on cpu, float32: INTERNAL: no such kernel\n" in err
    assert (tmp_path / "prmsmat-benchmark.json").read_text() == "an earlier run"
    stored = json.loads((tmp_path / "prmsmat-benchmark-2.json").read_text())
    assert [row["per_second"] for row in stored["benchmark"]] == [11, None]
    assert (stored["format_version"], stored["machine"]["jax"]) == (1, jax.__version__)
    assert (tmp_path / "prmsmat-benchmark-2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("words", "cause"), [("--n 5", "--n"), ("--rounds 0", "--rounds"), ("--device gpu:9", "GPU")])
def test_a_mistake_is_refused_before_any_work(command, words, cause):
    assert cause in command("benchmark", words, code=2)[1]


@pytest.mark.slow
def test_every_kernel_is_compiled_each_time_and_float32_is_close(monkeypatch):
    compiled = []
    monkeypatch.setattr(kernel, "compile_with", lambda *given: compiled.append(1) or compile_with(*given))
    table = pm.benchmark(60, rounds=1, device="cpu").to_frame()
    single = table[table["dtype"] == "float32"]
    assert single["decisions"].tolist() == [0, 0, 1000, 48]
    assert single["agrees"].all() and (single["difference"] > 1e-9).all()
    compiled.clear()
    monkeypatch.setattr(module, "WORKS", module.WORKS[:1])
    assert (pm.benchmark(60, rounds=1, device="cpu").compile_seconds > 0).all()
    assert len(compiled) == 2
