"""A hash of the package's own source, for as long as that is sure to be what this process runs."""

from __future__ import annotations

import contextlib
import hashlib
import os
from functools import cache

FOLDER = os.path.dirname(os.path.dirname(__file__))
Stamp = tuple[str, int, int, int, int]


def _stamps() -> tuple[Stamp, ...]:
    """Each file's path, and what any edit or replacement of it would change. Empty if they cannot be listed."""
    with contextlib.suppress(OSError):
        paths = []
        for place, folders, names in os.walk(FOLDER):
            folders[:] = [name for name in folders if name != "__pycache__"]
            paths += [os.path.join(place, name) for name in names if name.endswith(".py")]
        facts = {path: os.stat(path) for path in sorted(paths)}
        return tuple((path, own.st_ino, own.st_size, own.st_mtime_ns, own.st_ctime_ns) for path, own in facts.items())
    return ()


_AT_IMPORT = _stamps()  # the package imports this module before any other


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
        return found if _AT_IMPORT and _stamps() == _AT_IMPORT else None
    return None
