"""A study's checked arguments, and the running of its trials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from ...base.errors import DataError, as_list
from ...inference.keywords import StudyOptions
from ...inference.options import Model, split_options
from ...inference.own_statistic import NOT_FINITE
from ...inference.spot_check import spot_check
from ...inference.stored import Draws, StoredDraws, from_stored
from ...runtime.checkpoint import Checkpoint
from ...runtime.devices import Hardware
from ...runtime.scheduler import Execution, run
from ..trials.job import TrialJob
from ..trials.sources.source import Source


@dataclass(frozen=True)
class Runner:
    """A study's options, and its checkpoint once it has one."""

    model: Model
    hardware: Hardware
    execution: Execution
    checkpoint: Checkpoint | None = None

    @classmethod
    def of(cls, options: Mapping[str, object]) -> Runner:
        if "layout" in options:
            raise DataError("'layout' does not apply to simulated trials. Leave it out.")
        return cls(*split_options(options, StudyOptions))

    def saving(self, kind: str, sources: Sequence[Source], settings: Mapping[str, object]) -> Runner:
        if self.execution.checkpoint is None:
            return self
        model = {
            key: as_list(asdict(self.model)[key]) for key in ("death_model", "weight_bounds", "theta", "death_weight")
        }
        designs = [source.identity(self.model) for source in sources]
        identity = {"kind": kind, "design": designs, "dtype": self.hardware.dtype, **model, **settings}
        return Runner(self.model, self.hardware, self.execution, Checkpoint(self.execution.checkpoint, identity))

    def check_stored(self, jobs: Mapping[str, TrialJob], total: int) -> None:
        """Before any of these parts is run, so that a folder that is refused has gained nothing."""
        if self.checkpoint is not None:
            for part, job in jobs.items():
                spot_check(StoredDraws(self.checkpoint, job.methods), part, job, total, self.hardware, self.execution)

    def run(self, job: TrialJob, total: int, label: str, part: str) -> Draws:
        store = StoredDraws(self.checkpoint, job.methods) if self.checkpoint else None
        rows = from_stored(run(job, total, self.hardware, self.execution, label=label, store=store, part=part)).values
        for method in (method for method in job.methods if method.function is not None):
            for statistic, what in (
                (method.beta, "is NaN or infinite"),
                (method.beta.variance, "has a gradient that is NaN"),
            ):
                if not np.isfinite(rows[statistic]).any():
                    raise DataError(f"The statistic {method.name!r} {what} in every trial. {NOT_FINITE}")
        return rows
