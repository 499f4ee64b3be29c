"""How the work is cut up for several devices."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import prmsmat_jax as pm
from benchmarks.kernels import Card
from prmsmat_jax.runtime.devices import Hardware

from ..support import close, python

# Many Cox fits of these trials have no finite optimum.
FEW_DEATHS = {"n": 40, "intervals": 20, "death_rate": 0.15, "death_effect": 0, "death_per_event": 0}


@dataclass(frozen=True)
class TwoCards(Card):
    devices = (None, None)


def test_a_default_bootstrap_gives_each_of_two_cards_half():
    assert TwoCards().share(4096, 2000) == 1024


@pytest.mark.parametrize("most", [1, 6, 256, 4096])
def test_padding_is_at_most_an_eighth_and_a_row_of_each_share(most):
    for total in range(1, 20_000, 37):
        share = TwoCards().share(most, total)
        calls = -(-total // (2 * share))
        assert share <= most and calls == -(-total // (2 * most))
        assert 2 * share * calls <= 1.125 * (total + 2 * calls)


def test_on_one_cpu_device_runs_of_any_length_share_their_code():
    assert {Hardware("cpu:0").share(128, total) for total in (1, 200, 10**6)} == {128}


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
    ((_, distinct),) = calls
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
