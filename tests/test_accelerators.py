"""What a GPU would run, as far as a CPU can check it."""

import json
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.core.primitives import log_quotient, running_sum
from prmsmat_jax.inference.analysis import Analysis
from prmsmat_jax.inference.options import Model, split_options
from prmsmat_jax.inference.resampling import Resampler
from prmsmat_jax.runtime import batches
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.runtime.scheduler import Execution

from .support import close, python, same_tables

SMALL = pm.Design(n=200, intervals=50)


@pytest.mark.parametrize(
    "options", [{}, {"layout": "dense"}, {"covariates": ["age"]}, {"covariates": ["age"], "death_model": "cox"}]
)
def test_parallel_primitives_give_the_same_bootstrap(rows, options):
    cohort = pm.read_cohort(rows, covariates=options.get("covariates"))
    usual, forced = (pm.bootstrap(cohort, [8, 15], 0, 50, primitives=p, **options) for p in ("auto", "parallel"))
    same_tables(forced, usual, 1e-7)
    same_tables(forced.replicates, usual.replicates, 1e-7)


def test_parallel_primitives_give_the_same_trials():
    design = SMALL.replace(frailty_variance=1, censoring_rate=0.3)
    same_tables(pm.run_study(design, 6, primitives="parallel", chunk_size=4).trials, pm.run_study(design, 6).trials)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_cpu_s_own_arithmetic(reverse, x64):
    x = np.random.default_rng(0).normal(size=(9, 2, 24))
    step = -1 if reverse else 1
    close(running_sum(jnp.asarray(x), False, reverse), x[::step].cumsum(0)[::step])
    top, bottom = np.exp(100 * x[:, 0]), np.exp(x[:, 1])
    close(log_quotient(top, bottom), np.log(top / bottom), 1e-14, 1e-15)


class Lowered(Exception):
    pass


def loop_lengths(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name == "scan":
            yield equation.params["length"]
        for value in equation.params.values():
            for part in value if isinstance(value, tuple) else [value]:
                if hasattr(inner := getattr(part, "jaxpr", part), "eqns"):
                    yield from loop_lengths(inner)


def kernel_of(run, monkeypatch):
    """The batched kernel that `run` would call, with its arguments."""

    def intercept(self, first):
        raise Lowered(self.function, (self.data, np.arange(self.stride, dtype=np.uint32)))

    monkeypatch.setattr(batches.Batches, "chunk", intercept)
    with pytest.raises(Lowered) as caught:
        run()
    return caught.value.args


def resampling(rows, weighted=False, **options):
    cohort = pm.read_cohort(rows, covariates=["age"], cluster="centre")
    model, hardware, execution = split_options(options, Model, Hardware, Execution)
    analysis = Analysis.prepare(pm.propensity_weights(cohort) if weighted else cohort, 15, model, hardware)
    Resampler(analysis, 8, 0, execution).draw(("prmsmat0", "mean", "while_alive"), ("prmsmat0.beta",))


KERNELS = {
    "compact": partial(resampling, covariates=()),
    "compact in float32": partial(resampling, covariates=(), dtype="float32"),
    "dense in float32": partial(resampling, layout="dense", dtype="float32"),
    "covariates and weighting": partial(resampling, weighted=True),
    "cox": partial(resampling, death_model="cox"),
    "dense cox": partial(resampling, death_model="cox", layout="dense"),
    "study": lambda _, **options: pm.run_study(SMALL, 8, **options),
    "cox study": lambda _, **options: pm.run_study(SMALL, 8, death_model="cox", **options),
    "calibration": lambda _, **options: pm.calibrate(SMALL, 8, 19, **options),
}


@pytest.mark.parametrize("name", KERNELS)
def test_every_batched_kernel_lowers_for_cuda(name, rows, monkeypatch, x64):
    function, arguments = kernel_of(lambda: KERNELS[name](rows, primitives="parallel", chunk_size=8), monkeypatch)
    text = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    assert all("HIGHEST" in line for line in re.findall(r"stablehlo\.dot_general.*", text))
    assert max(loop_lengths(function.trace(*arguments).jaxpr.jaxpr), default=0) <= 16


def test_the_cpu_kernel_does_have_long_loops(rows, monkeypatch, x64):
    function, arguments = kernel_of(lambda: KERNELS["compact"](rows), monkeypatch)
    assert max(loop_lengths(function.trace(*arguments).jaxpr.jaxpr)) > 100


def test_replicates_are_sharded_over_several_devices(cohort, rows, tmp_path):
    rows.to_csv(tmp_path / "rows.csv")
    code = f"""
import json, prmsmat_jax as pm
from prmsmat_jax.runtime.devices import Hardware
drawn = pm.bootstrap(pm.read_cohort({str(tmp_path / "rows.csv")!r}), [8, 15], replicates=50)
chunk = drawn.resampler.job(("prmsmat0.score", "prmsmat0.beta")).open(Hardware(), None)[0].chunk(0)
study = pm.run_study(pm.Design(n=200, intervals=50), 70)
shards = len({{shard.device for shard in chunk["prmsmat0.score"].addressable_shards}})
print(json.dumps([shards, Hardware("cpu:2").devices[0].id, list(drawn.replicates["score"]), list(study.trials["z"])]))
"""
    shards, chosen, scores, z = json.loads(python(code, JAX_NUM_CPU_DEVICES="3"))
    assert (shards, chosen) == (3, 2)
    close(scores, pm.bootstrap(cohort, [8, 15], replicates=50).replicates["score"])
    close(z, pm.run_study(SMALL, 70).trials["z"])


def test_float32_at_100_000_subjects():
    cohort = pm.simulate(pm.Design(n=100_000, intervals=3650, frailty_variance=1, event_effect=-0.1))
    exact, single = (pm.prmsmat(cohort, 1, [0, 1], dtype=dtype) for dtype in ("float64", "float32"))
    assert (single.beta != exact.beta).all()
    close(single.beta, exact.beta, 0, 0.01 * exact.se.min())
    close(single.table.filter(like="var_"), exact.table.filter(like="var_"), 1e-3)


def test_float32_draws_the_same_resamples(cohort):
    exact, single = (pm.bootstrap(cohort, [8, 15], replicates=50, dtype=dtype) for dtype in ("float64", "float32"))
    close(single.replicates["beta"], exact.replicates["beta"], 0, 1e-4)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")
def test_a_missing_gpu_is_a_clear_error(cohort):
    with pytest.raises(pm.DataError, match=r"finds no GPU.*'cuda' extra"):
        pm.prmsmat(cohort, device="gpu")


def test_chunks_shrink_to_fit_the_memory():
    hardware = Hardware()
    assert hardware.chunk_size(1000) >= 8
    assert hardware.chunk_size(hardware.memory // 4) == 1
