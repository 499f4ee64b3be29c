"""The cache of compiled code. The command owns its process, so unlike the library it may configure JAX."""

from __future__ import annotations

import contextlib
import glob
import os
import re
from pathlib import Path

import jax

MOST_BYTES = 500_000_000
DAMAGED = r"Error reading persistent compilation cache entry for '(.*?)'"


def cache_folder() -> Path:
    chosen = os.environ.get("PRMSMAT_CACHE_DIR") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    return Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "prmsmat-jax").expanduser()


def trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest are within the limit.

    JAX's own limit needs a file lock, which cluster file systems often lack, and fails on entries written without it.
    """
    entries = []
    for path in folder.glob("jit_*-cache"):
        with contextlib.suppress(OSError):  # another process may be trimming too
            facts = path.stat()
            entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, path))
    size = 0
    for _, entry_size, path in sorted(entries, reverse=True):
        if (size := size + entry_size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


def healed(warning: str) -> bool:
    """Whether JAX is warning of a damaged entry. It never overwrites one, so that function's entries are deleted."""
    if not (match := re.match(DAMAGED, warning)):
        return False
    for path in cache_folder().glob(f"{glob.escape(match[1])}-*-cache"):
        with contextlib.suppress(OSError):
            path.unlink()
    return True


def configure_cache(enabled: bool) -> None:
    """With a read-only home the command just runs uncached."""
    folder = cache_folder()
    if enabled:
        with contextlib.suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
    if enabled and folder.is_dir() and os.access(folder, os.W_OK):
        if os.environ.get("PRMSMAT_CACHE_DIR") or not os.environ.get("JAX_COMPILATION_CACHE_DIR"):  # or it is shared
            trim(folder)
        jax.config.update("jax_enable_compilation_cache", True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    else:
        jax.config.update("jax_enable_compilation_cache", False)
