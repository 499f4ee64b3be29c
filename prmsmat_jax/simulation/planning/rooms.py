"""Which of a call's trials share arrays of one size, and so one compiled kernel. No result depends on it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...runtime.devices import Hardware
from ..trials.layout import Capacity

_WORK = 440  # of a subject or an event, as `runtime/pace.py` measures it
_FEW = 3  # so many runs of a kind may each have their own; of more, at least two share


class Run(NamedTuple):
    """Trials that are to be simulated."""

    kind: Hashable  # all else that decides the kernel
    needs: Capacity
    analyses: int  # trials, times the looks at each
    compares_pairs: bool

    def cost(self, room: Capacity) -> float:
        """Roughly, its work in arrays of that size."""
        return _WORK * self.analyses * (room.subjects + room.events + self.compares_pairs * room.subjects**2 / 100)


def _kernel_cost(hardware: Hardware, work: float) -> float:
    """What the device for that much work could compute in the time that it takes to compile one more kernel."""
    pace = hardware.for_work(work).pace
    return pace.compiling * pace.work_a_second


def _cost_together(runs: list[Run]) -> float:
    room = Capacity.for_all([run.needs for run in runs])
    return sum(run.cost(room) for run in runs)


def _grouped(runs: list[Run], kernel: float) -> list[list[Run]]:
    """Neighbours in size are joined, the cheapest first, for as long as the padding takes less time than a kernel."""
    groups = [[run] for run in sorted(runs, key=lambda run: run.needs)]
    while len(groups) > 1:
        added = [
            _cost_together(one + other) - _cost_together(one) - _cost_together(other) for one, other in pairwise(groups)
        ]
        cheapest = int(np.argmin(added))
        if added[cheapest] > kernel and not len(groups) == len(runs) > _FEW:
            break
        groups[cheapest : cheapest + 2] = [groups[cheapest] + groups[cheapest + 1]]
    return groups


class _Room(NamedTuple):
    capacity: Capacity
    smallest: Capacity  # that it was meant for
    work: float = 0  # of the runs that it was chosen with, which decides their device


class Rooms:
    """The sizes that one call has settled on."""

    def __init__(self) -> None:
        self._of_kind: dict[Hashable, list[_Room]] = defaultdict(list)

    def reserve(self, runs: Iterable[Run], hardware: Hardware) -> None:
        """For runs that are known to be coming."""
        of_kind = defaultdict(list)
        for run in runs:
            if self._found(run, hardware) is None:
                of_kind[run.kind].append(run)
        for kind, alike in of_kind.items():
            work = sum(run.cost(run.needs) for run in alike)
            for group in _grouped(alike, _kernel_cost(hardware, work)):
                capacity = Capacity.for_all([run.needs for run in group])
                self._of_kind[kind].append(_Room(capacity=capacity, smallest=group[0].needs, work=work))

    def _found(self, run: Run, hardware: Hardware) -> _Room | None:
        suitable = [
            room
            for room in self._of_kind[run.kind]
            if Capacity.for_all([room.capacity, run.needs]) == room.capacity
            and run.cost(room.smallest) - run.cost(run.needs) < _kernel_cost(hardware, room.work)
        ]
        return min(suitable, key=lambda room: run.cost(room.capacity), default=None)

    def room_for(self, run: Run, hardware: Hardware) -> _Room:
        self.reserve([run], hardware)
        return self._found(run, hardware) or _Room(capacity=run.needs, smallest=run.needs)
