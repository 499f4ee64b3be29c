"""The result of a calibration, and its verdicts."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ...analyses.variance_verdict import AGREEMENT
from ...inference.result import Result
from ..trials.sources.designs import DesignOrScenario

_CHANCE = 2.5  # Monte Carlo errors by which a rate may miss its level, and still hold
_ERRATIC = AGREEMENT  # the mean variance over the median, past which a few trials would make a sound variance fail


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

    def _verdict(self, lead: str, rates: pd.Series, due: float, too_high_fails: bool) -> list[str]:
        """A sentence on the rate that is furthest from what is due, for each name in the index of `rates`."""
        slack = _CHANCE * (due * (1 - due) / self.trials["trial"].nunique()) ** 0.5
        found = []
        for name, own in rates.dropna().groupby(level=0, sort=False):
            worst = own.iloc[(own - due).abs().argmax()]
            if abs(worst - due) <= slack:
                word = "holds"
            else:
                word = "does not hold" if (worst > due) == too_high_fails else "is conservative"
            found.append(f"{name} {word} ({100 * worst:.1f}%)")
        if not found:
            return []
        return [f"{lead} in {100 * due:g}% of trials, give or take {100 * slack:.1f} by chance: {'; '.join(found)}."]

    @property
    def verdicts(self) -> list[str]:
        """Which tests and intervals hold their level, where they can be judged: a test only under a true null."""
        sentences = []
        if (self.intervals["true_beta"].abs() < 1e-9).all():
            rejections = self.table.set_index("variance")["rejection_rate"]
            sentences += self._verdict("The tests should reject", rejections, self.alpha, too_high_fails=True)
        covered = self.intervals.set_index("interval")["coverage"]
        return sentences + self._verdict(
            "The intervals should cover", covered, self.confidence_level, too_high_fails=False
        )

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
