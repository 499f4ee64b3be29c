"""`prmsmat info`."""

from __future__ import annotations

import argparse
import json

from ..base.display import as_text
from ..base.errors import not_applied
from ..base.machine import cores
from ..base.text import say
from ..base.version import versions
from ..runtime.compiled import disk
from ..runtime.devices import Hardware, cache_bytes
from ..simulation.studies.device_check import check_device
from .output import JSON_VERSION, records

_FURTHER_PACKAGES = ("scipy", "matplotlib", "distributed", "openpyxl", "xlrd", "pyarrow", "pyreadstat", "rdata")


def _describe_cache() -> str:
    sizes = [facts.st_size for facts in disk.entries(disk.folder()).values()]
    state = "" if disk.is_enabled() else f"; switched off by {disk.OFF_SWITCH}"
    return f"{disk.folder()} ({len(sizes)} files, {sum(sizes) / 1e6:.1f} MB; safe to delete{state})"


def _info(arguments: argparse.Namespace) -> int:
    hardware = Hardware(arguments.device, arguments.dtype)
    facts = {
        **versions(*_FURTHER_PACKAGES),
        "devices": ", ".join(
            f"{device.platform}:{i} ({device.device_kind})" for i, device in enumerate(hardware.devices)
        ),
        "primitives": "parallel" if hardware.parallel else "sequential",
        "memory": f"{hardware.memory / 1e9:.1f} GB",
        "cpu": f"{cores()} cores, {cache_bytes() / 2**20:g} MiB of cache",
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


COMMANDS = {"info": _info}
