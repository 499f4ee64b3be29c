"""How much memory and how many cores this process may use, and what it has used."""

from __future__ import annotations

import contextlib
import math
import os
import platform
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's control group and of each above it, in which SLURM and containers set limits."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if not controllers:  # version 2, which has one tree
            mounts = {""}
        elif controller in controllers.split(","):
            mounts = {controller, controllers}
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        yield from (root / "sys/fs/cgroup" / mount / folder for mount in mounts for folder in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """Those in the files. There are none if a file is not there, or says "max"."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []


def memory_limits(root: Path = Path("/")) -> Iterator[int]:
    """In bytes."""
    for folder in _control_groups("memory", root):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            yield from _numbers(folder / name)


def core_limits(root: Path = Path("/")) -> Iterator[int]:
    """Each quota of processor time, as whole cores, rounded up."""
    for folder in _control_groups("cpu", root):
        found = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(found) == 2 and min(found) > 0:  # a quota of -1 is none
            quota, period = found
            yield math.ceil(quota / period)


@cache
def host_memory() -> int:
    """Bytes: the machine's memory, or the tightest limit on this process. psutil knows only the first."""
    import psutil

    limits = [psutil.virtual_memory().total, *memory_limits()]
    if sys.platform == "linux":  # that of `ulimit -v`, which is negative if there is none
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


@cache
def _core_quotas() -> list[int]:
    return list(core_limits())


def cores() -> int:
    """Those that this process may run on, or fewer if it has a quota."""
    allowed = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
    return min([allowed, *_core_quotas()])


def processor_name() -> str:
    with contextlib.suppress(OSError, IndexError):
        return Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    return platform.processor() or platform.machine()


def peak_bytes() -> int:
    """Of this process on the host. Linux's ru_maxrss would include the parent's memory when it started us."""
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
