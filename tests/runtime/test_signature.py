"""Finding a kernel's code without tracing it, which only the command does. Above all, code must never be stale."""

import json
import shutil

import jax
import pytest

import prmsmat_jax as pm
from benchmarks.kernels import KERNELS
from prmsmat_jax.runtime.compiled import budget, kernel, signature
from prmsmat_jax.runtime.compiled.kernel import Kernel
from prmsmat_jax.runtime.devices import Hardware, precision

from ..support import ROOT, python, same_tables

SMALL = pm.Design(n=60, intervals=20)


@pytest.fixture
def as_the_command(monkeypatch):
    monkeypatch.setattr(signature, "_is_untouched", True)


@pytest.fixture
def traces(monkeypatch, tmp_path):
    """The names of the kernels that are traced, in what stands for a new process with an empty cache."""
    monkeypatch.setenv("PRMSMAT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel, "KEPT", budget.Budget())
    seen, usual = [], Kernel.traced
    monkeypatch.setattr(Kernel, "traced", lambda self, *x: seen.append(self.function.__name__) or usual(self, *x))
    return seen


def test_the_command_s_next_process_traces_only_what_is_missing(as_the_command, cohort, traces, tmp_path):
    first = pm.prmsmat(cohort, 15)
    assert traces == ["forward_pass", "reverse_pass"]
    kernel.KEPT._keep(0)
    same_tables(pm.prmsmat(cohort, 15), first, 0)
    assert len(traces) == 2
    # The cache may drop any file, such as one half of the pair.
    again, content = [], {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in content:
        path.unlink()
        kernel.KEPT._keep(0)
        traces.clear()
        same_tables(pm.prmsmat(cohort, 15), first, 0)
        again.append(list(traces))
        for own, whole in content.items():
            own.write_bytes(whole)
    assert sorted(again) == [["forward_pass", "reverse_pass"]] * 2 + [["reverse_pass"]] * 2


def test_python_and_a_command_that_is_called_from_it_trace_and_leave_no_pointer(traces, command, tmp_path):
    for _ in range(2):
        kernel.KEPT._keep(0)
        command("simulate --n 20")
    assert traces == ["_draw_some"] * 2
    assert [path.suffix for path in tmp_path.iterdir()] == [".kernel"]


def test_it_follows_the_static_arguments_the_shapes_and_jax_s_settings(as_the_command):
    def signed(hardware=None, chunk_size=None, **more):
        hardware = hardware or Hardware()
        batches, _ = KERNELS["bootstrap"](SMALL, hardware, **more).batches(hardware, chunk_size)
        with precision():
            return batches.kernel.signature(*batches.arguments()).hash

    found = [signed(), signed(chunk_size=4), signed(method="ghosh_lin"), signed(theta=1.0)]
    found += [signed(Hardware(dtype="float32")), signed(Hardware(primitives="parallel"))]
    with jax.default_matmul_precision("bfloat16"):
        found.append(signed())
    assert len(set(found)) == 7
    assert signed() == found[0]


class Copy:
    """Of the package, with a cache of its own, and a file that can be edited so that the score doubles."""

    def __init__(self, folder):
        shutil.copytree(ROOT / "prmsmat_jax", folder / "prmsmat_jax", ignore=shutil.ignore_patterns("__pycache__"))
        pm.simulate(SMALL).to_frame().to_csv(folder / "trial.csv", index=False)
        edited = folder / "prmsmat_jax" / "core" / "statistics.py"
        doubled = edited.read_text("utf-8").replace('"score": treated - control', '"score": 2 * (treated - control)')
        self.folder, self.edit = folder, f"pathlib.Path({str(edited)!r}).write_text({doubled!r}, 'utf-8')"

    def run(self, program):
        start = f"import os, pathlib, sys; os.chdir({str(self.folder)!r}); sys.path.insert(0, os.getcwd())\n"
        return python(start + program, PRMSMAT_CACHE_DIR=str(self.folder / "cache"))

    def score(self, first=""):
        """That of mortality by the command, once that code has run in its process."""
        words = ["prmsmat", "analyze", "trial.csv", "--format", "json"]
        printed = self.run(f"{first}\nimport prmsmat_jax.cli; sys.argv = {words}; prmsmat_jax.cli.main()")
        return json.loads(printed)["mortality"][0]["score"]


@pytest.mark.slow
def test_neither_a_replaced_function_nor_an_edited_file_misleads_a_later_process(tmp_path):
    copy = Copy(tmp_path)
    patch = """
import prmsmat_jax as pm
usual = pm.Curves.divide
pm.Curves.divide = staticmethod(lambda top, bottom: 2 * usual(top, bottom))
"""
    patched = copy.score(patch)
    assert not list(tmp_path.glob("cache/*.pointer"))
    clean = copy.score()
    assert list(tmp_path.glob("cache/*.pointer"))
    assert clean == pytest.approx(pm.mortality(pm.read_cohort(tmp_path / "trial.csv")).score)
    assert copy.score(patch) == patched != clean
    copy.run(copy.edit)
    assert copy.score() == pytest.approx(2 * clean)


@pytest.mark.slow
def test_an_edit_under_autoreload_takes_effect_though_it_was_made_while_a_cell_ran(tmp_path):
    pytest.importorskip("IPython")
    copy, score = Copy(tmp_path), "print(pm.prmsmat(cohort).score)"
    cells = [
        "%load_ext autoreload\n%autoreload 2",
        "import pathlib, prmsmat_jax as pm; cohort = pm.read_cohort('trial.csv')",
        score,
        f"{copy.edit}; {score}",
        score,
    ]
    program = f"""
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance(ipython_dir=os.getcwd())
for cell in {cells}:
    shell.run_cell(cell, store_history=True).raise_error()
"""
    before, not_yet_reloaded, after = map(float, copy.run(program).split())
    assert after == pytest.approx(2 * before) and not_yet_reloaded == before != 0
