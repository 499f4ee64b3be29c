"""The result of a calibration, and its verdicts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...analyses.bootstrap import AGREEMENT
from ...inference.result import Result
from ..designs.scenario import DesignOrScenario

_BAND = 0.5, 1.5  # a rate of errors holds between these multiples of its nominal one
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
    """A row for each horizon, a_d and variance of the score. The bootstrap's test is its own p-value.

    The jackknife's variance is that of beta. The permutation test has no variance, so those columns are empty.

    Attributes
    ----------
    intervals : the coverage of the normal, percentile, studentised, jackknife and model intervals for beta.
    trials : each trial's estimates, variances, p-values and limits.
    design : None unless the trials came from a Scenario or a Design.
    """

    intervals: pd.DataFrame
    trials: pd.DataFrame
    design: DesignOrScenario | None
    method: str
    alpha: float
    title: str
    confidence_level: float
    _simulated: tuple[str | pd.DataFrame, ...] = ()

    def _verdict(self, rows: pd.DataFrame, nominal: float, of_coverage: bool = False) -> list[str]:
        """A sentence on rows that have a `name`, a rate of `errors`, and the number of `trials` that it is among."""

        def percent(errors: float) -> float:
            return 100 * (1 - errors if of_coverage else errors)

        found, trials = [], self.trials["trial"].nunique()
        for name, own in rows.dropna().groupby("name", sort=False):
            counts = np.rint(own["errors"] * own["trials"]).to_numpy()
            verdict, deciding = _judged(counts, own["trials"].to_numpy(), nominal)
            found.append(f"{name} {verdict} ({percent(own['errors'].iloc[deciding]):.1f}%)")
        if not found:
            return []
        low, high = sorted(percent(multiple * nominal) for multiple in _BAND)
        lead = "An interval holds if it covers in" if of_coverage else "A test holds if it rejects in"
        text = f"{lead} {low:g} to {high:g}% of trials, beyond Monte Carlo error: {'; '.join(found)}."
        return [text + f" More than {trials:,} trials may settle what is unclear." * ("is unclear" in text)]

    @property
    def verdicts(self) -> list[str]:
        """Whether each test and interval holds its level, does not, or is unclear. A test needs a true null."""
        sentences, keys = [], ["tau", "a_d"]
        if (self.intervals["true_beta"].abs() < 1e-9).all():
            tests = {"name": self.table["variance"], "errors": self.table["rejection_rate"]}
            sentences += self._verdict(pd.DataFrame({**tests, "trials": self.trials["trial"].nunique()}), self.alpha)
        # Coverage is among the trials with a finite beta.
        finite = self.trials.assign(trials=np.isfinite(self.trials["beta"]))
        rows = self.intervals.merge(finite.groupby(keys, dropna=False, as_index=False)["trials"].sum(), "left", keys)
        intervals = pd.DataFrame({"name": rows["interval"], "errors": 1 - rows["coverage"], "trials": rows["trials"]})
        return sentences + self._verdict(intervals, round(1 - self.confidence_level, 12), of_coverage=True)

    def sections(self) -> list[str | pd.DataFrame]:
        columns = ["tau", "a_d", "variance", "mean_variance", "true_variance", "ratio", "ratio_mc_se", "rejection_rate"]
        no_variance = " The permutation test has no variance." * ("p_permutation" in self.trials)
        return [
            *self._simulated,
            self.title,
            self.table[[*columns, "mc_se", "undefined"]],
            (
                "ratio is the mean estimated variance over the variance of the score across trials. Tests are at level"
                f" {self.alpha:g}; where true_beta is 0 the rejection rate is their size.{no_variance} Coverage of the"
                " intervals for beta:"
            ),
            self.intervals,
            *self.verdicts,
            *self._erratic(),
        ]

    def _erratic(self) -> list[str]:
        variances = self.trials.groupby(["tau", "a_d"], dropna=False)["var_bootstrap"]
        if not (variances.mean() > _ERRATIC * variances.median()).any():
            return []
        return [
            "The bootstrap's mean variance is well above its median: in a few trials a rare resample has an extreme "
            "weight. Its test and intervals are little affected, and `weight_bounds=` steadies it."
        ]
