"""All that is run on a machine with a GPU, from a plain checkout with no network: python -m benchmarks.gpu PART

Each part is meant to take under eight minutes on an H100 with 16 cores. What it prints is also written to a file as it
comes, so a run that is cut short keeps what it had.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import prmsmat_jax as pm
from prmsmat_jax.base.machine import cores
from prmsmat_jax.runtime.devices import Hardware

from .kernels import busy_scenario
from .tables import show

ROOT = Path(__file__).resolve().parents[1]
_MOST_TEST_PROCESSES = 12  # each holds some of the card's memory


def _printed(words: Sequence[object], on_cores: int | None = None) -> int:
    """Run Python with these words, on the CPU alone if it is held to some cores. Gives its exit status."""
    held = {}
    if on_cores is not None:
        chosen = sorted(os.sched_getaffinity(0))[:on_cores]
        held = {"preexec_fn": lambda: os.sched_setaffinity(0, chosen), "env": os.environ | {"JAX_PLATFORMS": "cpu"}}
    return subprocess.run([sys.executable, *map(str, words)], cwd=ROOT, **held).returncode


def tests(out: Path, hardware: Hardware) -> int:
    """Every kind of kernel against the CPU."""
    flags = ["-n", min(cores(), _MOST_TEST_PROCESSES), "--dist", "worksteal", "-p", "no:cacheprovider", "--durations=5"]
    return _printed(["-m", "pytest", "tests/test_gpu.py", "-m", "gpu", *flags, *["--stand-in"] * hardware.on_cpu])


def _core_counts() -> list[int]:
    return [*(count for count in (1, 4, 16, 64) if count < cores()), cores()]


def benchmark(out: Path, hardware: Hardware) -> int:
    """`prmsmat benchmark` at n = 1,000, then with many events, and then on the CPU at one to all of its cores."""
    command = ["-m", "prmsmat_jax", "benchmark", "--rounds", 3, "--no-progress"]
    there = [*command, "--device", hardware.platform, "--primitives", hardware.primitives]
    statuses = [_printed([*there, "--n", 1000, "-o", out / "benchmark.json", "--plot", out / "benchmark.png"])]
    with tempfile.TemporaryDirectory() as folder:
        scenario, rows, figure = (Path(folder, name) for name in ("busy.toml", "rows.json", "rows.png"))
        scenario.write_text(busy_scenario(pm.Design()).replace(name="10 events, dispersion 5").to_toml())
        further = ["--dtype", "float64", "-o", rows, "--plot", figure, "--rows", "study"]
        statuses.append(_printed([*there, *further, "--design", scenario]))
        by_cores = {}
        for count in _core_counts():
            statuses.append(_printed([*command, *further, "compact", "--n", 1000], on_cores=count))
            by_cores[count] = [row["per_second"] for row in json.loads(rows.read_text())["benchmark"]]
    table = [
        [count, *(f"{rate:,.0f} ({rate / alone:.1f}x)" for rate, alone in zip(rates, by_cores[1], strict=True))]
        for count, rates in by_cores.items()
    ]
    show("The CPU, n = 1,000", ["cores", "trials a second", "bootstrap replicates a second"], table)
    return max(statuses)


def batches(out: Path, hardware: Hardware) -> int:
    """The main kernels at several sizes of batch, and the constants of `runtime/pace.py` as they are here."""
    from .gpu_kernels import sweep

    sweep(hardware)
    return 0


def profile(out: Path, hardware: Hardware) -> int:
    """Where the time of a batch goes, launch by launch."""
    from .gpu_kernels import by_launch

    by_launch(hardware)
    return 0


PARTS = {part.__name__: part for part in (tests, benchmark, batches, profile)}


def _in_its_own_process(name: str, out: Path, stand_in: bool) -> int:
    """So that it starts with the card's whole memory. What it prints goes to its file too."""
    words = [sys.executable, "-m", "benchmarks.gpu", name, "--out", out, "--here", *["--stand-in"] * stand_in]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    start, environment = time.monotonic(), os.environ | {"PYTHONUNBUFFERED": "1"}
    with (
        subprocess.Popen(words, cwd=ROOT, env=environment, **streams) as process,
        (out / f"{name}.txt").open("w", buffering=1) as file,
    ):
        for line in process.stdout:
            print(line, end="", flush=True)
            file.write(line)
        ending = f"\n{name}: {'FAILED' if process.wait() else 'done'} in {time.monotonic() - start:.0f} s"
        print(ending, flush=True)
        print(ending, file=file)
    return process.returncode


def main() -> int:
    listed = "\n".join(f"  {name:<10} {part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.gpu",
        description=f"{__doc__}\nparts:\n{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="+", choices=[*PARTS, "all"], metavar="PART", help="any of those, or all")
    parser.add_argument("--out", type=Path, default=Path("prmsmat-benchmark-gpu"), help="the folder for the files")
    parser.add_argument("--stand-in", action="store_true", help="with no GPU: run on the CPU, with a GPU's forms")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)  # this is a part's own process
    arguments = parser.parse_args()
    out = arguments.out.resolve()
    if not arguments.here:
        out.mkdir(parents=True, exist_ok=True)
        names = PARTS if "all" in arguments.parts else arguments.parts
        return int(any([_in_its_own_process(name, out, arguments.stand_in) for name in names]))  # noqa: C419  all run
    hardware = Hardware("cpu:0", primitives="parallel") if arguments.stand_in else Hardware("gpu:0")
    try:
        print(hardware.described())
    except pm.DataError:
        print("JAX finds no GPU here. With --stand-in the CPU takes its place, which says nothing of a GPU's speed.")
        return 2
    return PARTS[arguments.parts[0]](out, hardware)


if __name__ == "__main__":
    sys.exit(main())
