"""Compile every batched kernel for an A100 with XLA's GPU compiler, which needs no GPU: make gpu-check

All figures are the compiler's. Nothing is run, and no timing follows from them.

Every kernel is lowered at every run. If this machine has compiled that very program before, with the same versions and
this same script, it keeps the figures from then.
"""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import os
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

os.environ |= {"JAX_PLATFORMS": "cpu", "TF_CPP_MIN_LOG_LEVEL": "2"}

import jax
import numpy as np
from jax.experimental import topologies

import prmsmat_jax as pm
from prmsmat_jax.base.machine import cores
from prmsmat_jax.data import padding
from prmsmat_jax.runtime.atomic import write_atomically
from prmsmat_jax.runtime.checkpoint import digest
from prmsmat_jax.runtime.compiled.program import program_hash

from . import KEPT_CODE
from .kernels import CARD, KERNELS, Card, trials
from .tables import show, verdict

LARGEST = "study, 4,096 at a time"  # as a whole A100 takes them
MOST_WRITTEN = {
    "bootstrap": 300,
    "bootstrap, dense": 12_000,
    "study": 1_800,
    LARGEST: 1_800,
}  # kB, in float64 at n = K = 1,000
LARGE = 100_000


class Figures(NamedTuple):
    batch: int
    fusions: int
    loops: int
    scratch: float  # bytes for each replicate, as are the next two
    written: float  # the outputs of all fusions and copies, with each loop body counted once
    unrolled: float  # the same, with a loop of known length counted that many times
    in_flight: float  # bytes for two chunks at once


def _bytes(shape: str) -> int:
    arrays = re.findall(r"(pred|[a-z]+\d+)\[([\d,]*)\]", shape)
    return sum(
        math.prod(map(int, filter(None, dims.split(",")))) * max(int(re.sub(r"\D", "", kind) or 8) // 8, 1)
        for kind, dims in arrays
    )


def written(text: str, repeat: bool) -> int:
    computations = dict(re.findall(r"^(?:ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def total(name: str) -> int:
        size = 0
        for shape, operation, rest in re.findall(r" = (.*?) ([\w-]+)\((.*)", computations[name]):
            if operation in ("fusion", "copy"):
                size += _bytes(shape)
            elif operation in ("while", "call", "conditional"):
                trips = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
                inner = [other for other in re.findall(r"%([\w.-]+)", rest.partition(")")[2]) if other in computations]
                size += sum(map(total, inner)) * (int(trips[1]) if trips and repeat else 1)
        return size

    return total(re.search(r"^ENTRY %([\w.-]+)", text, re.M)[1])


def compile_for_a100(case: tuple[str, str, int]) -> Figures | None:
    """None if the product itself refuses the size."""
    warnings.simplefilter("ignore", pm.DataWarning)
    padding._used.clear()  # or the sizes of its arrays would depend on the cases before it
    name, dtype, n = case
    target = Path(__file__).with_name("a100-target.txt").read_text()
    (device,) = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices
    try:
        batches = (partial(trials, chunk_size=4096) if name == LARGEST else KERNELS[name])(
            pm.Design(n=n), Card(dtype=dtype)
        )
    except pm.DataError as error:
        if "dense panel" not in str(error):
            raise
        return None
    kernel, batch = replace(batches.kernel, devices=(device,)), batches.stride
    with jax.enable_x64(True):
        traced = kernel.traced(batches.data, np.arange(batch, dtype=np.uint32))
        lowered = traced.lower()
        versions = [metadata.version(name) for name in ("jax", "jaxlib", "jax-cuda12-plugin", "nvidia-cuda-nvcc-cu12")]
        circumstances = versions, target, os.environ.get("XLA_FLAGS"), Path(__file__).read_text()
        kept = KEPT_CODE / "gpu" / digest(program_hash(traced, lowered), circumstances)
        if not kept.exists():
            kept.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(kept, json.dumps(figures_of(lowered.compile(), batch)).encode())
    return Figures(*json.loads(kept.read_text()))


def figures_of(compiled: jax.stages.Compiled, batch: int) -> Figures:
    text, memory = compiled.as_text(), compiled.memory_analysis()
    working = memory.temp_size_in_bytes + memory.output_size_in_bytes
    each = (size / batch for size in (memory.temp_size_in_bytes, written(text, False), written(text, True)))
    return Figures(
        batch, text.count(" fusion("), text.count(" while("), *each, 2 * working + memory.argument_size_in_bytes
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=KERNELS, default=list(KERNELS), metavar="KERNEL")
    names = parser.parse_args().only
    settings = (("float64", 1000), ("float32", 1000), ("float64", LARGE))
    cases = [(name, dtype, n) for dtype, n in settings for name in names]
    cases += [(LARGEST, *settings[0])] * ("study" in names)
    with ProcessPoolExecutor(min(cores(), 4), multiprocessing.get_context("spawn")) as pool:
        found = dict(zip(cases, pool.map(compile_for_a100, cases), strict=True))
    failed = False
    for dtype, n in settings:
        rows = []
        for name in (case[0] for case in cases if case[1:] == (dtype, n)):
            if (figures := found[name, dtype, n]) is None:
                rows.append([name, "refused, with its size", *[""] * 8])
                continue
            most = MOST_WRITTEN.get(name) if (dtype, n) == settings[0] else None
            checks = figures.in_flight <= Card.memory, most is None or figures.written <= 1e3 * most
            failed |= not checks[0]
            sizes = [f"{size / 1e3:,.0f}" for size in figures[3:6]]
            target = "" if most is None else f"{most:,}: {verdict(checks[1])}"
            rows.append([name, *figures[:3], *sizes, target, f"{figures.in_flight / 1e9:.2f}", verdict(checks[0])])
        header = ["kernel", "batch", "fusions", "loops", "scratch each, kB", "written each, kB", "with loops unrolled"]
        header += ["at most", "two chunks, GB", f"fits {CARD / 1e9:g} GB"]
        show(f"{dtype}, {n:,} subjects, 1,000 intervals, JAX {jax.__version__}", header, rows)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
