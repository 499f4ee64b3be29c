"""What goes wrong on other people's machines: limits, odd file systems, code pages and damaged caches."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.base.machine import core_limits, memory_limits
from prmsmat_jax.inference import linearisation
from prmsmat_jax.inference.settings import Settings
from prmsmat_jax.runtime.atomic import write_atomically
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.runtime.compiled.kernel import Kernel
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.simulation.trials.sources.own.source import own_sources

from .. import released
from ..simulation.generators import timed
from ..support import DATA, LIMIT_THE_MEMORY, PRMSMAT, ROOT, as_released, python, same_tables, slow

SMALL = pm.Design(n=200, intervals=50)
EXHAUSTED = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 1 bytes.")


def control_groups(root, membership, files):
    contents = {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{name}": text for name, text in files.items()}}
    for name, content in contents.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n")
    return root


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job/step", {"slurm/job/memory.max": 4000, "slurm/job/step/memory.max": "max", "memory.max": 9000}),
        ("5:cpu:/other\n4:memory,blkio:/slurm/job", {"memory/slurm/job/memory.limit_in_bytes": 4000}),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 4000}),
    ],
)
def test_the_limits_of_control_groups(membership, files, tmp_path):
    assert min(memory_limits(control_groups(tmp_path, membership, files))) == 4000


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/pod/box", {"pod/cpu.max": "150000 100000", "pod/box/cpu.max": "max 100000"}, [2]),
        ("0::/", {"cpu.max": "20000 100000"}, [1]),
        ("3:cpu,cpuacct:/docker/a", {"cpu,cpuacct/cpu.cfs_quota_us": 300, "cpu,cpuacct/cpu.cfs_period_us": 100}, [3]),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, []),
        ("2:cpuset:/\n4:memory:/", {"cpu/cpu.cfs_quota_us": 100, "cpu/cpu.cfs_period_us": 100}, []),
    ],
)
def test_the_quotas_of_control_groups(membership, files, expected, tmp_path):
    assert list(core_limits(control_groups(tmp_path, membership, files))) == expected


def test_a_quota_limits_the_threads(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    for quotas, threads in (([], 32), ([8, 3], 3), ([100], 32)):
        monkeypatch.setattr("prmsmat_jax.base.machine._core_quotas", lambda quotas=quotas: quotas)
        assert Hardware("cpu:0").threads == threads


@pytest.mark.slow
def test_the_command_has_a_device_for_every_32_cores_so_that_all_are_used():
    program = """
import os, sys, prmsmat_jax.cli
os.sched_getaffinity, sys.argv = lambda _: range(96), ["prmsmat", "info"]
prmsmat_jax.base.machine._core_quotas = list
prmsmat_jax.cli.main()
hardware = prmsmat_jax.runtime.devices.Hardware()
print(len(hardware.devices), hardware.threads)
"""
    assert python(program).split()[-2:] == ["3", "32"]


@pytest.mark.skipif(sys.platform != "linux", reason="it sets a limit as `ulimit -v` does")
@pytest.mark.slow
def test_really_running_out_of_memory_is_an_error_and_no_hang():
    """The limit comes after the library has looked, so no check foresees it."""
    program = f"""
import jax, jax.numpy as jnp, prmsmat_jax as pm
def draw(key, most):
    times = jnp.sort(jax.random.uniform(key, (1000, most)))[:, :3]
    return pm.Trial.from_times(jnp.arange(1000) % 2, jnp.ones(1000), jnp.zeros(1000, bool), times)
cohort = pm.simulate(pm.Design(n=10_000, intervals=2000))
pm.bootstrap(pm.simulate(pm.Design(n=50)), replicates=20)
{LIMIT_THE_MEMORY.format(more=1.2e9)}
for call in (lambda: pm.prmsmat(cohort, layout="dense"), lambda: pm.run_study(pm.Generator(draw, most=300_000))):
    try:
        call()
    except pm.DataError as error:
        print(error)
"""
    analysis, generator = python(program).splitlines()
    assert "ran out of memory" in analysis and "`intervals=`" in analysis
    assert "ran out of memory" in generator and "Give the generator fewer subjects" in generator


def test_a_generator_that_cannot_fit_is_refused_before_its_first_draw(monkeypatch):
    monkeypatch.setattr(Kernel, "on_host", lambda *_, **__: pytest.fail("a trial was drawn"))
    monkeypatch.setattr(Hardware, "memory", 10**4)
    for call in (pm.run_study, pm.simulate):
        with pytest.raises(pm.DataError, match=r"One trial of the generator 'timed' needs .* fewer subjects"):
            call(timed)


def test_a_long_sweep_keeps_few_of_its_first_trials_and_the_busiest_among_them():
    sweep = pm.Generator(timed, ratio=1.0).grid(ratio=np.linspace(0.5, 3, 60).tolist())
    (pilots,) = {id(one.sweep): one.sweep.pilots for one in own_sources(sweep, Settings())}.values()
    assert len(pilots) <= 6 + 38  # one for each kind of room, and the further ones of the busiest generator
    busiest = max(pm.simulate(one).event_counts.sum() for one in sweep[-5:])
    assert max(pilot.event_counts.sum() for pilot in pilots) >= busiest


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is always full")
@pytest.mark.parametrize("words", ["info", slow("simulate --n 20")])
def test_a_full_disk_on_standard_output_is_one_message(words):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*PRMSMAT, *words.split()], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "cut short: No space left on device" in done.stderr


def test_a_chunk_that_does_not_fit_is_halved(monkeypatch):
    usual, most, expected = Batches.chunk, [16], pm.run_study(SMALL, 100).trials

    def chunk(self, numbers):
        if self.stride > most[0]:
            raise EXHAUSTED
        return usual(self, numbers)

    monkeypatch.setattr(Batches, "chunk", chunk)
    with pytest.warns(pm.DataWarning, match="going on with `chunk_size=` 16"):
        same_tables(pm.run_study(SMALL, 100, chunk_size=64).trials, expected)
    most[0] = 0
    with pytest.raises(pm.DataError, match=r"ran out of memory.*`intervals=`"):
        pm.run_study(SMALL, 100)


def test_an_estimate_that_does_not_fit_says_what_to_lower(cohort, monkeypatch):
    def exhausted(*_):
        raise EXHAUSTED

    monkeypatch.setattr(linearisation, "forward_pass", exhausted)
    with pytest.raises(pm.DataError, match=r"ran out of memory.*`intervals=`"):
        pm.prmsmat(cohort)


def test_a_chunk_that_cannot_be_read_is_kept(tmp_path, monkeypatch):
    expected, usual = pm.run_study(SMALL, 32, checkpoint=tmp_path).trials, np.load

    def failing(*_, **__):
        raise OSError(5, "Input/output error")

    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(np, "load", failing)
    with pytest.warns(pm.DataWarning, match="could not be read"):
        same_tables(pm.run_study(SMALL, 6, checkpoint=tmp_path).trials, expected[:6])
    monkeypatch.setattr(np, "load", usual)
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.slow
def test_every_kind_of_checkpoint_of_release_0_1_0_resumes_with_a_note(
    tiny, tmp_path, monkeypatch, without_the_tie_factor
):
    shutil.copytree(DATA / "checkpoint-v1", tmp_path / "old")
    fresh = released.checkpoints(tiny, tmp_path / "new")
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a stored replicate was computed again"))
    with pytest.warns(pm.DataWarning, match="begun by prmsmat-jax 0.1.0"):
        for stored, computed in zip(released.checkpoints(tiny, tmp_path / "old"), fresh, strict=True):
            same_tables(as_released(stored), as_released(computed), 1e-7)
    assert json.loads((tmp_path / "new" / "power" / "manifest.json").read_text())["prmsmat_jax"] == pm.__version__


def test_a_calibration_writes_few_files(tmp_path):
    pm.calibrate(SMALL, 64, 19, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("*.npz"))) <= 6


def test_the_home_folder_and_a_folder_with_only_litter(command, tmp_path, monkeypatch):
    (home := tmp_path / "home" / "saved").mkdir(parents=True)
    (home / ".DS_Store").write_bytes(b"\0")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home.parent))
    command("study --n 200 --intervals 50 --replicates 6 --checkpoint ~/saved -o ~/out.csv --plot ~/out.svg")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert {"out.csv", "out.svg", "manifest.json"} < {path.name for path in home.parent.rglob("*")}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_a_refused_chmod_neither_aborts_a_write_nor_opens_the_file_up(tmp_path, monkeypatch):
    def refused(*_):
        raise PermissionError(1, "Operation not permitted")

    (path := tmp_path / "out.csv").write_text("old")
    path.chmod(0o600)
    monkeypatch.setattr(Path, "chmod", refused)
    write_atomically(path, b"new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.slow
def test_labels_in_any_script_survive_a_pipe(tmp_path):
    (tmp_path / "a.csv").write_text("id,time,status,arm\n1,1,1,安慰剂\n2,1,1,Лек\n", encoding="utf-8")
    done = subprocess.run(
        [*PRMSMAT, "analyze", tmp_path / "a.csv"], env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert "安慰剂" in done.stderr.decode()


def test_the_benchmarks_import_without_the_resource_module():
    assert python("import sys, psutil; sys.modules['resource'] = None; import benchmarks.scale; print(1)") == "1\n"


def test_the_device_check_sees_agreement_and_disagreement(command, monkeypatch):
    from prmsmat_jax.simulation.benchmark import device_check

    jobs = device_check._jobs
    monkeypatch.setattr(device_check, "_jobs", lambda hardware: {"bootstrap": jobs(hardware)["bootstrap"]})
    assert "All agree" in command("info --check")[0]
    monkeypatch.setitem(device_check.TOLERANCES, "float64", 0)
    assert not json.loads(command("info --check --format json", code=1)[0])["check"][0]["agrees"]


@pytest.mark.slow
def test_with_the_compiler_s_optimisation_on():
    """The other tests compile without it, to save time. These are run again as users run the code."""
    tests = [
        "tests/core/test_expected.py::test_every_expected_value[hfaction-compact]",
        "tests/core/test_expected.py::test_every_expected_value[readmission-compact]",
        "tests/test_released.py::test_a_bootstrap_and_a_study",
    ]
    words = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    done = subprocess.run(words, cwd=ROOT, env=os.environ | {"XLA_FLAGS": ""}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_a_trial_that_cannot_fit_is_refused_before_any_is_run_with_flags_that_the_command_has(command, monkeypatch):
    monkeypatch.setattr(Batches, "chunk", lambda *_: pytest.fail("a trial was run"))
    monkeypatch.setattr(Hardware, "memory", 10**10)
    error = command("plan --n 500 10000000 --event-rate 50 --follow-up 1", code=2)[1]
    assert "One trial of 10,000,000 subjects needs" in error and error.endswith("Lower --n or --event-rate.\n")
    assert "too many to number" in command("study --n 10000000 --event-rate 400 --death-rate 0", code=2)[1]
    assert "too many for this machine" in command("simulate --n 10000000 --event-rate 900 --death-rate 0", code=2)[1]


@pytest.mark.slow
def test_a_trial_that_fits_is_run_though_its_estimate_does_not(monkeypatch):
    monkeypatch.setattr(Hardware, "memory", 2 * 10**7)  # the estimate is 90 MB, most of it for events
    many_events = pm.Scenario(n=20_000, event_rate=50, death_rate=0.1, follow_up=1)
    assert np.isfinite(pm.run_study(many_events, 2, methods="mortality").trials["z"]).all()
