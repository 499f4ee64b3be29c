"""Which of a call's trials share arrays of one size, and so one compiled kernel. No result depends on it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..trials.layout import Capacity

_KERNEL = 9e7  # the time to compile one, in the units of `Run.cost`: on two cores, about 4 s at 40 ns a unit
_FEW = 3  # so many runs of a kind may each have their own; of more, at least two share


class Run(NamedTuple):
    """Trials that are to be simulated."""

    kind: Hashable  # all else that decides the kernel
    needs: Capacity
    analyses: int  # trials, times the looks at each
    compares_pairs: bool

    def cost(self, room: Capacity) -> float:
        """Roughly, its time in arrays of that size."""
        return self.analyses * (room.subjects + room.events + self.compares_pairs * room.subjects**2 / 100)


def _cost_together(runs: list[Run]) -> float:
    room = Capacity.for_all([run.needs for run in runs])
    return sum(run.cost(room) for run in runs)


def _grouped(runs: list[Run]) -> list[list[Run]]:
    """Neighbours in size are joined, the cheapest first, for as long as the padding takes less time than a kernel."""
    groups = [[run] for run in sorted(runs, key=lambda run: run.needs)]
    while len(groups) > 1:
        added = [
            _cost_together(one + other) - _cost_together(one) - _cost_together(other) for one, other in pairwise(groups)
        ]
        cheapest = int(np.argmin(added))
        if added[cheapest] > _KERNEL and not len(groups) == len(runs) > _FEW:
            break
        groups[cheapest : cheapest + 2] = [groups[cheapest] + groups[cheapest + 1]]
    return groups


class _Room(NamedTuple):
    capacity: Capacity
    smallest: Capacity  # that it was meant for


class Rooms:
    """The sizes that one call has settled on."""

    def __init__(self) -> None:
        self._of_kind: dict[Hashable, list[_Room]] = defaultdict(list)

    def reserve(self, runs: Iterable[Run]) -> None:
        """For runs that are known to be coming."""
        of_kind = defaultdict(list)
        for run in runs:
            if self._found(run) is None:
                of_kind[run.kind].append(run)
        for kind, alike in of_kind.items():
            for group in _grouped(alike):
                room = _Room(capacity=Capacity.for_all([run.needs for run in group]), smallest=group[0].needs)
                self._of_kind[kind].append(room)

    def _found(self, run: Run) -> Capacity | None:
        suitable = [
            room.capacity
            for room in self._of_kind[run.kind]
            if Capacity.for_all([room.capacity, run.needs]) == room.capacity
            and run.cost(room.smallest) - run.cost(run.needs) < _KERNEL
        ]
        return min(suitable, key=run.cost, default=None)

    def capacity_for(self, run: Run) -> Capacity:
        self.reserve([run])
        return self._found(run) or run.needs
