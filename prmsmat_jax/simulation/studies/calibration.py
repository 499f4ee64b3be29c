"""The result of a calibration, and its verdicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap

import numpy as np
import pandas as pd

from ...analyses.bootstrap import AGREEMENT, BootstrapResult
from ...base.errors import DataError
from ...inference.result import Result
from ...methods.catalogue import title
from ..designs.scenario import DesignOrScenario
from ..trials.trial_tests import TestLike
from .replay import Replayer

_BAND = 0.5, 1.5  # a rate of errors holds between these multiples of its nominal one
_AT_THE_MARGIN = 1e-3  # a true beta this near its log is taken as on it
_ERRATIC = AGREEMENT  # the mean variance over the median, past which a few trials would make a sound variance fail


def _judged(errors: np.ndarray, trials: np.ndarray, nominal: float) -> tuple[str, int]:
    """The verdict on some rates of errors, by their exact 95% intervals, and the position of the deciding one."""
    from scipy.special import betaincinv

    low = np.where(errors > 0, betaincinv(np.maximum(errors, 1), trials - errors + 1, 0.025), 0)
    high = np.where(errors < trials, betaincinv(errors + 1, np.maximum(trials - errors, 1), 0.975), 1)
    least, most = np.multiply(_BAND, nominal)
    distance = np.abs(errors / trials - nominal)
    cases = {
        "does not hold": low > most,
        "does not hold, being conservative": high < least,
        "is unclear": (low < least) | (high > most),
    }
    for verdict, applies in cases.items():
        if applies.any():
            return verdict, int(np.argmax(np.where(applies, distance, -1)))
    return "holds", int(np.argmax(distance))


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
    title: str
    confidence_level: float
    _simulated: tuple[str | pd.DataFrame, ...] = ()
    designs: tuple[DesignOrScenario, ...] = ()
    varying: Sequence[str] = ()
    _replayer: Replayer | None = None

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

    @property
    def _keys(self) -> list[str]:
        """The columns that tell one test of one design from another."""
        return [name for name in ("design", "method", "tau", "a_d") if name in self.table]

    def _several(self, column: str) -> bool:
        return column in self.table and self.table[column].nunique() > 1

    def with_nulls(self) -> pd.DataFrame:
        """The table, with `is_null`: whether a row's rejection rate is a size. It is empty if no truth is known."""
        true = self.table[self._keys].merge(self.intervals.drop_duplicates(self._keys), "left")["true_beta"]
        is_null = true.abs() < 1e-9
        if "margin" in self.table:
            is_null = (true - np.log(self.table["margin"])).abs() < _AT_THE_MARGIN
        return self.table.assign(is_null=is_null.astype("boolean").mask(true.isna()))

    def _verdict(self, rows: pd.DataFrame, nominal: float, of_coverage: bool = False) -> list[str]:
        """On rows that have a `name`, a rate of `errors` and the number of `trials` that it is among."""

        def percent(errors: float) -> float:
            return 100 * (1 - errors if of_coverage else errors)

        def judged(name: str, own: pd.DataFrame) -> str:
            counts = np.rint(own["errors"] * own["trials"]).to_numpy()
            verdict, deciding = _judged(counts, own["trials"].to_numpy(), nominal)
            where = f" at {own['design'].iloc[deciding]}" if self._several("design") else ""
            return f"{name} {verdict} ({percent(own['errors'].iloc[deciding]):.1f}%{where})"

        rows = rows.dropna(subset=["errors", "trials"])
        by_method = rows.groupby("method", sort=False) if self._several("method") else [("", rows)] * bool(len(rows))
        found = {method: "; ".join(starmap(judged, own.groupby("name", sort=False))) for method, own in by_method}
        if not found:
            return []
        low, high = sorted(percent(multiple * nominal) for multiple in _BAND)
        lead = "An interval holds if it covers in" if of_coverage else "A test holds if it rejects in"
        text = f"{lead} {low:g} to {high:g}% of trials, beyond Monte Carlo error"
        if self._several("design"):
            text += ", in every design" if of_coverage else ", in every design with a true null"
        text += "".join(f". {title(method)}: {own}" if method else f": {own}" for method, own in found.items()) + "."
        trials = self.trials["trial"].nunique()
        return [text + f" More than {trials:,} trials may settle what is unclear." * ("is unclear" in text)]

    @property
    def verdicts(self) -> list[str]:
        """Whether each test and interval holds its level, does not, or is unclear. A test needs a true null."""
        keys, tests = self._keys, self.with_nulls()
        tests = tests[tests["is_null"].fillna(False)]
        tests = tests[keys].assign(
            name=tests["variance"], errors=tests["rejection_rate"], trials=self.trials["trial"].nunique()
        )
        # Coverage is among the trials with a finite beta.
        finite = self.trials[keys].assign(trials=np.isfinite(self.trials["beta"]))
        rows = self.intervals[keys].assign(name=self.intervals["interval"], errors=1 - self.intervals["coverage"])
        rows = rows.merge(finite.groupby(keys, dropna=False, as_index=False)["trials"].sum(), "left", keys)
        of_intervals = self._verdict(rows, round(1 - self.confidence_level, 12), of_coverage=True)
        return self._verdict(tests, self.alpha) + of_intervals

    def _shown_keys(self) -> list[str]:
        """A grid is shown by what varies, if that tells its designs apart."""
        if not (self._several("design") or self._several("method")):
            return ["tau", "a_d"]
        tells_apart = (
            self.varying and len(self.table[list(self.varying)].drop_duplicates()) == self.table["design"].nunique()
        )
        of_design = self.varying if tells_apart else ["design"] * self._several("design")
        return [*of_design, *filter(self._several, ("method", "tau", "a_d"))]

    def sections(self) -> list[str | pd.DataFrame]:
        keys, table = self._shown_keys(), self.table
        variances = [] if self._several("design") else ["mean_variance", "true_variance"]
        ratios = ["ratio", "ratio_mc_se", "robust_ratio", "rejection_rate", "mc_se", "undefined"]
        of_intervals = ["true_beta", "coverage", "coverage_mc_se", "miss_low", "miss_high", "mean_width"]
        tests = f"Tests are at level {self.alpha:g}; where true_beta is 0"
        if "margin" in table:
            margin = table["margin"].iloc[0]
            tests = f"Tests are against the margin of {margin:g}, at level {self.alpha:g}; "
            tests += f"where true_beta is {np.log(margin):.4g}"
        no_variance = " The permutation test has no variance." * ("p_permutation" in self.trials)
        return [
            *self._simulated,
            self.title,
            table[[*keys, "variance", *variances, *ratios]],
            (
                "ratio is the mean estimated variance over the variance of the score across trials. For robust_ratio "
                f"the bootstrap's is from its interquartile range. {tests} the rejection rate is their size."
                f"{no_variance} The intervals for beta, with how often the true value is below them (miss_low) "
                "and above them (miss_high):"
            ),
            self.intervals[[*keys, "interval", *of_intervals]],
            *self.verdicts,
            *self._erratic(),
        ]

    def _erratic(self) -> list[str]:
        variances = self.trials.groupby(self._keys, dropna=False)["var_bootstrap"]
        if not (variances.mean() > _ERRATIC * variances.median()).any():
            return []
        return [
            "The bootstrap's mean variance is well above its median: in a few trials a rare resample has an extreme "
            "weight, so judge it by robust_ratio. Its test and intervals are little affected, and `weight_bounds=` "
            "steadies it. `replay` shows any one trial's resamples."
        ]
