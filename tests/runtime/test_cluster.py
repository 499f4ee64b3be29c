"""A real Dask cluster of worker processes on loopback."""

import importlib
import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import pytest

import prmsmat_jax as pm
from benchmarks.cohorts import adjusted
from prmsmat_jax.runtime.devices import Hardware

from ..simulation.generators import timed
from ..support import close, same_tables

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
SMALL = pm.Design(n=200, intervals=50)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
def test_studies_and_calibration(client):
    same_tables(pm.run_study(SMALL, 100, client=client).trials, pm.run_study(SMALL, 100).trials)
    there, here = (pm.calibrate(SMALL, 6, 19, studentize=False, client=chosen) for chosen in (client, None))
    same_tables(there.trials, here.trials)


@pytest.mark.slow
def test_a_sweep_of_a_user_s_trials_with_a_user_s_test_and_a_checkpoint(client, tmp_path):
    sweep = pm.Generator(timed, ratio=1, extras=("covariates",)).grid(ratio=[1, 0.7])
    options = {"tau": 1, "intervals": 30, "methods": ["prmsmat", adjusted], "truth": 0, "studentize": False}
    pm.calibrate(sweep, 3, 39, bca=True, client=client, checkpoint=tmp_path, **options)
    there = pm.calibrate(sweep, 6, 39, bca=True, client=client, checkpoint=tmp_path, **options)
    same_tables(there.trials, pm.calibrate(sweep, 6, 39, bca=True, **options).trials)
    close(there.replay(4, 1, adjusted).se_bootstrap, there.trials["se_bootstrap"].iloc[-3])


@pytest.mark.slow
def test_looks(client):
    looks = pm.Looks(events=[100, 200])
    there, here = (pm.run_study(SMALL, 100, looks=looks, client=chosen) for chosen in (client, None))
    same_tables(there.trials, here.trials)
    same_tables(there.looks, here.looks)


@pytest.mark.slow
def test_permutations_with_leaving_modelled(client, cohort):
    options = {"replicates": 200, "censoring": "history"}
    there, here = (pm.permutation(cohort, 15, client=chosen, **options) for chosen in (client, None))
    same_tables(there.replicates, here.replicates)


@pytest.mark.slow
def test_the_command_takes_an_address(client, command, rows, cohort):
    rows.to_csv("rows.csv")
    out, _ = command(
        "analyze rows.csv --tau 8 15 --a-d 0 --bootstrap 50 --format json --scheduler", client.scheduler.address
    )
    close(
        [row["var_bootstrap"] for row in json.loads(out)["bootstrap"]],
        pm.bootstrap(cohort, [8, 15], 0, 50).var_bootstrap,
    )


def test_the_data_reach_each_worker_once_and_do_not_stay(client, cohort):
    def count_arrivals(dask_worker):
        from prmsmat_jax.runtime.worker import Worker

        def unpickled(self, *arguments, usual=Worker.__init__):
            dask_worker.arrivals += 1
            usual(self, *arguments)

        dask_worker.arrivals, Worker.__init__ = 0, unpickled

    def state(dask_worker):
        return dask_worker.arrivals, [name for name in dask_worker.plugins if "prmsmat" in name]

    client.run(count_arrivals)
    pm.bootstrap(cohort, [8, 15], replicates=20_000, client=client)
    assert list(client.run(state).values()) == [(1, []), (1, [])]


def test_a_notebook_s_functions_and_jax_s_devices_travel(client):
    notebook = {"__name__": "__main__"}
    source = """
import jax, jax.numpy as jnp, prmsmat_jax as pm
def events(curves):
    return curves.integral(curves.increments(1, 1) - curves.increments(0, 0))
def draw(key):
    counts = jax.random.bernoulli(key, 0.3, (20, 4))
    return pm.Panel.from_arrays(jnp.ones((20, 4)), jnp.zeros((20, 4)), counts, jnp.arange(20) % 2)
"""
    exec(source, notebook)
    draw, options = notebook["draw"], {"methods": notebook["events"], "device": jax.devices()[:1]}
    there = pm.run_study(draw, 40, client=client, **options).trials
    counts = pm.simulate(draw, trial=37).event_counts
    close(there["beta"][37], counts[1::2].mean() - counts[::2].mean())


MODULE = """
import jax, jax.numpy as jnp, prmsmat_jax as pm
RATE = 0.3
def events(curves, rate=None):
    return (rate or RATE) * curves.integral(curves.increments(1, 1) - curves.increments(0, 0))
def draw(key):
    counts = jax.random.bernoulli(key, RATE, (20, 4))
    return pm.Panel.from_arrays(jnp.ones((20, 4)), jnp.zeros((20, 4)), counts, jnp.arange(20) % 2)
"""


def test_a_worker_whose_copy_of_a_module_differs_refuses(client, cohort, tmp_path, monkeypatch):
    (tmp_path / "own_module.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    client.run(lambda folder: __import__("sys").path.append(folder), str(tmp_path))
    module = importlib.import_module("own_module")
    module.RATE = 0.6
    with pytest.raises(pm.DataError, match="the generator 'draw' computes something other than it did at your call"):
        pm.run_study(module.draw, 10, methods="ghosh_lin", client=client)
    with pytest.raises(pm.DataError, match=r"the statistic 'events' computes something other.*functools\.partial"):
        pm.bootstrap(cohort, 15, replicates=20, method=module.events, client=client)
    there = pm.bootstrap(cohort, 15, replicates=20, method=partial(module.events, rate=0.6), client=client)
    same_tables(there.replicates, pm.bootstrap(cohort, 15, replicates=20, method=module.events).replicates)


@pytest.mark.parametrize(
    ("place", "version", "message"),
    [
        ("run", "0.0.1", "worker .* has version 0.0.1"),
        ("run", None, "worker .* cannot import"),
        ("run_on_scheduler", None, "scheduler cannot import"),
    ],
)
def test_a_missing_or_different_package_is_named(client, place, version, message):
    def replace_package(version):
        import sys
        import types

        sys.kept = sys.modules["prmsmat_jax"]
        sys.modules["prmsmat_jax"] = version and types.SimpleNamespace(__version__=version)

    def restore():
        import sys

        sys.modules["prmsmat_jax"] = sys.kept

    getattr(client, place)(replace_package, version)
    try:
        with pytest.raises(pm.DataError, match=message):
            pm.run_study(SMALL, 100, client=client)
    finally:
        getattr(client, place)(restore)


@pytest.mark.slow
def test_a_worker_is_killed_mid_run(client, cohort, tmp_path):
    total, victim = 200_000, next(iter(client.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(pm.bootstrap, cohort, [8, 15], replicates=total, client=client, checkpoint=tmp_path)
        while not list(tmp_path.glob("*.npz")) and not running.done():
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        assert not running.done()
        survived = running.result(timeout=180)
    close(survived.draws["prmsmat0.score"], pm.bootstrap(cohort, [8, 15], replicates=total).draws["prmsmat0.score"])


@pytest.mark.slow
def test_chunks_are_sized_for_a_worker_s_own_memory(cohort, monkeypatch):
    sizes, usual = [], Hardware.chunk_size

    def chunk_size(hardware, bytes_each, streamed=False):
        sizes.append((hardware.memory, usual(hardware, 10**8, streamed)))  # as if a replicate took 100 MB
        return usual(hardware, bytes_each, streamed)

    monkeypatch.setattr(Hardware, "chunk_size", chunk_size)
    monkeypatch.setattr(Hardware, "threads", 2)
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    never_pause = dask.config.set({f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")})
    with (
        never_pause,
        distributed.LocalCluster(memory_limit=4 * 10**9, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        pm.bootstrap(cohort, 15, replicates=20, client=client)
    assert sizes == [(4 * 10**9, 2)]
