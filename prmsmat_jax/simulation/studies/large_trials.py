"""The large trials that stand in for a true value which no formula gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...runtime.checkpoint import digest
from ..trials.sources.designs import design_sources
from ..trials.summaries import average
from ..trials.trial_tests import Needs, TrialTest
from .runner import Runner
from .study import StudyPart

LARGE_TRIAL = 50_000
LARGE_STREAM = 1
_LARGE_TRIALS = 8  # where the true value is not known
_PAIRED_TRIAL = 5000  # a test of pairs takes as many subjects in trials of this size, which hold a tenth of the pairs


class LargeTrials(NamedTuple):
    n: int
    trials: int

    @classmethod
    def of(cls, test: TrialTest, is_known: bool) -> LargeTrials:
        n = _PAIRED_TRIAL if test.main.traits.compares_pairs else LARGE_TRIAL
        return cls(n=n, trials=LARGE_TRIAL // n * (1 if is_known else _LARGE_TRIALS))


class EstimatedTruth(NamedTuple):
    """How a test's true value was found, where no formula gives it."""

    method: str
    among: LargeTrials
    error: float  # the largest by Monte Carlo


def seed_of_stream(seed: int, stream: int) -> int:
    """Each purpose has trials of its own."""
    return (seed + stream * 2**48) % 2**64


def with_estimated_truth(runner: Runner, parts: Sequence[StudyPart]) -> tuple[list[StudyPart], list[EstimatedTruth]]:
    """Where a test of pairs has no true value in a design, the one that a plan estimates; and how it was found.

    A share of pairs means the same in any design, which the parameter of a model that does not hold does not.
    """
    parts, estimated = [replace(part, true=list(part.true)) for part in parts], []
    for position, test in enumerate(parts[0].tests):
        if not test.main.traits.compares_pairs:
            continue
        n, count = LargeTrials.of(test, is_known=False)
        lacking = [(part, part.source.about.design) for part in parts if np.isnan(part.true[position]).any()]
        large = [(part, design.replace(n=n)) for part, design in lacking if design is not None]
        if not large:
            continue
        found: dict[str, np.ndarray] = {}  # (horizons, the mean and its error), which designs of any n share
        for (part, design), source in zip(large, design_sources([design for _, design in large]), strict=True):
            if (name := f"truth-{digest(test.name, design.parameters(), part.tau)[:12]}") not in found:
                job = runner.job(source, part.tau, Needs(statistics=(test.main.beta,)))
                job = replace(job, seed=seed_of_stream(job.seed, LARGE_STREAM))
                betas = runner.run(job, count, label="true value", part=name)[test.main.beta]
                found[name] = np.array([average(at_horizon) for at_horizon in betas.T])
            part.true[position] = found[name][:, 0]
        error = max(np.nan_to_num(values[:, 1]).max() for values in found.values())
        estimated.append(EstimatedTruth(method=test.name, among=LargeTrials(n=n, trials=count), error=error))
    return parts, estimated
