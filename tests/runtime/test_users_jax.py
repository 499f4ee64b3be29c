"""The user's own JAX: their default device, mesh and guards, and a platform that does not start."""

import contextlib
import json
import subprocess
import sys

import jax
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime.compiled.kernel import Kernel

from ..support import ROOT, python, same_tables

# It runs every kind of work on a host with three devices, and prints the devices that each used.
ON_THREE_DEVICES = """
import json, jax, jax.numpy as jnp, pytest, prmsmat_jax as pm
from prmsmat_jax.runtime.compiled.kernel import Kernel
from tests.released_0_2 import burden, trials_with
from tests.support import registry

used, usual = set(), Kernel.compiled
Kernel.compiled = lambda self, *x, **named: used.update(one.id for one in self.devices) or usual(self, *x, **named)
cohort, design = pm.read_cohort(registry(40, seed=1), covariates="age"), pm.Design(n=60, intervals=20)

def work(**on):
    used.clear()
    pm.match(cohort, **on), pm.propensity_weights(cohort, **on), pm.simulate(design, **on)
    pm.simulate(trials_with(1), **on)
    numbers = [pm.run_study(trials_with(1), 4, methods="ghosh_lin", **on).trials["z"].sum()]
    numbers += [pm.estimate(cohort, burden, 10, covariates=(), **on).z]
    numbers += [pm.bootstrap(cohort, 10, replicates=9, method="ghosh_lin", **on).var_bootstrap]
    return [sorted(used), numbers]

found = {"named": work(device="cpu:2")}
with jax.default_device(jax.devices()[1]):
    found["within a block"] = work()
    found["named within a block"] = work(device="cpu:2")
    result = pm.ghosh_lin(cohort, 10)
used.clear()
result.influence()
found["after the block"] = [sorted(used), found["named"][1]]
with jax.set_mesh(jax.make_mesh((3,), ("mine",))), jax.transfer_guard("disallow_explicit"):
    found["under a mesh"] = work()
    assert jax.sharding.get_abstract_mesh().axis_names == ("mine",)
with jax.set_mesh(jax.make_mesh((3,), ("mine",))):
    on_the_mesh = jnp.ones(3)
    with pytest.raises(pm.DataError, match="belongs to a mesh.*numpy.asarray"):
        pm.estimate(cohort, lambda curves: on_the_mesh[0] * burden(curves), 10)
jax.config.update("jax_default_device", jax.devices()[2])
found["configured"] = work()
print(json.dumps(found))
"""


@pytest.mark.slow
def test_all_work_goes_to_the_device_that_was_named_or_is_the_default():
    found = json.loads(python(ON_THREE_DEVICES, JAX_NUM_CPU_DEVICES="3"))
    assert {name: devices for name, (devices, _) in found.items()} == {
        "named": [2],
        "within a block": [1],
        "named within a block": [2],
        "after the block": [1],
        "under a mesh": [0, 1, 2],
        "configured": [2],
    }
    for _, numbers in found.values():
        np.testing.assert_allclose(numbers, found["named"][1], rtol=1e-9)


def test_the_command_s_device_reaches_matching_weighting_and_simulating(command, rows, monkeypatch):
    def stop(*_, hardware, **__):
        raise pm.DataError(f"on {hardware.device}")

    rows.to_csv("trial.csv")
    monkeypatch.setattr(Kernel, "for_one_analysis", stop)
    for words in ("analyze trial.csv --ipw age", "analyze trial.csv --match age", "simulate"):
        assert "on cpu:0" in command(words, "--device cpu:0", code=2)[1]


@pytest.mark.parametrize(
    "setting",
    [
        lambda: jax.set_mesh(jax.make_mesh((1,), ("mine",), devices=jax.devices()[:1])),
        lambda: jax.transfer_guard("disallow"),
        lambda: jax.debug_nans(True),
    ],
    ids=["mesh", "transfer guard", "NaNs"],
)
def test_an_analysis_is_the_same_under_the_user_s_settings(cohort, setting):
    def analysed(context):
        with context:
            return pm.prmsmat(cohort, 15, variance="jackknife")

    same_tables(analysed(setting()), analysed(contextlib.nullcontext()))


@pytest.mark.slow
@pytest.mark.parametrize("words", ["demo --device cpu", "simulate", "plan --n 99 --event-rate 1 --follow-up 1", "info"])
def test_a_plugin_that_fails_to_start_is_named_with_the_way_round_it(words, tmp_path, monkeypatch):
    program = f"""
import sys, jax.extend.backend, prmsmat_jax.cli
def start():
    raise RuntimeError("the driver is too old")
jax.extend.backend.register_backend_factory("card", start, priority=400, fail_quietly=False)
sys.exit(prmsmat_jax.cli.main({words.split()}))
"""
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert "the driver is too old" in done.stderr and "variable JAX_PLATFORMS=cpu" in done.stderr
    assert "--device" not in done.stderr and "Traceback" not in done.stderr
