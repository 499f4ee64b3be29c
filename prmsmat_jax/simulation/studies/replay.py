"""One trial of a calibration, bootstrapped again on its own with the same resamples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jax import Array

from ...analyses.bootstrap import BootstrapResult, bootstrap_of
from ...base.errors import DataError, check_integer, concerning, listing
from ...base.options import Execution
from ...core.arrays.random import Key, draw, seed_key
from ...inference.analysis import Analysis
from ...inference.settings import Settings, model_for
from ...runtime.compiled.kernel import Kernel
from ...runtime.devices import Places
from ..trials.generator import BOOTSTRAP_STREAM, trial_key
from ..trials.trial_tests import TestLike, TrialTest
from .study import StudyPart


def _resampling_key(key: Key, number: Array) -> Array:
    return draw(trial_key(key, number), BOOTSTRAP_STREAM)


@dataclass(frozen=True, kw_only=True, eq=False)
class Replayer:
    parts: Sequence[StudyPart]  # without their rows
    settings: Settings
    trials: int
    resamples: int

    @property
    def is_self_contained(self) -> bool:
        """Whether it holds no function of the user's, and no patients."""
        return all(part.source.about.design and not any(test.given for test in part.tests) for part in self.parts)

    def _part(self, design: int | str | None) -> StudyPart:
        names = [part.name for part in self.parts]
        if design is None and len(names) == 1:
            return self.parts[0]
        if isinstance(design, int | np.integer):
            return self.parts[check_integer("`design=`", design, 0, len(names) - 1)]
        if design not in names:
            raise DataError(f"Say which `design=` to replay, by its position or as one of {listing(names)}.")
        return self.parts[names.index(design)]

    @staticmethod
    def _tests(part: StudyPart, method: TestLike | None) -> list[TrialTest]:
        """Those of one method: one for each a_d."""
        tests = [test for test in part.tests if method is None or method in (test.name, test.given)]
        if len({test.name for test in tests}) != 1:
            raise DataError(f"Say which `method=` to replay: {listing(dict.fromkeys(t.name for t in part.tests))}.")
        return tests

    def __call__(self, trial: int, design: int | str | None, method: TestLike | None) -> BootstrapResult:
        part, trial = self._part(design), check_integer("`trial=`", trial, 0, self.trials - 1)
        tests, seed = self._tests(part, method), part.job.seed
        hardware = replace(self.settings.local, places=Places())
        cohort = part.source.cohort(seed, trial, hardware, part.tau)
        model = model_for([tests[0].given or tests[0].record], replace(part.job.model, intervals=None))
        settings = replace(self.settings, model=model, hardware=hardware, execution=Execution(), notes=())
        # The horizons are the study's, even if an arm of this trial is not followed so long.
        analysis = replace(
            Analysis.of(cohort, None, settings), tau=part.tau, methods=tuple(test.main for test in tests)
        )
        kernel = Kernel.for_one_analysis(_resampling_key, hardware=hardware, working_bytes=0)
        key = kernel.on_host(seed_key(seed), np.uint32(trial))
        with concerning(f"Trial {trial}"):
            return bootstrap_of(analysis, self.resamples, seed, model, option="bootstrap", trial_key=key)
