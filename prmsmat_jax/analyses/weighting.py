"""Inverse-probability weighting."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..base.errors import check_number, plural, warn
from ..base.types import Names
from ..data.cohort import Adjustment
from ..inference.analysis import Data
from ..inference.diagnostics import LARGE_WEIGHT, effective_size
from ..inference.keywords import described
from ..runtime.devices import Devices
from .balance import Balanced, balance_table, fit_scores, own_weights, propensity


@dataclass(frozen=True, eq=False, repr=False)
class Weighting(Balanced):
    """`weights` are the stabilised inverse-probability weights, and `trimmed` counts the scores that were clipped."""

    weights: pd.Series
    trimmed: int

    def sections(self) -> list[str | pd.DataFrame]:
        cohort, weights = self.cohort, self.weights.to_numpy()
        assert cohort.adjustment is not None
        sizes = [effective_size((weights * own_weights(cohort))[cohort.arm == arm]) for arm in (0, 1)]
        trim = cohort.adjustment.trim
        return [
            f"Balance by inverse-probability weighting on {', '.join(cohort.adjustment.covariates)}",
            self.table,
            f"Stabilised weights run from {weights.min():.3g} to {weights.max():.3g}. Effective sample sizes are "
            f"{sizes[0]:,.0f} (control) and {sizes[1]:,.0f} (treated)."
            + (f" Clipped {plural(self.trimmed, 'score')} to [{trim:g}, {1 - trim:g}]." if trim > 0 else ""),
        ]


@described()
def propensity_weights(
    data: Data, covariates: Names | None = None, trim: float = 0.0, *, device: Devices = None
) -> Weighting:
    """Weight each subject by P(own arm) / P(own arm | covariates), from a logistic model.

    Analyses of the result include the logistic fit in their influence variance, and refit it in each replicate.

    Parameters
    ----------
    covariates : those of the cohort's covariates to adjust for, at their values at time 0. The default is all.
    trim : scores are clipped to [trim, 1 - trim]. Nobody is left out.
    """
    trim = check_number("`trim=`", trim, 0, 0.49)
    scores = fit_scores(data, covariates, device)
    cohort, score = scores.cohort, propensity(scores)
    treated, clipped = cohort.arm == 1, score.clip(trim, 1 - trim)
    share = np.average(treated, weights=own_weights(cohort))
    weights = (np.where(treated, share, 1 - share) / clipped.where(treated, 1 - clipped)).rename("weight")
    table, notes = balance_table(scores, weights.to_numpy())
    if weights.max() > LARGE_WEIGHT:
        notes.append(
            warn(
                f"An inverse-probability weight reaches {weights.max():.3g}: the arms overlap poorly. Consider `trim=`,"
                " or matching."
            )
        )
    weighted = replace(cohort, adjustment=Adjustment(scores.names, trim), propensity_weights=weights.to_numpy())
    return Weighting(
        table=table,
        notes=(*scores.notes, *notes),
        cohort=weighted,
        scores=score,
        coefficients=scores.coefficients,
        weights=weights,
        trimmed=int((clipped != score).sum()),
    )
