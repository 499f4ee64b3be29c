"""A GPU against the CPU: `pytest -m gpu`. With `--stand-in`, the CPU takes the GPU's forms and its place."""

import json
import sys

import jax
import numpy as np
import pytest

import prmsmat_jax as pm
from benchmarks.kernels import KERNELS
from prmsmat_jax.inference.resampling.draws import by_name
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.runtime.compiled.budget import KEPT
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.runtime.worker import Worker
from prmsmat_jax.simulation.benchmark.device_check import difference

from . import released_0_4
from .released_0_2 import burden
from .support import LIMIT_THE_MEMORY, python, same_tables

pytestmark = pytest.mark.gpu
TOLERANCES = {"float64": 1e-9, "float32": 5e-3}
CPU = {"device": "cpu"}
SMALL = pm.Design(n=200, intervals=50)


@pytest.fixture(scope="session")
def gpu(pytestconfig):
    """The options that send a call there."""
    if pytestconfig.getoption("stand_in"):
        return {"device": "cpu", "primitives": "parallel"}
    if jax.default_backend() != "gpu":
        pytest.skip("it needs a GPU, and `-m gpu` alone")
    return {"device": "gpu"}


@pytest.fixture
def real_gpu(gpu):
    if gpu["device"] != "gpu":
        pytest.skip("the CPU cannot stand in for this")


def numbers(table):
    return {name: column.to_numpy(float, na_value=np.nan) for name, column in table.select_dtypes("number").items()}


@pytest.mark.parametrize("name", KERNELS)
def test_every_kind_of_batch(gpu, name):
    def rows(hardware, chunk_size):
        """By name, since a user's statistic is another computation in each precision."""
        found = Worker(KERNELS[name](SMALL, hardware), hardware, chunk_size).rows(np.arange(6))
        return {(*by_name({key: x}), getattr(key, "within", "")): x for key, x in found.items()}

    expected = rows(Hardware(**CPU), None)
    assert all(np.isfinite(values).any() for values in expected.values())
    gaps = {dtype: difference(rows(Hardware(dtype=dtype, **gpu), 32), expected) for dtype in TOLERANCES}
    assert {dtype: gap for dtype, gap in gaps.items() if not gap < TOLERANCES[dtype]} == {}


ANALYSES = {
    "every summed test": lambda cohort, **on: pm.compare(cohort, [8, 15], covariates=(), **on),
    "the means": lambda cohort, **on: pm.separable_means(cohort, [8, 15], covariates=(), **on),
    "covariates": lambda cohort, **on: pm.prmsmat(cohort, 15, **on),
    "Cox": lambda cohort, **on: pm.prmsmat(cohort, 15, death_model="cox", **on),
    "dense": lambda cohort, **on: pm.prmsmat(cohort, 15, layout="dense", **on),
    "any frailty": lambda cohort, **on: pm.prmsmat(cohort, 15, censoring="frailty", covariates=(), **on),
    "regressions and pairs": lambda cohort, **on: pm.compare(
        cohort, 15, methods=released_0_4.PRESPECIFIED, **released_0_4.ADJUSTED, **on
    ),
    "a user's statistic": lambda cohort, **on: pm.estimate(cohort, burden, 15, covariates=(), **on),
}


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize("name", ANALYSES)
def test_every_kind_of_single_analysis(gpu, name, dtype):
    cohort = released_0_4.with_terms()
    found, expected = ANALYSES[name](cohort, dtype=dtype, **gpu), ANALYSES[name](cohort, **CPU)
    assert found.ran_on == (gpu["device"],)
    assert difference(numbers(found.table), numbers(expected.table)) < TOLERANCES[dtype]


def test_a_propensity_model_and_single_trials(real_gpu):
    cohort = released_0_4.with_terms()
    same_tables(pm.propensity_weights(cohort, device="gpu"), pm.propensity_weights(cohort, **CPU))
    for design in (released_0_4.SCENARIO, released_0_4.BUSY, released_0_4.SWEEP[1]):
        same_tables(pm.simulate(design, device="gpu").to_frame(), pm.simulate(design, **CPU).to_frame())


def test_any_number_of_replicates_shares_one_kernel_at_the_default_size(gpu, cohort):
    def replicates(count, on):
        return pm.bootstrap(cohort, 15, replicates=count, **on).replicates

    expected = replicates(10_000, CPU)
    same_tables(replicates(199, gpu), expected[:199])
    kernels = len(KEPT)
    for count in (999, 2000, 5000, 10_000):
        same_tables(replicates(count, gpu), expected[:count])
    assert len(KEPT) == kernels


@pytest.mark.parametrize("design", [SMALL, released_0_4.BUSY], ids=["plain", "many events"])
def test_trials_at_the_default_size(gpu, design):
    same_tables(pm.run_study(design, 300, **gpu).trials, pm.run_study(design, 300, **CPU).trials)


def test_a_study_of_a_user_s_generator_and_statistic_resumes_on_the_cpu(gpu, tmp_path, monkeypatch):
    def study(count, **options):
        return pm.run_study(released_0_4.draw, count, methods=["prmsmat", burden], tau=1, intervals=50, **options)

    expected = study(40, **CPU).trials
    study(24, checkpoint=tmp_path, chunk_size=8, **gpu)
    computed, usual = [], Batches.chunk
    monkeypatch.setattr(Batches, "chunk", lambda self, numbers: computed.extend(numbers) or usual(self, numbers))
    resumed = study(40, checkpoint=tmp_path, **CPU)
    assert (min(computed), resumed.ran_on) == (24, ("checkpoint", "cpu"))
    same_tables(resumed.trials, expected)


@pytest.mark.parametrize("by_the_command", [False, True])
def test_the_next_process_loads_its_kernels_from_the_cache(gpu, tmp_path, by_the_command):
    flags = [f"--{name}={value}" for name, value in gpu.items()]
    words = ["prmsmat", "study", "--n", "60", "--intervals", "20", "--replicates", "50", "--format", "json", *flags]
    program = f"""
import sys, prmsmat_jax.cli
sys.argv = {words}
prmsmat_jax.cli.main({None if by_the_command else words[1:]})
"""
    first = json.loads(python(program, PRMSMAT_CACHE_DIR=str(tmp_path)))
    stored = {path: path.stat().st_ino for path in tmp_path.glob("*.kernel")}  # one that is compiled again is replaced
    second = json.loads(python(program, PRMSMAT_CACHE_DIR=str(tmp_path)))
    assert stored and {path: path.stat().st_ino for path in tmp_path.glob("*.kernel")} == stored
    assert second["study"][0]["bias"] == pytest.approx(first["study"][0]["bias"], rel=1e-9)
    assert second["ran_on"] == [gpu["device"]]


@pytest.mark.skipif(sys.platform != "linux", reason="it sets a limit as `ulimit -v` does")
def test_a_chunk_that_really_does_not_fit_is_halved(gpu):
    """The card's share is cut to under 2 GB, so that this takes nothing from the tests beside it."""
    program = f"""
import warnings, numpy as np, prmsmat_jax as pm
cohort = pm.simulate(pm.Design())
expected = pm.bootstrap(cohort, 1, replicates=50, device="cpu").replicates.score
{LIMIT_THE_MEMORY.format(more=3e9) if gpu["device"] == "cpu" else ""}
with warnings.catch_warnings(record=True) as seen:
    found = pm.bootstrap(cohort, 1, replicates=50, chunk_size=2**16, **{gpu}).replicates.score
print(np.allclose(found, expected, rtol=1e-9), any("ran out of memory; going on" in str(one.message) for one in seen))
"""
    assert python(program, XLA_CLIENT_MEM_FRACTION="0.02").split() == ["True", "True"]


def test_with_no_device_named_only_large_work_goes_to_the_gpu(real_gpu, cohort):
    assert pm.analyze(cohort, 15, bootstrap=2000).ran_on == ("cpu",)
    large = pm.run_study(pm.Design(), 1_000_000)
    assert large.ran_on == ("gpu",) and large.summary().endswith("Computed on the GPU.")
    with jax.default_device("gpu"):
        assert pm.prmsmat(cohort, 15).ran_on == ("gpu",)
