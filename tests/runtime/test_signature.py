"""Finding a built-in kernel's code without tracing it. Above all, it must never be stale."""

import functools
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np
import pytest

import prmsmat_jax as pm
from benchmarks.cohorts import composite
from benchmarks.kernels import KERNELS
from prmsmat_jax.core.layouts import hazards
from prmsmat_jax.core.layouts.records import Records
from prmsmat_jax.runtime.compiled import budget, kernel
from prmsmat_jax.runtime.compiled.kernel import Kernel
from prmsmat_jax.runtime.compiled.signature import Signature
from prmsmat_jax.runtime.devices import Hardware, precision

from ..support import ROOT, python, same_tables

SMALL = pm.Design(n=60, intervals=20)


def signed(batches, stride=None):
    with precision():
        found = batches.kernel.signature(batches.data, np.zeros(stride or batches.stride, np.uint32))
    return found and found.hash


@pytest.fixture(scope="module")
def bootstrap():
    return KERNELS["bootstrap"](SMALL, Hardware())


@pytest.fixture
def traces(monkeypatch, tmp_path):
    """The names of the kernels that are traced, in what stands for a new process with an empty cache."""
    monkeypatch.setenv("PRMSMAT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel, "KEPT", budget.Budget())
    seen, usual = [], Kernel.traced
    monkeypatch.setattr(Kernel, "traced", lambda self, *x: seen.append(self.function.__name__) or usual(self, *x))
    return seen


def test_the_next_process_traces_only_what_is_missing(cohort, traces, tmp_path):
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


def test_it_follows_the_static_arguments_the_shapes_and_jax_s_settings(bootstrap):
    others = [KERNELS["bootstrap"](SMALL, Hardware(), **more) for more in ({"method": "ghosh_lin"}, {"theta": 1.0})]
    others += [
        KERNELS["bootstrap"](SMALL, Hardware(**more)) for more in ({"dtype": "float32"}, {"primitives": "parallel"})
    ]
    found = [signed(bootstrap), signed(bootstrap, stride=8), *map(signed, others)]
    with jax.default_matmul_precision("bfloat16"):
        found.append(signed(bootstrap))
    assert None not in found and len(set(found)) == 7
    assert signed(KERNELS["bootstrap"](SMALL, Hardware())) == found[0]


def test_a_constant_that_is_replaced_in_a_running_process_changes_it(bootstrap, monkeypatch):
    before = signed(bootstrap)
    monkeypatch.setattr(hazards, "LARGEST_HAZARD", 0.5)
    assert signed(bootstrap) not in (before, None)


@pytest.mark.parametrize(("owner", "name"), [(hazards, "log_survival_ratio"), (Records, "weight")])
def test_a_function_that_is_replaced_ends_it(bootstrap, monkeypatch, owner, name):
    usual = getattr(owner, name)
    monkeypatch.setattr(owner, name, functools.wraps(usual)(lambda *x: 2 * usual(*x)))
    assert signed(bootstrap) is None


def test_nothing_from_outside_the_package_has_one():
    record = pm.methods.catalogue.BUILT_IN["ghosh_lin"]
    assert Signature.of(record.method) is not None
    assert Signature.of(replace(record, formula=lambda curves: record.formula(curves)).method) is None
    assert Signature.of(composite) is None


@pytest.mark.slow
def test_an_edited_source_file_misses(tmp_path):
    shutil.copytree(ROOT / "prmsmat_jax", tmp_path / "prmsmat_jax", ignore=shutil.ignore_patterns("__pycache__"))
    edited = tmp_path / "prmsmat_jax" / "core" / "statistics.py"
    usual = edited.read_text(encoding="utf-8")
    doubled = usual.replace('"score": treated - control', '"score": 2 * (treated - control)')
    program = f"""
import pathlib, sys
sys.path.insert(0, {str(tmp_path)!r})
import prmsmat_jax as pm
cohort = pm.simulate(pm.Design(n=60, intervals=20))
{{}}
print(pm.prmsmat(cohort).to_frame().score[0])
"""

    def score(meanwhile=""):
        return float(python(program.format(meanwhile), PRMSMAT_CACHE_DIR=str(tmp_path / "cache")))

    first = score()
    # This process goes on with the old code, and must not file it under the new source.
    assert score(f"pathlib.Path({str(edited)!r}).write_text({doubled!r}, encoding='utf-8')") == first != 0
    assert score() == pytest.approx(2 * first)


@pytest.mark.slow
def test_over_all_benchmarked_kernels_equal_signatures_mean_equal_programs():
    """Two processes differ in their hash seed, in the order of the kernels, and in the data."""
    program = """
import json, warnings, numpy as np, prmsmat_jax as pm
from benchmarks.kernels import KERNELS
from prmsmat_jax.runtime.compiled.frozen import holds_frozen
from prmsmat_jax.runtime.compiled.program import program_hash
from prmsmat_jax.runtime.devices import Hardware, precision
warnings.simplefilter("ignore")
found = {{}}
for name in list(KERNELS)[::{order}]:
    batches = KERNELS[name](pm.Design(n=100, intervals=50, event_effect={effect}), Hardware())
    arguments = batches.data, np.zeros(batches.stride, np.uint32)
    if not holds_frozen(batches.kernel.static):
        with precision():
            traced = batches.kernel.traced(*arguments)
            found[name] = batches.kernel.signature(*arguments).hash, program_hash(traced, traced.lower())
print(json.dumps(found))
"""

    def in_a_process(order, effect, seed):
        return json.loads(python(program.format(order=order, effect=effect), PYTHONHASHSEED=seed))

    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(in_a_process, (1, -1), (0, 0.01), "12")
    programs = {}
    for name, (signature, own) in [*one.items(), *other.items()]:
        assert programs.setdefault(signature, own) == own, name
    assert len(set(programs.values())) > 25
    assert sum(one[name][0] == other[name][0] for name in one) > 25
