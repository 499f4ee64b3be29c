"""How much memory this process may use."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath


def group_limits(root: Path = Path("/")) -> Iterator[int]:
    """The limits of this process's control group and of each above it, as SLURM and containers set them."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, names = ("memory", ["memory.limit_in_bytes"]) if controllers else ("", ["memory.max", "memory.high"])
        group = PurePosixPath(path.lstrip("/"))
        for file in (
            root / "sys/fs/cgroup" / mount / folder / name for folder in (group, *group.parents) for name in names
        ):
            with contextlib.suppress(OSError, ValueError):  # not there, or "max"
                yield int(file.read_text())


@cache
def host_memory() -> int:
    """Bytes: the machine's memory, or the tightest limit on this process. psutil knows only the first."""
    import psutil

    return min([psutil.virtual_memory().total, *group_limits()])
