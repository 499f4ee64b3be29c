"""Compile every batched kernel for an H100 with XLA's GPU compiler, which needs no GPU: make gpu-check

Each batch is sized as it would be on that card. Nothing is timed, and no timing follows from the figures.

Each kernel is compiled in float32 at n = 100,000, where a mixed precision or a lack of memory would show. The main ones
are compiled in float64 at n = 1,000 too. With --every-setting all are compiled in both, and in float64 at n = 100,000.

Every kernel is lowered at every run. If this machine has compiled that very program before, with the same versions,
it keeps the figures from then.
"""

from __future__ import annotations

import argparse
import inspect
import json
import math
import multiprocessing
import os
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import NamedTuple
from unittest import mock

os.environ |= {"JAX_PLATFORMS": "cpu", "TF_CPP_MIN_LOG_LEVEL": "2"}

import jax
from jax.experimental import topologies

import prmsmat_jax as pm
from prmsmat_jax.base.machine import cores
from prmsmat_jax.data import padding
from prmsmat_jax.runtime.atomic import write_atomically
from prmsmat_jax.runtime.batches import Batches
from prmsmat_jax.runtime.checkpoint import digest
from prmsmat_jax.runtime.compiled.compiler import compile_with, options_for
from prmsmat_jax.runtime.compiled.program import program_hash
from prmsmat_jax.runtime.worker import fitted

from . import KEPT_CODE
from .kernels import BUSY, KERNELS, Card, host_waits
from .tables import show, verdict

MOST_WRITTEN = {"bootstrap": 300, "bootstrap, dense": 12_000, "study": 1_800}  # kB, in float64 at n = K = 1,000
TRIALS_TO_A_WAIT = 20  # at least, for `BUSY`
USUAL, HARDEST = ("float64", 1000), ("float32", 100_000)
SETTINGS = USUAL, HARDEST, ("float64", 100_000)
MAIN = (*MOST_WRITTEN, BUSY, "calibration")
_LAUNCHED = "fusion", "copy", "custom-call", "sort", "scatter"


class Figures(NamedTuple):
    """Of one batch. A loop of known length counts that many times, and any other loop once."""

    launches: int
    open_loops: int  # the host waits for the card at each of their turns
    written: int  # bytes, as are the next two. An array counts whole, even if a launch touches only a part of it.
    moved: int  # read and written
    needed: int


def _bytes(shape: str) -> int:
    arrays = re.findall(r"(pred|[a-z]+\d+)\[([\d,]*)\]", shape)
    return sum(
        math.prod(map(int, filter(None, dims.split(",")))) * max(int(re.sub(r"\D", "", kind) or 8) // 8, 1)
        for kind, dims in arrays
    )


def launches(text: str) -> list[tuple[int, int]]:
    """The bytes that each one reads, and those that it writes."""
    computations = dict(re.findall(r"^(?:ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def of(name: str) -> list[tuple[int, int]]:
        found, sizes = [], {}
        for result, shape, operation, rest in re.findall(r"%([\w.-]+) = (.*?) ([\w-]+)\((.*)", computations[name]):
            operands, settings = (set(re.findall(r"%([\w.-]+)", part)) for part in rest.partition(")")[::2])
            sizes[result] = _bytes(shape)
            if operation in _LAUNCHED:
                found.append((sum(sizes[operand] for operand in operands), sizes[result]))
            elif operation in ("while", "call", "conditional"):
                trips = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
                inner = [launch for other in settings & computations.keys() for launch in of(other)]
                found += inner * (int(trips[1]) if trips else 1)
        return found

    return of(re.search(r"^ENTRY %([\w.-]+)", text, re.M)[1])


def figures_of(compiled: jax.stages.Compiled) -> Figures:
    text, memory = compiled.as_text(), compiled.memory_analysis()
    sizes, loops = launches(text), re.findall(r" while\(.*", text)
    return Figures(
        launches=len(sizes),
        open_loops=sum("known_trip_count" not in loop for loop in loops),
        written=sum(written for _, written in sizes),
        moved=sum(map(sum, sizes)),
        needed=memory.temp_size_in_bytes + memory.output_size_in_bytes,
    )


def on_an_h100(batches: Batches) -> Figures:
    target = Path(__file__).with_name("h100-target.txt").read_text()
    (device,) = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1").devices
    with jax.enable_x64(True):
        traced = replace(batches.kernel, devices=(device,)).traced(*batches.arguments())
        lowered, options = traced.lower(), options_for(batches.kernel.aim, "gpu")
        versions = [metadata.version(name) for name in ("jax", "jaxlib", "jax-cuda12-plugin", "nvidia-cuda-nvcc-cu12")]
        circumstances = (
            versions,
            target,
            os.environ.get("XLA_FLAGS"),
            inspect.getsource(figures_of),
            inspect.getsource(launches),
        )
        kept = KEPT_CODE / "gpu" / digest(program_hash(traced, lowered), options, circumstances)
        if not kept.exists():
            kept.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(kept, json.dumps(figures_of(compile_with(lowered, options))).encode())
    return Figures(*json.loads(kept.read_text()))


def compiled_case(case: tuple[str, str, int]) -> tuple[int, list[Figures]] | None:
    """The batch, and the figures of each size that is compiled for it. None if the product refuses the size."""
    warnings.simplefilter("ignore", pm.DataWarning)
    padding._used.clear()  # or the sizes of its arrays would depend on the cases before it
    name, dtype, n = case
    card, found = Card(dtype=dtype), {}

    def working_bytes(batches: Batches) -> int:
        found[batches] = found.get(batches) or on_an_h100(batches)
        return found[batches].needed

    try:
        with mock.patch.object(Batches, "working_bytes", working_bytes):
            batches = fitted(KERNELS[name](pm.Design(n=n), card), card, chunk_size=None).batches
    except pm.DataError as error:
        if "dense panel" not in str(error):
            raise
        return None
    working_bytes(batches)
    return batches.stride, list(found.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=KERNELS, default=list(KERNELS), metavar="KERNEL")
    parser.add_argument("--every-setting", action="store_true")
    arguments = parser.parse_args()
    names = arguments.only
    chosen = {USUAL: [name for name in names if name in MAIN], HARDEST: names}
    if arguments.every_setting:
        chosen = dict.fromkeys(SETTINGS, names)
    cases = [(name, *setting) for setting, own in chosen.items() for name in own]
    with ProcessPoolExecutor(min(cores(), 4), multiprocessing.get_context("spawn")) as pool:
        found = dict(zip(cases, pool.map(compiled_case, cases), strict=True))
    failed = False
    for setting, own in chosen.items():
        rows = []
        for name in own:
            if found[name, *setting] is None:
                rows.append([name, "refused, with its size", *[""] * 8])
                continue
            batch, tried = found[name, *setting]
            figures, most = tried[-1], MOST_WRITTEN.get(name) if setting == USUAL else None
            fits = figures.needed <= (Card().batch_bytes if batch > 1 else Card.memory)
            failed |= not fits
            each = [f"{size / batch / 1e3:,.0f}" for size in (figures.moved, figures.written)]
            target = "" if most is None else f"{most:,}: {verdict(figures.written <= 1e3 * most * batch)}"
            memory = f"{figures.needed / 1e9:.1f}", verdict(fits)
            rows.append([name, f"{batch:,}", len(tried), *figures[:2], *each, target, *memory])
        header = ["kernel", "batch", "sizes compiled", "launches", "open loops", "moved each, kB", "written each, kB"]
        header += ["at most", "a batch, GB", "fits"]
        show(f"{setting[0]}, {setting[1]:,} subjects, 1,000 intervals, JAX {jax.__version__}", header, rows)
    if BUSY in names:
        batch = found[BUSY, *USUAL][0]
        waits = host_waits(KERNELS[BUSY](pm.Design(), Card()), batch)
        row = [BUSY, f"{batch:,}", waits, f"{batch / waits:.0f}", verdict(batch > TRIALS_TO_A_WAIT * waits)]
        header = ["kernel", "batch", "waits", "trials to a wait", f"over {TRIALS_TO_A_WAIT}"]
        show("The host's waits, counted by drawing the first batch on the CPU", header, [row])
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
