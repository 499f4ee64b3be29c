"""How the work is cut up for cores, cards and several devices."""

import json

import numpy as np
import pytest

import prmsmat_jax as pm
from benchmarks.kernels import KERNELS, Card
from prmsmat_jax.runtime import batches as module
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.runtime.devices import Hardware, Places
from prmsmat_jax.runtime.scheduler import blocks_of
from prmsmat_jax.runtime.worker import Appetite, fitted

from ..support import close, compilations, python

# Many Cox fits of these trials have no finite optimum.
FEW_DEATHS = {"n": 40, "intervals": 20, "death_rate": 0.15, "death_effect": 0, "death_per_event": 0}


def squares(_, offset, numbers):
    return numbers**2 + offset


def test_a_run_of_any_length_has_one_kernel_and_computes_only_its_own_rounds():
    batches = Batches(squares, None, np.uint32(1), hardware=Hardware(), chunk_size=4, rounds=5)
    batches(np.arange(1))
    with compilations() as seen:
        for count in (3, 4, 20, 21, 47):
            assert batches(np.arange(7, 7 + count)).tolist() == [number**2 + 1 for number in range(7, 7 + count)]
    assert not seen
    assert np.count_nonzero(batches.chunk(np.arange(8))) == 8


@pytest.mark.parametrize(("primitives", "order"), [("parallel", "bbrbrr"), ("sequential", "brbrbr")])
def test_a_gpu_begins_its_next_batch_before_the_last_is_read(primitives, order, monkeypatch):
    steps, begin, read = [], Batches.chunk, module.fetched
    monkeypatch.setattr(Batches, "chunk", lambda *given: steps.append("b") or begin(*given))
    monkeypatch.setattr(module, "fetched", lambda rows: steps.append("r") or read(rows))
    batches = Batches(squares, None, np.uint32(0), hardware=Hardware(primitives=primitives), chunk_size=4)
    assert batches(np.arange(11)).tolist() == [number**2 for number in range(11)]
    assert "".join(steps) == order


@pytest.mark.parametrize("cores", [2, 16, 32])
def test_a_thousand_resamples_occupy_every_core_about_equally(cores):
    blocks = list(blocks_of([(0, 1000)], Appetite(Places(), stride=16, block=5000), lanes=cores))
    assert [number for block in blocks for number in range(*block)] == list(range(1000))
    by_core = [sum(stop - start for start, stop in blocks[core::cores]) for core in range(cores)]
    assert min(by_core) > 0 and max(by_core) <= 1000 / cores + 16


def test_a_long_run_s_blocks_fill_its_gaps_and_stay_short():
    blocks = list(blocks_of([(5, 100_000), (100_100, 200_000)], Appetite(Places(), stride=16, block=4992), lanes=2))
    assert sum(stop - start for start, stop in blocks) == 199_895
    assert 4500 < max(stop - start for start, stop in blocks) <= 4992


@pytest.mark.parametrize(
    ("really_each", "chunk_size"),
    [(10**5, 2**15), (0, 2**15), (10**6, 2**13), (10**4, 2**19)],
    ids=["near the estimate", "not told", "far more", "far less"],
)
def test_a_card_s_batch_is_sized_by_what_the_compiler_says(really_each, chunk_size, monkeypatch):
    """The estimate is about 200 kB for each, and 8.6 GB are to be had."""
    monkeypatch.setattr(Batches, "working_bytes", lambda self: self.stride * really_each)
    job = KERNELS["bootstrap"](pm.Design(), Card())
    assert fitted(job, Card(), None).batches.stride == chunk_size
    assert fitted(job, Card(), 64).batches.stride == 64


ON_THREE_DEVICES = """
import json, warnings, numpy as np, prmsmat_jax as pm
from prmsmat_jax.runtime.batches import Batches
warnings.simplefilter("ignore")
calls, usual = [], Batches.chunk
def chunk(self, numbers):
    plan = self.kernel.static[1]
    is_quick = getattr(plan, "recipe", plan[0]).quick
    calls.append([is_quick, [len(set(own)) for own in numbers.reshape(3, -1).tolist()]])
    return usual(self, numbers)
Batches.chunk = chunk
print(json.dumps([list({}), calls]))
"""


@pytest.mark.slow
def test_each_of_several_devices_gets_a_third_of_a_short_bootstrap():
    cohort = "pm.simulate(pm.Design(n=60, intervals=20))"
    call = f"pm.bootstrap({cohort}, replicates=90, primitives='parallel').replicates.score"
    scores, calls = json.loads(python(ON_THREE_DEVICES.format(call), JAX_NUM_CPU_DEVICES="3"))
    distinct = np.sum([own for _, own in calls], 0)
    assert sum(distinct) == 90 and min(distinct) >= 26
    close(scores, pm.bootstrap(pm.simulate(pm.Design(n=60, intervals=20)), replicates=90).replicates.score)


@pytest.mark.slow
def test_trials_that_need_the_safe_fit_go_in_one_batch_over_the_devices():
    call = f"pm.run_study(pm.Design(**{FEW_DEATHS}), 24, death_model='cox', chunk_size=24).trials.z"
    z, calls = json.loads(python(ON_THREE_DEVICES.format(call), JAX_NUM_CPU_DEVICES="3"))
    (distinct,) = (own for is_quick, own in calls if not is_quick)
    assert distinct[0] == 3 and distinct[1] > 1
    singly = pm.run_study(pm.Design(**FEW_DEATHS), 24, death_model="cox", chunk_size=1).trials.z
    assert np.isfinite(singly).all()
    close(z, singly, 1e-6)
