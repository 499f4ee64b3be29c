"""Whether the package's own source is still what this process imported, and a hash of it."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
from collections.abc import Hashable, Iterable
from functools import cache

FOLDER = os.path.dirname(os.path.dirname(__file__))
Stamp = tuple[str, int, int, int, int]


def _paths() -> list[str]:
    paths = []
    for place, folders, names in os.walk(FOLDER):
        folders[:] = [name for name in folders if name != "__pycache__"]
        paths += [os.path.join(place, name) for name in names if name.endswith(".py")]
    return sorted(paths)


def _stamps(paths: Iterable[str]) -> tuple[Stamp, ...]:
    """Each file's path, and what any edit or replacement of it would change. Empty if one cannot be found."""
    with contextlib.suppress(OSError):
        facts = {path: os.stat(path) for path in paths}
        return tuple((path, own.st_ino, own.st_size, own.st_mtime_ns, own.st_ctime_ns) for path, own in facts.items())
    return ()


_PATHS = _paths()
_AT_IMPORT = _stamps(_PATHS)  # the package imports this module before any other


@cache
def _hash_of(stamps: tuple[Stamp, ...]) -> str:
    state = hashlib.sha256()
    for path, *_ in stamps:
        with open(path, "rb") as file:
            state.update(os.path.relpath(path, FOLDER).encode() + hashlib.sha256(file.read()).digest())
    return state.hexdigest()


def source_hash() -> str | None:
    """None once a file has changed since the import, as by an upgrade under a running notebook."""
    with contextlib.suppress(OSError):
        found = _hash_of(_AT_IMPORT)
        return found if _AT_IMPORT and _stamps(_PATHS) == _AT_IMPORT else None
    return None


def edition() -> Hashable:
    """What tells the code in memory from what it was, where IPython's %autoreload may replace it. Else None.

    A file that is edited while one cell runs is reloaded only before the next, so the cell's number counts too.
    """
    if "IPython.extensions.autoreload" not in sys.modules or (now := _stamps(_PATHS)) == _AT_IMPORT:
        return None
    shell = sys.modules["IPython"].get_ipython()
    return now, shell and shell.execution_count
