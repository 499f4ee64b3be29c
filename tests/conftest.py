import importlib.util
import itertools
import operator
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import prmsmat_jax as pm
from benchmarks import KEPT_CODE
from prmsmat_jax import cli
from prmsmat_jax.data import padding
from prmsmat_jax.inference import problems
from prmsmat_jax.inference.resampling import resampler
from prmsmat_jax.runtime.compiled import budget, disk, kernel
from prmsmat_jax.simulation.studies import runner

from .support import ROOT, registry

QUICK_COMPILING = (
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_cpu_use_fusion_emitters=false",
)
# Padded sizes for each layout, in the order of `data/layouts.py`. They all differ, so that no mixed-up axis can hide.
SHARED_SIZES = {
    "compact": [(272, 800, 304, 144, 1056), (1104, 3200, 1216, 416, 6400)],
    "spells": [(272, 800, 304, 144, 1440, 1056), (1104, 3200, 1216, 416, 4800, 4000)],
    "dense": [(144, 64)],
    "arms": [(96, 80)],
    "tiles": [(176,)],
    "gaps": [(336,)],
    "propensity": [(1104,)],
}
OPTIONAL = {"openpyxl", "xlrd", "pyarrow", "pyreadstat", "rdata", "dask", "distributed", "mkdocs", "IPython"}


def pytest_addoption(parser):
    parser.addoption(
        "--stand-in", action="store_true", help="with -m gpu: the CPU, with a GPU's forms, takes its place"
    )


def pytest_configure(config):
    """A run of the GPU's tests is set up as a user's process is. Every other stays on the CPU, and compiles quickly."""
    # The processes that tests start find the package even if it is not installed.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    if config.getoption("markexpr") == "gpu" and not config.getoption("stand_in"):
        return
    os.environ["JAX_PLATFORMS"] = "cpu"
    jax.config.update("jax_platforms", "cpu")
    # Compiling is most of a test's time; these shorten it. Set XLA_FLAGS, even to nothing, for full optimisation.
    # XLA aborts on a flag that its version lacks, so they are tried in another process first.
    if "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = " ".join(QUICK_COMPILING)
        tried = subprocess.run([sys.executable, "-c", "import jax; jax.devices()"], capture_output=True, text=True)
        os.environ["XLA_FLAGS"] = " ".join(one for one in QUICK_COMPILING if one.partition("=")[0] not in tried.stderr)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that fails for lack of an optional package is skipped, even if the library has reworded that."""
    try:
        return (yield)
    except (Exception, pytest.fail.Exception) as error:
        cause = error
        while cause is not None and not isinstance(cause, ModuleNotFoundError):
            cause = cause.__context__
        if cause is not None and cause.name in OPTIONAL and importlib.util.find_spec(cause.name) is None:
            pytest.skip(f"{cause.name} is not installed")
        raise


settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_compiled_code():
    """The workers, and later runs, share what is compiled. An entry is keyed by its program, so none can be stale.

    The commands that tests start trim their folder to the usual size, so the tests' own code has one inside it.
    """
    os.environ |= {"PRMSMAT_CACHE_DIR": str(KEPT_CODE), "PRMSMAT_NO_CACHE": "", "MPLBACKEND": "agg"}
    usual = disk.folder
    disk.folder = lambda: KEPT_CODE / "in-process" if usual() == KEPT_CODE else usual()
    disk.MOST_BYTES = 3_000_000_000
    budget.MOST_KERNELS, budget.MOST_MAPS = 200, 0.7
    # With thousands of entries and of memory maps, counting them at each compilation is slow.
    trim, make_room, builds = disk.trim, budget.KEPT._make_room, itertools.count()
    disk.trim = lambda place: None if place == KEPT_CODE / "in-process" else trim(place)
    budget.KEPT._make_room = lambda: None if next(builds) % 8 else make_room()
    yield
    trim(KEPT_CODE / "in-process")


@pytest.fixture(scope="session", autouse=True)
def shared_shapes():
    """Any cohort that fits takes one of the shared sizes."""
    usual, shared = padding._fit_well_enough, {sizes for own in SHARED_SIZES.values() for sizes in own}

    def fit(sizes, needed, generous):
        return all(map(operator.gt, sizes, needed)) if sizes in shared else usual(sizes, needed, generous)

    padding._fit_well_enough = fit


def pytest_runtest_setup():
    """No test's shapes depend on the tests before it."""
    padding._used.update({layout: list(sizes) for layout, sizes in SHARED_SIZES.items()})


@pytest.fixture(scope="session")
def tiny():
    with pytest.warns(pm.DataWarning, match="2 duplicate event rows"):
        return pm.read_cohort(Path(__file__).parent / "data" / "tiny.csv")


@pytest.fixture(scope="session")
def rows():
    return registry(120, seed=1)


@pytest.fixture(scope="session")
def cohort(rows):
    return pm.read_cohort(rows)


@pytest.fixture
def without_the_tie_factor(monkeypatch):
    """As up to release 0.4.0, so that all else can be held to what those releases gave and stored from tied data."""
    monkeypatch.setattr(problems, "SHARE_LIVED", 0.0)
    for module in (resampler, runner):
        monkeypatch.setattr(module, "changes_since_0_4_0", lambda *_, **__: {})


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def optimised(monkeypatch):
    """For a test whose time goes into running its code. The first level of optimisation gives nearly all the speed.

    Nor does it pay for the padding of the shared sizes.
    """
    monkeypatch.setattr(padding, "_used", defaultdict(list))
    usual = kernel.options_for
    monkeypatch.setattr(kernel, "options_for", lambda *given: {"xla_backend_optimization_level": 1, **usual(*given)})


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `prmsmat` in this process, in an empty folder. Gives its standard output and error."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        split = [word.split() if type(word) is str else word if type(word) is list else [str(word)] for word in words]
        returned = cli.main([part for parts in split for part in parts])
        out, err = capsys.readouterr()
        assert returned == code, err
        return out, err

    return run
