"""What a GPU would run, as far as a CPU can check it."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from benchmarks.kernels import BUSY, KERNELS, Card, host_waits
from prmsmat_jax.core.arrays import gathers, sums
from prmsmat_jax.core.arrays.logarithms import log_quotient
from prmsmat_jax.core.arrays.scans import running_sum
from prmsmat_jax.runtime.devices import Hardware

from ..support import close, loops, python, same_tables

SMALL = pm.Design(n=200, intervals=50)


@pytest.mark.parametrize(
    "options", [{}, {"layout": "dense"}, {"covariates": ["age"]}, {"covariates": ["age"], "death_model": "cox"}]
)
@pytest.mark.slow
def test_parallel_primitives_give_the_same_bootstrap(rows, options):
    cohort = pm.read_cohort(rows, covariates=options.get("covariates"))
    usual, forced = (pm.bootstrap(cohort, [8, 15], 0, 50, primitives=p, **options) for p in ("auto", "parallel"))
    same_tables(forced, usual, 1e-7)
    same_tables(forced.replicates, usual.replicates, 1e-7)


@pytest.mark.slow
def test_parallel_primitives_give_the_same_trials():
    design = SMALL.replace(frailty_variance=1, censoring_rate=0.3)
    same_tables(pm.run_study(design, 6, primitives="parallel", chunk_size=4).trials, pm.run_study(design, 6).trials)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_cpu_s_own_arithmetic(reverse, x64):
    x = np.random.default_rng(0).normal(size=(9, 2, 24))
    step = -1 if reverse else 1
    close(running_sum(jnp.asarray(x), reverse), x[::step].cumsum(0)[::step])
    top, bottom = np.exp(100 * x[:, 0]), np.exp(x[:, 1])
    close(log_quotient(top, bottom), np.log(top / bottom), 1e-14, 1e-15)


def batches_of(name, design, hardware, chunk_size=None, **options):
    return KERNELS[name](design, hardware, **options).batches(hardware, chunk_size)[0]


def traced(batches):
    return batches.kernel.traced(*batches.arguments())


@pytest.mark.slow
def test_the_host_seldom_waits_for_a_generator_of_many_events():
    """The busiest of these subjects has hundreds, and there is a turn for each."""
    job = KERNELS[BUSY](pm.Design(n=200), Card())
    assert max(pm.simulate(job.source.design, trial=trial).event_counts.max() for trial in range(8)) > 200
    assert 5 < host_waits(job, batch=8) < 25


def test_the_cpu_kernel_does_have_long_loops(x64):
    kernel = traced(batches_of("bootstrap", pm.Design(n=100, intervals=700), Hardware()))
    assert max(length or 0 for _, length in loops(kernel.jaxpr)) > 700


@pytest.mark.slow
def test_no_while_loop_grows_with_the_intervals_or_the_rate_steps(monkeypatch, x64):
    """A while loop's length is known only by running it. Each is given a counter, and none may escape one."""
    usual, turns, counted = jax.lax.while_loop, [], []

    def counting(condition, body, start):
        counted.append(body)
        state, count = usual(lambda s: condition(s[0]), lambda s: (body(s[0]), s[1] + 1), (start, 0))
        jax.debug.callback(turns.append, count)
        return state

    monkeypatch.setattr(jax.lax, "while_loop", counting)
    design = pm.Design(n=101, intervals=900)
    batches = batches_of("study, Cox, rates in many steps", design, Card(), chunk_size=2)
    assert [kind for kind, _ in loops(traced(batches).jaxpr)].count("while") == len(counted) == 3
    batches(np.arange(2))
    jax.effects_barrier()
    assert 0 < max(turns) < 40


@pytest.mark.parametrize("options", [{}, {"covariates": 2, "death_model": "cox", "quick": False}])
@pytest.mark.slow
def test_no_scatter_piles_onto_one_address(options, monkeypatch, x64):
    """Two fifths of this cohort are followed to one closing time, and most events are a subject's first."""
    shares, add = [], gathers.add_at

    def record(index):
        landing = index[index >= 0]
        shares.append(np.bincount(landing).max() / index.size if len(landing) else 0)

    def recording(x, index, rows):
        jax.debug.callback(lambda index: record(np.asarray(index)), index)
        return add(x, index, rows)

    for module in (gathers, sums):
        monkeypatch.setattr(module, "add_at", recording)
    batches_of("bootstrap", pm.Design(n=401, intervals=300), Card(), chunk_size=1, **options)(np.arange(1))
    jax.effects_barrier()
    assert len(shares) >= 5
    assert max(shares) < 0.08


def test_a_calibration_s_chunk_counts_its_resamples(x64):
    for chunk_size, trials, width in ((None, None, 256), (1024, 4, 256), (16, 1, 16)):
        batches = batches_of("calibration", SMALL, Card(), chunk_size=chunk_size)
        assert batches.kernel.static[1].width == width
        assert trials in (None, batches.stride)


@pytest.mark.slow
def test_replicates_are_sharded_over_several_devices(cohort, rows, tmp_path):
    rows.to_csv(tmp_path / "rows.csv")
    code = f"""
import json, numpy as np, prmsmat_jax as pm
from prmsmat_jax.methods.catalogue import MAIN
from prmsmat_jax.runtime.devices import Hardware
drawn = pm.bootstrap(pm.read_cohort({str(tmp_path / "rows.csv")!r}), [8, 15], replicates=50)
test = MAIN.method
job = drawn.resampler.job((test.score, test.beta))
batches = job.batches(Hardware(), None)[0]
chunk = batches.chunk(np.arange(batches.stride, dtype=np.uint32))
study = pm.run_study(pm.Design(n=200, intervals=50), 70)
shards = len({{shard.device for shard in chunk.values[test.score].addressable_shards}})
permuted = list(pm.permutation(drawn.analysis.cohort, 15, replicates=50).distribution())
scores = list(drawn.replicates["score"])
print(json.dumps([shards, Hardware("cpu:2").devices[0].id, scores, list(study.trials["z"]), permuted]))
"""
    shards, chosen, scores, z, permuted = json.loads(python(code, JAX_NUM_CPU_DEVICES="3"))
    assert (shards, chosen) == (3, 2)
    close(scores, pm.bootstrap(cohort, [8, 15], replicates=50).replicates["score"])
    close(z, pm.run_study(SMALL, 70).trials["z"])
    close(permuted, pm.permutation(cohort, 15, replicates=50).distribution())


@pytest.mark.slow
def test_float32_at_100_000_subjects():
    cohort = pm.simulate(pm.Design(n=100_000, intervals=3650, frailty_variance=1, event_effect=-0.1))
    exact, single = (pm.prmsmat(cohort, 1, [0, 1], dtype=dtype) for dtype in ("float64", "float32"))
    assert (single.beta != exact.beta).all()
    close(single.beta, exact.beta, 0, 0.01 * exact.se.min())
    close(single.table.filter(like="var_"), exact.table.filter(like="var_"), 1e-3)


def test_float32_draws_the_same_resamples(cohort):
    exact, single = (pm.bootstrap(cohort, [8, 15], replicates=50, dtype=dtype) for dtype in ("float64", "float32"))
    close(single.replicates["beta"], exact.replicates["beta"], 0, 1e-4)


def test_a_missing_gpu_is_a_clear_error(cohort):
    with pytest.raises(pm.DataError, match=r"finds no GPU.*'cuda' extra"):
        pm.prmsmat(cohort, device="gpu")


def test_chunks_shrink_to_fit_the_memory():
    hardware = Hardware()
    assert hardware.chunk_size(1000) >= 8
    assert hardware.chunk_size(hardware.memory // 4) == 1
