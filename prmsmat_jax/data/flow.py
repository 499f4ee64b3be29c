"""Who was left out on the way to a cohort, and how each subject's follow-up ended."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class LeftOut(NamedTuple):
    reason: str
    total: int
    by_arm: tuple[int, ...] | None = None  # None for those who were in neither arm, or whose arm was not read


class Flow(NamedTuple):
    left_out: tuple[LeftOut, ...] = ()
    endings: tuple[str, ...] = ("",)  # what more is known than "died" or "censored". The first says nothing more.
    ending: np.ndarray | None = None  # each subject's position in those, unless all have the first

    def among(self, keep: np.ndarray, arm: np.ndarray, reason: str) -> Flow:
        """With the others left out for that reason."""
        gone = np.bincount(arm, minlength=2) - np.bincount(arm[keep], minlength=2)
        further = LeftOut(reason=reason, total=int(gone.sum()), by_arm=tuple(gone.tolist()))
        return self._replace(
            left_out=(*self.left_out, further) if further.total else self.left_out,
            ending=None if self.ending is None else self.ending[keep],
        )

    def ended_by(self, name: str, who: np.ndarray) -> Flow:
        """With that ending for those subjects."""
        if not who.any():
            return self
        endings = tuple(dict.fromkeys([*self.endings, name]))
        ending = np.where(who, endings.index(name), 0 if self.ending is None else self.ending)
        return self._replace(endings=endings, ending=ending)
