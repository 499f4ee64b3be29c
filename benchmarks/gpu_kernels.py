"""The main kernels on a device, at n = K = 1,000 in float64: by the size of a batch, and launch by launch."""

from __future__ import annotations

import re
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

import prmsmat_jax as pm
from prmsmat_jax.base.machine import cores
from prmsmat_jax.runtime import pace
from prmsmat_jax.runtime.compiled import disk
from prmsmat_jax.runtime.devices import Hardware
from prmsmat_jax.runtime.progress import COMPILING
from prmsmat_jax.runtime.worker import Job, fitted
from prmsmat_jax.simulation.benchmark.device_check import timed

from .kernels import BUSY, KERNELS
from .tables import show

MAIN = "bootstrap", "bootstrap, dense", "study", BUSY, "calibration"
_OTHER_SIZES = 1 / 16, 1 / 4, 2  # times the default
_CALLS, _SHOWN = 3, 15


def _timed_row(job: Job, hardware: Hardware, chunk_size: int | None) -> tuple[int, list[object]]:
    """The chunk size that it took, and its cells."""
    before = COMPILING.seconds
    ready = fitted(job, hardware, chunk_size)
    needed, compiling = ready.batches.working_bytes(), COMPILING.seconds - before
    _, seconds = timed(job, hardware, ready.chunk_size)
    speed = f"{1 / seconds:,.0f}", f"{job.work / seconds:.1e}"
    size = f"{ready.chunk_size:,}" + " (default)" * (chunk_size is None)
    return ready.chunk_size, [size, f"{ready.batches.stride:,}", f"{needed / 1e9:.2f}", f"{compiling:.1f}", *speed]


def sweep(hardware: Hardware) -> None:
    def rows(name: str) -> Iterator[list[object]]:
        cpu, job = Hardware("cpu:0"), KERNELS[name](pm.Design(), hardware)
        yield [f"the CPU, {cores()} cores", *_timed_row(KERNELS[name](pm.Design(), cpu), cpu, None)[1]]
        default, cells = _timed_row(job, hardware, None)
        yield ["the device", *cells]
        for size in sorted({max(int(default * factor), 1) for factor in _OTHER_SIZES} - {default}):
            yield ["", *_timed_row(job, hardware, size)[1]]

    header = ["on", "`chunk_size`", "rows at once", "GB", "compiling, s", "rows a second", "work a second"]
    with disk.switched_off():
        for name in MAIN:
            show(name, header, rows(name))
    print(f"\nThe rule for the default device assumes, for one core, {pace.CORE}, and for a GPU, {pace.GPU}.")


def _launches(folder: str, on_cpu: bool) -> Iterator[tuple[str, float]]:
    """The name and the seconds of each in a trace. A CPU's loops are left out, since their bodies are listed."""
    (path,) = Path(folder).rglob("*.xplane.pb")
    for plane in jax.profiler.ProfileData.from_file(str(path)).planes:
        for line in plane.lines:
            for event in line.events:
                if on_cpu:
                    counts = "hlo_op" in dict(event.stats) and not re.match(r"while|call|cond", event.name)
                else:
                    counts = plane.name.startswith("/device:") and "Stream" in line.name
                if counts:
                    yield event.name.replace(".", "_"), event.duration_ns / 1e9


def _origins(program: str) -> dict[str, str]:
    """For each step of a compiled program, the shape of its result and the JAX operation that it ends in."""
    found = re.findall(r'%([\w.-]+) = \(?(\w+\[[\d,]*\]).*op_name="[^"]*?([^"/]*)"', program)
    return {name.replace(".", "_"): f"{shape}, {operation}" for name, shape, operation in found}


def by_launch(hardware: Hardware) -> None:
    for name in MAIN:
        with disk.switched_off(), tempfile.TemporaryDirectory() as folder:
            batches = fitted(KERNELS[name](pm.Design(), hardware), hardware, None).batches
            batches(np.arange(batches.stride))
            origins = _origins(batches.kernel.compiled(*batches.arguments()).as_text())
            with jax.profiler.trace(folder):
                start = time.perf_counter()
                for _ in range(_CALLS):
                    batches(np.arange(batches.stride))
                elapsed = time.perf_counter() - start
            seconds, counts = Counter(), Counter()
            for launch, duration in _launches(folder, hardware.on_cpu):
                seconds[launch] += duration
                counts[launch] += 1
        if not seconds:
            raise RuntimeError("The profiler saw no launch. On a GPU it needs NVIDIA's CUPTI library.")
        each, rows = 1e6 / (_CALLS * batches.stride), []
        for launch, own in seconds.most_common(_SHOWN):
            share = f"{100 * own / seconds.total():.1f}"
            rows.append([launch[:50], origins.get(launch, ""), counts[launch] // _CALLS, f"{own * each:.3g}", share])
        rows.append(["all launches", "", counts.total() // _CALLS, f"{seconds.total() * each:.3g}", 100])
        rows.append(["by the host's clock", "", "", f"{elapsed * each:.3g}", ""])
        show(f"{name}, {batches.stride:,} at once", ["launch", "gives", "times a batch", "µs a row", "%"], rows)
