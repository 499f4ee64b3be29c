"""The result of a calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...analyses.bootstrap import BootstrapResult
from ...base.errors import DataError
from ...inference.result import Result
from ..designs.scenario import DesignOrScenario
from ..trials.sources.source import About
from ..trials.trial_tests import TestLike
from .large_trials import EstimatedTruth
from .replay import Replayer

KEYS = ["design", "method", "tau", "a_d"]  # they tell one test of one design from another
_AT_THE_MARGIN = 1e-3  # a true beta this near its log is taken as on it


class Drawn(NamedTuple):
    """What a calibration drew, for its summary."""

    sources: Sequence[About]
    horizons: Sequence[float]  # the largest of each
    trials: int
    resamples: int
    permutations: int
    seed: int
    estimated_truths: Sequence[EstimatedTruth]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """A row for each design, horizon, method, a_d and variance of the score. The bootstrap's test is its own p-value.

    `ratio` is the mean estimated variance over the true one. A few wild resamples can make the bootstrap's huge, so its
    `robust_ratio` takes each trial's variance from the interquartile range. For the other variances the two are equal.
    The jackknife's variance is that of beta. The permutation test has no variance, so those columns are empty.

    Attributes
    ----------
    intervals : for each kind of interval for beta, its coverage and mean width, and how often the true value lies below
        it (`miss_low`) and above it (`miss_high`).
    trials : each trial's estimates, variances, p-values and limits, and beta's `se` and `se_bootstrap`.
    design, designs : the Scenario or Design, if the trials came from just one; and all of them.
    method : the name of each, joined by commas.
    varying : the arguments in which the designs differ. Each is a column of the tables. A generator's
        parameter gains a "_" if its name is taken, as `ratio` is.
    """

    intervals: pd.DataFrame
    trials: pd.DataFrame
    design: DesignOrScenario | None
    method: str
    alpha: float
    confidence_level: float
    designs: tuple[DesignOrScenario, ...]
    varying: Sequence[str]
    drawn: Drawn
    _replayer: Replayer | None

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds no patients, and no function of the user's, which another process might lack."""
        is_kept = self._replayer is not None and self._replayer.is_self_contained
        return vars(self) | ({} if is_kept else {"_replayer": None})

    def replay(self, trial: int, design: int | str | None = None, method: TestLike | None = None) -> BootstrapResult:
        """That trial's bootstrap, with the very same resamples. Its `analysis.cohort` is the trial.

        Parameters
        ----------
        trial : its number in `trials`.
        design, method : which, if there are several. A design is given by its label or its position.
        """
        if self._replayer is None:
            raise DataError(
                "A pickled calibration keeps no patients and no function of yours, so it cannot draw its trials. Call "
                "`calibrate` again, which is quick with its `checkpoint=`."
            )
        return self._replayer(trial, design, method)

    def with_nulls(self) -> pd.DataFrame:
        """The table, with `is_null`: whether a row's rejection rate is a size. It is empty if no truth is known."""
        true = self.table[KEYS].merge(self.intervals.drop_duplicates(KEYS), "left")["true_beta"]
        is_null = true.abs() < 1e-9
        if "margin" in self.table:
            is_null = (true - np.log(self.table["margin"])).abs() < _AT_THE_MARGIN
        return self.table.assign(is_null=is_null.astype("boolean").mask(true.isna()))

    @property
    def verdicts(self) -> list[str]:
        """Whether each test and interval holds its level, does not, or is unclear. A test needs a true null."""
        return self._verdicts()
