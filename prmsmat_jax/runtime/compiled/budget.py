"""The compiled code that stays in memory: one budget for all kernels.

A kernel holds hundreds of memory maps, and at Linux's limit on them the next compilation kills the process.
"""

from __future__ import annotations

import contextlib
import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

Code: TypeAlias = Callable[..., object]

MOST_KERNELS = 64
FEWEST_KERNELS = 8  # enough for one call, however many maps the rest of the process holds
MOST_MAPS = 0.4  # as a share of the system's limit


def share_of_maps_used() -> float:
    """By the whole process, the user's own JAX code included. It is 0 on a system with no such limit."""
    try:
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return used / allowed
    except (OSError, ValueError):
        return 0.0


@dataclass
class _Slot:
    """Its lock lets one thread compile while others that want the same code wait."""

    code: Code | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class Budget:
    """Compiled code by its key. What was used longest ago is dropped; a run in progress keeps its own reference."""

    def __init__(self) -> None:
        self._slots: OrderedDict[Hashable, _Slot] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._slots)

    def __contains__(self, key: Hashable) -> bool:
        with self._lock:
            return key in self._slots and self._slots[key].code is not None

    def get(self, key: Hashable, build: Callable[[], Code]) -> Code:
        with self._lock:
            slot = self._slots.setdefault(key, _Slot())
            self._slots.move_to_end(key)
        with slot.lock:
            if slot.code is None:
                self._make_room()
                slot.code = build()
            return slot.code

    @contextlib.contextmanager
    def set_aside(self) -> Iterator[None]:
        """Within this block it starts empty. Afterwards it holds what it held before."""
        with self._lock:
            before, self._slots = self._slots, OrderedDict()
        try:
            yield
        finally:
            with self._lock:
                self._slots = before

    def _make_room(self) -> None:
        self._keep(MOST_KERNELS)
        while len(self) > FEWEST_KERNELS and share_of_maps_used() > MOST_MAPS:
            self._keep(max(len(self) * 7 // 8, FEWEST_KERNELS))
            gc.collect()

    def _keep(self, count: int) -> None:
        with self._lock:
            while len(self._slots) > count:
                self._slots.popitem(last=False)


KEPT = Budget()
