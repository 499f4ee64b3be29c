"""How much memory this process may use."""

from __future__ import annotations

import contextlib
import os
from functools import cache


@cache
def host_memory() -> int:
    """Bytes: the machine's memory or a container's limit, and 8 GiB where the system does not say."""
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 8 * 1024**3
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as limit:
        size = min(size, int(limit.read()))
    return size
