"""The cache of compiled code, and `prmsmat info`."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
from pathlib import Path
from typing import Any

import jax

from ..runtime.devices import Hardware, cache_bytes, cores
from ..runtime.versions import versions
from .output import JSON_VERSION


def cache_folder() -> Path:
    chosen = os.environ.get("PRMSMAT_CACHE_DIR") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    return Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "prmsmat-jax")


def configure_cache(enabled: bool) -> None:
    """The command owns its process, so unlike the library it may configure JAX. A read-only home just runs uncached."""
    folder = cache_folder()
    if enabled:
        with contextlib.suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
    if enabled and folder.is_dir() and os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    else:
        jax.config.update("jax_enable_compilation_cache", False)


def add_commands(add: Any) -> None:
    add("info", "versions, devices and the cache", _info).add_argument("--format", choices=("text", "json"))


def _info(arguments: argparse.Namespace) -> None:
    hardware, folder = Hardware(), cache_folder()
    files = [path for path in folder.glob("*") if path.is_file()]
    facts = {
        **versions("scipy", "matplotlib", "distributed", "openpyxl", "xlrd", "pyarrow", "pyreadstat", "rdata"),
        "devices": ", ".join(
            f"{device.platform}:{i} ({device.device_kind})" for i, device in enumerate(hardware.devices)
        ),
        "primitives": "parallel" if hardware.parallel else "sequential",
        "memory": f"{hardware.memory / 1e9:.1f} GB",
        "cpu": f"{cores()} cores, {cache_bytes() / 2**20:g} MiB of cache",
        "cache": (
            f"{folder} ({len(files)} files, {sum(path.stat().st_size for path in files) / 1e6:.1f} MB; safe to delete)"
        ),
    }
    if arguments.format == "json":
        print(json.dumps({"format_version": JSON_VERSION, **facts}, indent=1))
    else:
        print("\n".join(f"{name:<12} {value}" for name, value in facts.items()))
