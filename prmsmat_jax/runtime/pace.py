"""Roughly how fast a CPU and a GPU go, and so where work should run. No result depends on these figures.

Work is measured in the bytes of working memory that it passes through, as `inference/footprint.py` estimates them.
`python -m benchmarks.gpu batches` prints the values that a machine really has.
"""

from __future__ import annotations

from typing import NamedTuple

MOST_CALLS = 32  # that XLA runs at once on one CPU device


class Pace(NamedTuple):
    work_a_second: float
    compiling: float  # seconds for one kernel, tracing included

    def seconds(self, work: float) -> float:
        return self.compiling + work / self.work_a_second


CORE = Pace(work_a_second=5e9, compiling=4)  # measured, between two kinds of AMD EPYC
GPU = Pace(work_a_second=3e11, compiling=12)  # not measured: a third of what an H100's memory allows


def pace_of(*, on_cpu: bool, cores: int) -> Pace:
    return CORE._replace(work_a_second=CORE.work_a_second * min(cores, MOST_CALLS)) if on_cpu else GPU


def gpu_is_sooner(work: float, cores: int) -> bool:
    """The rule by which work that names no device is placed."""
    return GPU.seconds(work) < pace_of(on_cpu=True, cores=cores).seconds(work)
