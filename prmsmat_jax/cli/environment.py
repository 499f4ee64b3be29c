"""`prmsmat info` and `prmsmat benchmark`."""

from __future__ import annotations

import argparse
import json

from ..base.display import as_text
from ..base.errors import DataError, not_applied
from ..base.text import say
from ..base.version import versions
from ..runtime.atomic import write_atomically
from ..runtime.compiled import disk
from ..runtime.devices import Hardware
from ..simulation.benchmark.benchmark import Benchmark, benchmark
from ..simulation.benchmark.device_check import check_device
from ..simulation.designs.design_file import read_designs
from .output import JSON_VERSION, check_targets, free_name, records, to_json, write_plot
from .parser.flags import gathered

_FURTHER_PACKAGES = ("scipy", "matplotlib", "distributed", "openpyxl", "xlrd", "pyarrow", "pyreadstat", "rdata")


def _describe_cache() -> str:
    sizes = [facts.st_size for facts in disk.entries(disk.folder()).values()]
    state = "" if disk.is_enabled() else f"; switched off by {disk.OFF_SWITCH}"
    return f"{disk.folder()} ({len(sizes)} files, {sum(sizes) / 1e6:.1f} MB; safe to delete{state})"


def _info(arguments: argparse.Namespace) -> int:
    hardware = Hardware(arguments.device, arguments.dtype).preferred()
    facts = {
        **versions(*_FURTHER_PACKAGES),
        **hardware.described(),
        "cache": _describe_cache(),
    }
    if arguments.format != "json":
        print("\n".join(f"{name:<12} {value}" for name, value in facts.items()), flush=True)
    if arguments.check:
        say("Checking each kind of kernel, which takes about a minute.")
    elif arguments.dtype != "float64":
        not_applied(["dtype"], "nothing is computed without `check=`")
    table = check_device(hardware) if arguments.check else None
    if arguments.format == "json":
        check = {} if table is None else {"check": records(table)}
        print(json.dumps({"format_version": JSON_VERSION, **facts, **check}, indent=1))
    elif table is not None:
        subject = "The device was"
        if hardware.on_cpu:
            subject = "There is no accelerator, so a GPU's kernels were run on the CPU and"
        verdict = "All agree." if table["agrees"].all() else "SOME DO NOT AGREE: do not use this device for results."
        print(as_text(["", table, f"{subject} compared with the CPU's own. Times are for one replicate. {verdict}"]))
    return int(table is not None and not table["agrees"].all())


def _benchmark(arguments: argparse.Namespace) -> int:
    usual = free_name("prmsmat-benchmark", ".json", ".png")
    arguments.output, arguments.plot = arguments.output or f"{usual}.json", arguments.plot or f"{usual}.png"
    check_targets(arguments, [arguments.design_file])
    options = gathered(arguments, "benchmark")
    if arguments.design_file:
        options["design"], *others = read_designs(arguments.design_file)
        if others:
            raise DataError(f"A benchmark takes one design, and {arguments.design_file} holds a grid of them.")

    def save(so_far: Benchmark) -> None:
        fields = {"machine": so_far.machine, "timed": so_far.timed, "complete": so_far.is_complete}
        write_atomically(arguments.output, to_json(so_far, {"benchmark": so_far.table}, fields).encode())

    result = benchmark(**options, after_each_row=save)
    print(as_text(result.sections(), whole=True), flush=True)
    say(f"Wrote {arguments.output}")
    write_plot(arguments, result.plot)
    return int(not result.is_sound)


COMMANDS = {"info": _info, "benchmark": _benchmark}
