"""Where work goes that names no device, on a host that seems to have a GPU."""

import pickle
from types import SimpleNamespace

import jax
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime import devices, pace
from prmsmat_jax.runtime.devices import Hardware

SMALL = pm.Design(n=200, intervals=50)


class Reached(Exception):
    """The GPU."""


@pytest.fixture
def with_a_gpu(monkeypatch):
    """Of a machine with 16 cores. Work that comes to its GPU stops there."""
    cpu, card = jax.local_devices(), SimpleNamespace(platform="gpu")

    def parallel(hardware):
        if not hardware.on_cpu:
            raise Reached
        return False

    monkeypatch.setattr(devices, "_local_devices", lambda platform=None: cpu if platform == "cpu" else [card])
    monkeypatch.setattr(devices, "cores", lambda: 16)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(Hardware, "parallel", property(parallel))


def test_the_rule_breaks_even_where_the_time_saved_pays_for_the_longer_compiling(monkeypatch):
    monkeypatch.setattr(pace, "CORE", pace.Pace(work_a_second=1, compiling=4))
    monkeypatch.setattr(pace, "GPU", pace.Pace(work_a_second=10, compiling=12))
    # On two cores, 4 + 20 / 2 = 12 + 20 / 10.
    assert [pace.gpu_is_sooner(work, cores=2) for work in (0, 19, 21)] == [False, False, True]
    assert not pace.gpu_is_sooner(1e9, cores=10)


def test_ordinary_work_stays_on_the_cpu_and_says_so(with_a_gpu, cohort, command):
    results = pm.prmsmat(cohort, 15), pm.analyze(cohort, 15, bootstrap=2000), pm.run_study(SMALL, 1000)
    for result in results:
        assert result.ran_on == ("cpu",)
        assert result.summary().endswith("\nComputed on the CPU.")
    assert "Computed on the CPU." in command("study --n 200 --intervals 50 --replicates 6")[1]


@pytest.mark.parametrize(
    "call",
    [
        lambda cohort: pm.run_study(pm.Design(), 10**6),
        lambda cohort: pm.run_study(pm.Design().grid(event_ratio=[0.8 + i / 1000 for i in range(100)]), 10**4),
        lambda cohort: pm.calibrate(pm.Design(), 10**4),
        lambda cohort: pm.power(pm.Design(event_ratio=0.9), replicates=10**6),
        lambda cohort: pm.win_ratio(pm.simulate(pm.Design(n=200_000)), [0.25, 0.5, 0.75, 1]),
        lambda cohort: pm.prmsmat(cohort, device="gpu"),
    ],
    ids=["study", "a grid that shares a kernel", "calibration", "plan", "many pairs", "named"],
)
@pytest.mark.slow
def test_large_work_goes_to_the_gpu(with_a_gpu, cohort, call):
    with pytest.raises(Reached):
        call(cohort)


def test_a_named_device_is_kept_whatever_the_work(with_a_gpu):
    assert Hardware("cpu").for_work(1e30).on_cpu
    assert Hardware(default_device="cpu:0").for_work(1e30).on_cpu
    assert not any(one.on_cpu for one in (Hardware(default_device="gpu:0"), Hardware().preferred()))


def test_without_a_cpu_platform_small_work_goes_to_the_gpu(with_a_gpu, monkeypatch):
    def gpu_alone(platform=None, usual=devices._local_devices):
        if platform == "cpu":
            raise pm.DataError("JAX finds no CPU here")
        return usual(platform)

    monkeypatch.setattr(devices, "_local_devices", gpu_alone)
    assert Hardware().platform == "gpu"


def test_on_a_cpu_alone_a_result_knows_where_it_ran_and_its_summary_is_silent(cohort, tmp_path):
    first, again = (pm.run_study(SMALL, 6, checkpoint=tmp_path) for _ in range(2))
    assert (first.ran_on, pickle.loads(pickle.dumps(again)).ran_on) == (("cpu",), ("checkpoint",))
    assert "Computed on" not in first.summary()
