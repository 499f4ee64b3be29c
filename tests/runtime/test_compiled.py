"""The owner of compiled code: its budget in memory, its cache on disk, its options, and what a waiting user sees."""

import gc
import io
import os
import re
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import prmsmat_jax as pm
from prmsmat_jax.runtime import progress
from prmsmat_jax.runtime.compiled import budget, disk, kernel
from prmsmat_jax.runtime.compiled.compiler import compile_with
from prmsmat_jax.runtime.compiled.kernel import Kernel
from prmsmat_jax.runtime.devices import Hardware

from ..support import ROOT, compilations, python

X = np.arange(4.0)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def times(factor, x):
    return factor * x


def small(function, *static, **hardware):
    return Kernel.for_one_analysis(function, *static, hardware=Hardware(**hardware), working_bytes=0)


@pytest.fixture
def kept(monkeypatch):
    """An empty memory, as in a new process."""
    monkeypatch.setattr(kernel, "KEPT", budget.Budget())
    return kernel.KEPT


@pytest.fixture
def folder(kept, tmp_path, monkeypatch):
    monkeypatch.setenv("PRMSMAT_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiled(monkeypatch):
    """The options of each call of the compiler."""
    seen = []
    monkeypatch.setattr(kernel, "compile_with", lambda *given: seen.append(given[1]) or compile_with(*given))
    return seen


def in_a_new_process(one, *arguments):
    kernel.KEPT._keep(0)
    return np.asarray(one(*arguments)).tolist()


def test_nothing_else_in_the_package_compiles():
    jitting = {
        path.name
        for path in (ROOT / "prmsmat_jax").rglob("*.py")
        if re.search(r"^(?!\s*>>>).*jax\.jit\b", path.read_text(encoding="utf-8"), re.M)
    }
    assert jitting == {"kernel.py", "tracing.py", "old_checkpoints.py", "loops.py"}  # all but the first only trace


def test_the_kernel_that_was_used_longest_ago_is_dropped(kept, monkeypatch):
    monkeypatch.setattr(budget, "MOST_KERNELS", 3)
    for factor in (1, 2, 3, 1, 4):
        assert np.asarray(small(times, factor)(X))[1] == factor
    assert [small(times, factor).is_compiled(X) for factor in (1, 2, 3, 4)] == [True, False, True, True]


@on_linux
@pytest.mark.slow
def test_dropping_kernels_frees_their_maps_and_leaves_the_user_s_code(kept, cohort, monkeypatch):
    own = jax.jit(lambda x: x + 1)
    own(X)
    gc.collect()
    shares = [budget.share_of_maps_used()]
    monkeypatch.setattr(budget, "FEWEST_KERNELS", 2)
    monkeypatch.setattr(budget, "MOST_MAPS", 0)
    for factor in range(2, 8):
        pm.estimate(cohort, lambda c, factor=factor: factor * c.integral(c.increments(1, 1)), 15)
        shares.append(budget.share_of_maps_used())
    assert len(kept) == 2
    assert shares[-1] - shares[2] < 0.5 * (shares[1] - shares[0])
    with compilations() as seen:
        own(X)
    assert not seen


def test_a_user_who_has_switched_jit_off_for_debugging_is_still_served(folder):
    with jax.disable_jit():
        assert in_a_new_process(small(times, 2), X) == [0, 2, 4, 6]


def test_threads_compile_one_copy(folder, compiled):
    with ThreadPoolExecutor(4) as pool:
        assert [np.asarray(y)[1] for y in pool.map(small(times, 5), [X] * 4)] == [5] * 4
    assert len(compiled) == 1


def test_only_a_single_analysis_of_ordinary_size_is_compiled_for_a_quick_start(folder, compiled):
    for working_bytes in (10**5, 4 * 10**6, 10**8):
        Kernel.for_one_analysis(times, 2, hardware=Hardware(), working_bytes=working_bytes)(X)
    Kernel.for_replicates(times, 3, hardware=Hardware(device="cpu:0"))(X)
    assert [options.get("xla_backend_optimization_level") for options in compiled] == [0, None, None, None]
    assert ["xla_cpu_use_fusion_emitters" in options for options in compiled] == [True, True, False, False]


def test_an_option_that_jax_lacks_is_left_out():
    options = {"xla_no_such_option": True, "xla_backend_optimization_level": 0, "xla_nor_this": 1}
    assert compile_with(jax.jit(jnp.negative).lower(np.float32(2)), options)(np.float32(2)) == -2


def test_analyze_compiles_one_pair_of_kernels_which_then_serves_the_rest(kept, cohort):
    pm.analyze(cohort, 15, sensitivity=[0.5], joint=True).comparison.prmsmat.influence()
    pm.separable_means(cohort, 15), pm.ghosh_lin(cohort, 15), pm.prmsmat(cohort, 15, death_model="marginal")
    assert len(kept) == 2


@pytest.mark.slow
def test_the_next_process_compiles_nothing_and_jax_s_configuration_is_untouched(tmp_path):
    program = """
import jax
before, seen = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: seen.append(event))
import prmsmat_jax as pm
cohort = pm.simulate(pm.Design(n=60, intervals=20))
print(pm.bootstrap(cohort, 1, replicates=20).to_frame().to_csv().encode().hex())
print(any("backend_compile" in event for event in seen), all(jax.config.values[k] == v for k, v in before.items()))
"""
    first, second = (python(program, PRMSMAT_CACHE_DIR=str(tmp_path), PYTHONHASHSEED=seed).split() for seed in "12")
    assert first[1:] == ["True", "True"]
    assert second == [first[0], "False", "True"]


@pytest.mark.slow
def test_beside_jax_s_own_cache(tmp_path):
    """The second process gets its code from JAX's cache, and the entry that it saves from that does not run."""
    program = "import prmsmat_jax as pm; print(pm.simulate(pm.Design(n=60, intervals=20)).event_counts)"
    both = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    run = partial(python, program, PRMSMAT_CACHE_DIR="", **both)
    first = run()
    (entry,) = (tmp_path / "prmsmat-jax").glob("*.kernel")
    entry.unlink()
    assert run() == run() == first


def test_an_entry_is_for_one_program_and_one_set_of_circumstances(folder, compiled, monkeypatch):
    def pick(which, *arrays):
        return arrays[which] * 2

    assert in_a_new_process(small(pick, 0), X, -X) == in_a_new_process(small(pick, 0), X, -X) == [0, 2, 4, 6]
    assert len(compiled) == 1
    assert in_a_new_process(small(pick, 1), X, -X) == [0, -2, -4, -6]
    in_a_new_process(replace(small(pick, 0), aim="large data"), X, -X)
    for change in (
        lambda: monkeypatch.setattr(disk, "processor", lambda: ["another"]),
        lambda: monkeypatch.setattr(disk.jaxlib, "__version__", "0.0"),
        lambda: monkeypatch.setenv("XLA_FLAGS", os.environ["XLA_FLAGS"] + " "),
    ):
        change()
        in_a_new_process(small(pick, 0), X, -X)
    assert len(compiled) == len(list(folder.iterdir())) == 6


@pytest.mark.parametrize(
    "damage",
    [
        lambda path, _: path.write_bytes(b""),
        lambda path, _: path.write_bytes(path.read_bytes()[:-50]),
        lambda path, _: path.write_bytes(path.read_bytes()[:500] + b"\xff\xfe" + path.read_bytes()[502:]),
        lambda path, other: path.write_bytes(other.read_bytes()),
        lambda path, _: path.chmod(0o666),
    ],
    ids=["empty", "cut", "changed", "another's", "writable by others"],
)
def test_an_entry_that_cannot_be_trusted_is_compiled_afresh_and_replaced(folder, compiled, damage):
    small(times, 2)(X)
    (path,) = folder.iterdir()
    small(times, 3)(X)
    damage(path, *set(folder.iterdir()) - {path})
    assert in_a_new_process(small(times, 2), X) == in_a_new_process(small(times, 2), X) == [0, 2, 4, 6]
    assert len(compiled) == 3


@pytest.mark.parametrize("broken", ["serialize", "deserialize_and_load", "folder"])
def test_a_cache_that_fails_is_only_slower(folder, monkeypatch, broken):
    monkeypatch.setattr(disk, broken, lambda *_: 1 / 0)
    assert in_a_new_process(small(times, 2), X) == in_a_new_process(small(times, 2), X) == [0, 2, 4, 6]


def test_a_file_in_the_place_of_the_folder_is_left_alone(folder):
    folder.write_text("thesis")
    assert np.asarray(small(times, 2)(X))[1] == 2
    assert folder.read_text() == "thesis"


@on_linux
def test_the_cache_is_private(folder):
    small(times, 2)(X)
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]


def test_no_code_of_a_user_s_function_reaches_the_disk(folder, cohort):
    private = np.linspace(1, 2, len(cohort.times))

    def statistic(curves):
        return curves.integral(private * curves.increments(1, 1))

    def trial(key):
        events = jax.random.bernoulli(key, private / 4, (20, len(private)))
        return pm.Panel.from_arrays(events | True, events & False, events, np.arange(20) % 2)

    pm.bootstrap(cohort, 15, replicates=10, method=statistic)
    pm.run_study(trial, 4, methods="ghosh_lin")
    assert len(kernel.KEPT) == 5
    assert not folder.exists()


def test_the_off_switches(folder, command, monkeypatch):
    command("simulate --n 20 --no-cache")
    assert disk.is_enabled()
    monkeypatch.setenv("PRMSMAT_NO_CACHE", "1")
    small(times, 2)(X)
    assert (len(kernel.KEPT), folder.exists()) == (2, False)
    assert "switched off" in command("info")[0]


def test_the_cache_drops_the_entries_that_were_used_longest_ago(folder, monkeypatch):
    paths = []
    for factor in (2, 3):
        small(times, factor)(X)
        paths += set(folder.iterdir()) - set(paths)
        os.utime(paths[-1], (1e9 + factor,) * 2)
    (folder / "thesis.txt").write_bytes(paths[0].read_bytes())
    os.utime(folder / "thesis.txt", (1e9,) * 2)
    in_a_new_process(small(times, 2), X)
    monkeypatch.setattr(disk, "MOST_BYTES", 2.5 * paths[0].stat().st_size)
    small(times, 4)(X)
    left = set(folder.iterdir())
    assert len(left) == 3 and {paths[0], folder / "thesis.txt"} < left


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        self.written.set()
        return super().write(text)


def test_a_long_wait_is_shown_on_a_terminal_and_then_wiped(folder, monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "NOTICE_SECONDS", 600)
    small(times, 2)(X)
    monkeypatch.setattr(progress, "NOTICE_SECONDS", 0)
    small(times, 3, progress=False)(X)
    assert terminal.getvalue() == ""
    small(lambda x: x * terminal.written.wait(60))(X)
    assert terminal.getvalue().split("\r")[1::2] == ["Compiling... ", " " * 13]


def test_a_log_gets_no_notice(folder, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress, "NOTICE_SECONDS", 0)
    small(times, 2)(X)
    assert capsys.readouterr().err == ""


def test_a_bar_s_rate_leaves_out_the_compiling(monkeypatch, capsys):
    now = [time.monotonic()]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(progress, "COMPILING", progress.Waits())
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    with progress.progress_bar("study", 100, 0, True) as advance:
        with progress.COMPILING.waiting("", quiet=True):
            now[0] += 80
        now[0] += 20
        advance(100)
    assert re.findall(r"([\d.]+)/s", capsys.readouterr().err)[-1] == "5.00"


def test_code_from_the_disk_runs_once_for_each_call(folder, compiled, monkeypatch):
    small(times, 2)(X)
    runs, usual = [], disk.deserialize_and_load

    def counted(*given):
        code = usual(*given)
        return lambda *arguments: runs.append(1) or code(*arguments)

    monkeypatch.setattr(disk, "deserialize_and_load", counted)
    assert in_a_new_process(small(times, 2), X) == [0, 2, 4, 6]
    assert (len(runs), len(compiled)) == (1, 1)


def test_code_from_the_disk_that_does_not_run_is_compiled_afresh_once(folder, compiled, monkeypatch):
    small(times, 2)(X)
    monkeypatch.setattr(disk, "deserialize_and_load", lambda *_: lambda *_: 1 / 0)
    kernel.KEPT._keep(0)
    with ThreadPoolExecutor(4) as pool:
        assert [np.asarray(y)[1] for y in pool.map(small(times, 2), [X] * 8)] == [2] * 8
    assert len(compiled) == 2


def test_the_reverse_pass_is_compiled_beside_the_forward_one(folder, cohort, monkeypatch):
    """Neither may begin until the other is at the compiler too."""
    both = threading.Barrier(2, timeout=120)
    monkeypatch.setattr(kernel, "compile_with", lambda *given: (both.wait(), compile_with(*given))[1])
    assert np.isfinite(pm.prmsmat(cohort, 15).to_frame().se).all()
    assert len(kernel.KEPT) == 2
