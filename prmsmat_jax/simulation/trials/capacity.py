"""How large a simulated trial's arrays are."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..designs.truth import TrialModel, expected_counts, truth


def _rounded(needed: float, least: int) -> int:
    """Above what is needed, at a multiple of an eighth to a quarter of it, and of 8."""
    step = max(8, 1 << max(int(needed).bit_length() - 3, 0))
    return max(least, math.ceil(int(needed + 1) / step) * step)


def _doubled_until(size: int, needed: int) -> int:
    while size < needed:
        size *= 2
    return size


class Capacity(NamedTuple):
    """The static sizes of a trial's arrays. A trial that outgrows them is drawn again, unchanged, in larger ones."""

    subjects: int
    per_subject: int  # most events of one subject
    events: int
    steps: int  # intervals with a death, and a spare

    @classmethod
    def of(cls, design: TrialModel, trials: int = 0, with_leaving: bool = False) -> Capacity:
        """With room to spare, so that small changes of a rate keep the sizes and compile nothing.

        Given the number of `trials` to be run, it leaves enough that all of them are likely to fit. `with_leaving`
        says that the death model has a step wherever somebody leaves, too.
        """
        counts, exceeding = expected_counts(design), truth(design).exceeding
        step = max(16, 1 << max(design.n.bit_length() - 3, 0))
        subjects = math.ceil(design.n / step) * step
        # A count that hardly one trial in 5,000 exceeds, or in ten times the number to be run.
        per_subject = int(np.argmax(design.n * exceeding < 1 / max(5000, 10 * trials)))
        # The mean square of a subject's count bounds its variance, and so gives a spread for the total.
        mean_square = ((2 * np.arange(len(exceeding)) + 1) * exceeding).sum()
        events = counts.events.sum() + 4.5 * np.sqrt(design.n * mean_square)
        # An interval with d deaths expected has at least one with a chance of 1 - exp(-d).
        deaths = -np.diff(counts.at_risk.sum(0)) if with_leaving else counts.deaths.sum(0)
        steps = abs(np.expm1(-deaths).sum())
        return cls(
            subjects=subjects,
            per_subject=_rounded(per_subject, 16),
            events=_rounded(events, max(2 * subjects, 640)),
            steps=min(_rounded(steps + 4.5 * steps**0.5, 128), design.intervals + 1),
        )

    def holding(self, per_subject: int, events: int, steps: int) -> Capacity:
        return self._replace(
            per_subject=_doubled_until(self.per_subject, per_subject),
            events=_doubled_until(self.events, events),
            steps=_doubled_until(self.steps, steps),
        )
